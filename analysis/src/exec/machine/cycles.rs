//! Cycles along fields that the program walks until null.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Machine;
use crate::db::Db;
use crate::exec::{Fault, Path};
use crate::heap::{Class, Stride, Summary, Value};
use crate::prepass::{self, Stop, Walk};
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

impl Machine<'_, '_> {
    /// Whether the walk that is about to take a step meets a cycle.
    pub fn meets_cycle(&mut self, path: &Path, walk: &Walk) -> bool {
        let stride = Stride { field: walk.field, bytes: walk.bytes.into() };
        walk.stop != Stop::Other && self.is_cyclic(path, path.state.variables[self.slot(walk.cursor)], stride)
    }

    /// Looks for cycles in what an entry point leaves behind.
    pub fn check_left_cycles(&mut self, path: &Path) {
        let strides = null_ended(self.db);
        for (id, node) in path.state.nodes() {
            let own = node.block().map(|block| block.header.class);
            let kinds = node.summary().into_iter().flat_map(Summary::kinds).map(|kind| kind.header.class);
            let mut found: Vec<Stride> =
                kinds.chain(own).filter_map(|class| strides.get(&class)).flatten().copied().collect();
            sort(&mut found);
            if found.into_iter().any(|stride| self.is_cyclic(path, Value::to(id), stride)) {
                return;
            }
        }
    }

    fn is_cyclic(&mut self, path: &Path, start: Value, stride: Stride) -> bool {
        if self.exact.is_none() {
            let suspect = path.state.may_cycle(start, stride);
            suspect.then(|| self.fault(path, Fault::Cycle, &[]));
            return suspect;
        }
        let Some(cells) = path.state.cycle_from(start, stride) else { return false };
        // A node that points at itself from the start is a sentinel.
        let closed = path.history.newest_first().any(|(_, event)| event.links(&cells));
        if closed {
            let blocks: Vec<_> = cells.iter().map(|(node, _)| *node).collect();
            self.fault(path, Fault::Cycle, &blocks);
            self.exact
                .iter_mut()
                .filter_map(|exact| exact.faulted.last_mut())
                .for_each(|faulted| faulted.cells.clone_from(&cells));
        }
        closed
    }
}
