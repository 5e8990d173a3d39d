//! How a structure stands at one point inside a proof.

use super::checker::Checker;
use super::contracts::{Needs, Report, Trace, Watched};

use super::group::Group;
use super::invariant::bit;
use super::run::Run;
use super::state::{Content, Place, State};
use super::writers::with_callers;
use super::{Moment, Unchecked};
use crate::db::Db;
use crate::ir::{Probe, Symbol};

impl Run<'_, '_> {
    /// Notes how the watched pointer stands, if the run is at its point.
    pub fn watch(&mut self, state: &State) {
        let is_here =
            |watched: &&Watched| (watched.code, watched.point) == (self.frame().code.id, self.frame().point);
        let Some(&Watched { value, class, .. }) = self.trace.watched.as_ref().filter(is_here) else { return };
        let (rules, mut state) = (self.rules, state.clone());
        let value = self.operand(&mut state, value);
        let sight = |(state, content): (State, Content)| {
            let Content::Node(node) = content else { return None };
            let is_free =
                state.nodes[node].place == Place::None && rules.holding(&state, node).next().is_none();
            let mut part = rules.below(&state, node) | bit(node);
            for top in (0..state.nodes.len())
                .filter(|&top| state.nodes[top].place == Place::Any && !state.nodes[node].is_apart)
            {
                part |= rules.below(&state, top) | bit(top);
            }
            let is_off_ring = rules.group.is_ring && is_free;
            let why = if rules.check(&state).is_ok() { None } else { rules.check_part(&state, part).err() };
            Some((why.or(is_off_ring.then_some("")), is_free && state.nodes[node].was_held))
        };
        let seen: Vec<_> = self.targets(state, value, class).into_iter().filter_map(sight).collect();
        self.trace.watched.iter_mut().for_each(|watched| watched.seen.extend(&seen));
    }
}

/// Repeats the runs of a proof that pass through a function, to see a pointer there.
pub(super) fn observe(
    db: &dyn Db,
    group: &Group,
    report: &Report,
    function: Symbol,
    probe: &Probe,
) -> Moment {
    let (Ok(mut checker), None) = (Checker::new(db, group), report.unchecked) else {
        return Moment::default();
    };
    checker.contracts.clone_from(&report.contracts);
    let flows = checker.rules.flows;
    let Some(id) = flows.id(function) else { return Moment::default() };
    let blame =
        |function: Symbol, why: &'static str| Some(Unchecked { function: Some(function), point: None, why });
    let callers = with_callers(flows, [id]);
    if let Some((&writer, _)) = report
        .runs
        .iter()
        .find(|(_, (_, trace))| trace.exposed.iter().any(|callee| callers.contains(callee.index())))
    {
        return Moment {
            unsettled: blame(flows.symbol(writer), "calls this in the middle of a change"),
            is_detached: false,
        };
    }
    let class = checker
        .class_of(probe.pointee)
        .filter(|&class| group.is_node(class))
        .or(group.links().next().map(|link| link.target));
    let mut seen = Vec::new();
    for (&root, (start, trace)) in
        report.runs.iter().filter(|(root, (_, trace))| **root == id || trace.inlined.contains(&id))
    {
        let watched = class.map(|class| Watched {
            code: id,
            point: probe.point,
            value: probe.value,
            class,
            seen: Vec::new(),
        });
        let trace = Trace { inlines_freely: trace.inlines_freely, watched, ..Trace::default() };
        seen.extend(
            checker
                .code(root)
                .and_then(|code| checker.run(&code, *start, trace).1.watched)
                .into_iter()
                .flat_map(|watched| watched.seen),
        );
    }
    let is_unsettled = seen.iter().any(|(why, _)| why.is_some());
    let unsettled = blame(function, "is in the middle of changing it here").filter(|_| is_unsettled);
    let is_always_watched = report.runs.contains_key(&id)
        || report.contracts.get(&id).is_some_and(|contract| contract.needs != Needs::Nothing);
    Moment {
        unsettled: unsettled.map(|doubt| Unchecked { point: Some(probe.point), ..doubt }),
        is_detached: is_always_watched
            && !seen.is_empty()
            && seen.iter().all(|(_, is_detached)| *is_detached),
    }
}
