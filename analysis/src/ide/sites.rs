//! Loops and runs of calls: their verdicts in words, and the marks that claim them parallel.

use std::path::Path;

use super::api::{Code, Dependence, DependenceKind, Finding, Note, Parallelism, Site, SiteKind};
use super::report::explain;
use super::survey::contained;
use super::words::{listed, place_of, quote};
use super::{assumptions, marks};
use crate::db::Db;
use crate::effects::{self, Clash, Doubt, Judgement, Plan, SiteId};
use crate::heap::{Spot, Touch};
use crate::ir::{self, Definition, Function, Symbol};
use crate::source::Span;
use crate::verdict::Runs;

/// Where each site of a function starts, in the order of the text.
pub(super) fn starts(db: &dyn Db, function: Symbol) -> Vec<(SiteId, Span)> {
    let Some(places) = ir::function_places(db, function) else { return Vec::new() };
    let loops = places.loops.iter().enumerate().map(|(at, place)| (SiteId::Loop(at), place.keyword.clone()));
    let calls = places.call_runs.iter().enumerate().flat_map(|(run, calls)| {
        let firsts = calls[..calls.len() - 1].iter().enumerate();
        firsts.map(move |(first, call)| (SiteId::Calls { run, first, count: 2 }, call.span.clone()))
    });
    let mut starts: Vec<_> = loops.chain(calls).collect();
    starts.sort_by_key(|(_, span)| span.start);
    starts
}

/// Every loop; and of each run of calls its start, and any later calls that are parallel.
pub(super) fn sites(db: &dyn Db, definitions: &[Definition]) -> Vec<Site> {
    let mut sites = Vec::new();
    for function in definitions.iter().map(|definition| definition.symbol) {
        let mut covered = Vec::new();
        for (id, span) in starts(db, function) {
            let call = if let SiteId::Calls { run, first, .. } = id { Some((run, first)) } else { None };
            if call.is_some_and(|call| covered.contains(&call)) {
                continue;
            }
            let (site, proved) = site(db, function, id, span);
            if let Some((SiteId::Calls { run, first, count }, _)) = proved {
                covered.extend((first..first + count).map(|call| (run, call)));
            }
            sites.extend((proved.is_some() || call.is_none_or(|(_, first)| first == 0)).then_some(site));
        }
    }
    sites
}

/// A site, with what is proved parallel and the plan for its rewrite. Of calls, that is as many as can be.
pub(super) fn site(db: &dyn Db, symbol: Symbol, id: SiteId, span: Span) -> (Site, Option<(SiteId, Plan)>) {
    let (site, plan) = exact_site(db, symbol, id, span);
    let mut best = (site, plan.map(|plan| (id, plan)));
    while let Some((SiteId::Calls { run, first, count }, _)) = best.1 {
        if ir::function_places(db, symbol).is_none_or(|places| first + count == places.call_runs[run].len()) {
            break;
        }
        let longer = SiteId::Calls { run, first, count: count + 1 };
        let (site, Some(plan)) = exact_site(db, symbol, longer, best.0.span.clone()) else {
            best.0.explanation =
                format!("{}; that holds for the first {count} calls only", best.0.explanation);
            break;
        };
        best = (site, Some((longer, plan)));
    }
    best
}

fn exact_site(db: &dyn Db, symbol: Symbol, id: SiteId, span: Span) -> (Site, Option<Plan>) {
    let (kind, parts) = if matches!(id, SiteId::Loop(_)) {
        (SiteKind::Loop, "iterations")
    } else {
        (SiteKind::Calls, "calls")
    };
    let mut site = Site {
        kind,
        span,
        verdict: Parallelism::Unknown,
        assumed: false,
        assumptions: Vec::new(),
        dependences: Vec::new(),
        explanation: String::new(),
    };
    let judged = contained(|| {
        let function = ir::function(db, symbol)?.ok()?;
        let (contexts, assumed) = Runs::of(db, symbol).contexts(db);
        Some((effects::judge(db, function, id, &contexts, assumed), function, assumed))
    });
    let Ok(Some((judgement, function, open))) = judged else {
        return (Site { explanation: "heapshape failed on this function".to_owned(), ..site }, None);
    };
    let mut plan = None;
    (site.verdict, site.explanation) = match judgement {
        Judgement::Parallel { plan: found, assumptions } => {
            site.assumptions = assumptions::of_site(db, function, assumptions, open);
            site.assumed = !site.assumptions.is_empty();
            (Parallelism::Parallel, independent(function, plan.insert(found), parts))
        }
        Judgement::Clashes { clashes, sure } => {
            let dependences: Vec<Dependence> =
                clashes.iter().filter_map(|clash| dependence(db, clash)).collect();
            let first = dependences
                .first()
                .map_or(String::new(), |dependence| describe(db, dependence, &clashes[0], kind));
            site.dependences = if sure { dependences } else { Vec::new() };
            if sure {
                (Parallelism::Sequential, first)
            } else {
                (Parallelism::Unknown, format!("could not rule out that {first}"))
            }
        }
        Judgement::LeavesEarly(spot) => (
            Parallelism::Sequential,
            format!(
                "{} jumps out of the loop or into it, so each iteration depends on those before",
                statement(db, spot)
            ),
        ),
        Judgement::Hidden(what, spot) => (
            Parallelism::Sequential,
            format!("{} involves {what}, which orders the {parts}", statement(db, spot)),
        ),
        Judgement::Unproved(Doubt::Trouble(trouble)) => {
            (Parallelism::Unknown, explain(db, trouble, symbol).1)
        }
        Judgement::Unproved(Doubt::NotReached) => {
            (Parallelism::Unknown, "no run that was analysed gets here".to_owned())
        }
        Judgement::Unproved(Doubt::StepNeeds(name)) => {
            (Parallelism::Unknown, format!("the loop cannot advance until its body has set `{name}`"))
        }
        Judgement::Unproved(Doubt::MayBeShared(field)) => (
            Parallelism::Unknown,
            format!("what `{field}` points at may be shared, so two {parts} may touch the same memory"),
        ),
        Judgement::Unproved(Doubt::MayLeadBack(field)) => (
            Parallelism::Unknown,
            format!("the heap is assumed, and `{field}` may lead to a node that other {parts} use"),
        ),
    };
    (site, plan)
}

