//! Calls in an abstract run: split off the callee's heap, get its exits, and put the parts together.

use fixedbitset::FixedBitSet;

use super::fixpoint::Run;
use super::libc::{self, Param, Returns};
use super::machine::{Callee, Mode};
use super::summary::{Entry, Outcome};
use super::{Halt, Path, Source};
use crate::db::Db;
use crate::heap::{
    Abstraction, Frame, Header, Node, NodeId, Precision, Pressure, State, Storage, Touch, Value,
};
use crate::ir::{Function, LocalId, Operand, Scalar};
use crate::prepass::{self, Outline};

impl Run<'_, '_> {
    pub fn call(
        &mut self,
        mut path: Path,
        to: Option<LocalId>,
        callee: Operand,
        args: &[Operand],
        live: &FixedBitSet,
        after: &mut Vec<Path>,
    ) -> Result<(), Halt> {
        let callees = self.machine().callees(&mut path, callee)?;
        for (callee, path) in callees.iter().zip(std::iter::repeat_n(path, callees.len())) {
            match callee {
                Callee::Defined(function) => self.call_defined(path, function, to, args, live, after)?,
                _ => after.extend(self.machine().call_outside(path, callee, to, args)?),
            }
        }
        Ok(())
    }

    fn call_defined(
        &mut self,
        mut path: Path,
        callee: &Function,
        to: Option<LocalId>,
        args: &[Operand],
        live: &FixedBitSet,
        after: &mut Vec<Path>,
    ) -> Result<(), Halt> {
        let outline = prepass::outline(self.solver.db, callee.symbol);
        let recursive = outline.component.is_some() && outline.component == self.solver.component;
        let mut args = self.machine().arguments(&mut path, callee, args)?;
        let arithmetic = !args.iter().any(|arg| arg.is_address())
            && !matches!(callee.result, Some(Scalar::Pointer { .. }))
            && outline.footprint.globals.is_empty();
        if (recursive || arithmetic) && self.mode.precision < Precision::Fine {
            args.iter_mut().for_each(|arg| *arg = path.state.blurred(*arg));
        }
        let read_only =
            outline.component.is_some() && !self.mode.tracking && only_reads(self.solver.db, callee, outline);
        // In a recursion the callee's parameters take over from dead variables; else each level would add a cutpoint.
        let own = path.state.held.len();
        // They also do where the callee gives a structure back, which is most likely the same one.
        let gives_back = matches!(callee.result, Some(Scalar::Pointer { .. }))
            && outline.footprint.writes
            && self.mode.precision < Precision::Fine;
        path.state.held.extend(args.iter().filter(|_| recursive && !read_only || gives_back));
        path.state.forget(live.zeroes());
        path.state.held.truncate(own);
        path.state.held.extend(&args);
        path.dropped = true;
        self.machine().sweep(&mut path);
        path.state.held.truncate(own);

        let mut mode = Mode { read_only: self.mode.read_only || read_only, ..self.mode };
        let rough = self
            .region
            .filter(|region| region.rough && !self.mode.library)
            .and_then(|_| whole_effect(self.solver.db, outline));
        if rough.is_some() {
            (mode.tracking, mode.last_turn) = (false, false);
        }
        let mut marks = Vec::new();
        let unread = prepass::flow(self.solver.db, callee.symbol).map_or(&[][..], |flow| &flow.unread);
        let mut opened: Vec<NodeId> = args
            .iter()
            .zip(unread)
            .filter(|(_, unread)| !**unread)
            .filter_map(|(arg, _)| arg.node())
            .collect();
        let globals =
            path.state.globals.iter().filter(|(symbol, _)| outline.footprint.globals.contains(symbol));
        let given: Vec<Value> = args.iter().chain(globals.map(|(_, address)| address)).copied().collect();
        let (frame, outcome) = loop {
            let state = &path.state;
            let named =
                |id: NodeId| state.held.iter().chain(&state.variables).any(|root| root.node() == Some(id));
            let global = |id: NodeId| state.node(id).any_header(|header| header.storage == Storage::Static);
            let reveal = self.solver.reveal == Some(callee.symbol) && !recursive;
            let passed = |id: NodeId| args.iter().any(|arg| arg.node() == Some(id));
            let roots = opened.iter().map(|&id| Value::to(id)).chain(given.iter().copied());
            let unseen = outline
                .footprint
                .followed
                .as_ref()
                .filter(|_| !recursive)
                .map(|followed| state.out_of_footprint(roots, followed));
            let unseen = |id: NodeId| unseen.as_ref().is_some_and(|unseen| unseen[id.index()]);
            let withhold = |id: NodeId| {
                !read_only
                    && !opened.contains(&id)
                    && (passed(id) || unseen(id) || recursive && named(id))
                    && !global(id)
                    && !reveal
            };
            let (mut entry, frame) = state.enter(args.clone(), &outline.footprint.globals, withhold);
            if read_only {
                forget_caller(&mut entry);
            }
            if let Some(touch) = rough {
                marks = self.machine().track_whole(&mut entry, touch);
            }
            self.solver.spend(8 + 3 * entry.weight())?;
            entry
                .fold(Abstraction { precision: mode.precision, walked: self.solver.walked }, Pressure::Low)?;
            let outcome =
                self.solver.outcome(Entry::new(callee.symbol, entry, mode), recursive, self.notes)?;
            // If the callee lets go of a node that it was not shown, a leak would be its own doing.
            let dropped = || {
                outcome
                    .exits
                    .iter()
                    .flat_map(|exit| frame.dropped(exit))
                    .find(|&id| unseen(id) && !named(id) && !opened.contains(&id))
            };
            let Some(needed) = outcome.needs.map(|cutpoint| frame.node(cutpoint)).or_else(dropped) else {
                break (frame, outcome);
            };
            if matches!(state.node(needed), Node::Withheld { .. }) || opened.contains(&needed) {
                return Err(path.need(needed));
            }
            opened.push(needed);
        };
        if outcome.failed {
            if !read_only {
                path.state.escape(&given);
            }
            self.machine().unknown_result(&mut path, to, Source::Untracked);
            after.push(Path { dropped: true, ..path });
        } else if read_only {
            self.resume_unchanged(path, &outcome, to, after);
        } else if marks.is_empty() {
            self.resume(&frame, &outcome.exits, to, after)?;
        } else {
            let mut exits = outcome.exits.clone();
            let mark = |header: &mut Header| marks.iter().for_each(|&mark| header.marks.add(mark));
            exits.iter_mut().for_each(|exit| exit.rewrite_headers(|header| !header.storage.is_inert(), mark));
            self.resume(&frame, &exits, to, after)?;
        }
        Ok(())
    }

