//! The position-free intermediate form of C, and the side tables that lead back to the source.

mod code;
mod layout;
mod places;

pub(crate) use code::*;
pub(crate) use layout::*;
pub(crate) use places::*;
