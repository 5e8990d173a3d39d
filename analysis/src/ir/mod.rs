//! The position-free intermediate form of C, and the side tables that lead back to the source.

mod code;
mod layout;
mod linkage;
mod lower;
mod places;
#[cfg(test)]
mod print;
mod queries;
#[cfg(test)]
mod tests;

pub(crate) use code::*;
pub(crate) use layout::*;
pub(crate) use linkage::{project_functions, project_globals};
pub(crate) use places::*;
pub(crate) use queries::*;
