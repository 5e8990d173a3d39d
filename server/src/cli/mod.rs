//! The command line.

mod check;
mod explain;
mod inputs;
mod json;
mod load;
mod sarif;
mod sources;
mod text;
mod types;

use std::io::{ErrorKind, Write};
use std::num::NonZeroUsize;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::{lsp, threads};

/// Infers the shapes of a C program's heap, finds its memory faults and its parallel loops.
#[derive(Parser)]
#[command(name = "heapshape", version, after_help = EXIT_STATUS_HELP)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Threads to analyse on [default: one per core]
    #[arg(long, short, global = true, value_name = "N")]
    jobs: Option<NonZeroUsize>,
}

const EXIT_STATUS_HELP: &str =
    "Exit status: 0 no definite finding, 1 some, 2 bad usage or an input that could not be read.";

#[derive(Subcommand)]
enum Command {
    /// Report the memory faults in C files, taken as one project
    #[command(after_help = EXIT_STATUS_HELP)]
    Check(check::Arguments),
    /// Describe the pointer, record, field, loop or function at a position
    Explain(explain::Arguments),
    /// Describe the data structures of C files, taken as one project
    #[command(after_help = "Exit status: 0, or 2 for bad usage or an input that could not be read.")]
    Types(types::Arguments),
    /// Serve the Language Server Protocol on standard input and output
    Lsp {
        /// Accepted for the editors that pass it; there is no other transport
        #[arg(long)]
        stdio: bool,
        /// Passed by some editors, which give the same number to `initialize`
        #[arg(long = "clientProcessId", hide = true)]
        client_process_id: Option<String>,
    },
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

#[derive(Clone, Copy)]
enum Status {
    Clean = 0,
    Findings = 1,
    Trouble = 2,
}

pub fn run() -> ExitCode {
    let Arguments { command, jobs } = Arguments::parse();
    let outcome = match command {
        Command::Check(arguments) => {
            threads::pool(jobs).and_then(|pool| pool.install(|| check::run(arguments)))
        }
        Command::Explain(arguments) => {
            threads::pool(jobs).and_then(|pool| pool.install(|| explain::run(arguments)))
        }
        Command::Types(arguments) => {
            threads::pool(jobs).and_then(|pool| pool.install(|| types::run(arguments)))
        }
        // The protocol asks for status 1 when the editor leaves without `shutdown`.
        Command::Lsp { .. } => match lsp::serve(jobs) {
            Ok(orderly) => return ExitCode::from(u8::from(!orderly)),
            Err(problem) => Err(problem),
        },
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "heapshape", &mut script);
            print(&String::from_utf8_lossy(&script)).map(|()| Status::Clean)
        }
    };
    let status = outcome.unwrap_or_else(|problem| {
        complain(&problem);
        Status::Trouble
    });
    ExitCode::from(status as u8)
}

/// Colours reach only a terminal that wants them. A reader that has left is no error.
fn print(output: &str) -> Result<(), String> {
    let mut stdout = anstream::stdout().lock();
    match stdout.write_all(output.as_bytes()).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(format!("cannot write the output: {error}"))
        }
        _ => Ok(()),
    }
}

fn complain(problem: &str) {
    _ = writeln!(anstream::stderr(), "{}", text::error(problem));
}
