//! The vocabulary in which the C library is described.

#[derive(Clone, Copy, Debug)]
pub(crate) struct Model {
    pub params: &'static [Param],
    /// What happens to each argument past `params`.
    pub rest: Param,
    pub result: Returns,
    pub state: Hidden,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Param {
    /// Never dereferenced.
    Value,
    Reads(Extent, Null),
    /// Overwritten with bytes that hold no pointer; it may be read too.
    Writes(Extent, Null),
    /// Filled with the byte given by another argument.
    Fills {
        byte: usize,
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
    /// A handle that the library owns, such as a `FILE *`.
    Handle(Null),
    Frees,
    /// Stored, called back, or changed in a way that this vocabulary cannot tell: it escapes.
    Keeps,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Null {
    Allowed,
    Forbidden,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Extent {
    /// Exactly as many bytes as this argument says.
    Argument(usize),
    /// The product of two arguments.
    Product(usize, usize),
    /// At most as many bytes as this argument says.
    UpTo(usize),
    /// The string that this argument points at, with its final zero.
    StringOf(usize),
    /// One object of the parameter's type, or a length that depends on the data.
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Returns {
    Nothing,
    Never,
    /// A number from outside the program: each one in the range can really occur.
    Input(i64, i64),
    /// A number in the range that depends on the arguments in a way that is not tracked.
    Computed(i64, i64),
    LengthOf(usize),
    Argument(usize),
    PointerInto(usize, Null),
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
    /// Control flow that is not followed (`setjmp`, threads): what it is, in a few words.
    Unsupported(&'static str),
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
