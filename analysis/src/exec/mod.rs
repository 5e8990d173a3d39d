//! Running C on the heap domain: abstractly for proofs, and exactly for the paths of findings.

mod arithmetic;
mod call;
mod checks;
mod compare;
mod context;
mod cursor;
mod examine;
mod fixpoint;
mod halt;
mod history;
mod journal;
mod library;
mod machine;
mod marker;
mod mode;
mod numbers;
mod path;
mod reach;
mod recursion;
mod standing;
mod witness;

pub(crate) use context::{Entry, contexts, exits_with_arguments, outcome};
use cursor::Cursor;
pub(crate) use cursor::literal;
pub(crate) use examine::{Examination, Root, examine, suspects_alone};
pub(crate) use fixpoint::{Section, arrival};
use halt::Halt;
use history::{Event, History, Source};
use journal::{Exact, Faulted, Journal};
use machine::Machine;
pub(crate) use marker::Effect;
use marker::{Conflict, Marker};
pub(crate) use mode::{Effort, Marking, Mode};
use mode::{Tenure, World};
use path::{Outcomes, Path, Paths};
pub(crate) use recursion::{Solver, replay, revealed, walked_edges};
pub(crate) use standing::{Notes, Standing};
pub(crate) use witness::{Happening, Step, Witness};

use crate::db::Db;
use crate::fault::{Assumption, Premise};
pub(crate) use crate::fault::{Fault, Gap, Obstacle, Suspicion, Trouble};
use crate::ir::{self, Function, Symbol};
use crate::prepass::{self, Flow};

pub(crate) fn code(db: &dyn Db, function: Symbol) -> Option<(&Function, &Flow)> {
    Some((ir::function(db, function)?.ok()?, prepass::flow(db, function)?))
}

fn globals_of(db: &dyn Db, function: Symbol) -> &[Symbol] {
    &prepass::footprint(db, function).globals
}
