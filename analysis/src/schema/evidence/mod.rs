//! What one function does with pointers, gathered in one pass that nothing can fail.
//!
//! Evidence has no control flow, no positions and almost no numbers, so most edits leave it equal.

mod gather;
mod numbers;
mod reaching;

use std::sync::Arc;

pub(crate) use gather::{Gatherer, is_linked};

use crate::db::{Db, UnitInput};
use crate::ir::{self, Layout, Member, Symbol};
use crate::prepass::{self, Key};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ValueId(pub u32);

impl ValueId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// How a pointer was computed. Equal terms are one value.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Term {
    Null,
    Literal,
    /// From a number or a variable argument.
    Opaque,
    Function(Symbol),
    /// The address of a variable.
    Global(Symbol),
    Variable(u32, Layout),
    Param(u32),
    /// Of the call with this index in `Evidence::calls`.
    Result(u32),
    /// `version` tells which of the function's stores to that address comes last before it.
    Load {
        from: ValueId,
        version: u32,
    },
    Member(ValueId, Member),
    /// Somewhere in the same array.
    Element(ValueId),
    /// The next unused element of a pool.
    Carved(ValueId),
    /// Moved back by some bytes, as from an embedded link to its record.
    Back(ValueId, u64),
    Cast(ValueId, Layout),
    /// Any of these, where paths meet.
    Merge(Vec<ValueId>),
}

impl Term {
    /// The values that point into the same block.
    pub fn parts(&self) -> &[ValueId] {
        match self {
            Self::Cast(inner, _) | Self::Element(inner) | Self::Back(inner, _) | Self::Member(inner, _) => {
                std::slice::from_ref(inner)
            }
            Self::Merge(values) => values,
            _ => &[],
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Value {
    pub term: Term,
    /// What it is declared to point at.
    pub pointee: Option<Layout>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Store {
    pub to: ValueId,
    pub value: ValueId,
    /// That of a load just before it.
    pub version: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Call {
    pub callee: ValueId,
    /// `None` for a number.
    pub args: Vec<Option<ValueId>>,
}

/// `from` is `None` where the bytes become zero.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Copy {
    pub to: ValueId,
    pub from: Option<ValueId>,
    pub layout: Option<Layout>,
}

/// What an integer in memory, named by its address, has to do with pointers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Number {
    Raised(ValueId),
    Lowered(ValueId),
    /// It is compared with 0 or 1.
    TestedLow(ValueId),
    /// Indices of the array stay below it.
    Bounds {
        count: ValueId,
        array: ValueId,
    },
    /// It goes into the size that a call is asked for.
    Sizes {
        count: ValueId,
        result: ValueId,
    },
    /// A member of a union is used, or a cast is made, only while it has one of these values.
    Selects {
        tag: ValueId,
        values: Vec<i128>,
        subject: ValueId,
    },
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Evidence {
    pub exported: bool,
    pub params: u32,
    /// The parameters come first.
    pub values: Vec<Value>,
    pub stores: Vec<Store>,
    pub calls: Vec<Call>,
    pub copies: Vec<Copy>,
    pub returned: Vec<ValueId>,
    /// Pointers that are compared for equality.
    pub tests: Vec<(ValueId, ValueId)>,
    pub numbers: Vec<Number>,
    /// Pointers through which numbers are stored and loaded without naming a member.
    pub bytes_written: Vec<ValueId>,
    pub bytes_read: Vec<ValueId>,
}

/// One item of a function's evidence, from which its place can be found again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Item {
    Store(u32),
    Call(u32),
    Copy(u32),
    Number(u32),
    Value(ValueId),
}

impl Evidence {
    pub fn term(&self, value: ValueId) -> &Term {
        &self.values[value.index()].term
    }

    pub fn ids(&self) -> impl Iterator<Item = ValueId> + use<> {
        (0..self.values.len() as u32).map(ValueId)
    }

    /// The pointer to the whole block, or element, that a value points into.
    pub fn object(&self, mut value: ValueId) -> ValueId {
        loop {
            value = match *self.term(value) {
                Term::Cast(inner, _) | Term::Back(inner, _) | Term::Member(inner, _) => inner,
                Term::Element(inner) if matches!(self.term(inner), Term::Member(..)) => inner,
                _ => return value,
            };
        }
    }

    /// The values that this one may be, apart from casts.
    pub fn alternatives(&self, value: ValueId) -> Vec<ValueId> {
        self.leaves(value, |term| match term {
            Term::Cast(inner, _) => std::slice::from_ref(inner),
            Term::Merge(values) => values,
            _ => &[],
        })
    }

    /// The values from which `value` is made, by steps that `inner` takes.
    pub fn leaves(&self, value: ValueId, inner: impl Fn(&Term) -> &[ValueId]) -> Vec<ValueId> {
        let (mut seen, mut leaves, mut next) = (vec![value], Vec::new(), 0);
        while let Some(&value) = seen.get(next) {
            next += 1;
            match inner(self.term(value)) {
                [] => leaves.push(value),
                parts => parts.iter().for_each(|&part| crate::sets::add_new(&mut seen, part)),
            }
        }
        leaves
    }

    /// The member that an address names, also through an index or a cast.
    pub fn member_at(&self, address: ValueId) -> Option<(ValueId, Member)> {
        match *self.term(address) {
            Term::Member(holder, member) => Some((holder, member)),
            Term::Element(inner) | Term::Cast(inner, _) => self.member_at(inner),
            _ => None,
        }
    }
}

#[salsa::tracked(returns(as_ref))]
fn function_evidence<'db>(db: &'db dyn Db, key: Key<'db>) -> Option<Arc<Evidence>> {
    let function = ir::function(db, key.symbol(db))?.ok()?;
    Some(Arc::new(Gatherer::of(function).evidence))
}

#[salsa::tracked(returns(as_ref))]
fn initialiser_evidence<'db>(db: &'db dyn Db, key: Key<'db>) -> Option<Arc<Evidence>> {
    let global = ir::global(db, key.symbol(db))?;
    Some(Arc::new(gather::initialiser(global, |symbol| ir::global(db, symbol).map(|other| other.layout))))
}

/// A function, or the initialiser of a variable.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Source {
    pub symbol: Symbol,
    /// The type of the variable.
    pub variable: Option<Layout>,
    pub evidence: Arc<Evidence>,
}

#[salsa::tracked(returns(deref))]
pub(super) fn sources_in(db: &dyn Db, unit: UnitInput) -> Vec<Source> {
    let functions = ir::unit_symbols(db, unit).functions.iter().filter_map(|&symbol| {
        let evidence = Arc::clone(function_evidence(db, Key::new(db, symbol))?);
        Some(Source { symbol, variable: None, evidence })
    });
    let variables = prepass::globals_in(db, unit).iter().filter_map(|&symbol| {
        let layout = ir::global(db, symbol)?.layout;
        let is_address =
            |field: &ir::Field| !matches!(field.scalar, ir::Scalar::Int(_) | ir::Scalar::Float { .. });
        layout.fields.iter().any(is_address).then_some(())?;
        let evidence = Arc::clone(initialiser_evidence(db, Key::new(db, symbol))?);
        Some(Source { symbol, variable: Some(layout), evidence })
    });
    functions.chain(variables).collect()
}
