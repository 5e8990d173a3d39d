//! A file's report as diagnostics and as a status.

use heapshape_analysis::{Cancelled, FileReport, Finding, Note, Verdict};
use serde::{Deserialize, Serialize};
use tower_lsp::lsp_types::notification::Notification;
use tower_lsp::lsp_types::*;

use super::view::View;

#[derive(Default)]
pub struct Outcome {
    pub diagnostics: Vec<Diagnostic>,
    pub tally: Tally,
}

#[derive(Clone, Default, Deserialize, Serialize)]
pub struct Tally {
    proved: usize,
    faulty: usize,
    unknown: Vec<Undecided>,
}

#[derive(Clone, Deserialize, Serialize)]
struct Undecided {
    name: String,
    reason: String,
    location: Option<Location>,
}

#[derive(Deserialize, Serialize)]
pub struct Status {
    pub uri: Url,
    pub state: State,
    #[serde(flatten)]
    pub tally: Tally,
}

#[derive(Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Analysing,
    Done,
}

impl Notification for Status {
    type Params = Self;
    const METHOD: &'static str = "heapshape/status";
}

impl Outcome {
    /// For a file that could not be analysed at all.
    pub fn refusal(problem: String) -> Self {
        let diagnostic = plain(Range::default(), DiagnosticSeverity::INFORMATION, problem);
        Self { diagnostics: vec![diagnostic], tally: Tally::default() }
    }
}

pub fn of_open_file(view: &mut View) -> Result<Outcome, Cancelled> {
    if view.settings.excludes(&view.path) {
        return Ok(Outcome::default());
    }
    if let Err(problem) = view.snapshot.text(&view.path)? {
        return Ok(Outcome::refusal(problem));
    }
    let report = view.snapshot.report(&view.path)?;
    let mut diagnostics = findings(view, &report)?;
    for each in &report.notes {
        diagnostics.push(note(view, each)?);
    }
    let count = |verdict| report.functions.iter().filter(|function| function.verdict == verdict).count();
    let mut tally =
        Tally { proved: count(Verdict::Safe), faulty: count(Verdict::Unsafe), unknown: Vec::new() };
    for function in &report.functions {
        if let Some(Note { span, message }) = &function.reason {
            let location = view.location(span)?;
            tally.unknown.push(Undecided { name: function.name.clone(), reason: message.clone(), location });
        }
    }
    Ok(Outcome { diagnostics, tally })
}

/// Findings alone: notes on files that nobody is looking at would be noise.
pub fn of_closed_file(view: &mut View) -> Result<Vec<Diagnostic>, Cancelled> {
    let report = view.snapshot.report(&view.path)?;
    findings(view, &report)
}

fn findings(view: &mut View, report: &FileReport) -> Result<Vec<Diagnostic>, Cancelled> {
    let settings = view.settings.clone();
    report.findings.iter().filter(|each| settings.shows(each)).map(|each| finding(view, each)).collect()
}

pub fn finding(view: &mut View, finding: &Finding) -> Result<Diagnostic, Cancelled> {
    let (severity, message) = match finding.definite {
        true => (DiagnosticSeverity::ERROR, finding.message.clone()),
        false => (DiagnosticSeverity::WARNING, format!("possible: {}", finding.message)),
    };
    let mut related = Vec::new();
    for Note { span, message } in crate::names::path(finding) {
        related
            .extend(view.location(&span)?.map(|location| DiagnosticRelatedInformation { location, message }));
    }
    let range = if view.contains(&finding.span) { view.range(&finding.span)? } else { Range::default() };
    Ok(Diagnostic {
        code: Some(NumberOrString::String(finding.code.name().to_owned())),
        related_information: Some(related),
        ..plain(range, severity, message)
    })
}

/// A note about an included file stands at the top, and points there.
fn note(view: &mut View, note: &Note) -> Result<Diagnostic, Cancelled> {
    let mut diagnostic = plain(Range::default(), DiagnosticSeverity::INFORMATION, note.message.clone());
    if view.contains(&note.span) {
        diagnostic.range = view.range(&note.span)?;
    } else if let Some(location) = view.location(&note.span)? {
        let message = "in this included file".to_owned();
        diagnostic.related_information = Some(vec![DiagnosticRelatedInformation { location, message }]);
    }
    Ok(diagnostic)
}

fn plain(range: Range, severity: DiagnosticSeverity, message: String) -> Diagnostic {
    Diagnostic {
        range,
        severity: Some(severity),
        source: Some("heapshape".to_owned()),
        message,
        ..Default::default()
    }
}
