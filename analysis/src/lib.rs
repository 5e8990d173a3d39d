//! Shape analysis for C: source text in, facts about the heap out.
//!
//! The layers, each using only those before it: `source`, `syntax`, `ir`, `libc`, `prepass`,
//! `schema`, `heap`, `contract`, `exec`, `effects`, `verdict`, `ide`. This crate exists for the `heapshape` binary; the command line, its
//! JSON and the language server are the stable interfaces.

mod contract;
mod db;
mod effects;
mod exec;
mod fault;
mod heap;
mod ide;
mod ir;
mod libc;
mod limits;
mod prepass;
mod schema;
mod sets;
mod source;
mod syntax;
mod trace;
mod verdict;

pub use ide::api::*;
pub use source::Span;
