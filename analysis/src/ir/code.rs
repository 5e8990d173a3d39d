//! Functions as control-flow graphs of three-address instructions.
//!
//! Nothing here holds a source position, so a function is equal before and after an edit elsewhere.

use internment::Intern;

use super::{IntType, Layout, MemberUse, Name, Scalar};

pub(crate) type Symbol = Intern<SymbolData>;

/// Functions that lowering calls, under names that no C program has. The first returns any number; the
/// second reorders an array, given its start, length and stride.
pub(crate) const CHOICE: &str = "a choice";
pub(crate) const PERMUTE: &str = "qsort's reordering";
/// Inline assembly is a call of this function, of which nothing is known.
pub(crate) const ASSEMBLY: &str = "inline assembly";

/// A function or a variable of static storage.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct SymbolData {
    pub name: Name,
    /// Tells apart equal names: the defining unit of a `static`, of `main` and of a name that
    /// several units define; for a static local, its function too.
    pub scope: Option<Name>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct LocalId(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct BlockId(pub u32);

/// An instruction; `index == instrs.len()` is the block's terminator.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Point {
    pub block: BlockId,
    pub index: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Function {
    pub symbol: Symbol,
    /// Not `static`, or defined in a header: callers may exist outside the project.
    pub exported: bool,
    /// The first `params` locals, all registers. A parameter whose address is taken is stored into
    /// a memory local on entry. A record is passed as a pointer to a copy that the caller made, and
    /// returned through a pointer passed before the other arguments.
    pub params: u32,
    pub variadic: bool,
    pub pointer_bytes: u8,
    pub result: Option<Scalar>,
    /// The record that the result is declared to point at.
    pub result_pointee: Option<Layout>,
    pub locals: Vec<Local>,
    /// Block 0 is the entry. Blocks are numbered in source order, but a `for` step follows its body.
    pub blocks: Vec<Block>,
    pub loops: Vec<Loop>,
    pub call_runs: Vec<CallRun>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Local {
    /// `None` for a temporary, which dies at its last use and needs no `Leave` if it is a register.
    pub name: Option<Name>,
    pub home: Home,
    /// What a pointer is declared to point at, if that is a complete object type.
    pub pointee: Option<Layout>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Home {
    /// A scalar whose address is never taken.
    Register(Scalar),
    /// A block on the stack from `Enter` to `Leave`; as an operand, the local is its address.
    Memory(Layout),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Block {
    pub instrs: Vec<Instr>,
    pub end: Terminator,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Operand {
    Local(LocalId),
    /// An integer, already in the range of its type; 0 is also the null pointer.
    Int(i128),
    /// The address of a variable of static storage.
    Global(Symbol),
    Function(Symbol),
    /// The address of a string literal: its bytes, with the final zero.
    Text(Intern<Vec<u8>>),
}

/// The bytes at `base + offset`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Place {
    pub base: Operand,
    pub offset: i64,
    /// The record that `base` points at, when the access names one of its members.
    pub record: Option<Layout>,
    pub member: Option<MemberUse>,
}

impl Place {
    pub fn at(base: Operand) -> Self {
        Self { base, offset: 0, record: None, member: None }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Instr {
    Assign {
        to: LocalId,
        value: Rvalue,
    },
    Load {
        to: LocalId,
        from: Place,
        scalar: Scalar,
    },
    Store {
        to: Place,
        value: Operand,
        scalar: Scalar,
    },
    Copy {
        to: Place,
        from: Place,
        layout: Layout,
    },
    Zero {
        to: Place,
        bytes: u64,
    },
    /// `to` is a register of the call's result type. A `noreturn` call ends its block.
    Call {
        to: Option<LocalId>,
        callee: Operand,
        args: Vec<Operand>,
    },
    /// Starts a local's life, uninitialised. A jump past a declaration enters it too.
    Enter(LocalId),
    /// Ends the lives of named and memory locals, on every way out of their scope but `return`.
    Leave(Vec<LocalId>),
    /// `asm goto`, or anything else without a meaning here: what it is, in a few words.
    Unsupported(Name),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Rvalue {
    Use(Operand),
    /// Both operands have type `ty` (a shift's count may not). `-x` is `0 - x`; `~x` is an xor.
    Binary {
        op: BinaryOp,
        left: Operand,
        right: Operand,
        ty: IntType,
    },
    /// From an integer or a pointer. A cast from an integer to a pointer converts to `uintptr_t`.
    Convert {
        value: Operand,
        ty: IntType,
    },
    /// `&base->member`, and the decay of an array member. It is 0 only for a member with pointers.
    Offset {
        base: Operand,
        bytes: i64,
        member: Option<MemberUse>,
    },
    /// `base + index * stride`; `stride` is negative for `base - index`. `count` is the declared
    /// length when `base` is a decayed array, and `element` the layout of one element.
    Element {
        base: Operand,
        index: Operand,
        stride: i64,
        count: Option<u64>,
        element: Option<Layout>,
    },
    /// `left - right` for pointers.
    Distance {
        left: Operand,
        right: Operand,
        stride: u64,
    },
    /// A pointer converted, by a cast or implicitly, to a pointer to this record.
    Retype {
        value: Operand,
        layout: Layout,
    },
    /// Floating-point arithmetic, constants, conversions and comparisons (which give 0 or 1 and have
    /// no `op`): the value is not tracked, only what it was computed from. Also any other number that
    /// is not tracked, such as an output of inline assembly.
    Float {
        op: Option<BinaryOp>,
        inputs: Vec<Operand>,
    },
    /// `va_arg`, or the result of something `Unsupported`: any value of the destination's type.
    NextArgument,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum BinaryOp {
    Add,
    Sub,
    Mul,
    Div,
    Rem,
    Shl,
    Shr,
    And,
    Or,
    Xor,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Comparison {
    Eq,
    Ne,
    Lt,
    Le,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Terminator {
    Jump(BlockId),
    /// Compares mathematical values, after C's conversions. Every comparison, `!`, `&&`, `||`, `?:`,
    /// `switch` and conversion to `_Bool` becomes branches.
    Branch {
        test: Comparison,
        left: Operand,
        right: Operand,
        then: BlockId,
        otherwise: BlockId,
    },
    /// Ends the life of every local.
    Return(Option<Operand>),
    /// After a `noreturn` call.
    Unreachable,
}

/// A `for`, `while` or `do` statement, other than `do ... while (0)`. It owns the blocks `head..exit`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Loop {
    /// Where each turn starts: the condition, or the body of a `do`.
    pub head: BlockId,
    pub body: BlockId,
    /// The blocks `step..exit` advance the loop: the third clause of a `for`. Where there is none,
    /// the body's last statement, if it assigns or increments a variable and no `continue` skips it.
    /// They hold the condition of a `do`. There is always at least one.
    pub step: BlockId,
    pub exit: BlockId,
}

/// Two or more adjacent statements, each `f(..);`, `x = f(..);` or `T x = f(..);`, where `f` is not
/// from a system header and takes a pointer to a record or to a pointer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct CallRun {
    /// The first block of each statement; a statement owns the blocks up to the next one's.
    pub starts: Vec<BlockId>,
    pub end: BlockId,
}

/// A variable of static storage.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Global {
    pub symbol: Symbol,
    pub layout: Layout,
    pub constant: bool,
    /// The cells that do not start as zero, by offset; `None` if no unit defines the variable.
    pub initial: Option<Vec<InitialCell>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct InitialCell {
    pub offset: u64,
    pub scalar: Scalar,
    /// An operand other than a local, plus a byte offset; `None` if it is not tracked (a float).
    pub value: Option<(Operand, i64)>,
}
