//! Code actions: marks, rewrites, and silencing a finding.

use std::path::Path;

use super::api::{Action, ActionKind, Code};
use super::openmp::{rewrite_calls, rewrite_loop};
use super::{marks, report, sites};
use crate::db::Db;
use crate::effects::SiteId;
use crate::ir::{self, FunctionPlaces};
use crate::source;

/// From a site's start to the end of a loop's header, or of its first call.
fn extent(places: &FunctionPlaces, id: SiteId) -> (u32, u32) {
    match id {
        SiteId::Loop(at) => {
            (places.loops[at].keyword.start, places.loops[at].body.start.max(places.loops[at].keyword.end))
        }
        SiteId::Calls { run, first, .. } => {
            (places.call_runs[run][first].span.start, places.call_runs[run][first].span.end)
        }
    }
}

pub(super) fn actions(db: &dyn Db, path: &Path, start: u32, end: u32) -> Vec<Action> {
    let Ok(text) = source::text(db, path) else { return Vec::new() };
    // The cursor may stand in the indentation.
    let end = end
        + text.get(end as usize..).map_or(0, |rest| rest.len() - rest.trim_start_matches([' ', '\t']).len())
            as u32;
    let mut actions = Vec::new();
    for definition in ir::definitions(db, path)
        .iter()
        .filter(|definition| definition.whole.start <= end && start <= definition.whole.end)
    {
        let (Some(Ok(function)), Some(places)) =
            (ir::function(db, definition.symbol), ir::function_places(db, definition.symbol))
        else {
            continue;
        };
        for (id, span) in sites::starts(db, definition.symbol).into_iter().rev() {
            let (first, last) = extent(&places, id);
            let on_header = first <= end && start <= last && (start < last || start == end || first == last);
            let Some((site, Some((id, plan)))) =
                on_header.then(|| sites::site(db, definition.symbol, id, span))
            else {
                continue;
            };
            let (what, rewrite) = match id {
                SiteId::Loop(at) => ("loop", rewrite_loop(&text, function, &places, at, &plan)),
                SiteId::Calls { run, first, count } => {
                    ("calls", rewrite_calls(&text, function, &places, run, first..first + count))
                }
            };
            let assumption = site.assumed.then_some("rests on an assumed entry heap");
            let title = |title: String, caveats: Vec<&str>| {
                if caveats.is_empty() { title } else { format!("{title} ({})", caveats.join("; ")) }
            };
            if !marks::parallel_marks(&text).iter().any(|mark| mark.target == site.span.start) {
                let edits = Ok(vec![marks::insert_parallel(&text, &site.span)]);
                actions.push(Action {
                    kind: ActionKind::Mark,
                    title: title(format!("Mark the {what} as parallel"), Vec::from_iter(assumption)),
                    edits,
                });
            }
            let reorders = rewrite
                .as_ref()
                .is_ok_and(|rewrite| rewrite.reorders_floats)
                .then_some("reorders a floating-point sum");
            let title = title(
                format!("Run the {what} in parallel with OpenMP"),
                reorders.into_iter().chain(assumption).collect(),
            );
            actions.push(Action {
                kind: ActionKind::OpenMp,
                title,
                edits: rewrite.map(|rewrite| rewrite.edits),
            });
        }
    }
    for finding in report::report(db, path)
        .findings
        .iter()
        .filter(|finding| finding.span.start <= end && start <= finding.span.end)
    {
        let kind = ActionKind::Ignore(finding.code);
        if finding.code != Code::NotParallel && !actions.iter().any(|action| action.kind == kind) {
            let edits = Ok(vec![marks::insert_ignore(&text, &finding.span, finding.code)]);
            actions.push(Action {
                kind,
                title: format!("Ignore `{}` on this line", finding.code.name()),
                edits,
            });
        }
    }
    actions
}
