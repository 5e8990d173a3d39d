//! Threads whose stacks are deep enough for the analysis.

use std::num::NonZeroUsize;
use std::panic::{AssertUnwindSafe, catch_unwind};

use heapshape_analysis::STACK_BYTES;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// Without `jobs`, as many threads as `RAYON_NUM_THREADS` says, or else one per core.
pub fn pool(jobs: Option<NonZeroUsize>) -> Result<ThreadPool, String> {
    ThreadPoolBuilder::new()
        .num_threads(jobs.map_or(0, NonZeroUsize::get))
        .stack_size(STACK_BYTES)
        .thread_name(|index| format!("analysis-{index}"))
        .build()
        .map_err(|error| format!("cannot start the analysis threads: {error}; try fewer with --jobs"))
}

/// Turns a panic into a message.
pub fn guarded<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|panic| {
        let owned = panic.downcast_ref::<String>().map(String::as_str);
        let cause = owned.or_else(|| panic.downcast_ref::<&str>().copied());
        format!("internal error: {}", cause.unwrap_or("the analysis panicked"))
    })
}
