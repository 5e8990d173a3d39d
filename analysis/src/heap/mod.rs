//! The heap domain. It knows nothing of C's syntax or of the database.

mod block;
pub(crate) mod chase;
mod entail;
pub(crate) mod escape;
mod fold;
pub(crate) mod garbage;
mod grammar;
mod int;
mod join;
pub(crate) mod local;
mod marks;
mod memo;
mod normalise;
mod operators;
mod print;
pub(crate) mod region;
mod set;
mod split;
mod state;
pub(crate) mod table;
#[cfg(test)]
mod tests;
pub(crate) mod unfold;
mod value;

pub(crate) use block::*;
pub(crate) use chase::Stride;
pub(crate) use fold::{Abstraction, Pressure, Walked};
pub(crate) use grammar::*;
pub(crate) use int::{Facts, Formula, INFINITE, Lin, Range};
pub(crate) use join::{Differences, Joining};
pub(crate) use local::Frame;
pub(crate) use marks::*;
pub(crate) use normalise::Precision;
pub(crate) use print::print;
pub(crate) use set::*;
pub(crate) use state::*;
pub(crate) use value::*;
