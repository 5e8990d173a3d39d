//! Calls in an abstract run: split off the callee's heap, get its exits, and put the parts together. The
//! problem is that of Rinetzky and Sagiv, "Interprocedural shape analysis for recursive programs", and the
//! method that of Guo, chapter 5.

use std::sync::Arc;

use fixedbitset::FixedBitSet;

use super::context::{Entry, Outcome};
use super::fixpoint::Fixpoint;
use super::machine::Callee;
use super::reach::{Reach, reach};
use super::{Halt, Marking, Mode, Obstacle, Path, Source, Tenure};
use crate::heap::{
    Abstraction, Frame, Header, Mark, Node, NodeId, Precision, Pressure, State, Storage, Value, garbage,
    local,
};
use crate::ir::{Function, LocalId, Operand, Scalar};
use crate::prepass::{self, Footprint};

struct Call<'a> {
    callee: &'a Function,
    reach: &'a Reach,
    args: Vec<Value>,
    /// The arguments, and the globals that the callee uses.
    given: Vec<Value>,
    recursive: bool,
    /// The callee is a recursion that changes nothing, so the caller keeps its heap.
    read_only: bool,
}

struct Entered {
    frame: Frame,
    outcome: Arc<Outcome>,
    /// For a call that is taken to touch all that it reaches: what its exit heap must be marked with.
    marks: Vec<Mark>,
}

