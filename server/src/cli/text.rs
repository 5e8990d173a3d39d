//! `check` for people: source excerpts with the path through them, then a summary.

use std::collections::BTreeMap;
use std::path::Path;

use annotate_snippets::{Annotation, AnnotationKind, Group, Level, Renderer, Snippet};
use heapshape_analysis::{AssumptionKind, Finding, FunctionReport, Span, Verdict};

use super::check::Checked;
use super::sources::Sources;
use crate::names;

const UNKNOWN_LISTED: usize = 10;

pub fn error(problem: &str) -> String {
    let titles = [Group::with_title(Level::ERROR.secondary_title(printable(problem)))];
    Renderer::styled().render(&titles)
}

/// What is listed in full.
#[derive(Clone, Copy)]
pub struct Listed {
    pub unknown: bool,
    pub assumptions: bool,
}

pub fn check(files: &[Checked], sources: &Sources, listed: Listed) -> String {
    let mut blocks: Vec<String> = Vec::new();
    blocks.extend(files.iter().flat_map(|file| &file.report.findings).map(|each| finding(each, sources)));

    let line = |span: &Span, text: String| printable(&format!("{}: {text}", sources.place(span)));
    let mut notes: Vec<_> = files.iter().flat_map(|file| &file.report.notes).collect();
    notes.sort_by_key(|note| (&note.span, &note.message));
    notes.dedup();
    let notes: Vec<_> =
        notes.iter().map(|note| line(&note.span, format!("note: {}", note.message))).collect();

    let sites = files.iter().flat_map(|file| &file.sites);
    let sites =
        sites.map(|site| line(&site.span, format!("{}: {}", names::site(site), site.explanation))).collect();

    let functions: Vec<_> = files.iter().flat_map(|file| &file.report.functions).collect();
    let reasons = functions.iter().filter_map(|function| Some((&function.name, function.reason.as_ref()?)));
    let mut unknown: Vec<_> = reasons
        .map(|(name, reason)| line(&reason.span, format!("`{name}` is unknown: {}", reason.message)))
        .collect();
    if !listed.unknown && unknown.len() > UNKNOWN_LISTED {
        let more = unknown.split_off(UNKNOWN_LISTED).len();
        unknown.push(format!("and {more} more; --unknown lists them all"));
    }

    let assumed = functions.iter().filter(|_| listed.assumptions).flat_map(|function| {
        function.assumptions.iter().map(|each| {
            line(&each.span, format!("`{}` assumes ({}): {}", function.name, each.kind.name(), each.message))
        })
    });
    let assumed = assumed.collect();
    blocks.extend(
        [notes, sites, assumed, unknown]
            .iter()
            .filter(|lines| !lines.is_empty())
            .map(|lines| lines.join("\n")),
    );
    if !files.is_empty() {
        blocks.push(summary(files, &functions));
    }
    blocks.join("\n\n")
}

/// Names and messages quote the input, which must not steer the terminal.
pub fn printable(text: &str) -> String {
    text.replace(|character: char| character.is_control() && character != '\n', "\u{fffd}")
}

fn finding(finding: &Finding, sources: &Sources) -> String {
    // For each file, the finding's own first: what happens at each span, and in which steps.
    let mut files: Vec<(&Path, BTreeMap<&Span, Vec<String>>)> = Vec::new();
    let path = names::path(finding);
    let steps = path.iter().map(|step| (&step.span, Some(step.message.clone())));
    for (span, label) in std::iter::once((&finding.span, None)).chain(steps) {
        let index = files.iter().position(|(path, _)| **path == *span.path).unwrap_or_else(|| {
            files.push((&span.path, BTreeMap::new()));
            files.len() - 1
        });
        files[index].1.entry(span).or_default().extend(label);
    }

    let level = if finding.definite { Level::ERROR } else { Level::WARNING.with_name("possible") };
    let title = level.primary_title(&finding.message).id(finding.code.name());
    let excerpts = files.iter().map(|(path, labels)| excerpt(path, labels, &finding.span, sources));
    let within = Level::NOTE.message(printable(&format!("in `{}`", finding.function)));
    Renderer::styled().render(&[title.elements(excerpts).element(within)])
}

fn excerpt(
    path: &Path,
    labels: &BTreeMap<&Span, Vec<String>>,
    primary: &Span,
    sources: &Sources,
) -> Snippet<'static, Annotation<'static>> {
    let lines = sources.lines(path);
    let line_numbers = || labels.keys().map(|span| lines.line(span.start));
    let (first, last) = (line_numbers().min().unwrap_or(0), line_numbers().max().unwrap_or(0));
    let window = lines.range(first).start..lines.range(last).end;

    // The renderer ends lines at LF and CRLF only. Every replacement here keeps the offsets.
    let pieces: Vec<_> =
        lines.text()[window.clone()].split("\r\n").map(|piece| piece.replace('\r', "\n")).collect();
    let text = pieces.join("\r\n");

    let annotations: Vec<_> = labels
        .iter()
        .map(|(&span, labels)| {
            let line = lines.range(lines.line(span.start));
            let inside = |offset: u32| {
                text.floor_char_boundary((offset as usize).clamp(line.start, line.end) - window.start)
            };
            let kind = if span == primary { AnnotationKind::Primary } else { AnnotationKind::Context };
            let label = (!labels.is_empty()).then(|| printable(&labels.join("; ")));
            kind.span(inside(span.start)..inside(span.end.max(span.start))).label(label)
        })
        .collect();
    let name = printable(&sources.name(path).display().to_string());
    Snippet::source(text).path(name).line_start(first + 1).annotations(annotations)
}

fn summary(files: &[Checked], functions: &[&FunctionReport]) -> String {
    let with = |verdict| functions.iter().filter(move |function| function.verdict == verdict);
    let is_bounded = |function: &&&FunctionReport| {
        function
            .assumptions
            .iter()
            .any(|each| matches!(each.kind, AssumptionKind::Bounds | AssumptionKind::String))
    };
    let assumed = match (
        with(Verdict::Safe).filter(|function| function.assumed).count(),
        with(Verdict::Safe).filter(is_bounded).count(),
    ) {
        (0, _) => String::new(),
        (assumed, 0) => format!(" ({assumed} under assumptions)"),
        (assumed, bounded) => format!(" ({assumed} under assumptions, {bounded} of them about bounds)"),
    };
    let mut reasons = BTreeMap::<&str, usize>::new();
    for reason in with(Verdict::Unknown).filter_map(|function| function.reason.as_ref()) {
        *reasons.entry(reason.message.split(':').next().unwrap_or_default()).or_default() += 1;
    }
    let mut reasons: Vec<_> = reasons.into_iter().collect();
    reasons.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    let reasons: Vec<_> = reasons.iter().map(|(reason, count)| format!("{count} {reason}")).collect();
    let reasons = if reasons.is_empty() { String::new() } else { format!(" ({})", reasons.join(", ")) };

    let findings = files.iter().flat_map(|file| &file.report.findings).filter(|finding| finding.definite);
    format!(
        "{} in {}. {}: {} proved{assumed}, {} faulty, {} unknown{reasons}.\n",
        counted(findings.count(), "definite finding"),
        counted(files.len(), "file"),
        counted(functions.len(), "function"),
        with(Verdict::Safe).count(),
        with(Verdict::Unsafe).count(),
        with(Verdict::Unknown).count(),
    )
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
