//! Which turns of a loop, and which of some adjacent calls, depend on each other.

mod heap;
mod plan;
mod regions;
mod scalars;
mod sharing;

use std::sync::Arc;

pub(crate) use plan::Plan;
pub(crate) use regions::{Access, accesses};

use crate::db::Db;
use crate::exec::{Effect, Entry, Trouble};
use crate::fault::Assumption;
use crate::heap::{Mark, Spot, Touch};
use crate::ir::{Function, Name};

/// A loop or a run of calls, by its index in the function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum SiteId {
    Loop(usize),
    /// `count` calls of a run, from its `first`.
    Calls {
        run: usize,
        first: usize,
        count: usize,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Clash {
    pub earlier: (Spot, Touch),
    pub later: (Spot, Touch),
    /// The field or variable, where the IR names it.
    pub name: Option<Name>,
    pub distance: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Judgement {
    Parallel {
        plan: Plan,
        assumptions: Vec<Assumption>,
    },
    /// If `sure` is false, the accesses could not be told apart.
    Clashes {
        clashes: Vec<Clash>,
        sure: bool,
    },
    LeavesEarly(Spot),
    /// Input, output or the C library's state.
    Hidden(&'static str, Spot),
    Unproved(Doubt),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Doubt {
    Trouble(Trouble),
    NotReached,
    /// The step reads this variable, which the body sets.
    StepNeeds(Name),
    /// This field of an assumed heap is followed, and may lead back into the structure.
    MayLeadBack(Name),
    /// The schema lets what this field points at be shared.
    MayBeShared(Name),
}

impl SiteId {
    /// The block at which each call starts, and the end of the last.
    fn borders(self, function: &Function) -> Vec<crate::ir::BlockId> {
        let Self::Calls { run, first, count } = self else { return Vec::new() };
        let run = &function.call_runs[run];
        run.starts.iter().chain([&run.end]).skip(first).take(count + 1).copied().collect()
    }
}

/// `contexts` must cover every call of the function; if it `is_open`, some of them are assumed.
pub(crate) fn judge(
    db: &dyn Db,
    function: &Function,
    site: SiteId,
    contexts: &[Arc<Entry>],
    is_open: bool,
) -> Judgement {
    let plan = match scalars::check(db, function, site) {
        Ok(plan) => plan,
        Err(judgement) => return judgement,
    };
    let notes = match heap::track(db, function.symbol, site, contexts) {
        Ok(notes) => notes,
        Err(doubt) => return Judgement::Unproved(doubt),
    };
    let sure = notes.conflicts.iter().any(|conflict| !conflict.vague);
    let mut clashes: Vec<Clash> = (notes.conflicts.iter().filter(|conflict| !conflict.vague || !sure))
        .map(|conflict| Clash {
            earlier: (conflict.earlier.spot, conflict.earlier.touch),
            later: (conflict.later, conflict.touch),
            name: conflict.name,
            distance: (conflict.earlier.age < Mark::OLD && sure).then_some(conflict.earlier.age.into()),
        })
        .collect();
    let sort = |clash: &Clash| (clash.earlier.1 == Touch::Read, clash.later.1 == Touch::Read, clash.name);
    clashes
        .sort_by_key(|clash| (sort(clash), clash.distance.unwrap_or(u32::MAX), clash.later, clash.earlier));
    clashes.dedup_by_key(|clash| sort(clash));
    let hidden = notes.effects.iter().find_map(|effect| {
        if let Effect::Hidden { what, spot } = *effect { Some(Judgement::Hidden(what, spot)) } else { None }
    });
    let standing = crate::exec::Standing::of(&notes);
    match (hidden, standing.trouble) {
        _ if sure => Judgement::Clashes { clashes, sure },
        (Some(hidden), _) => hidden,
        (_, Some(trouble)) if standing.has_gap() || standing.dangles() || standing.is_partial() => {
            Judgement::Unproved(Doubt::Trouble(trouble))
        }
        _ if !clashes.is_empty() => Judgement::Clashes { clashes, sure },
        _ if is_open && let Some(field) = sharing::shared_field(db, function, site) => {
            Judgement::Unproved(Doubt::MayBeShared(field))
        }
        _ => match heap::stray_field(db, function, site, &notes.effects) {
            Some(field) => Judgement::Unproved(Doubt::MayLeadBack(field)),
            None => Judgement::Parallel { plan, assumptions: notes.assumptions },
        },
    }
}
