//! A contract in words.

use super::words::{listed, some_of};
use crate::contract::{self, Origin, Yield};
use crate::db::Db;
use crate::ir::{Function, Scalar};

/// What it needs, frees, keeps and returns.
pub(super) fn sentences(db: &dyn Db, function: &Function) -> Vec<String> {
    let outline = contract::outline(contract::contract(db, function.symbol), function.params as usize);
    let spelled = |origin: &Origin| origin.spelled(function);
    let mut sentences = Vec::new();
    let mut say = |before: &str, names: Vec<String>, after: &str| {
        sentences.extend((!names.is_empty()).then(|| format!("{before} {}{after}.", some_of(&names))));
    };
    let with = |fates: &[(Origin, bool)], is_sure: bool| {
        fates.iter().filter(|fate| fate.1 == is_sure).map(|fate| spelled(&fate.0)).collect()
    };
    say("Needs", outline.not_null.iter().map(spelled).collect(), " not to be NULL");
    say("Frees", with(&outline.frees, true), "");
    say("May free", with(&outline.frees, false), "");
    let below =
        outline.frees_below.iter().filter_map(|&index| Some(function.locals[index].name?.to_string()));
    say("May free further blocks below", below.collect(), "");
    say("Keeps", with(&outline.keeps, true), "");
    say("May keep", with(&outline.keeps, false), "");
    sentences.extend(outline.frees_below_globals.then(|| "May free blocks that globals lead to.".to_owned()));
    if !outline.returns {
        sentences.push("Never returns.".to_owned());
    } else if matches!(function.result, Some(Scalar::Pointer { .. })) {
        let given: Vec<String> = outline
            .results
            .iter()
            .filter_map(|result| if let Yield::Given(origin) = result { Some(spelled(origin)) } else { None })
            .collect();
        let kinds = [
            (Yield::Owned, "a block for the caller to release"),
            (Yield::Borrowed, "a pointer that the caller does not own"),
            (Yield::Null, "NULL"),
        ];
        let others = kinds
            .iter()
            .filter(|(kind, _)| outline.results.contains(kind))
            .map(|(_, words)| (*words).to_owned());
        let results: Vec<String> = given.iter().map(|name| listed(&[name])).chain(others).collect();
        sentences.push(format!("Returns {}.", results.join(", or ")));
    }
    sentences.extend(outline.jumps.then(|| "May leave by `longjmp`.".to_owned()));
    sentences
}
