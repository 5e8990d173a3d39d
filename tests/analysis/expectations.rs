//! Checks the answers that a fixture's comments ask for. `tests/fixtures/README.md` lists the forms.

use std::collections::HashMap;

use heapshape_analysis::{
    Dependence, FileReport, Finding, Parallelism, Shape, Site, SiteKind, Span, Verdict,
};
use regex_lite::Regex;

use crate::project::{Project, line_of};

/// The names in the code, by the names that the comments use for them.
pub type Renaming = HashMap<String, String>;

pub struct Expectation<'a> {
    pub line: usize,
    pub kind: &'a str,
    /// The pointer of a `shape`.
    name: &'a str,
    pub words: Vec<&'a str>,
}

pub fn read(text: &str) -> Vec<Expectation<'_>> {
    let comment = Regex::new(r"// (verdict|expect|shape|loop|calls)(?: (\w+))?: (.+)").unwrap();
    let expectations = comment.captures_iter(text).map(|found| {
        let part = |index| found.get(index).map_or("", |part| part.as_str());
        let line = line_of(text, found.get(0).unwrap().start() as u32);
        Expectation { line, kind: part(1), name: part(2), words: part(3).split_whitespace().collect() }
    });
    expectations.collect()
}

/// One message for each expectation that is not met, and for each definite finding that none asks for.
pub fn problems(project: &Project, text: &str, renaming: &Renaming) -> Vec<String> {
    let expectations = read(text);
    let asks_for_sites = expectations.iter().any(|expectation| matches!(expectation.kind, "loop" | "calls"));
    let sites = if asks_for_sites { project.sites() } else { Vec::new() };
    let answers =
        Answers { project, text, renaming, report: project.report(), sites, expectations: &expectations };

    let mut problems: Vec<_> = expectations
        .iter()
        .filter_map(|expectation| Some((expectation.line, answers.unmet(expectation)?)))
        .collect();
    for finding in answers.definite().filter(|finding| !answers.is_expected(finding)) {
        let line = answers.line(&finding.span).unwrap_or(1);
        problems.push((line, format!("unexpected {}: {}", finding.code.name(), finding.message)));
    }
    if expectations.is_empty() {
        problems.push((1, "the fixture expects nothing".to_owned()));
    }
    problems.iter().map(|(line, problem)| format!("{}:{line}: {problem}", project.path().display())).collect()
}

struct Answers<'a> {
    project: &'a Project,
    text: &'a str,
    renaming: &'a Renaming,
    report: FileReport,
    sites: Vec<Site>,
    expectations: &'a [Expectation<'a>],
}

impl Answers<'_> {
    fn line(&self, span: &Span) -> Option<usize> {
        (*span.path == *self.project.path()).then(|| line_of(self.text, span.start))
    }

    fn renamed<'a>(&'a self, name: &'a str) -> &'a str {
        self.renaming.get(name).map_or(name, String::as_str)
    }

    fn definite(&self) -> impl Iterator<Item = &Finding> {
        self.report.findings.iter().filter(|finding| finding.definite)
    }

    fn is_expected(&self, finding: &Finding) -> bool {
        let lines = [self.line(&finding.span), self.line(&finding.origin)];
        self.expectations.iter().any(|expectation| {
            (expectation.kind, expectation.words[0]) == ("expect", finding.code.name())
                && lines.contains(&Some(expectation.line))
        })
    }

    /// What was answered instead.
    fn unmet(&self, expectation: &Expectation) -> Option<String> {
        let wanted = expectation.words[0];
        let (met, got) = match expectation.kind {
            "verdict" => {
                let verdict = self.report.verdict;
                let reasons = self.report.functions.iter().filter_map(|function| function.reason.as_ref());
                let reasons: Vec<_> = reasons.map(|reason| &reason.message).collect();
                let met = wanted == spelled(verdict)
                    || (wanted == "quiet" && verdict != Verdict::Unsafe)
                    || (wanted == "unproved" && verdict != Verdict::Safe);
                (met, format!("{} {reasons:?}", spelled(verdict)))
            }
            "expect" => {
                let met =
                    self.definite().any(|finding| finding.code.name() == wanted && self.is_expected(finding));
                (met, "no such finding".to_owned())
            }
            "shape" => {
                let shape = self.shape(expectation);
                let agrees = |shape| self.agrees(&expectation.words, &shape_values(shape));
                (shape.as_ref().is_some_and(agrees), format!("{shape:?}"))
            }
            _ => {
                let site = site_of(expectation, &self.sites, self.text);
                let got = site.map(|site| (site.verdict, &site.explanation));
                (site.is_some_and(|site| self.site_agrees(site, &expectation.words)), format!("{got:?}"))
            }
        };
        (!met).then(|| format!("expected {} {}, got {got}", expectation.kind, expectation.words.join(" ")))
    }

    fn shape(&self, expectation: &Expectation) -> Option<Shape> {
        let start: usize = self.text.split_inclusive('\n').take(expectation.line - 1).map(str::len).sum();
        let name = Regex::new(&format!(r"\b{}\b", self.renamed(expectation.name))).unwrap();
        self.project.shape(name.find_at(self.text, start)?.start() as u32)
    }

    fn site_agrees(&self, site: &Site, words: &[&str]) -> bool {
        let agrees = |dependence| self.agrees(&words[1..], &dependence_values(dependence));
        match words[0] {
            "not-parallel" => site.verdict != Parallelism::Parallel,
            wanted => {
                wanted == spelled(site.verdict) && (words.len() == 1 || site.dependences.iter().any(agrees))
            }
        }
    }

    fn agrees(&self, pairs: &[&str], values: &Values) -> bool {
        pairs.iter().all(|pair| {
            let (key, wanted) = pair.split_once('=').unwrap();
            let names_fields =
                matches!(key, "backbone" | "back_links" | "owns" | "borrows" | "shortcuts" | "field");
            let mut wanted: Vec<_> =
                wanted.split(',').map(|word| if names_fields { self.renamed(word) } else { word }).collect();
            let mut got = values[key].clone();
            wanted.sort_unstable();
            got.sort_unstable();
            got == wanted
        })
    }
}

pub fn site_of<'a>(expectation: &Expectation, sites: &'a [Site], text: &str) -> Option<&'a Site> {
    let kind = if expectation.kind == "loop" { SiteKind::Loop } else { SiteKind::Calls };
    sites.iter().find(|site| site.kind == kind && line_of(text, site.span.start) == expectation.line)
}

type Values = HashMap<&'static str, Vec<String>>;

fn spelled(value: impl std::fmt::Debug) -> String {
    format!("{value:?}").to_lowercase()
}

fn shape_values(shape: &Shape) -> Values {
    Values::from([
        ("kind", vec![spelled(shape.kind)]),
        ("null", vec![spelled(shape.null)]),
        ("acyclic", vec![spelled(shape.acyclic)]),
        ("shared", vec![spelled(shape.shared)]),
        ("assumed", vec![spelled(shape.assumed)]),
        ("backbone", shape.backbone.clone()),
        ("back_links", shape.back_links.clone()),
        ("owns", shape.owns.clone()),
        ("borrows", shape.borrows.clone()),
        ("shortcuts", shape.shortcuts.clone()),
        ("certainty", vec![spelled(shape.certainty)]),
    ])
}

fn dependence_values(dependence: &Dependence) -> Values {
    Values::from([
        ("kind", vec![spelled(dependence.kind)]),
        ("field", vec![dependence.field.clone()]),
        ("distance", dependence.distance.iter().map(u32::to_string).collect()),
    ])
}
