//! The position-free intermediate form of C, and the side tables that lead back to the source.

mod code;
mod layout;
mod linkage;
mod lower;
mod member;
mod places;
mod print;
mod prototype;
mod queries;
mod records;
#[cfg(test)]
mod tests;

pub(crate) use code::*;
pub(crate) use layout::*;
#[cfg(test)]
use linkage::project_globals;
pub(crate) use linkage::{Pins, is_defined, is_static_in, project_functions, unit_symbols};
pub(crate) use member::*;
pub(crate) use places::*;
pub(crate) use prototype::*;
pub(crate) use queries::*;
pub(crate) use records::*;
