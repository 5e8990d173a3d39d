//! How the analysis's answers are spelled in every output. Scripts depend on these words.

use heapshape_analysis::{
    Answer, Certainty, DependenceKind, End, Finding, Note, Parallelism, Role, ShapeKind, Site, SiteKind,
    Verdict,
};

pub fn verdict(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Safe => "safe",
        Verdict::Unsafe => "unsafe",
        Verdict::Unknown => "unknown",
    }
}

pub fn certainty(finding: &Finding) -> &'static str {
    if finding.definite { "definite" } else { "possible" }
}

pub fn proof(certainty: Certainty) -> &'static str {
    match certainty {
        Certainty::Proved => "proved",
        Certainty::Likely => "likely",
    }
}

/// The steps to a finding, numbered, and ending where the fault happens.
pub fn path(finding: &Finding) -> Vec<Note> {
    let mut steps = finding.trace.clone();
    if finding.origin != finding.span && steps.iter().all(|step| step.span != finding.origin) {
        steps.push(Note { span: finding.origin.clone(), message: "the fault happens here".to_owned() });
    }
    steps.iter_mut().zip(1..).for_each(|(step, number)| step.message.insert_str(0, &format!("{number}. ")));
    steps
}

pub fn parallelism(verdict: Parallelism) -> &'static str {
    match verdict {
        Parallelism::Parallel => "parallel",
        Parallelism::Sequential => "sequential",
        Parallelism::Unknown => "unknown",
    }
}

/// As in `parallel loop (assumed entry heap)`.
pub fn site(site: &Site) -> String {
    let kind = match site.kind {
        SiteKind::Loop => "loop",
        SiteKind::Calls => "calls",
    };
    let assumed = if site.assumed { " (assumed entry heap)" } else { "" };
    format!("{} {kind}{assumed}", parallelism(site.verdict))
}

pub fn dependence(kind: DependenceKind) -> &'static str {
    match kind {
        DependenceKind::Flow => "flow",
        DependenceKind::Anti => "anti",
        DependenceKind::Output => "output",
    }
}

pub fn shape(kind: ShapeKind) -> &'static str {
    match kind {
        ShapeKind::Null => "null",
        ShapeKind::Cell => "cell",
        ShapeKind::List => "list",
        ShapeKind::Ring => "ring",
        ShapeKind::Tree => "tree",
        ShapeKind::Array => "array",
        ShapeKind::Dag => "dag",
        ShapeKind::Graph => "graph",
        ShapeKind::Dangling => "dangling",
        ShapeKind::Unknown => "unknown",
    }
}

pub fn answer(answer: Answer) -> &'static str {
    match answer {
        Answer::Yes => "yes",
        Answer::No => "no",
        Answer::Maybe => "maybe",
    }
}

pub fn role(role: Role) -> &'static str {
    match role {
        Role::Owns => "owns",
        Role::BackLink => "back-link",
        Role::Shortcut => "shortcut",
        Role::Counted => "counted",
        Role::Borrowed => "borrowed",
        Role::Unknown => "unknown",
    }
}

pub fn end(end: End) -> &'static str {
    match end {
        End::Null => "null",
        End::Sentinel => "sentinel",
        End::Ring => "ring",
    }
}
