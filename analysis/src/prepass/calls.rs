//! The call graph, and its recursive components.

use petgraph::graph::{DiGraph, NodeIndex};
use rustc_hash::{FxHashMap, FxHashSet};

use super::Key;
use super::points_to::{indirect_targets, targets};
use super::uses::{uses, uses_in};
use crate::db::{Db, UnitInput};
use crate::ir::{self, Symbol};
use crate::limits::LIMITS;
use crate::sets::sort;

#[derive(Debug, Default, PartialEq, Eq)]
struct CallGraph {
    callers: FxHashMap<Symbol, Vec<Symbol>>,
    callees: FxHashMap<Symbol, Vec<Symbol>>,
    /// For each recursive function, the first of those that it is mutually recursive with.
    leaders: FxHashMap<Symbol, Symbol>,
    /// By leader.
    members: FxHashMap<Symbol, Vec<Symbol>>,
}

/// Each function of a unit, with the project's functions that it calls by name.
#[salsa::tracked(returns(deref))]
fn direct_calls(db: &dyn Db, unit: UnitInput) -> Vec<(Symbol, Vec<Symbol>)> {
    let defined = |callee: &Symbol| ir::is_defined(db, *callee);
    uses_in(db, unit)
        .map(|(function, uses)| (function, uses.callees.iter().copied().filter(defined).collect()))
        .collect()
}

#[salsa::tracked]
fn call_graph(db: &dyn Db) -> CallGraph {
    let calls: Vec<_> = db.project().units(db).iter().flat_map(|&unit| direct_calls(db, unit)).collect();
    let mut graph = DiGraph::<Symbol, ()>::new();
    let nodes: FxHashMap<Symbol, NodeIndex> =
        calls.iter().map(|(function, _)| (*function, graph.add_node(*function))).collect();
    let (mut found, targets) = (CallGraph::default(), indirect_targets(db));
    for (caller, direct) in calls {
        let indirect = targets.get(caller).into_iter().flatten().flat_map(|(_, targets)| targets);
        for callee in direct.iter().chain(indirect).filter(|callee| nodes.contains_key(callee)) {
            graph.add_edge(nodes[caller], nodes[callee], ());
            found.callers.entry(*callee).or_default().push(*caller);
            found.callees.entry(*caller).or_default().push(*callee);
        }
    }
    for component in petgraph::algo::kosaraju_scc(&graph) {
        if component.len() > 1 || graph.contains_edge(component[0], component[0]) {
            let mut members: Vec<Symbol> = component.iter().map(|&member| graph[member]).collect();
            sort(&mut members);
            found.leaders.extend(members.iter().map(|&member| (member, members[0])));
            found.members.insert(members[0], members);
        }
    }
    found
}

/// The first of the functions that this one is mutually recursive with, if it is recursive.
pub(crate) fn component(db: &dyn Db, function: Symbol) -> Option<Symbol> {
    #[salsa::tracked(returns(copy))]
    fn component<'db>(db: &'db dyn Db, key: Key<'db>) -> Option<Symbol> {
        call_graph(db).leaders.get(&key.symbol(db)).copied()
    }
    component(db, Key::new(db, function))
}

/// The functions of a component, or a function that is not recursive by itself.
#[salsa::tracked(returns(deref))]
pub(crate) fn members<'db>(db: &'db dyn Db, leader: Key<'db>) -> Vec<Symbol> {
    let leader = leader.symbol(db);
    call_graph(db).members.get(&leader).cloned().unwrap_or_else(|| vec![leader])
}

/// The functions that may call this one.
pub(crate) fn callers(db: &dyn Db, function: Symbol) -> &[Symbol] {
    #[salsa::tracked(returns(deref))]
    fn callers<'db>(db: &'db dyn Db, key: Key<'db>) -> Vec<Symbol> {
        let mut callers = call_graph(db).callers.get(&key.symbol(db)).cloned().unwrap_or_default();
        sort(&mut callers);
        callers
    }
    callers(db, Key::new(db, function))
}

/// The project's functions that may be called, directly or not, from this one, and itself.
pub(crate) fn reachable(db: &dyn Db, function: Symbol) -> FxHashSet<Symbol> {
    let (mut reached, callees) = (FxHashSet::from_iter([function]), &call_graph(db).callees);
    let mut pending = vec![function];
    while let Some(caller) = pending.pop() {
        pending.extend(callees.get(&caller).into_iter().flatten().filter(|callee| reached.insert(**callee)));
    }
    reached
}

/// Whether a function and all that it calls are few instructions together.
pub(crate) fn is_small(db: &dyn Db, function: Symbol) -> bool {
    #[salsa::tracked(returns(copy))]
    fn is_small<'db>(db: &'db dyn Db, key: Key<'db>) -> bool {
        let (mut pending, mut size) = (vec![key.symbol(db)], 0);
        let mut reached = FxHashSet::from_iter(pending.clone());
        let most = LIMITS.small_function;
        while let Some(caller) = pending.pop().filter(|_| size <= most) {
            size += ir::function(db, caller).and_then(Result::ok).map_or(0, |code| code.instrs().count());
            let direct = uses(db, caller).iter().flat_map(|uses| &uses.callees).copied().collect::<Vec<_>>();
            let indirect = targets(db, caller).iter().flat_map(|(_, targets)| targets).copied();
            pending.extend(direct.into_iter().chain(indirect).filter(|&callee| reached.insert(callee)));
        }
        size <= most
    }
    is_small(db, Key::new(db, function))
}
