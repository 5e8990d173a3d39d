mod edits;
mod failures;
mod marks;

use std::path::Path;

use super::api::{FileReport, Verdict};
use super::report::report;
use crate::db::{Database, Unit};
use crate::source;

const PATH: &str = "/project/a.c";

fn project(text: &str) -> Database {
    let mut db = Database::new(source::read_file);
    db.set_units(vec![Unit { path: PATH.into(), flags: Vec::new() }]);
    db.set_buffer(Path::new(PATH), Some(source::buffer_contents(text)));
    db
}
