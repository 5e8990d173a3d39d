//! Calls see only the heap that they can reach. What the caller holds of that part, the cutpoints, goes
//! along as extra roots, and tells on return where the caller's pointers now lead. See Guo, section 5.2.

use super::{INFINITE, Lin, Node, NodeId, Pointer, Port, Range, State, Value};
use crate::ir::{Comparison, Symbol};
use crate::limits::LIMITS;

/// What stays with the caller.
pub(crate) struct Frame {
    rest: State,
    cutpoints: Vec<Cutpoint>,
    /// Unknowns that both parts mention; they follow the cutpoints in `State::held`.
    shared: Vec<u32>,
}

struct Cutpoint {
    node: NodeId,
    port: Port,
    withheld: bool,
    may_be_null: bool,
}

/// The callee's entry state and the frame. A node that `withhold` accepts stays in the frame, with
/// whatever lies behind it, and the callee gets only its address.
pub(crate) fn enter(
    state: &State,
    args: Vec<Value>,
    globals: &[Symbol],
    withhold: impl Fn(NodeId) -> bool,
) -> (State, Frame) {
    let globals: Vec<_> =
        state.globals.iter().filter(|(symbol, _)| globals.contains(symbol)).copied().collect();
    // A weak pointer must find all of its region.
    let weak = |value: Value| if let Value::Weak { region, .. } = value { region } else { 0 };
    let targets = state.nodes().map(|(_, node)| node.weak_targets()).chain(state.roots().map(weak));
    let needed = if state.regions.used == 0 { 0 } else { targets.fold(0, |all, regions| all | regions) };
    let withheld = |id: NodeId| match state.node(id) {
        Node::Withheld { .. } => true,
        node => !node.is_inert() && withhold(id) && !node.any_header(|header| header.regions & needed != 0),
    };
    let reached = state
        .may_reach(args.iter().chain(globals.iter().map(|(_, address)| address)).copied(), |id| {
            !withheld(id)
        });
    let mut entry = state.clone();
    (entry.variables, entry.held, entry.globals) = (args, Vec::new(), globals);
    let mut rest = state.clone();
    let mut moved = vec![false; state.capacity()];
    for (id, node) in state.nodes() {
        if !reached[id.index()] || withheld(id) {
            entry.remove(id);
        } else if !node.is_inert() {
            moved[id.index()] = true;
            rest.remove(id);
        }
    }
    let mut cutpoints: Vec<Cutpoint> = Vec::new();
    let mut note = |value: Value, withheld: bool| {
        let Some(Pointer { node, port, .. }) = value.pointer() else { return };
        let crosses =
            if withheld { !moved[node.index()] && !state.node(node).is_inert() } else { moved[node.index()] };
        if crosses && !cutpoints.iter().any(|known| (known.node, known.port) == (node, port)) {
            cutpoints.push(Cutpoint { node, port, withheld, may_be_null: state.may_be_null(node) });
        }
    };
    let (mut outer, mut shared) = (Vec::new(), Vec::new());
    rest.each_value(|value| {
        note(value, false);
        outer.extend(value.term().map(|term| term.unknown).filter(|&unknown| unknown != 0));
    });
    entry.each_value(|value| {
        note(value, true);
        shared.extend(
            value
                .term()
                .map(|term| term.unknown)
                .filter(|unknown| outer.contains(unknown) && !shared.contains(unknown)),
        );
    });
    let mut addresses = Vec::new();
    for cut in &cutpoints {
        let aliased = cutpoints.iter().any(|other| other.node == cut.node && other.port != cut.port);
        let vague = cut.may_be_null || aliased || matches!(cut.port, Port::Above(_));
        addresses.push(if cut.withheld {
            Value::to(entry.add(Node::Withheld { vague }))
        } else {
            Value::at(cut.node, cut.port)
        });
    }
    if cutpoints.iter().any(|cut| cut.withheld) {
        entry.rewrite(|value| {
            let at = value
                .pointer()
                .and_then(|to| cutpoints.iter().position(|cut| (cut.node, cut.port) == (to.node, to.port)));
            at.zip(value.term()).map_or(value, |(at, offset)| addresses[at].moved(offset))
        });
    }
    entry.held = addresses;
    entry.held.extend(shared.iter().map(|&unknown| Value::Int(Lin::bare(unknown))));
    (entry, Frame { rest, cutpoints, shared })
}

/// The nodes that code which loads pointers only at these offsets has no way to look into. It is a
/// guess, as offsets count from a record that may be embedded; a callee that needs more asks again.
pub(crate) fn out_of_footprint(
    state: &State,
    roots: impl Iterator<Item = Value>,
    followed: &[i64],
) -> Vec<bool> {
    let mut out = vec![true; state.capacity()];
    let mut pending: Vec<Pointer> = roots.filter_map(Value::pointer).collect();
    while let Some(pointer) = pending.pop() {
        if !std::mem::take(&mut out[pointer.node.index()]) {
            continue;
        }
        match state.node(pointer.node) {
            Node::Block(block)
                if block.tables.is_empty()
                    && pointer.offset == Lin::ZERO
                    && block.header.class.layout.is_some()
                    && block.header.storage != super::Storage::Static =>
            {
                let cells = block.cells.iter().filter(|cell| followed.contains(&cell.start));
                pending.extend(cells.filter_map(|cell| cell.value.pointer()));
            }
            node => node.each_value(|value| pending.extend(value.pointer())),
        }
    }
    out
}

