//! Dependences through memory (Guo, chapter 7; Tineo, chapter 4). A site is run again from the
//! states that reach it, with every access leaving a mark that ages by one each turn.

use std::sync::Arc;

use super::{Doubt, SiteId};
use crate::db::Db;
use crate::exec::{self, Effect, Effort, Entry, Marking, Mode, Notes, Section, Solver, Standing};
use crate::ir::{Function, Instr, Name, Symbol};
use crate::prepass;

fn section(function: &Function, site: SiteId, rough: bool) -> Section {
    match site {
        SiteId::Loop(index) => {
            let looped = &function.loops[index];
            Section {
                blocks: looped.head..looped.exit,
                turns: vec![looped.step],
                step: Some(looped.step),
                rough,
                unrolled: false,
            }
        }
        SiteId::Calls { count, .. } => {
            let borders = site.borders(function);
            Section {
                blocks: borders[0]..borders[count],
                turns: borders[1..count].to_vec(),
                step: None,
                rough,
                unrolled: false,
            }
        }
    }
}

#[salsa::interned]
struct Visit<'db> {
    entry: Arc<Entry>,
    #[returns(copy)]
    function: Symbol,
    #[returns(copy)]
    site: SiteId,
}

/// What the site does in one context; `None` if it is not reached there.
#[salsa::tracked]
fn tracked<'db>(db: &'db dyn Db, visit: Visit<'db>) -> Option<Notes> {
    let (entry, symbol) = (visit.entry(db), visit.function(db));
    let (function, site) = (exec::code(db, symbol)?.0, visit.site(db));
    let blocks = section(function, site, false).blocks;
    let calls = function.call_runs.iter().flat_map(|run| run.starts.iter().copied());
    let starts = function.loops.iter().map(|looped| looped.head).chain(calls).map(exec::arrival).collect();
    let arrivals = exec::replay(db, entry, symbol, starts)
        .iter()
        .filter(|(point, _)| *point == exec::arrival(blocks.start));
    let states: Vec<_> = arrivals.map(|(_, state)| state.clone()).collect();
    let track = |rough: bool, effort: Effort| {
        let mode = Mode { marking: Marking::On, effort, ..entry.mode };
        Solver::new(db, symbol, mode).track(symbol, mode, &section(function, site, rough), states.clone())
    };
    let calls =
        function.instrs_in(blocks.start, blocks.end).any(|(_, instr)| matches!(instr, Instr::Call { .. }));
    let settled = |notes: &Notes| notes.conflicts.is_empty() && !Standing::of(notes).has_gap();
    if states.is_empty() {
        return None;
    }
    // No budget makes a site with a hidden effect parallel.
    let hopeful = |notes: &Notes| Standing::of(notes).is_outgrown() && !has_hidden_effect(notes);
    let rough = calls.then(|| match track(true, Effort::First) {
        notes if entry.mode.effort == Effort::Second && hopeful(&notes) => track(true, Effort::Second),
        notes => notes,
    });
    if rough.as_ref().is_some_and(settled) {
        return rough;
    }
    let confirmed = |mut notes: Notes| {
        let mut sure = notes.conflicts.iter().filter(|conflict| !conflict.vague).peekable();
        if matches!(site, SiteId::Loop(_)) && sure.peek().is_some() && sure.all(|conflict| conflict.in_array)
        {
            let mode = Mode { marking: Marking::On, effort: Effort::First, ..entry.mode };
            let unrolled = Section { unrolled: true, ..section(function, site, false) };
            let seen = Solver::new(db, symbol, mode).track(symbol, mode, &unrolled, states.clone());
            notes.conflicts.iter_mut().for_each(|conflict| conflict.vague = true);
            notes.conflicts.extend(seen.conflicts.into_iter().filter(|conflict| !conflict.vague));
        }
        notes
    };
    let first = track(false, Effort::First);
    let outgrown = Standing::of(&first).is_outgrown();
    if !outgrown || has_sure_conflict(&first) || has_hidden_effect(&first) {
        return Some(confirmed(first));
    }
    // A rough run invents conflicts, but no hidden effects.
    Some(rough.filter(has_hidden_effect).unwrap_or_else(|| confirmed(track(false, Effort::Second))))
}

fn has_sure_conflict(notes: &Notes) -> bool {
    notes.conflicts.iter().any(|conflict| !conflict.vague)
}

fn has_hidden_effect(notes: &Notes) -> bool {
    notes.effects.iter().any(|effect| matches!(effect, Effect::Hidden { .. }))
}

pub(super) fn track(
    db: &dyn Db,
    function: Symbol,
    site: SiteId,
    contexts: &[Arc<Entry>],
) -> Result<Notes, Doubt> {
    let mut all: Option<Notes> = None;
    for entry in contexts {
        let standing = exec::outcome(db, entry).verdict;
        if let Some(trouble) = standing.trouble.filter(|_| standing.is_partial()) {
            return Err(Doubt::Trouble(trouble));
        }
        if let Some(notes) = tracked(db, Visit::new(db, Arc::clone(entry), function, site)) {
            all.get_or_insert_default().absorb(notes);
            if has_sure_conflict(notes) || Standing::of(notes).has_gap() {
                break;
            }
        }
    }
    all.iter_mut().for_each(|notes| crate::sets::sort(&mut notes.assumptions));
    all.ok_or(Doubt::NotReached)
}

/// An assumed heap is separate only as a working guess. That guess carries the site's own steps,
/// but not a second way between nodes, such as a back link, when something is written.
/// `sharing` does not see the fields that the project never sets, nor the heaps that unseen code gives.
pub(super) fn stray_field(
    db: &dyn Db,
    function: &Function,
    site: SiteId,
    effects: &[Effect],
) -> Option<Name> {
    let walks = &prepass::flow(db, function.symbol)?.walks;
    let head = if let SiteId::Loop(index) = site { Some(function.loops[index].head) } else { None };
    let steps = |offset: i64| walks.iter().any(|walk| walk.head == head && walk.field == offset);
    let stray = effects.iter().find_map(|effect| match *effect {
        Effect::FollowsAssumed { field, offset } if !steps(offset) => Some(field),
        _ => None,
    });
    stray.filter(|_| effects.contains(&Effect::WritesAssumed))
}
