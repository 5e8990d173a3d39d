//! Only the start of a live block of the heap may be freed.

use std::ops::ControlFlow::{Break, Continue};

use super::{Check, Onward, Release, junk};
use crate::exec::{Event, Fault, Journal, Path, Premise, numbers};
use crate::heap::{ENDLESS, Lin, Pointer, Storage, Value};
use crate::ir::Comparison;

pub(super) struct Frees;

impl Check for Frees {
    fn release(&self, journal: &mut Journal, path: &mut Path, value: Value, _: Release) -> Onward {
        let Some(Pointer { node, offset, .. }) = value.pointer() else {
            junk(journal, path, value, Fault::FreeOfJunk);
            return Break(());
        };
        let block = path.state.block(node);
        let fault = match block.header.storage {
            Storage::Assumed if block.size == Lin::of(ENDLESS) => {
                journal.rely_on(Premise::Entry);
                return Continue(());
            }
            Storage::Heap | Storage::Assumed => {
                if !path.state.facts.proves_eq(offset, Lin::ZERO) {
                    let mut inside = path.clone();
                    if numbers::assume(&mut inside, Comparison::Ne, offset, Lin::ZERO) {
                        journal.fault(&inside, Fault::FreeInsideBlock, &[node]);
                    }
                }
                let is_start = numbers::assume(path, Comparison::Eq, offset, Lin::ZERO);
                return if is_start { Continue(()) } else { Break(()) };
            }
            Storage::Freed => Fault::DoubleFree,
            Storage::Library => {
                path.log(Event::Guessed);
                Fault::FreeOfNonHeap
            }
            _ => Fault::FreeOfNonHeap,
        };
        journal.fault(path, fault, &[node]);
        Break(())
    }
}
