//! Tests of the real `heapshape` binary, through its command line and its language server.

mod buffer;
mod editor;
mod project;
mod samples;

mod assumptions;
mod bad_input;
mod configuration;
mod editing;
mod functions;
mod histories;
mod lifecycle;
mod reports;
mod types;
mod usage;
mod workspaces;
