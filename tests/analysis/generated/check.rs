//! Analyses one program, and holds every answer against concrete runs.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use fastrand::Rng;
use heapshape_analysis::{Code, Finding, Note, Parallelism, SiteKind, Verdict};

use super::interpret::{Choices, Claims, Outcome, run};
use super::source::Source;
use super::syntax::{Action, Expr, Program, Statement, parse};
use crate::project::{Project, line_of};

const RUNS: u64 = 60;
/// At most this many hovers a program, spread over its text.
const PROBES: usize = 8;

pub struct Failure {
    pub kind: String,
    pub detail: String,
}

#[derive(Default)]
pub struct Checked {
    /// What to count the program under.
    pub labels: Vec<String>,
    /// At most one of each kind.
    pub failures: Vec<Failure>,
}

impl Checked {
    pub fn fail(&mut self, kind: String, detail: String) {
        if self.failures.iter().all(|failure| failure.kind != kind) {
            self.failures.push(Failure { kind, detail });
        }
    }
}

pub fn check(source: &Source) -> Checked {
    let text = source.print();
    let program = parse(&text);
    catching_panics(|checked| compare(&text, &program, checked))
}

pub fn catching_panics(compare: impl FnOnce(&mut Checked)) -> Checked {
    let mut checked = Checked::default();
    if let Err(panic) = catch_unwind(AssertUnwindSafe(|| compare(&mut checked))) {
        let message =
            panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        checked.fail("panic".to_owned(), message.unwrap_or_default().to_owned());
    }
    checked
}

pub fn random_runs(program: &Program, claims: &Claims) -> impl Iterator<Item = Outcome> {
    (0..RUNS).map(|seed| run(program, claims, Choices::Random(Rng::with_seed(seed))))
}

fn compare(text: &str, program: &Program, checked: &mut Checked) {
    let project = Project::of_text(Path::new("generated.c"), text);
    let report = project.report();
    let claims = claims(&project, program);
    // An index that the analysis cannot place is assumed to be in bounds.
    let assumed = report.functions.iter().any(|function| function.assumed);
    let excused = |code: Code| assumed && code == Code::InvalidDeref && text.contains('[');

    let mut faults = false;
    for outcome in random_runs(program, &claims) {
        let inputs = format!("rand() gives {:?}", outcome.inputs);
        faults |= !outcome.faults.is_empty();
        for (code, statement) in outcome.faults {
            if report.verdict == Verdict::Safe && !excused(code) {
                let line =
                    statement.map_or(String::new(), |at| format!("line {}; ", line_of(text, at.start)));
                checked.fail(format!("safe despite {}", code.name()), line + &inputs);
            }
        }
        if let Some(refuted) = outcome.refuted {
            let detail = format!("line {}: {}; {inputs}", line_of(text, refuted.offset), refuted.why);
            checked.fail(format!("wrong {}", refuted.claim), detail);
        }
    }
    for finding in report.findings.iter().filter(|finding| finding.definite) {
        checked.labels.push("definite findings".to_owned());
        let choices =
            Choices::Replay { inputs: &finding.inputs, failed_allocations: &finding.failed_allocations };
        let replay = run(program, &Claims::default(), choices);
        if !shows(&replay, finding) && !replay.undefined {
            let is_real = random_runs(program, &Claims::default()).any(|outcome| shows(&outcome, finding));
            // Inputs count from `main`; a path that starts in another function has none to replay.
            let main = report.functions.iter().find(|function| function.name == "main");
            let before_main = |step: &Note| main.is_some_and(|main| step.span.start < main.span.start);
            // If `main` was not followed to its end, it may never make the call that shows the fault.
            let cut_short = main.is_some_and(|main| main.verdict != Verdict::Safe);
            if finding.trace.iter().all(before_main) && (is_real || cut_short) {
                checked.labels.extend((!is_real).then(|| "findings that `main` does not reach".to_owned()));
                continue;
            }
            let trouble = if is_real { "wrong inputs for" } else { "no run shows" };
            let Finding { message, inputs, failed_allocations, .. } = finding;
            let line = line_of(text, finding.origin.start);
            let detail = format!("line {line}: {message}; inputs {inputs:?}; failed {failed_allocations:?}");
            checked.fail(format!("{trouble} {}", finding.code.name()), detail);
        }
    }

    let seen = if faults { "a run faults" } else { "no run faults" };
    checked.labels.push(format!("programs {:?}, {seen}", report.verdict).to_lowercase());
    let counts = [
        ("shapes", claims.shapes.len()),
        ("parallel loops", claims.parallel_loops.len()),
        ("parallel calls", claims.parallel_calls.len()),
    ];
    checked.labels.extend(counts.iter().flat_map(|(label, count)| vec![(*label).to_owned(); *count]));
}

