//! The heap at each step of a finding's path.

use std::path::Path;

use super::api::Picture;
use super::scene::{Named, Scene};
use super::words::place_of;
use super::{report, sketch};
use crate::db::Db;
use crate::exec::{self, Step};
use crate::ir::Home;

pub(super) fn pictures(db: &dyn Db, path: &Path, finding: usize) -> Vec<Picture> {
    let (_, found) = report::examine_file(db, path);
    let steps = found.get(finding).and_then(|sourced| {
        // The search is repeated, this time keeping its heaps.
        let (root, at) = sourced.witness?;
        Some(root.examine(db, true)?.witnesses.get(at)?.steps.clone())
    });
    let shown = steps.iter().flatten().filter(|step| place_of(db, step.spot).is_some());
    shown.map(|step| sketch::picture(scene(db, step).as_slice())).collect()
}

fn scene(db: &dyn Db, step: &Step) -> Option<Scene> {
    let (seen, (function, _)) = (step.scene.as_ref()?, exec::code(db, step.spot.function)?);
    let state = (*seen.state).clone();
    // The step's own function has the last frame.
    let base = state.variables.len().checked_sub(function.frame_size());
    let own = function.locals.iter().map(|local| {
        local
            .name
            .map(|name| (name.to_string(), matches!(local.home, Home::Memory(_)), local.pointee.is_some()))
    });
    let names: Vec<Named> =
        base.map_or(Vec::new(), |base| std::iter::repeat_n(None, base).chain(own).collect());
    Some(Scene::of(state, &names, seen.blocks.clone()))
}