fn independent(function: &Function, plan: &Plan, parts: &str) -> String {
    let names = |locals: &mut dyn Iterator<Item = ir::LocalId>| {
        locals.filter_map(|local| function.local(local).name).map(|name| name.to_string()).collect::<Vec<_>>()
    };
    let mut text = format!("no two {parts} touch the same memory, other than to read it");
    let (private, reductions) = (
        names(&mut plan.private.iter().copied()),
        names(&mut plan.reductions.iter().map(|(local, _)| *local)),
    );
    for (names, role) in
        [(private, "private"), (reductions, "accumulated")].into_iter().filter(|(names, _)| !names.is_empty())
    {
        text += &format!("; {} {} {role}", listed(&names), if names.len() == 1 { "is" } else { "are" });
    }
    text
}

fn statement(db: &dyn Db, spot: Spot) -> String {
    let text = place_of(db, spot).and_then(|place| quote(db, &place.span));
    text.map_or(format!("a statement of `{}`", spot.function.name), |text| {
        format!("`{}`", text.trim_end_matches(';'))
    })
}

fn dependence(db: &dyn Db, clash: &Clash) -> Option<Dependence> {
    let kind = match (clash.earlier.1, clash.later.1) {
        (Touch::Read, _) => DependenceKind::Anti,
        (_, Touch::Read) => DependenceKind::Flow,
        _ => DependenceKind::Output,
    };
    let (earlier, later) = (place_of(db, clash.earlier.0)?, place_of(db, clash.later.0)?);
    let written = || [&later, &earlier].iter().find_map(|place| quote(db, place.subject.as_ref()?));
    let field = clash
        .name
        .map(|name| name.trim_end_matches("[]").to_owned())
        .filter(|name| !name.is_empty())
        .or_else(written)
        .unwrap_or_else(|| "memory".to_owned());
    Some(Dependence { kind, field, distance: clash.distance, earlier: earlier.span, later: later.span })
}

fn verb(touch: Touch) -> &'static str {
    match touch {
        Touch::Read => "reads",
        Touch::Free => "frees",
        _ => "writes",
    }
}

fn describe(db: &dyn Db, dependence: &Dependence, clash: &Clash, kind: SiteKind) -> String {
    let when = match (kind, dependence.distance) {
        (SiteKind::Calls, _) => "in a later call".to_owned(),
        (_, Some(1)) => "in the next iteration".to_owned(),
        (_, Some(distance)) => format!("{distance} iterations later"),
        (_, None) => "in a later iteration".to_owned(),
    };
    let (first, second) = (statement(db, clash.earlier.0), statement(db, clash.later.0));
    format!(
        "{first} {} `{}`, which {second} {} {when}",
        verb(clash.earlier.1),
        dependence.field,
        verb(clash.later.1)
    )
}

/// A finding for each `parallel` mark that does not hold.
pub(super) fn stale_marks(db: &dyn Db, path: &Path, text: &str, definitions: &[Definition]) -> Vec<Finding> {
    let mut findings = Vec::new();
    for mark in marks::parallel_marks(text) {
        let Some(definition) = definitions
            .iter()
            .find(|definition| definition.whole.holds(mark.target) && definition.error.is_none())
        else {
            continue;
        };
        let marked = starts(db, definition.symbol).into_iter().find(|(_, span)| span.start == mark.target);
        let (span, message, trace) = match marked.map(|(id, span)| site(db, definition.symbol, id, span).0) {
            Some(Site { verdict: Parallelism::Parallel, .. }) => continue,
            Some(site) => {
                let accesses = site.dependences.iter().take(1).flat_map(|found| {
                    [(&found.earlier, "first", &found.field), (&found.later, "then", &found.field)]
                });
                let trace = accesses
                    .map(|(span, order, field)| Note {
                        span: span.clone(),
                        message: format!("`{field}` is {order} accessed here"),
                    })
                    .collect();
                let but = if site.verdict == Parallelism::Unknown { "that is not proved: " } else { "" };
                (site.span, format!("marked parallel, but {but}{}", site.explanation), trace)
            }
            None => {
                let span = Span { path: path.into(), start: mark.comment.start, end: mark.comment.end };
                (span, "marked parallel, but no loop or run of calls starts here".to_owned(), Vec::new())
            }
        };
        let (function, origin) = (definition.symbol.name.to_string(), span.clone());
        findings.push(Finding {
            code: Code::NotParallel,
            definite: true,
            span,
            function,
            message,
            origin,
            trace,
            inputs: Vec::new(),
            failed_allocations: Vec::new(),
        });
    }
    findings
}