    fn resume(
        &mut self,
        frame: &Frame,
        exits: &[State],
        to: Option<LocalId>,
        after: &mut Vec<Path>,
    ) -> Result<(), Halt> {
        for (state, result) in exits.iter().filter_map(|exit| frame.resume(exit)) {
            self.solver.spend(1 + state.capacity() as u64 / 2)?;
            let mut path = Path { dropped: true, ..Path::from(state) };
            to.into_iter().for_each(|to| self.machine().assign(&mut path, to, result));
            after.push(path);
        }
        Ok(())
    }

    fn resume_unchanged(
        &mut self,
        mut path: Path,
        outcome: &Outcome,
        to: Option<LocalId>,
        after: &mut Vec<Path>,
    ) {
        let range = |exit: &State| {
            exit.variables[0]
                .term()
                .filter(|_| !exit.variables[0].is_address())
                .map(|term| exit.facts.range(term))
        };
        let Some(range) = outcome.exits.iter().map(range).reduce(|left, right| Some(left?.hull(right?)))
        else {
            return;
        };
        let result = range.map_or(Value::Data, |range| Value::Int(path.state.facts.fresh(range)));
        to.into_iter().for_each(|to| self.machine().assign(&mut path, to, result));
        after.push(Path { dropped: true, ..path });
    }
}

/// Whether a call leaves the heap as it was, and says nothing about it by a pointer.
fn only_reads(db: &dyn Db, callee: &Function, outline: &Outline) -> bool {
    let reads =
        |param: &Param| matches!(param, Param::Value | Param::Reads(..) | Param::Format | Param::Handle(_));
    let harmless = |model: libc::Model| {
        model.params.iter().chain([&model.rest]).all(reads)
            && !matches!(model.result, Returns::Allocation { .. } | Returns::Reallocation(_))
    };
    !outline.footprint.writes
        && matches!(callee.result, None | Some(Scalar::Int(_) | Scalar::Float { .. }))
        && outline.footprint.outside.iter().all(|&symbol| libc::model_of(db, symbol).is_none_or(harmless))
}

/// The most that a call does to any block; `None` if it may also have an effect outside the heap.
fn whole_effect(db: &dyn Db, outline: &Outline) -> Option<Touch> {
    let mut touch = if outline.footprint.writes { Touch::Write } else { Touch::Read };
    for &symbol in &outline.footprint.outside {
        let model = libc::model_of(db, symbol)?;
        let aborts = model.result == Returns::Never && model.params.is_empty();
        (aborts || model.state == libc::Hidden::None && !matches!(model.result, Returns::Borrowed(_)))
            .then_some(())?;
        if !model
            .params
            .iter()
            .chain([&model.rest])
            .all(|param| matches!(param, Param::Value | Param::Reads(..)))
            || matches!(model.result, Returns::Reallocation(_))
        {
            touch = Touch::Write;
        }
    }
    Some(touch)
}

/// Drops the cutpoints of an entry state, but for the nodes that were withheld.
fn forget_caller(entry: &mut State) {
    let withheld =
        |value: &Value| value.node().is_some_and(|node| matches!(entry.node(node), Node::Withheld { .. }));
    let kept = entry.held.iter().rposition(withheld).map_or(0, |last| last + 1);
    entry.held =
        entry.held[..kept].iter().map(|value| if withheld(value) { *value } else { Value::Data }).collect();
}
