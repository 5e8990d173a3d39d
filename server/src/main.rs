//! The `heapshape` binary: a command line and a language server, both thin over the analysis.

mod cli;
mod lines;
mod names;
mod project;
mod settings;
mod threads;

fn main() -> std::process::ExitCode {
    cli::run()
}
