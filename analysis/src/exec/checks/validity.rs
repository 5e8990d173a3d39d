//! An access needs a pointer to a live block.

use std::ops::ControlFlow::{Break, Continue};

use super::{Check, Onward, Target};
use crate::exec::{Event, Fault, Journal, Path, Premise};
use crate::heap::{Range, Storage, Touch, Value};

/// A member of a null pointer lies here.
const NULL_PAGE: Range = Range::new(-(1 << 16), 1 << 16);

pub(super) struct Validity;

impl Check for Validity {
    fn access(
        &self,
        journal: &mut Journal,
        path: &mut Path,
        Target { address, touch, .. }: Target,
    ) -> Onward {
        let Some(node) = address.node() else {
            let null =
                matches!(address, Value::Int(number) if path.state.facts.range(number).within(NULL_PAGE));
            junk(journal, path, address, if null { Fault::NullDeref } else { Fault::JunkDeref });
            return Break(());
        };
        let fault = match path.state.block(node).header.storage {
            Storage::Freed => Fault::UseAfterFree,
            Storage::Expired => Fault::UseAfterScope,
            Storage::Literal if touch != Touch::Read => Fault::WriteToLiteral,
            Storage::Assumed => {
                journal.rely_on(Premise::Entry);
                return Continue(());
            }
            _ => return Continue(()),
        };
        journal.fault(path, fault, &[node]);
        Break(())
    }
}

/// A fault with a value that is no pointer. Untracked bits may well have been one.
pub(in crate::exec) fn junk(journal: &mut Journal, path: &mut Path, value: Value, fault: Fault) {
    if value != Value::Uninitialised && fault != Fault::NullDeref {
        path.log(Event::Guessed);
        journal.lose_track();
    }
    journal.fault(path, fault, &[]);
}
