//! Where the parts of a function stand in the source.

use super::{Layout, Operand, Point};
use crate::source::Span;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct FunctionPlaces {
    pub name: Span,
    pub whole: Span,
    /// Per block: its instructions, then its terminator.
    pub instrs: Vec<Vec<InstrPlace>>,
    pub probes: Vec<Probe>,
    /// In the order of `Function::loops`.
    pub loops: Vec<LoopPlace>,
    /// In the order of `Function::call_runs`: the statements of each.
    pub call_runs: Vec<Vec<StatementPlace>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct InstrPlace {
    /// The expression, declarator, condition or jump statement; for the end of a scope, its brace.
    pub span: Span,
    /// The pointer that a load or store goes through, or a call's first argument.
    pub subject: Option<Span>,
    /// The left side of an assignment, or the name that a declaration initialises.
    pub target: Option<Span>,
}

/// A pointer that can be hovered: a variable, parameter, member or element.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Probe {
    /// The identifier under the cursor: the variable, or the last member's name.
    pub token: Span,
    /// The whole expression, as in `p->next`.
    pub expression: Span,
    /// Just before this point, `value` holds the pointer: on the left of an assignment or an
    /// initialiser, the new one.
    pub point: Point,
    pub value: Operand,
    pub pointee: Option<Layout>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct LoopPlace {
    pub keyword: Span,
    pub statement: StatementPlace,
    pub condition: Option<Span>,
    /// The clause or statement that `Loop::step` starts with.
    pub step: Option<Span>,
    pub body: Span,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct StatementPlace {
    pub span: Span,
    /// Its own keyword or punctuation comes from a macro, so its text cannot be rewritten.
    pub from_macro: bool,
    /// It stands directly in braces, and is not the bare body of another statement.
    pub in_braces: bool,
}
