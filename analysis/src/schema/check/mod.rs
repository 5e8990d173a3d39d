use super::CellId;
use crate::db::Db;
use crate::ir::{Point, Probe, Symbol};
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fact {
    Role(CellId),
    Ends(usize),
    OnlyBackwards(CellId),
    Unshared(usize),
}
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Unchecked {
    pub function: Option<Symbol>,
    pub point: Option<Point>,
    pub why: &'static str,
}
#[derive(Default)]
pub(crate) struct Moment {
    pub unsettled: Option<Unchecked>,
    pub is_detached: bool,
}
pub(crate) fn unchecked(_: &dyn Db, _: Fact) -> Option<Unchecked> {
    Some(Unchecked { function: None, point: None, why: "no writer has been checked" })
}
pub(crate) fn moment(_: &dyn Db, _: usize, _: Symbol, _: &Probe) -> Moment {
    Moment::default()
}
