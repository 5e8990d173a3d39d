//! The heap domain. It knows nothing of C's syntax or of the database.

mod block;
mod chase;
mod entail;
pub(crate) mod escape;
mod fold;
mod garbage;
mod grammar;
mod int;
mod join;
mod local;
mod marks;
mod memo;
mod normalise;
mod print;
mod region;
mod set;
mod split;
mod state;
mod table;
#[cfg(test)]
mod tests;
mod unfold;
mod value;

pub(crate) use block::*;
pub(crate) use chase::*;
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
