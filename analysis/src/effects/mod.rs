//! Accessed regions and dependences.

mod plan;

pub(crate) use plan::*;
