//! A result that may be NULL is used before any test. The run goes on as if it were not.

use super::{Check, Onward, Target};
use crate::exec::{Fault, Journal, Path, Premise};
use crate::heap::Storage;

pub(super) struct Unchecked;

impl Check for Unchecked {
    fn access(&self, journal: &mut Journal, path: &mut Path, target: Target) -> Onward {
        let node = target.pointer().node;
        let header = &path.state.block(node).header;
        match header.storage {
            _ if !header.untested => {}
            // Nothing but an allocation may be taken to succeed without saying so.
            Storage::Library => journal.rely_on(Premise::NonNull),
            Storage::Heap if journal.db.options().report_unchecked_alloc => {
                journal.fault(path, Fault::UncheckedAlloc, &[node])
            }
            _ => {}
        }
        Onward::Continue(())
    }
}