impl<'db> Fixpoint<'_, 'db> {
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
        let call = self.prepare(&mut path, callee, args, live)?;
        let Entered { frame, outcome, marks } = self.enter(&path, &call)?;
        if outcome.failed {
            if !call.read_only {
                crate::heap::escape::escape(&mut path.state, &call.given);
            }
            self.machine().unknown_result(&mut path, to, Source::Untracked);
            after.push(Path { dropped: true, ..path });
        } else if call.read_only {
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

    /// Works out the arguments, and clears the variables that the call outlives.
    fn prepare<'c>(
        &mut self,
        path: &mut Path,
        callee: &'c Function,
        args: &[Operand],
        live: &FixedBitSet,
    ) -> Result<Call<'c>, Halt>
    where
        'db: 'c,
    {
        let reach = reach(self.solver.db, callee.symbol);
        let recursive = reach.component.is_some() && reach.component == self.solver.component;
        let returns_pointer = matches!(callee.result, Some(Scalar::Pointer { .. }));
        let coarse = self.mode.precision < Precision::Fine;
        let mut args = self.machine().arguments(path, callee, args)?;
        reach.idle_params.iter().for_each(|&param| args[param].forget_integer());
        let arithmetic = !args.iter().any(|arg| arg.is_address())
            && !returns_pointer
            && reach.footprint.globals.is_empty();
        if (recursive || arithmetic) && coarse {
            args.iter_mut().for_each(|arg| *arg = local::blurred(&mut path.state, *arg));
        }
        let read_only = reach.component.is_some() && !self.mode.is_marking() && reach.only_reads;
        // In a recursion the callee's parameters take over from dead variables; else each level would
        // add a cutpoint. They also do where it gives a structure back, which is most likely the same one.
        let takes_over = recursive && !read_only || returns_pointer && reach.footprint.writes && coarse;
        let own = path.state.held.len();
        path.state.held.extend(args.iter().filter(|_| takes_over));
        garbage::forget(&mut path.state, live.zeroes());
        path.state.held.truncate(own);
        path.state.held.extend(&args);
        path.dropped = true;
        self.machine().sweep(path);
        path.state.held.truncate(own);

        let Footprint { globals, crowded, .. } = &reach.footprint;
        let globals =
            path.state.globals.iter().filter(|(symbol, _)| *crowded || globals.binary_search(symbol).is_ok());
        let given = args.iter().chain(globals.map(|(_, address)| address)).copied().collect();
        Ok(Call { callee, reach, args, given, recursive, read_only })
    }

    /// Runs the callee on as little of the heap as it can do with: it asks for each node that it misses.
    fn enter(&mut self, path: &Path, call: &Call) -> Result<Entered, Halt> {
        let Call { callee, reach, recursive, read_only, .. } = *call;
        let mut mode = Mode { heap: if read_only { Tenure::Lent } else { self.mode.heap }, ..self.mode };
        let rough =
            self.section.filter(|section| section.rough && !self.mode.is_open()).and(reach.whole_effect);
        if rough.is_some() {
            mode.marking = Marking::Off;
        }
        let unread = prepass::flow(self.solver.db, callee.symbol).map_or(&[][..], |flow| &flow.unread);
        let read = call.args.iter().zip(unread).filter(|(_, unread)| !**unread);
        let mut opened: Vec<NodeId> = read.filter_map(|(arg, _)| arg.node()).collect();
        let state = &path.state;
        let shows_all = read_only || self.solver.reveal == Some(callee.symbol) && !recursive;
        let named =
            |id: NodeId| state.held.iter().chain(&state.variables).any(|root| root.node() == Some(id));
        let global = |id: NodeId| state.node(id).any_header(|header| header.storage == Storage::Static);
        let passed = |id: NodeId| call.args.iter().any(|arg| arg.node() == Some(id));
        loop {
            let roots = opened.iter().map(|&id| Value::to(id)).chain(call.given.iter().copied());
            let followed = reach.footprint.followed.as_ref().filter(|_| !recursive);
            let unseen = followed.map(|followed| local::out_of_footprint(state, roots, followed));
            let unseen = |id: NodeId| unseen.as_ref().is_some_and(|unseen| unseen[id.index()]);
            let withhold = |id: NodeId| {
                !shows_all
                    && !opened.contains(&id)
                    && (passed(id) || unseen(id) || recursive && named(id))
                    && !global(id)
            };
            let (mut entry, frame) =
                local::enter(state, call.args.clone(), &reach.footprint.globals, withhold);
            if read_only {
                forget_caller(&mut entry);
            }
            let marks = rough.map_or(Vec::new(), |touch| {
                let mut machine = self.machine();
                machine.marker.mark_whole(&mut machine.journal, &mut entry, touch)
            });
            self.solver.spend(8 + 3 * entry.weight())?;
            entry
                .fold(Abstraction { precision: mode.precision, walked: self.solver.walked }, Pressure::Low)?;
            if recursive && reach.footprint.tangled {
                return Err(Halt::GiveUp(Obstacle::Imprecise(
                    "the functions that call one another here are beyond the limit of 2,000",
                )));
            }
            let outcome =
                self.solver.outcome(Entry::new(callee.symbol, entry, mode), recursive, self.notes)?;
            // If the callee lets go of a node that it was not shown, a leak would be its own doing.
            let dropped = || {
                let mut dropped = outcome.exits.iter().flat_map(|exit| frame.dropped(exit));
                dropped.find(|&id| unseen(id) && !named(id) && !opened.contains(&id))
            };
            let Some(needed) = outcome.needs.map(|cutpoint| frame.node(cutpoint)).or_else(dropped) else {
                return Ok(Entered { frame, outcome, marks });
            };
            if matches!(state.node(needed), Node::Withheld { .. }) || opened.contains(&needed) {
                return Err(path.need(needed));
            }
            opened.push(needed);
        }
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
            to.into_iter().for_each(|to| self.at.assign(&mut path, to, result));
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
        to.into_iter().for_each(|to| self.at.assign(&mut path, to, result));
        after.push(Path { dropped: true, ..path });
    }
}

/// Drops the cutpoints of an entry state, but for the nodes that were withheld.
fn forget_caller(entry: &mut State) {
    let withheld =
        |value: &Value| value.node().is_some_and(|node| matches!(entry.node(node), Node::Withheld { .. }));
    let kept = entry.held.iter().rposition(withheld).map_or(0, |last| last + 1);
    entry.held =
        entry.held[..kept].iter().map(|value| if withheld(value) { *value } else { Value::Data }).collect();
}
