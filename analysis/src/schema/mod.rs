//! What each field of each type holds between calls, inferred from the whole project.
//!
//! It is made in stages, so that no query depends on itself: `evidence` from each function alone,
//! `flows` across all of them, a `guess` at the roles, and a `check` of the guess against its writers.

mod check;
mod duties;
mod entry;
mod evidence;
mod flows;
mod guess;
mod holding;
mod model;
mod pointer;
mod view;

pub(crate) use check::*;
pub(crate) use duties::{Duty, duties, is_proved_owner, must_release};
pub(crate) use entry::{Found, load_at, unproved_owner_at};
pub(crate) use flows::{Cell, CellId, Flows, RecordId, flows};
pub(crate) use holding::{Hold, Holder, Holding, WayBack, has_constructor, holding, way_back};
pub(crate) use model::{Clue, Reason, Schema, Tag};
pub use model::{End, Role};
pub(crate) use pointer::{Pointer, pointer};
pub(crate) use view::{Context, Step, View, all_steps, step, steps_from, view};

use crate::db::Db;
use crate::heap::Spot;
use crate::ir;

#[salsa::tracked]
pub(crate) fn schema(db: &dyn Db) -> Schema {
    guess::guess(flows(db), &|| db.unwind_if_revision_cancelled())
}

/// The instruction behind a clue; `None` for one from an initialiser.
pub(crate) fn spot_of(db: &dyn Db, clue: Clue) -> Option<Spot> {
    let function = flows(db).symbol(clue.code);
    let point = *evidence::Gatherer::of(ir::function(db, function)?.ok()?).points.get(&clue.item)?;
    Some(Spot { function, point })
}
