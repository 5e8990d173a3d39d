//! Analyses one library, and holds its verdicts, its schema and its hovers against random sequences of calls.

use std::collections::BTreeSet;
use std::path::Path;

use heapshape_analysis::{Answer, Certainty};

use super::claims::FieldClaim;
use super::contracts::Contracts;
use super::driver::random_runs;
use super::hovers;
use super::library::Library;
use crate::generated::check::{Checked, catching_panics};
use crate::generated::interpret::Claims;
use crate::generated::syntax::{Program, parse};
use crate::project::{Project, line_of};

/// Which answers are held against the runs.
#[derive(Clone, Copy, PartialEq)]
pub enum Trust {
    Proved,
    /// Guesses too, which a slip should often refute.
    LikelyRoles,
    LikelyRolesAndShapes,
}

pub fn check(library: &Library, trust: Trust) -> Checked {
    let text = library.print();
    let program = parse(&text);
    catching_panics(|checked| {
        let project = Project::of_text(Path::new("generated.c"), &text);
        let (trusted, doubted): (Vec<_>, Vec<_>) = field_claims(&project)
            .into_iter()
            .partition(|(_, certainty)| *certainty == Certainty::Proved || trust != Trust::Proved);
        let fields: Vec<_> = trusted.iter().map(|(claim, _)| claim.clone()).collect();
        let hovers = hover_claims(&project, &program, trust, &mut checked.labels);

        let schema = trusted.iter().chain(&doubted).map(|(claim, _)| claim.clone()).collect();
        let contracts = Contracts { functions: project.report().functions, schema, fields: library.fields() };

        let (mut tested, mut faults, mut promised_calls) = (BTreeSet::new(), false, 0);
        for run in random_runs(library, &program, &fields, &hovers, &contracts) {
            promised_calls += run.promised_calls;
            tested.extend(run.tested);
            faults |= run.fault.is_some();
            if let Some(refuted) = run.refuted {
                let line =
                    refuted.offset.map_or(String::new(), |at| format!("line {}: ", line_of(&text, at)));
                let detail = format!("{line}{}; after {}", refuted.why, run.calls.join("; "));
                checked.fail(format!("wrong {}", refuted.claim), detail);
            }
        }

        checked.labels.push(format!("libraries where {} run faults", if faults { "a" } else { "no" }));
        checked.labels.extend((promised_calls > 0).then(|| "tested proved function".to_owned()));
        for (claim, certainty) in trusted.iter().chain(&doubted) {
            let standing = if tested.contains(&claim.field) { "tested" } else { "untested" };
            checked.labels.push(format!("{standing} {certainty:?} {}", claim.kind()).to_lowercase());
        }
    })
}

pub fn field_claims(project: &Project) -> Vec<(FieldClaim, Certainty)> {
    let fields = project.types().into_iter().flat_map(|report| report.fields);
    fields.filter_map(|field| Some((FieldClaim::of_report(&field)?, field.certainty))).collect()
}

fn hover_claims(project: &Project, program: &Program, trust: Trust, labels: &mut Vec<String>) -> Claims {
    let mut claims = Claims::default();
    for offset in hovers::offsets(program) {
        let Some(shape) = project.shape(offset) else { continue };
        let is_trusted = shape.certainty == Certainty::Proved || trust == Trust::LikelyRolesAndShapes;
        let standing = if is_trusted { "tested" } else { "untested" };
        labels.push(format!("{standing} {:?} shape", shape.certainty).to_lowercase());
        if !is_trusted && (shape.acyclic, shape.shared) != (Answer::Maybe, Answer::Maybe) {
            labels.push("tested `acyclic` or `shared` of a likely shape".to_owned());
        }
        claims.shapes.insert(offset, if is_trusted { shape } else { hovers::proved_part(shape) });
    }
    claims
}
