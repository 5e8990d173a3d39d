//! The `heapshape` binary: a command line and a language server, both thin over the analysis.

mod cli;
mod draw;
mod lines;
mod lsp;
mod names;
mod project;
mod settings;
mod threads;

fn main() -> std::process::ExitCode {
    cli::run()
}