/// For a large integer that nothing in the heap is tied to: any number of the same sign. Calls that
/// differ only in such numbers then share a summary.
pub(crate) fn blurred(state: &mut State, value: Value) -> Value {
    let Value::Int(term) = value else { return value };
    let range = state.facts.range(term);
    let mut tied = false;
    state.nodes().for_each(|(_, node)| {
        node.each_value(|held| {
            tied |= term.unknown != 0 && held.term().is_some_and(|held| held.unknown == term.unknown)
        })
    });
    if tied || range.within(Range::new(-LIMITS.small_argument, LIMITS.small_argument)) {
        return value;
    }
    let least = if range.least < 0 { -INFINITE } else { range.least.min(1) };
    Value::Int(state.facts.fresh(Range::new(least, INFINITE)))
}

impl Frame {
    /// The caller's node behind a cutpoint.
    pub fn node(&self, cutpoint: usize) -> NodeId {
        self.cutpoints[cutpoint].node
    }

    /// The withheld nodes that nothing in an exit's heap points at.
    pub fn dropped<'a>(&'a self, exit: &'a State) -> impl Iterator<Item = NodeId> {
        let cutpoints = self.cutpoints.iter().zip(&exit.held).filter(|(cut, _)| cut.withheld);
        cutpoints
            .filter(|(_, address)| address.node().is_some_and(|node| !exit.is_held_by_heap(node)))
            .map(|(cut, _)| cut.node)
    }

    /// The caller's state after an exit whose only variable is the result, and that result.
    /// `None` if the exit cannot follow from this call.
    pub fn resume(&self, exit: &State) -> Option<(State, Value)> {
        let mut state = self.rest.clone();
        let terms = self.import_facts(&mut state, exit)?;
        let (addresses, base) = (&exit.held[..self.cutpoints.len()], state.capacity() as u32);
        if addresses
            .iter()
            .zip(&self.cutpoints)
            .any(|(address, cut)| !address.is_address() && !cut.may_be_null)
        {
            return None;
        }
        let translate = |mut value: Value| {
            if let Some(term) = value.term_mut().filter(|term| term.unknown != 0) {
                let known = terms[term.unknown as usize - 1];
                let Some(exact) =
                    known.times(term.scale.into()).and_then(|scaled| scaled.plus(Lin::of(term.add)))
                else {
                    return Value::Data;
                };
                *term = exact;
            }
            let Value::Pointer(pointer) = value else { return value };
            let kept = addresses
                .iter()
                .zip(&self.cutpoints)
                .find(|(address, cut)| cut.withheld && address.node() == Some(pointer.node));
            let (node, port) =
                kept.map_or((NodeId(base + pointer.node.0), pointer.port), |(_, cut)| (cut.node, cut.port));
            Value::Pointer(Pointer { node, port, ..pointer })
        };
        let targets: Vec<Value> = addresses.iter().map(|&address| translate(address)).collect();
        state.rewrite(|value| {
            let at = value.pointer().and_then(|to| {
                self.cutpoints.iter().position(|cut| (cut.node, cut.port) == (to.node, to.port))
            });
            at.zip(value.term()).map_or(value, |(at, offset)| targets[at].moved(offset))
        });
        state.adopt(exit, translate);
        state.regions = state.regions.or(exit.regions);
        Some((state, translate(exit.variables[0])))
    }

    /// The caller's term for each unknown of the exit.
    fn import_facts(&self, state: &mut State, exit: &State) -> Option<Vec<Lin>> {
        let shared = || {
            self.shared
                .iter()
                .zip(&exit.held[self.cutpoints.len()..])
                .filter_map(|(&own, value)| Some((Lin::bare(own), value.term()?)))
        };
        let terms: Vec<Lin> = (1..=exit.facts.count())
            .map(|unknown| {
                let same = shared().find(|(_, term)| term.unknown == unknown && term.scale.abs() == 1);
                let solved =
                    same.and_then(|(own, term)| own.minus(Lin::of(term.add))?.times(term.scale.into()));
                solved.unwrap_or_else(|| state.facts.declare(Range::ALL))
            })
            .collect();
        let mut possible = state.facts.import(&exit.facts, &terms);
        for (own, term) in shared() {
            let known = if term.unknown == 0 {
                Some(Lin::ZERO)
            } else {
                terms[term.unknown as usize - 1].times(term.scale.into())
            };
            possible = possible
                && known.is_none_or(|known| state.facts.assume(Comparison::Eq, own, known.shifted(term.add)));
        }
        possible.then_some(terms)
    }
}
