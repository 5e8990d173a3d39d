//! The `heapshape` binary: a command line and a language server, both thin over the analysis.

mod cli;
mod draw;
mod lines;
mod lsp;
mod names;
mod project;
mod schema;
mod settings;
mod threads;

// The analysis copies many small states; this allocator saves a fifth of its time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    cli::run()
}
