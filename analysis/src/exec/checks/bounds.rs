//! An access must lie inside its block. An index that the facts cannot place is assumed to.

use std::ops::ControlFlow::{Break, Continue};

use super::{Check, Onward, Target};
use crate::exec::{Fault, Journal, Path, Premise, numbers};
use crate::heap::{ENDLESS, Lin, Pointer};
use crate::ir::Comparison;
use crate::limits::LIMITS;

pub(super) struct Bounds;

impl Check for Bounds {
    fn access(&self, journal: &mut Journal, path: &mut Path, target: Target) -> Onward {
        let Pointer { node, offset: start, .. } = target.pointer();
        let size = path.state.block(node).size;
        if size == Lin::of(ENDLESS) {
            if start.unknown != 0 {
                journal.rely_on(Premise::Bounds);
            }
            return Continue(());
        }
        let end = start.plus(target.length).unwrap_or_else(|| numbers::sum(path, start, target.length));
        for (low, high) in [(Lin::ZERO, start), (end, size)] {
            let excess = path.state.facts.excess(low, high);
            if excess <= 0 {
                continue;
            }
            if path.is_exact() {
                let mut outside = path.clone();
                if numbers::assume(&mut outside, Comparison::Lt, high, low) {
                    journal.fault(&outside, Fault::OutOfBounds, &[node]);
                }
                if !numbers::assume(path, Comparison::Le, low, high) {
                    return Break(());
                }
            } else if path.state.facts.excess(high, low) < 0 {
                journal.fault(path, Fault::OutOfBounds, &[]);
                return Break(());
            } else if excess < LIMITS.placed_offset
                // A guard on a variable size is often a sum that the facts cannot hold, so it places nothing.
                && (high.unknown == 0 || high.unknown == low.unknown || high == start)
            {
                journal.fault(path, Fault::OutOfBounds, &[]);
            } else {
                journal.rely_on(Premise::Bounds);
                journal.fault(path, Fault::UnplacedIndex, &[]);
            }
        }
        Continue(())
    }
}
