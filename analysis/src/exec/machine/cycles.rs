//! Cycles along fields that the program walks until null.

use super::Machine;
use crate::exec::{Fault, Path};
use crate::heap::{Class, Stride, Value};
use crate::prepass::{self, Stop, Walk};

impl Machine<'_, '_> {
    /// Whether the walk that is about to take a step meets a cycle.
    pub fn meets_cycle(&mut self, path: &Path, walk: &Walk) -> bool {
        let stride = Stride { field: walk.field, bytes: walk.bytes.into() };
        walk.stop != Stop::Other && self.is_cyclic(path, path.state.variables[self.slot(walk.cursor)], stride)
    }

    /// Looks for cycles in what an entry point leaves behind. A field that is also walked as a ring is let be.
    pub fn check_left_cycles(&mut self, path: &Path) {
        let walked = prepass::walked_fields(self.db);
        let as_ring = |layout, field| walked.contains(&(layout, field, Stop::Other));
        for &(layout, field, _) in
            walked.iter().filter(|&&(layout, field, stop)| stop == Stop::Null && !as_ring(layout, field))
        {
            let bytes = layout.fields_at(field as u64).map(|field| field.scalar.bytes()).max().unwrap_or(8);
            let class = Class::of(layout);
            let mut nodes =
                path.state.nodes().filter(|(_, node)| node.any_header(|header| header.class == class));
            if nodes.any(|(id, _)| self.is_cyclic(path, Value::to(id), Stride { field, bytes: bytes.into() }))
            {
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
