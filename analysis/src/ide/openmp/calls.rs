//! Each call of a run but the last becomes a task, and a join follows the last.

use std::ops::Range;

use super::draft::Draft;
use super::flow::{self, Uses};
use super::written::{Written, assignable, mentions, range, split};
use super::{Attempt, OPEN_TEAM, Rewrite, recursion, require};
use crate::ide::lexemes::Kind;
use crate::ir::{CallRun, Function, FunctionPlaces};

/// A few hundred tasks for two calls: enough to even out a lopsided tree.
const TASK_LEVELS: u32 = 8;

/// Two or more `calls` of the run, as when `merge(t)` must wait for `sort(t->left); sort(t->right);`.
pub(crate) fn rewrite_calls(
    text: &str,
    function: &Function,
    places: &FunctionPlaces,
    run_index: usize,
    calls: Range<usize>,
) -> Attempt<Rewrite> {
    let written = Written::new(text, places)?;
    let whole = &function.call_runs[run_index];
    let end = whole.starts.get(calls.end).copied().unwrap_or(whole.end);
    let run = CallRun { starts: whole.starts[calls.clone()].to_vec(), end };
    let statements = &places.call_runs[run_index][calls];
    require(statements.iter().all(|statement| !statement.from_macro), "a call comes from a macro")?;
    let statements: Vec<_> = statements.iter().map(|statement| range(&statement.span)).collect();
    let code = statements[0].start..statements[statements.len() - 1].end;
    written.require_no_pragmas(code.clone())?;
    written.require_no_directives(code.clone())?;
    let adjacent = statements.windows(2).all(|pair| written.tokens(pair[0].end..pair[1].start).is_empty());
    require(adjacent, "a label stands between the calls")?;

    let mut draft = Draft::new(&written);
    let mut lines = Vec::new();
    let ends = run.starts.iter().skip(1).chain([&run.end]);
    for (statement, (start, end)) in statements.iter().zip(run.starts.iter().zip(ends)) {
        for local in Uses::of_blocks(function, flow::blocks(*start, *end)).declared {
            let name = flow::name(function, local).unwrap_or_default();
            let shadows = mentions(written.tokens(code.start..statement.start), name);
            require(!shadows, &format!("an earlier call uses another `{name}`"))?;
            lines.push(hoist_declaration(&written, &mut draft, statement.clone(), name)?);
        }
    }
    // Before C23 a label cannot stand on a declaration.
    if !lines.is_empty() && written.token_before(code.start).is_some_and(|token| token.text == ":") {
        lines.insert(0, ";".to_owned());
    }

    let recursive = flow::self_calls(function, flow::blocks(run.starts[0], run.end)) > 0;
    let depth =
        recursive.then(|| recursion::count_depth(&written, function, places, &mut draft)).transpose()?;
    let region = written.with_comments(code);
    let indentation = draft.own_indentation(region.start);
    let commented = with_their_comments(&written, &statements, region.start);
    let tasks = tasks(&draft, &commented, &statements, recursive);
    let tasks = draft.deeper(&draft.lines(&indentation, &tasks));
    if let Some(depth) = depth {
        lines.extend([format!("if ({depth} < {TASK_LEVELS}) {{"), tasks, "} else {".to_owned()]);
        lines.extend(statements.iter().map(|statement| draft.deeper(&draft.render(statement.clone()))));
    } else {
        lines.extend(OPEN_TEAM.map(String::from));
        lines.extend(["{".to_owned(), tasks]);
    }
    lines.push("}".to_owned());
    draft.replace_with_lines(region, &indentation, &lines);
    Ok(Rewrite { edits: draft.finish(&places.whole), reorders_floats: false })
}

/// Turns `T name = f();` into an assignment, and returns the declaration that must now go before it.
fn hoist_declaration(
    written: &Written,
    draft: &mut Draft,
    statement: Range<usize>,
    name: &str,
) -> Attempt<String> {
    let unclear = || format!("the declaration of `{name}` cannot be parted from its call");
    let [ty @ .., declared] = split(written.tokens(statement.clone()), "=")[0] else { return Err(unclear()) };
    let is_plain = ty.iter().all(|token| token.kind == Kind::Word || token.text == "*");
    let is_inferred = mentions(ty, "auto") || mentions(ty, "__auto_type");
    require(declared.text == name && is_plain && !is_inferred, &unclear())?;
    draft.replace(statement.start..declared.start, String::new());
    Ok(assignable(ty, name) + ";")
}

/// Shares out all the text from `start` on: each statement gets what is above it, and the rest of its line.
fn with_their_comments(
    written: &Written,
    statements: &[Range<usize>],
    mut start: usize,
) -> Vec<Range<usize>> {
    let widen = |statement: &Range<usize>| {
        let end = written.past_trailing_comments(statement.end);
        let text = &written.text[std::mem::replace(&mut start, end)..end];
        end - text.trim_start().len()..end
    };
    statements.iter().map(widen).collect()
}

fn tasks(
    draft: &Draft,
    commented: &[Range<usize>],
    statements: &[Range<usize>],
    recursive: bool,
) -> Vec<String> {
    // Outside the text of a parallel region, a task would work on copies of the locals.
    let task = if recursive { "#pragma omp task default(shared)" } else { "#pragma omp task" };
    let mut lines = Vec::new();
    for (index, (whole, statement)) in commented.iter().zip(statements).enumerate() {
        let comments = draft.render(whole.start..statement.start);
        lines.extend((!comments.is_empty()).then(|| comments.trim_end().to_owned()));
        lines.extend((index + 1 < statements.len()).then(|| task.to_owned()));
        lines.push(draft.render(statement.start..whole.end));
    }
    lines.push("#pragma omp taskwait".to_owned());
    lines
}
