//! The rulings on some functions of a file, and the findings that lie in it.

use std::panic::AssertUnwindSafe;
use std::path::Path;

use rustc_hash::FxHashSet;

use super::api::Finding;
use super::{findings, witnessed};
use crate::db::Db;
use crate::exec::Root;
use crate::ir::{Definition, Symbol};
use crate::verdict::{self, Found, Ruling};

/// A finding, with the run and the witness that it came from.
pub(super) struct Sourced {
    pub finding: Finding,
    pub witness: Option<(Root, usize)>,
}

#[derive(Default)]
pub(super) struct Survey {
    /// For each function; `None` if it could not be read, and an error is the message of a panic.
    pub rulings: Vec<Option<Result<Ruling, String>>>,
    pub found: Vec<Sourced>,
    /// The functions in which a definite fault lies.
    pub faulty: FxHashSet<Symbol>,
}

impl Survey {
    pub fn and(mut self, next: Self) -> Self {
        self.rulings.extend(next.rulings);
        self.found.extend(next.found);
        self.faulty.extend(next.faulty);
        self
    }

    fn note(&mut self, db: &dyn Db, path: &Path, found: Found) {
        let (finding, witness) = match found {
            Found::Definite { witness, at, source } => {
                self.faulty.extend(witness.suspicion.fault.blocks_proof().then_some(at.function));
                (findings::definite(db, witness, at), Some(source))
            }
            Found::InContract(function, witness) => {
                self.faulty.insert(function);
                (witnessed::finding(db, function, witness), None)
            }
            Found::Possible(suspicion) => (findings::possible(db, suspicion), None),
        };
        self.found.extend(
            finding.filter(|finding| *finding.span.path == *path).map(|finding| Sourced { finding, witness }),
        );
    }
}

pub(super) fn survey(db: &dyn Db, path: &Path, definitions: &[Definition]) -> Survey {
    let (mut survey, mut seen) = (Survey::default(), Vec::new());
    for definition in definitions {
        let ruling = definition.error.is_none().then(|| {
            contained(|| {
                let found = verdict::found_for(db, definition.symbol, &mut seen);
                found.into_iter().for_each(|found| survey.note(db, path, found));
                verdict::rule(db, definition.symbol)
            })
        });
        survey.rulings.push(ruling);
    }
    survey
}

/// Runs `analyse`; a panic in it gives its message, and costs nothing else.
pub(super) fn contained<T>(analyse: impl FnOnce() -> T) -> Result<T, String> {
    std::panic::catch_unwind(AssertUnwindSafe(analyse)).map_err(|payload| {
        if payload
            .downcast_ref::<salsa::Cancelled>()
            .is_some_and(|why| !matches!(why, salsa::Cancelled::PropagatedPanic))
        {
            std::panic::resume_unwind(payload);
        }
        let text =
            payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref::<&str>().copied());
        text.unwrap_or("no message").to_owned()
    })
}
