//! Tests of the real `heapshape` binary, through its command line and its language server.

mod editor;
mod project;

mod bad_input;
mod lifecycle;
mod usage;
