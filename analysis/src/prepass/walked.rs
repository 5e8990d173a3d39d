//! The fields that the project walks along.

use rustc_hash::FxHashMap;

use super::Stop;
use super::uses::uses_in;
use crate::db::{Db, UnitInput};
use crate::ir::Layout;
use crate::sets::sort;

/// Once for each function that has such a walk.
#[salsa::tracked(returns(deref))]
fn walked_in(db: &dyn Db, unit: UnitInput) -> Vec<(Layout, i64, Stop)> {
    uses_in(db, unit).flat_map(|(_, uses)| &uses.walked).copied().collect()
}

/// Each field with the ways in which its walks stop: by record, and the most walked first.
#[salsa::tracked(returns(deref))]
pub(crate) fn walked_fields(db: &dyn Db) -> Vec<(Layout, i64, Stop)> {
    let mut walked: Vec<_> =
        db.project().units(db).iter().flat_map(|&unit| walked_in(db, unit)).copied().collect();
    let mut counts: FxHashMap<(Layout, i64), usize> = FxHashMap::default();
    walked.iter().for_each(|&(record, field, _)| *counts.entry((record, field)).or_default() += 1);
    sort(&mut walked);
    walked.sort_by_key(|&(record, field, _)| (record.name, std::cmp::Reverse(counts[&(record, field)])));
    walked
}