/// What is said without assuming an entry heap.
fn claims(project: &Project, program: &Program) -> Claims {
    let mut claims = Claims::default();
    for site in project.sites().iter().filter(|site| site.verdict == Parallelism::Parallel && !site.assumed) {
        let start = site.span.start;
        match site.kind {
            SiteKind::Loop => claims.parallel_loops.extend([start]),
            SiteKind::Calls => claims.parallel_calls.extend([(start, calls_at_once(project, start))]),
        }
    }
    let mut offsets = Vec::new();
    program.values().for_each(|function| probes(&function.body, &mut offsets));
    offsets.sort_unstable();
    let stride = offsets.len().div_ceil(PROBES).max(1);
    let shapes =
        offsets.into_iter().rev().step_by(stride).filter_map(|offset| Some((offset, project.shape(offset)?)));
    claims.shapes = shapes.filter(|(_, shape)| !shape.assumed).collect();
    claims
}

/// As many as the rewrite would run together: its tasks, and the call that follows them.
fn calls_at_once(project: &Project, site: u32) -> usize {
    let edits = project.openmp_edits(site).unwrap_or_default();
    let lines = edits.iter().flat_map(|edit| edit.text.lines());
    let tasks = lines.filter(|line| line.split_whitespace().take(3).eq(["#pragma", "omp", "task"])).count();
    tasks.max(1) + 1
}

/// The pointers to nodes that are assigned, or passed to a function.
fn probes(statements: &[Statement], offsets: &mut Vec<u32>) {
    for statement in statements {
        let (target, value) = match &statement.action {
            Action::Assign(target, value) => (Some(target), value),
            Action::Evaluate(call) => (None, call),
            Action::If(_, then, otherwise) => {
                [then, otherwise].into_iter().for_each(|branch| probes(branch, offsets));
                continue;
            }
            Action::Loop(shape) => {
                let parts = [shape.start.as_slice(), shape.step.as_slice(), &shape.body];
                parts.into_iter().for_each(|part| probes(part, offsets));
                continue;
            }
            Action::Break | Action::Continue | Action::Return(_) => continue,
        };
        let arguments = if let Expr::Call(_, arguments) = value { &arguments[..] } else { &[] };
        offsets.extend(arguments.iter().chain(target).filter_map(|expression| match *expression {
            Expr::Variable { name, offset } if super::source::POINTERS.contains(&name) => Some(offset),
            _ => None,
        }));
    }
}

fn shows(outcome: &Outcome, finding: &Finding) -> bool {
    let is_origin = |statement: &std::ops::Range<u32>| statement.contains(&finding.origin.start);
    if finding.code == Code::Cycle {
        return outcome.cycles.iter().any(is_origin);
    }
    // A bad access has several names: `&p->next` of a null `p` is not itself null.
    let group = |code| match code {
        Code::NullDeref | Code::UseAfterFree => Code::InvalidDeref,
        other => other,
    };
    let matches = |code| group(code) == group(finding.code);
    outcome.faults.iter().any(|(code, statement)| matches(*code) && statement.as_ref().is_none_or(is_origin))
}
