//! The verdicts and findings of a file.

use std::path::Path;

use super::api::{Code, FileReport, Finding, FunctionReport, Note, Verdict};
use super::survey::{Sourced, Survey, contained, survey};
use super::words::place_of;
use super::{findings, marks, sites};
use crate::db::Db;
use crate::exec::{Gap, Obstacle, Standing, Trouble};
use crate::ir::{self, Definition, Symbol};
use crate::source;

pub(super) fn report(db: &dyn Db, path: &Path) -> FileReport {
    report_from(db, path, vec![survey(db, path, &ir::definitions(db, path))])
}

/// `surveys` cover the file's definitions, in order.
pub(super) fn report_from(db: &dyn Db, path: &Path, surveys: Vec<Survey>) -> FileReport {
    let (functions, found) = conclude(db, path, surveys);
    let notes: Vec<Note> =
        ir::problems(db, path).into_iter().map(|(span, message)| Note { span, message }).collect();
    let findings: Vec<Finding> = found.into_iter().map(|sourced| sourced.finding).collect();
    let faulty = |finding: &Finding| {
        finding.definite && !matches!(finding.code, Code::NotParallel | Code::UncheckedAlloc)
    };
    let mains: Vec<&FunctionReport> = functions.iter().filter(|function| function.name == "main").collect();
    let deciding = if mains.is_empty() { functions.iter().collect() } else { mains };
    let verdict = if findings.iter().any(faulty)
        || deciding.iter().any(|function| function.verdict == Verdict::Unsafe)
    {
        Verdict::Unsafe
    } else if notes.is_empty() && deciding.iter().all(|function| function.verdict == Verdict::Safe) {
        Verdict::Safe
    } else {
        Verdict::Unknown
    };
    FileReport { verdict, findings, functions, notes }
}

pub(super) fn examine_file(db: &dyn Db, path: &Path) -> (Vec<FunctionReport>, Vec<Sourced>) {
    conclude(db, path, vec![survey(db, path, &ir::definitions(db, path))])
}

fn conclude(db: &dyn Db, path: &Path, surveys: Vec<Survey>) -> (Vec<FunctionReport>, Vec<Sourced>) {
    let Survey { standings, mut found, faulty } = surveys.into_iter().fold(Survey::default(), Survey::and);
    let definitions = ir::definitions(db, path);
    let text = source::text(db, path).unwrap_or_default();
    if let Ok(stale) = contained(|| sites::stale_marks(db, path, &text, &definitions)) {
        found.extend(stale.into_iter().map(|finding| Sourced { finding, witness: None }));
    }
    let key =
        |sourced: &Sourced| (sourced.finding.span.start, sourced.finding.code, !sourced.finding.definite);
    found.sort_by_key(|sourced| {
        (key(sourced), sourced.witness.is_none_or(|(root, _)| root.library), sourced.finding.trace.len())
    });
    found.dedup_by_key(|sourced| (sourced.finding.span.start, sourced.finding.code));
    found.retain(|sourced| !marks::ignored(&text, sourced.finding.span.start, sourced.finding.code));
    let functions = definitions.iter().zip(standings).map(|(definition, standing)| {
        function_report(db, definition, standing, faulty.contains(&definition.symbol))
    });
    (functions.collect(), found)
}

fn function_report(
    db: &dyn Db,
    definition: &Definition,
    standing: Result<Standing, String>,
    faulty: bool,
) -> FunctionReport {
    let note = |span: &source::Span, message: String| Note { span: span.clone(), message };
    let reason = match (&definition.error, &standing) {
        (Some((span, message)), _) => Some(note(span, message.clone())),
        (_, Err(panic)) => {
            Some(note(&definition.name, format!("unsupported: heapshape failed on this function ({panic})")))
        }
        (_, Ok(standing)) => standing.trouble.map(|trouble| {
            let (spot, message) = explain(db, trouble, definition.symbol);
            note(&place_of(db, spot).map_or(definition.name.clone(), |place| place.span), message)
        }),
    };
    let verdict = match reason {
        _ if faulty => Verdict::Unsafe,
        Some(_) => Verdict::Unknown,
        None => Verdict::Safe,
    };
    FunctionReport {
        name: definition.symbol.name.to_string(),
        span: definition.name.clone(),
        verdict,
        assumed: verdict == Verdict::Safe && standing.is_ok_and(|standing| standing.is_assumed()),
        reason: reason.filter(|_| verdict == Verdict::Unknown),
    }
}

/// Why there is no proof, as seen from `function`.
pub(super) fn explain(db: &dyn Db, trouble: Trouble, function: Symbol) -> (crate::heap::Spot, String) {
    let (spot, message) = match trouble {
        Trouble::Suspicion(suspicion) => (
            suspicion.spot,
            format!(
                "imprecise: not ruled out that {}",
                findings::message(db, suspicion, None).replace(" here", "")
            ),
        ),
        Trouble::Gap(Gap { obstacle, spot }) => (
            spot,
            match obstacle {
                Obstacle::Unreadable(callee) => {
                    let why = ir::function(db, callee).and_then(Result::err);
                    let kind = if why.is_some_and(|why| why.starts_with("syntax")) {
                        "syntax"
                    } else {
                        "unsupported"
                    };
                    format!("{kind}: `{}` is called, and could not be read", callee.name)
                }
                Obstacle::Unsupported(what) => format!("unsupported: {what}"),
                Obstacle::Budget => "budget: the analysis ran out of steps".to_owned(),
                Obstacle::Imprecise(why) => format!("imprecise: {why}"),
                Obstacle::External(Some(callee)) => {
                    format!("external: what `{}` does with pointers is not known", callee.name)
                }
                Obstacle::External(None) => "external: pointers are passed to an unknown function".to_owned(),
            },
        ),
    };
    (
        spot,
        if spot.function == function { message } else { format!("{message} (in `{}`)", spot.function.name) },
    )
}
