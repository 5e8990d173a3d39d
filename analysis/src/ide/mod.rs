//! What an editor or the command line asks.

pub(crate) mod api {
    pub use super::answers::*;
    pub use super::picture::*;
    pub use super::workspace::*;
}

mod answers;
mod lexemes;
mod marks;
mod openmp;
mod picture;
mod workspace;
