//! What a function without a body does with pointers, as far as the schema cares.

use crate::db::Db;
use crate::ir::Symbol;
use crate::libc::{self, Control, Param, Returns};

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
        let Some(model) = libc::model_of(db, function) else {
            return Self { is_opaque: true, ..Self::default() };
        };
        let jumps = libc::control(&function.name) == Some(Control::LongJump);
        let mut library = Self { jumps, ..Self::default() };
        for (at, param) in model.params.iter().enumerate() {
            match *param {
                Param::Frees | Param::Closes => library.frees = Some(at),
                Param::CopiesFrom { source, .. } => library.copies = Some((at, source)),
                Param::Fills { .. } => library.clears = Some(at),
                Param::Allocates | Param::RenewsLine => library.allocates_through = Some(at),
                Param::Keeps => library.is_opaque = true,
                _ => {}
            }
        }
        match model.result {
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
        library
    }
}
