//! Cycles along fields that the program walks until null.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Check, Onward};
use crate::db::Db;
use crate::exec::{Fault, Journal, Path};
use crate::heap::{Class, Stride, Summary, Value, chase};
use crate::prepass::{self, Stop};
use crate::sets::sort;

/// The fields that are walked until null. One that is also walked as a ring is let be.
#[salsa::tracked]
fn null_ended(db: &dyn Db) -> FxHashMap<Class, Vec<Stride>> {
    let mut strides: FxHashMap<Class, Vec<Stride>> = FxHashMap::default();
    let walked: FxHashSet<_> = prepass::walked_fields(db).iter().copied().collect();
    for &(layout, field, stop) in prepass::walked_fields(db) {
        if stop == Stop::Null && !walked.contains(&(layout, field, Stop::Other)) {
            let bytes = layout.fields_at(field as u64).map(|field| field.scalar.bytes()).max().unwrap_or(8);
            strides.entry(Class::of(layout)).or_default().push(Stride { field, bytes: bytes.into() });
        }
    }
    strides
}

pub(super) struct Cycles;

impl Check for Cycles {
    fn walk(&self, journal: &mut Journal, path: &Path, from: Value, stride: Stride) -> Onward {
        if is_cyclic(journal, path, from, stride) { Onward::Break(()) } else { Onward::Continue(()) }
    }

    fn exit(&self, journal: &mut Journal, path: &Path) {
        let strides = null_ended(journal.db);
        for (id, node) in path.state.nodes() {
            let own = node.block().map(|block| block.header.class);
            let kinds = node.summary().into_iter().flat_map(Summary::kinds).map(|kind| kind.header.class);
            let mut found: Vec<Stride> =
                kinds.chain(own).filter_map(|class| strides.get(&class)).flatten().copied().collect();
            sort(&mut found);
            if found.into_iter().any(|stride| is_cyclic(journal, path, Value::to(id), stride)) {
                return;
            }
        }
    }
}

fn is_cyclic(journal: &mut Journal, path: &Path, start: Value, stride: Stride) -> bool {
    if !path.is_exact() {
        let suspect = chase::may_cycle(&path.state, start, stride);
        suspect.then(|| journal.fault(path, Fault::Cycle, &[]));
        return suspect;
    }
    let Some(cells) = chase::cycle_from(&path.state, start, stride) else { return false };
    // A node that points at itself from the start is a sentinel.
    let closed = path.history.newest_first().any(|(_, event)| event.links(&cells));
    if closed {
        let blocks: Vec<_> = cells.iter().map(|(node, _)| *node).collect();
        journal.fault(path, Fault::Cycle, &blocks);
        journal
            .exact()
            .into_iter()
            .filter_map(|exact| exact.faulted.last_mut())
            .for_each(|faulted| faulted.cells.clone_from(&cells));
    }
    closed
}
