//! Shorthand that keeps each entry of the tables to a line or two.

pub(super) use super::super::model::Extent::{Argument, Product, Rest, StringOf, Unknown, UpTo};
pub(super) use super::super::model::Null::{Allowed, Forbidden};
pub(super) use super::super::model::Param::{
    Allocates, Closes, Format, Frees, Handle, Keeps, Printed, Reads, Receives, ScanFormat, Value, Writes,
};
pub(super) use super::super::model::Returns::{
    Borrowed, Computed, Count, Input, Never, Nothing, PointerInto,
};
pub(super) use super::super::model::{Contents, Hidden, Limit, Model, Param, Returns, Text};

/// A string that is read, as the first, second or third argument.
pub(super) const TEXT_0: Param = Reads(StringOf(0), Forbidden);
pub(super) const TEXT_1: Param = Reads(StringOf(1), Forbidden);
pub(super) const TEXT_2: Param = Reads(StringOf(2), Forbidden);
pub(super) const IN: Param = Reads(Unknown, Forbidden);
pub(super) const OPTIONAL_IN: Param = Reads(Unknown, Allowed);
pub(super) const OUT: Param = Writes(Unknown, Forbidden);
pub(super) const OPTIONAL_OUT: Param = Writes(Unknown, Allowed);
/// Arrays, of which an unknown part is used.
pub(super) const MANY_IN: Param = Reads(Rest, Forbidden);
pub(super) const MANY_OUT: Param = Writes(Rest, Forbidden);
pub(super) const STREAM: Param = Handle(Forbidden);

pub(super) const INT_MAX: i64 = i32::MAX as i64;
/// Any integer of the result's type, or a floating-point number.
pub(super) const NUMBER: Returns = Computed(i64::MIN, i64::MAX);
pub(super) const INT: Returns = Computed(i32::MIN as i64, INT_MAX);
pub(super) const NATURAL: Returns = Computed(0, INT_MAX);
pub(super) const SIZE: Returns = Count(0, Limit::Untracked);
/// The length of a text, or -1 on failure.
pub(super) const LENGTH: Returns = Count(-1, Limit::Untracked);
/// 0, or -1 on failure.
pub(super) const STATUS: Returns = Computed(-1, 0);
/// A count or a descriptor, or -1 on failure.
pub(super) const COUNT: Returns = Computed(-1, INT_MAX);
pub(super) const LONG_COUNT: Returns = Computed(-1, i64::MAX);
pub(super) const FIRST_ARGUMENT: Returns = Returns::Argument(0);

pub(super) fn pure(params: &'static [Param], result: Returns) -> Model {
    Model { params, rest: Value, result, state: Hidden::None }
}

pub(super) fn io(params: &'static [Param], result: Returns) -> Model {
    Model { state: Hidden::InputOutput, ..pure(params, result) }
}

pub(super) fn using(state: &'static str, params: &'static [Param], result: Returns) -> Model {
    Model { state: Hidden::State(state), ..pure(params, result) }
}

pub(super) fn unsupported(what: &'static str) -> Model {
    Model { rest: Keeps, ..io(&[], Returns::Unsupported(what)) }
}
