//! What a rewrite must know about the variables of a parallel loop.

use crate::ir::{BinaryOp, LocalId};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Plan {
    /// Registers that the step changes; each turn needs its own copy.
    pub navigators: Vec<LocalId>,
    /// Locals declared outside the loop that each turn writes before it reads them, and that nothing
    /// reads after the loop.
    pub private: Vec<LocalId>,
    /// Registers that the body only accumulates into: `Add` (which covers `-=`), `Mul`, `And`, `Or`, `Xor`.
    pub reductions: Vec<(LocalId, BinaryOp)>,
    /// Whether a navigator is read after the loop.
    pub navigator_escapes: bool,
}
