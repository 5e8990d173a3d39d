//! Access paths, which name the parts of the heap that a function was entered with.

use std::sync::Arc;

use super::bits::digest;
use crate::ir::{Function, Layout, Member, Scalar, Symbol};
use crate::limits::LIMITS;

/// How a cell is read or written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Access {
    pub member: Option<Member>,
    pub scalar: Scalar,
    pub pointee: Option<Layout>,
}

impl Access {
    pub fn is_pointer(self) -> bool {
        matches!(self.scalar, Scalar::Pointer { .. } | Scalar::FunctionPointer { .. })
    }

    pub fn bytes(self) -> i64 {
        self.scalar.bytes().into()
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Step {
    Parameter(usize),
    /// Its address.
    Global(Symbol),
    Load {
        from: Origin,
        offset: i64,
        access: Access,
    },
}

/// A value as it was on entry.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Origin {
    /// Equal for equal paths, whatever types they were followed with.
    pub(super) key: u64,
    pub(super) depth: u8,
    pub(super) step: Arc<Step>,
}

impl Origin {
    pub(super) fn parameter(index: usize) -> Self {
        Self { key: digest((1, index)), depth: 0, step: Arc::new(Step::Parameter(index)) }
    }

    pub(super) fn global(symbol: Symbol) -> Self {
        let key = digest((2, symbol.name.as_str(), symbol.scope.as_ref().map(|scope| scope.as_str())));
        Self { key, depth: 0, step: Arc::new(Step::Global(symbol)) }
    }

    /// `None` for a long path, or one that goes on along a chain: those would never end.
    pub(super) fn then(&self, offset: i64, access: Access) -> Option<Self> {
        let repeats = self.loads().any(|(at, earlier)| at == offset && earlier.member == access.member);
        (self.depth < LIMITS.contracts.path_depth && !(repeats && access.member.is_some())).then(|| Self {
            key: digest((self.key, offset, access.is_pointer())),
            depth: self.depth + 1,
            step: Arc::new(Step::Load { from: self.clone(), offset, access }),
        })
    }

    /// From the last to the first.
    fn loads(&self) -> impl Iterator<Item = (i64, Access)> {
        self.lineage().filter_map(|origin| match *origin.step {
            Step::Load { offset, access, .. } => Some((offset, access)),
            _ => None,
        })
    }

    pub(super) fn lineage(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |origin| match &*origin.step {
            Step::Load { from, .. } => Some(from),
            _ => None,
        })
    }

    pub(super) fn member(&self) -> Option<Member> {
        self.loads().next()?.1.member
    }

    /// The parameter or global that it starts from.
    pub fn root(&self) -> &Self {
        self.lineage().last().unwrap_or(self)
    }

    /// The parameter that it starts from, if it does from one.
    pub fn root_parameter(&self) -> Option<usize> {
        if let Step::Parameter(index) = *self.root().step { Some(index) } else { None }
    }

    pub fn is_global(&self) -> bool {
        matches!(*self.step, Step::Global(_))
    }

    /// As the function's author would write it.
    pub fn spelled(&self, function: &Function) -> String {
        match &*self.step {
            Step::Parameter(index) => {
                function.locals[*index].name.map_or("the result".to_owned(), |name| name.to_string())
            }
            Step::Global(symbol) => symbol.name.to_string(),
            Step::Load { from, offset, access } => {
                let holder = from.spelled(function);
                match (access.member, from.is_global()) {
                    (Some(member), true) => format!("{holder}.{}", member.name),
                    (Some(member), false) if holder.starts_with('*') => {
                        format!("({holder})->{}", member.name)
                    }
                    (Some(member), false) => format!("{holder}->{}", member.name),
                    (None, true) if *offset == 0 => holder,
                    (None, false) if *offset == 0 => format!("*{holder}"),
                    (None, _) => format!("{holder}[{}]", offset / access.bytes()),
                }
            }
        }
    }
}
