//! The verdicts and findings of a file.

use std::path::Path;

use super::api::{Code, FileReport, Finding, FunctionReport, Note, Verdict};
use super::survey::{Sourced, Survey, contained, survey};
use super::words::place_of;
use super::{assumptions, findings, marks, sites};
use crate::contract::{Cause, Doubt};
use crate::db::Db;
use crate::fault::{Fault, Gap, Obstacle, Suspicion, Trouble};
use crate::heap::Spot;
use crate::ir::{self, Definition, Symbol};
use crate::source;
use crate::verdict::Ruling;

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
    let Survey { rulings, mut found, faulty } = surveys.into_iter().fold(Survey::default(), Survey::and);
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
    let functions = definitions.iter().zip(rulings).map(|(definition, ruling)| {
        function_report(db, definition, ruling, faulty.contains(&definition.symbol))
    });
    (functions.collect(), found)
}

fn function_report(
    db: &dyn Db,
    definition: &Definition,
    ruling: Option<Result<Ruling, String>>,
    faulty: bool,
) -> FunctionReport {
    let function = definition.symbol;
    let at = |(spot, message): (Spot, String)| Note {
        span: place_of(db, spot).map_or(definition.name.clone(), |place| place.span),
        message,
    };
    let (verdict, assumptions, reason) = match ruling {
        _ if faulty => (Verdict::Unsafe, Vec::new(), None),
        Some(Ok(Ruling::Proved(grounds))) => {
            (Verdict::Safe, assumptions::of_proof(db, function, &grounds), None)
        }
        Some(Ok(Ruling::Troubled(trouble))) => {
            (Verdict::Unknown, Vec::new(), Some(at(explain(db, trouble, function))))
        }
        Some(Ok(Ruling::Doubted(doubt))) => {
            (Verdict::Unknown, Vec::new(), Some(at(explain_doubt(db, doubt, function))))
        }
        Some(Err(panic)) => {
            let message = format!("unsupported: heapshape failed on this function ({panic})");
            (Verdict::Unknown, Vec::new(), Some(Note { span: definition.name.clone(), message }))
        }
        None => (
            Verdict::Unknown,
            Vec::new(),
            definition.error.clone().map(|(span, message)| Note { span, message }),
        ),
    };
    FunctionReport {
        name: function.name.to_string(),
        span: definition.name.clone(),
        verdict,
        assumed: !assumptions.is_empty(),
        assumptions,
        reason,
    }
}

fn explain_doubt(db: &dyn Db, Doubt { point, fault, cause }: Doubt, function: Symbol) -> (Spot, String) {
    let spot = Spot { function, point };
    let what = match cause {
        Cause::Here => findings::message(db, Suspicion { spot, fault }, None).replace(" here", ""),
        Cause::Call(callee) => {
            let callee = callee.map_or("the callee".to_owned(), |callee| format!("`{}`", callee.name));
            let deed = match fault {
                Fault::Leak => "loses a block that it is given",
                Fault::NullDeref => "follows a pointer that is NULL",
                Fault::UseAfterFree | Fault::UseAfterScope => "uses a block whose life has ended",
                Fault::DoubleFree => "frees a block a second time",
                Fault::FreeOfNonHeap | Fault::FreeInsideBlock | Fault::FreeOfJunk => {
                    "frees what is no block of the heap"
                }
                Fault::JunkDeref => "follows a pointer that was never given a valid address",
                Fault::WriteToLiteral => "writes to a string literal",
                _ => "goes outside a block that it is given",
            };
            format!("{callee} {deed}")
        }
        Cause::Allocated => "the block that is allocated here is lost".to_owned(),
        Cause::Taken => "the block that is taken here is lost with its owner".to_owned(),
        Cause::Forgotten(member) => format!("what `{}` owns is lost with its record", member.name),
        Cause::Ended(link) => format!("a chain along `{}` is followed past its end", link.name),
        Cause::Elements => "what the elements of an array own is lost with it".to_owned(),
        Cause::Overwritten(member) => format!("what `{}` owned is lost when it is overwritten", member.name),
        Cause::Dangling(member) => format!("`{}` is left pointing at a freed block", member.name),
        Cause::Shared(member) => format!("`{}` is left with a block that has another owner", member.name),
    };
    (spot, format!("imprecise: not ruled out that {what}"))
}

/// Why there is no proof, as seen from `function`.
pub(super) fn explain(db: &dyn Db, trouble: Trouble, function: Symbol) -> (Spot, String) {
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
