//! A block that the run has allocated is lost where its last pointer is.

use super::{Check, Loss};
use crate::exec::{Fault, Journal, Tenure};

pub(super) struct Leaks;

impl Check for Leaks {
    fn lose(&self, journal: &mut Journal, loss: Loss) {
        if !loss.owned.is_empty() && journal.mode.heap == Tenure::Given {
            journal.fault(loss.path, Fault::Leak, loss.owned);
        }
    }
}
