//! What an editor or the command line asks.

pub(crate) mod api {
    pub use super::answers::*;
    pub use super::picture::*;
    pub use super::suggestions::Suggestion;
    pub use super::type_reports::*;
    pub use super::workspace::*;
}

mod actions;
mod answers;
mod assumptions;
mod contracts;
mod findings;
mod formula;
mod hover;
mod lexemes;
mod marks;
mod openmp;
mod outline;
mod picture;
mod pointer;
mod report;
mod scene;
mod schematic;
mod sentence;
mod shape;
mod sites;
mod sketch;
mod suggestions;
mod survey;
#[cfg(test)]
mod tests;
mod trace;
mod type_reports;
mod types;
mod witnessed;
mod words;
mod workspace;
