//! What a function reads, writes and frees of its entry heap (Chong and Rugina). The part that each
//! parameter or global reaches is labelled, and the labels travel through unfolding and folding.

use std::sync::Arc;

use crate::db::Db;
use crate::exec::{self, Effect, Entry, Marking, Mode};
use crate::heap::{ENDLESS, Mark, Spot, Touch};
use crate::ir::{BlockId, Function, Name, Point};
use crate::sets::sort;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Access {
    /// A field of something that this parameter or global leads to.
    Region {
        touch: Touch,
        root: Name,
        field: Option<Name>,
    },
    Hidden(&'static str),
}

/// `None` if they could not all be found.
pub(crate) fn accesses(db: &dyn Db, function: &Function, entries: &[Arc<Entry>]) -> Option<Vec<Access>> {
    let spot = Spot { function: function.symbol, point: Point { block: BlockId(0), index: 0 } };
    let mut accesses = Vec::new();
    for entry in entries.iter().filter(|entry| entry.function == function.symbol) {
        let params =
            function.locals.iter().map(|param| param.name).zip(entry.state.variables.iter().copied());
        let roots: Vec<_> = params
            .chain(entry.state.globals.iter().map(|(symbol, address)| (Some(symbol.name), *address)))
            .collect();
        let mut state = entry.state.clone();
        for (label, (_, root)) in (0..).zip(&roots) {
            state.mark_reachable(
                *root,
                Mark { start: -ENDLESS, end: ENDLESS, touch: Touch::Label(label), age: 0, spot },
            );
        }
        let outcome = exec::outcome(
            db,
            &Entry::new(function.symbol, state, Mode { marking: Marking::On, ..entry.mode }),
        );
        (!outcome.verdict.has_gap() && outcome.needs.is_none()).then_some(())?;
        accesses.extend(outcome.effects.iter().filter_map(|effect| match *effect {
            Effect::Labelled { label, touch, field } => {
                Some(Access::Region { touch, root: roots[label as usize].0?, field })
            }
            Effect::Hidden { what, .. } => Some(Access::Hidden(what)),
            _ => None,
        }));
    }
    sort(&mut accesses);
    Some(accesses)
}
