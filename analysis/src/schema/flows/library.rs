//! What a function without a body does with pointers, as far as the schema cares.

use crate::db::Db;
use crate::ir::Symbol;
use crate::libc::{self, Control, Outside, Param, Returns};

/// The numbers are indices of arguments.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Library {
    pub allocates: bool,
    pub frees: Option<usize>,
    /// It returns a pointer into this one.
    pub returns: Option<usize>,
    /// The destination and the source.
    pub copies: Option<(usize, usize)>,
    pub clears: Option<usize>,
    /// It stores a new block where this one points.
    pub allocates_through: Option<usize>,
    /// Nothing is known of it, or it may keep or change what it is given.
    pub is_opaque: bool,
    pub never_returns: bool,
    /// It is `longjmp`.
    pub jumps: bool,
}

impl Library {
    pub(super) fn of(db: &dyn Db, function: Symbol) -> Self {
        let Outside { model, is_guessed } = libc::outside(db, function);
        let jumps = libc::control(&function.name) == Some(Control::LongJump);
        let is_opaque = model.rest == Param::Keeps && !model.params.contains(&Param::ScanFormat);
        let mut library = Self { jumps, is_opaque, ..Self::default() };
        for (at, param) in model.params.iter().enumerate() {
            match *param {
                Param::Frees | Param::Closes => library.is_opaque |= library.frees.replace(at).is_some(),
                Param::CopiesFrom { source, .. } => library.copies = Some((at, source)),
                Param::Fills { .. } => library.clears = Some(at),
                Param::Allocates | Param::RenewsLine => library.allocates_through = Some(at),
                Param::Keeps => library.is_opaque = true,
                _ => {}
            }
        }
        match model.result {
            Returns::Allocation { .. } if library.frees.is_some() => library.is_opaque = true,
            Returns::Allocation { .. } => library.allocates = true,
            Returns::Reallocation(_) => (library.allocates, library.frees) = (true, Some(0)),
            Returns::Argument(at) | Returns::ArgumentOrNull(at) | Returns::PointerInto(at, _) => {
                library.returns = Some(at)
            }
            Returns::Letter { .. } => library.returns = Some(0),
            Returns::Never => library.never_returns = true,
            Returns::Unsupported(_) => library.is_opaque = true,
            _ => {}
        }
        // Types alone prove nothing, and the schema takes an allocator or deallocator to do nothing else.
        library.is_opaque |= is_guessed && !library.allocates && library.frees.is_none();
        if library.is_opaque { Self { allocates: false, frees: None, ..library } } else { library }
    }
}
