//! The answers, as plain data.

use crate::source::Span;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FileReport {
    pub verdict: Verdict,
    /// Already filtered by `ignore` marks; possible findings and every code are included.
    pub findings: Vec<Finding>,
    pub functions: Vec<FunctionReport>,
    /// Trouble with the input, such as a missing header.
    pub notes: Vec<Note>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Safe,
    Unsafe,
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Code {
    Leak,
    Cycle,
    UseAfterFree,
    DoubleFree,
    InvalidFree,
    NullDeref,
    InvalidDeref,
    NotParallel,
    UncheckedAlloc,
}

impl Code {
    pub const ALL: [Self; 9] = [
        Self::Leak,
        Self::Cycle,
        Self::UseAfterFree,
        Self::DoubleFree,
        Self::InvalidFree,
        Self::NullDeref,
        Self::InvalidDeref,
        Self::NotParallel,
        Self::UncheckedAlloc,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Leak => "leak",
            Self::Cycle => "cycle",
            Self::UseAfterFree => "use-after-free",
            Self::DoubleFree => "double-free",
            Self::InvalidFree => "invalid-free",
            Self::NullDeref => "null-deref",
            Self::InvalidDeref => "invalid-deref",
            Self::NotParallel => "not-parallel",
            Self::UncheckedAlloc => "unchecked-alloc",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    pub code: Code,
    pub definite: bool,
    pub span: Span,
    pub function: String,
    pub message: String,
    /// The statement that faults; `span` too unless the finding is reported at a call.
    pub origin: Span,
    pub trace: Vec<Note>,
    /// What `rand` and functions without a body return along the path, in order of call.
    pub inputs: Vec<i64>,
    /// Which allocations fail along the path, counting from 0.
    pub failed_allocations: Vec<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Note {
    pub span: Span,
    pub message: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FunctionReport {
    pub name: String,
    /// The name in the definition.
    pub span: Span,
    pub verdict: Verdict,
    /// Whether `assumptions` has any.
    pub assumed: bool,
    /// What a `Safe` verdict rests on.
    pub assumptions: Vec<Assumption>,
    /// Set when `Unknown`. The message starts with `syntax`, `unsupported`, `budget`, `external` or
    /// `imprecise`, then a colon.
    pub reason: Option<Note>,
}

/// Something that a proof takes for granted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Assumption {
    pub kind: AssumptionKind,
    pub span: Span,
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum AssumptionKind {
    Entry,
    Callee,
    External,
    Bounds,
    String,
    NonNull,
}

impl AssumptionKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Entry => "entry",
            Self::Callee => "callee",
            Self::External => "external",
            Self::Bounds => "bounds",
            Self::String => "string",
            Self::NonNull => "non-null",
        }
    }
}

/// A loop, or a run of adjacent calls.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Site {
    pub kind: SiteKind,
    /// The loop's keyword, or the first call's statement.
    pub span: Span,
    pub verdict: Parallelism,
    /// Whether `assumptions` has any.
    pub assumed: bool,
    /// What a `Parallel` verdict rests on.
    pub assumptions: Vec<Assumption>,
    pub dependences: Vec<Dependence>,
    /// One sentence: why it is parallel, what conflicts, or what could not be proved.
    pub explanation: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SiteKind {
    Loop,
    Calls,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parallelism {
    Parallel,
    Sequential,
    Unknown,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Dependence {
    pub kind: DependenceKind,
    pub field: String,
    pub distance: Option<u32>,
    pub earlier: Span,
    pub later: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum DependenceKind {
    Flow,
    Anti,
    Output,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hover {
    pub span: Span,
    /// One plain line, with names in backticks.
    pub headline: String,
    /// Further sentences, with names in backticks.
    pub details: Vec<String>,
    /// Lines to show as code: a predicate and its definitions, or an invariant.
    pub formulas: Vec<String>,
    /// Sentences that each lead to some code.
    pub links: Vec<Note>,
    /// Set on a pointer.
    pub shape: Option<Shape>,
    pub picture: Option<super::picture::Picture>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Shape {
    pub expression: String,
    pub kind: ShapeKind,
    pub null: Answer,
    pub acyclic: Answer,
    pub shared: Answer,
    pub backbone: Vec<String>,
    pub back_links: Vec<String>,
    pub owns: Vec<String>,
    pub borrows: Vec<String>,
    pub shortcuts: Vec<String>,
    pub certainty: Certainty,
    pub assumed: bool,
    pub predicate: String,
    pub definitions: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Certainty {
    Proved,
    /// It rests on a fact of the schema that some writer was not checked against.
    #[default]
    Likely,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ShapeKind {
    Null,
    Cell,
    List,
    Ring,
    Tree,
    Array,
    Dag,
    Graph,
    Dangling,
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    Yes,
    No,
    Maybe,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Action {
    pub kind: ActionKind,
    pub title: String,
    /// The edits, or why the action is disabled.
    pub edits: Result<Vec<Edit>, String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ActionKind {
    Mark,
    OpenMp,
    Ignore(Code),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Edit {
    pub span: Span,
    pub text: String,
}
