//! Tests of the analysis through its public interface.

mod expectations;
mod fixtures;
mod generated;
mod openmp;
mod project;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;
