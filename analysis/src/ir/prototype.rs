//! What the project's declarations say of a function.
//!
//! Units that declare it in the same words are read once, and where others differ only what they agree
//! on counts. The results are small, so an edit that leaves the declarations alone stops here.

use super::linkage::{SymbolKey, origin};
use super::lower::lower_prototype;
use super::{Name, Symbol};
use crate::db::{Db, UnitInput};
use crate::source::name;
use crate::syntax::{Attribute, Code, Namespace, attributes_of, unit_items};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Prototype {
    /// As C has them: the pointer through which a record is returned is not among them.
    pub params: Vec<Passed>,
    /// Further arguments may follow, as they may where no parameters are declared.
    pub variadic: bool,
    pub result: Passed,
    pub noreturn: bool,
    pub attributes: Vec<Attribute>,
}

/// The type of a parameter or a result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Passed {
    Nothing,
    Number,
    Pointer {
        to: Pointee,
        constant: bool,
    },
    Function,
    /// With its size, if it holds only numbers.
    Record(Option<u32>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pointee {
    Void,
    Letters,
    Numbers,
    /// Something that may hold pointers.
    Other,
}

impl Prototype {
    /// Where a call has the argument that C counts as this one, from 1.
    pub fn place_of(&self, argument: usize) -> Option<usize> {
        Some(argument.checked_sub(1)? + usize::from(matches!(self.result, Passed::Record(_))))
    }

    fn agreed(mut self, other: Self) -> Option<Self> {
        self.noreturn &= other.noreturn;
        self.attributes.retain(|attribute| other.attributes.contains(attribute));
        (self.params == other.params && self.variadic == other.variadic && self.result == other.result)
            .then_some(self)
    }
}

/// `None` if no unit declares the function at file scope, or the units disagree on its type.
pub(crate) fn prototype(db: &dyn Db, function: Symbol) -> Option<&Prototype> {
    #[salsa::tracked(returns(as_ref))]
    fn prototype<'db>(db: &'db dyn Db, key: SymbolKey<'db>) -> Option<Prototype> {
        let mut all = declarers(db, key).iter().map(|&unit| lower_prototype(db, unit, key.symbol(db).name));
        let first = all.next()??;
        all.try_fold(first, |known, other| known.agreed(other?))
    }
    prototype(db, SymbolKey::new(db, function))
}

/// A unit for each way in which the function is declared.
#[salsa::tracked(returns(deref))]
fn declarers<'db>(db: &'db dyn Db, key: SymbolKey<'db>) -> Vec<UnitInput> {
    let symbol = key.symbol(db);
    if symbol.scope.is_some() {
        return origin(db, key).map(|origin| origin.unit).into_iter().collect();
    }
    let mut seen: Vec<Vec<&Code>> = Vec::new();
    let mut units = db.project().units(db).clone();
    units.retain(|&unit| {
        let items = unit_items(db, unit);
        let words: Vec<_> =
            items.declaring(Namespace::Ordinary, symbol.name).map(|(item, _)| &item.interface).collect();
        let is_new = !words.is_empty() && !items.is_static(symbol.name) && !seen.contains(&words);
        seen.extend(is_new.then_some(words));
        is_new
    });
    units
}

/// Each function that some `malloc` attribute names as a deallocator, with its argument, from 1.
#[salsa::tracked(returns(deref))]
pub(crate) fn deallocators(db: &dyn Db) -> Vec<(Name, usize)> {
    let mut all =
        db.project().units(db).iter().flat_map(|&unit| deallocators_in(db, unit)).copied().collect();
    crate::sets::sort(&mut all);
    all
}

#[salsa::tracked(returns(deref))]
fn deallocators_in(db: &dyn Db, unit: UnitInput) -> Vec<(Name, usize)> {
    let spellings = [name("malloc"), name("__malloc__")];
    let mut found = Vec::new();
    for item in unit_items(db, unit).iter() {
        let tokens = &item.interface.tokens;
        if tokens.iter().any(|token| spellings.contains(&token.text)) {
            let attributes = item.declared.iter().flat_map(|declared| attributes_of(tokens, declared.name));
            found.extend(attributes.filter(|attribute| attribute.name == spellings[0]).filter_map(
                |Attribute { arguments, .. }| {
                    Some((*arguments.first()?, arguments.get(1).map_or(Ok(1), |at| at.parse()).ok()?))
                },
            ));
        }
    }
    found
}
