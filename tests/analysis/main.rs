//! Tests of the analysis through its public interface.

mod expectations;
mod fixtures;
mod generated;
mod openmp;
mod project;
