//! Rewrites a loop or a run of calls that is proved parallel into OpenMP.
//!
//! The IR says what the code does, and the text is edited only where it plainly agrees. The result is
//! the same sequential program to a compiler that ignores the pragmas.

mod calls;
mod counted;
mod draft;
mod flow;
mod loops;
mod recursion;
#[cfg(test)]
mod tests;
mod written;

use super::answers::Edit;

pub(crate) use {calls::rewrite_calls, loops::rewrite_loop};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Rewrite {
    /// In order of position, and not touching each other.
    pub edits: Vec<Edit>,
    pub reorders_floats: bool,
}

/// The error says why the action is disabled.
type Attempt<T> = Result<T, String>;

/// Opens a team of threads, one of which runs the next statement and hands out its tasks.
const OPEN_TEAM: [&str; 2] = ["#pragma omp parallel", "#pragma omp single"];

fn require(condition: bool, otherwise: &str) -> Attempt<()> {
    if condition { Ok(()) } else { Err(otherwise.to_owned()) }
}
