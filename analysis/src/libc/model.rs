//! The vocabulary in which the C library is described.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Model {
    pub params: &'static [Param],
    /// What happens to each argument past `params`.
    pub rest: Param,
    pub result: Returns,
    pub state: Hidden,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Param {
    /// Never dereferenced.
    Value,
    Reads(Extent, Null),
    /// Overwritten with bytes that hold no pointer; it may be read too.
    Writes(Extent, Null),
    /// Gets a string.
    Receives(Text),
    /// Filled with the byte given by another argument, or else with zeros.
    Fills {
        byte: Option<usize>,
        extent: Extent,
    },
    /// Receives the bytes, pointers included, that another argument points at.
    CopiesFrom {
        source: usize,
        extent: Extent,
    },
    /// If not null, receives a pointer into another argument, as `strtol`'s `endptr` does.
    ReceivesPointerInto(usize),
    /// A `printf` format, which says how the later arguments are used.
    Format,
    /// The same for `scanf`.
    ScanFormat,
    /// A `va_list` for a `printf` format. Its pointers were checked where they were passed.
    Printed,
    /// A handle that the library owns, such as a `FILE *`.
    Handle(Null),
    /// An array whose elements change places, by the arguments that give its length and stride.
    Permutes {
        count: usize,
        stride: usize,
    },
    Closes,
    Frees,
    /// If not null, receives a pointer to a new heap block for the caller to free, when the call
    /// succeeds: see `succeeds_with`.
    Allocates,
    /// Points at a block, or at null, that is replaced by one with a line of input.
    RenewsLine,
    /// Stored, called back, or changed in a way that this vocabulary cannot tell: it escapes.
    Keeps,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Null {
    Allowed,
    Forbidden,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Extent {
    /// Exactly as many bytes as this argument says.
    Argument(usize),
    /// The product of two arguments.
    Product(usize, usize),
    /// At most as many bytes as this argument says.
    UpTo(usize),
    /// The string that this argument points at, with its final zero.
    StringOf(usize),
    Bytes(u32),
    /// Any number of bytes, to the end of the array.
    Rest,
    /// One object of the parameter's type; for letters, the same as `Rest`.
    Unknown,
}

/// Where a string comes from. Each `room` is an argument that says how many bytes may be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Text {
    Copied {
        source: usize,
        room: Option<usize>,
    },
    /// All of the room is written, and the final zero may not fit.
    Padded {
        source: usize,
        room: usize,
    },
    /// `most` is an argument that says how many letters are taken.
    Appended {
        source: usize,
        most: Option<usize>,
    },
    Formatted {
        room: Option<usize>,
    },
    Line {
        room: usize,
    },
    Word {
        width: Option<i64>,
    },
}

impl Text {
    pub fn room(self) -> Option<usize> {
        match self {
            Self::Copied { room, .. } | Self::Formatted { room } => room,
            Self::Padded { room, .. } | Self::Line { room } => Some(room),
            Self::Appended { .. } | Self::Word { .. } => None,
        }
    }
}

impl Param {
    pub fn only_reads(self) -> bool {
        matches!(
            self,
            Self::Value | Self::Reads(..) | Self::Format | Self::ScanFormat | Self::Printed | Self::Handle(_)
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Returns {
    Nothing,
    Never,
    /// A number from outside the program: each one in the range can really occur.
    Input(i64, i64),
    /// A number in the range that depends on the arguments in a way that is not tracked.
    Computed(i64, i64),
    /// A number of bytes or items, from this one up to a limit.
    Count(i64, Limit),
    /// Any natural number, without an effect on anything.
    Choice,
    LengthOf(usize),
    /// How the first two arguments, which are strings, compare.
    Order,
    Argument(usize),
    ArgumentOrNull(usize),
    PointerInto(usize, Null),
    /// The first or last place in a string of the letter that is passed after it, or null.
    Letter {
        last: bool,
    },
    /// A block for the caller to free, or null.
    Allocation {
        size: Extent,
        contents: Contents,
    },
    /// `realloc`: the first argument, moved to a block of this size.
    Reallocation(Extent),
    /// `alloca`: a block that lives until the caller returns.
    StackBlock(Extent),
    /// Memory that the library owns, as from `getenv` or `fopen`.
    Borrowed(Null),
    /// Any number, or a pointer to a block that is someone else's to free.
    Foreign(Null),
    /// Control flow that is not followed (`setjmp`, threads): what it is, in a few words.
    Unsupported(&'static str),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Limit {
    Argument(usize),
    LengthOf(usize),
    /// How many conversions of a `scanf` format assign.
    Assignments,
    /// There is one, but it is not tracked.
    Untracked,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Contents {
    Uninitialised,
    Zero,
    Data,
    /// Whatever another library put there.
    Opaque,
}

/// State outside the arguments, which orders calls that would otherwise be independent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Hidden {
    None,
    InputOutput,
    /// Named as a user would: "the random number generator".
    State(&'static str),
}

/// How a function passes control elsewhere than back to its caller.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Control {
    SetJump,
    LongJump,
    /// By the indices of the function that the thread runs, and of what that is given.
    StartsThread {
        function: usize,
        argument: usize,
    },
}
