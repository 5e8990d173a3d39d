//! A counted loop becomes `parallel for`. Any other runs on one thread, which makes a task of each turn.

use std::ops::Range;

use super::draft::Draft;
use super::flow::{self, Locals, Uses};
use super::written::{Written, closing, mentions, outermost, range};
use super::{Attempt, OPEN_TEAM, Rewrite, counted, recursion, require};
use crate::effects::Plan;
use crate::ir::{
    BinaryOp, Function, FunctionPlaces, Home, Instr, LocalId, Loop, LoopPlace, Scalar, Terminator,
};

/// Each level of a recursion through a loop multiplies the tasks by the loop's length.
const TASK_LEVELS: u32 = 4;

pub(crate) fn rewrite_loop(
    text: &str,
    function: &Function,
    places: &FunctionPlaces,
    loop_index: usize,
    plan: &Plan,
) -> Attempt<Rewrite> {
    let written = Written::new(text, places)?;
    let (shape, place) = (&function.loops[loop_index], &places.loops[loop_index]);
    let site = Site { written: &written, function, places, shape, place, plan };
    require(!place.statement.from_macro, "the loop comes from a macro")?;
    written.require_no_pragmas(site.statement())?;
    site.require_structured()?;

    let mut draft = Draft::new(&written);
    let recursive = flow::self_calls(function, site.body()) > 0;
    if !recursive && site.is_counted() {
        let private = site.clause("private", &plan.private.iter().copied().collect());
        let directive = format!("#pragma omp parallel for{private}{}", site.reductions("reduction(")?);
        draft.put_above(site.statement().start, &[directive]);
    } else {
        site.make_tasks(&mut draft, recursive)?;
    }
    let is_float = |local| matches!(site.home(local), Home::Register(Scalar::Float { .. }));
    let reorders_floats = plan.reductions.iter().any(|&(local, _)| is_float(local));
    Ok(Rewrite { edits: draft.finish(&places.whole), reorders_floats })
}

struct Site<'a> {
    written: &'a Written<'a>,
    function: &'a Function,
    places: &'a FunctionPlaces,
    shape: &'a Loop,
    place: &'a LoopPlace,
    plan: &'a Plan,
}

impl Site<'_> {
    fn statement(&self) -> Range<usize> {
        range(&self.place.statement.span)
    }

    fn body(&self) -> Range<usize> {
        flow::blocks(self.shape.body, self.shape.step)
    }

    fn step(&self) -> Range<usize> {
        flow::blocks(self.shape.step, self.shape.exit)
    }

    /// What the condition and the step use.
    fn control(&self) -> Uses {
        Uses::of_blocks(self.function, flow::blocks(self.shape.head, self.shape.body).chain(self.step()))
    }

    /// What the instructions spelled in this part of the text use.
    fn uses_in(&self, text: Range<usize>) -> Uses {
        let all = flow::placed_instrs(self.function, self.places, 0..self.function.blocks.len());
        let inside = all.filter(|(_, place)| text.contains(&(place.span.start as usize)));
        Uses::of(self.function, inside.map(|(instr, _)| instr))
    }

    fn home(&self, local: LocalId) -> Home {
        self.function.locals[local.0 as usize].home
    }

    fn in_memory(&self, local: &LocalId) -> bool {
        matches!(self.home(*local), Home::Memory(_))
    }

    /// OpenMP allows no jump into or out of the code that it runs in parallel.
    fn require_structured(&self) -> Attempt<()> {
        let (body, step) = (self.body(), self.step());
        let whole = flow::blocks(self.shape.head, self.shape.exit);
        for (index, block) in self.function.blocks.iter().enumerate() {
            let targets = flow::successors(&block.end);
            if body.contains(&index) {
                let stays = targets.iter().all(|target| body.contains(target) || *target == step.start);
                let returns = matches!(block.end, Terminator::Return(_));
                require(stays && !returns, "a jump leaves the loop's body")?;
            } else if !whole.contains(&index) {
                let enters = targets.iter().any(|target| *target != whole.start && whole.contains(target));
                require(!enters, "a jump enters the loop's body")?;
            }
        }
        Ok(())
    }

    /// `omp for` leaves its counter without a value after a loop of no turns.
    fn is_counted(&self) -> bool {
        let [counter] = self.plan.navigators[..] else { return false };
        !self.plan.navigator_escapes
            && self.control().read.is_disjoint(&Uses::of_blocks(self.function, self.body()).assigned)
            && counted::is_counted(self.function, self.shape, counter, self.written.tokens(self.statement()))
    }

    fn make_tasks(&self, draft: &mut Draft, recursive: bool) -> Attempt<()> {
        self.written.require_no_directives(self.statement())?;
        let stores =
            |instr: &Instr| matches!(instr, Instr::Store { .. } | Instr::Copy { .. } | Instr::Zero { .. });
        require(!flow::instrs(self.function, self.step()).any(stores), "the loop's step writes to memory")?;
        let work = self.work()?;
        let mut task = format!("#pragma omp task{}", self.data_clauses(&work, recursive)?);

        let opening = if recursive {
            let depth = recursion::count_depth(self.written, self.function, self.places, draft)?;
            task += &format!(" if({depth} < {TASK_LEVELS})");
            vec![format!("#pragma omp taskgroup{}", self.reductions("task_reduction(")?)]
        } else {
            let [parallel, single] = OPEN_TEAM.map(String::from);
            vec![parallel + &self.reductions("reduction(task, ")?, single]
        };
        self.wrap(draft, work, task);
        draft.put_above(self.statement().start, &opening);
        Ok(())
    }

    /// The statements of the body that a task runs: all but those that advance the loop.
    fn work(&self) -> Attempt<Range<usize>> {
        let body = range(&self.place.body);
        let mut work = body.clone();
        let tokens = self.written.tokens(body.clone());
        if let [open, .., close] = tokens
            && open.text == "{"
            && closing(tokens) == Some(tokens.len() - 1)
        {
            work = open.end()..close.start;
        }
        if let Some(step) = self.place.step.as_ref().map(range).filter(|step| body.contains(&step.start)) {
            work.end = step.start;
            let mut instrs = flow::placed_instrs(self.function, self.places, self.body());
            let apart = instrs.all(|(instr, place)| {
                matches!(instr, Instr::Leave(_)) || (place.span.start as usize) < step.start
            });
            require(apart, "one macro both does the work and advances the loop")?;
        }
        work.start = self.after_lookahead(work.clone())?;
        match self.written.tokens(work) {
            [first, .., last] if matches!(last.text, ";" | "}") => Ok(first.start..last.end()),
            [] | [_] => Err("the loop does nothing but advance".to_owned()),
            _ => Err("a macro or a label hides where the loop's work ends".to_owned()),
        }
    }

    /// Skips the opening statements that prepare the step, such as `next = p->next;`.
    fn after_lookahead(&self, work: Range<usize>) -> Attempt<usize> {
        let control = self.control();
        let steering = &control.read | &self.plan.navigators.iter().copied().collect();
        let steers = |instr: &Instr| flow::destination(instr).is_some_and(|local| steering.contains(&local));
        let body = self.body();
        let conditional = flow::instrs(self.function, body.start + 1..body.end).any(steers);
        require(!conditional, "the body chooses the next turn after a branch")?;

        let first_block = flow::placed_instrs(self.function, self.places, body.start..body.start + 1);
        let last = first_block.filter(|(instr, _)| steers(instr)).map(|(_, place)| place.span.start).max();
        let Some(last) = last else { return Ok(work.start) };
        let tokens = self.written.tokens(work.clone());
        let end = outermost(tokens).find(|(_, token)| token.text == ";" && token.start >= last as usize);
        Ok(end.map_or(work.end, |(_, semicolon)| semicolon.end()))
    }

    fn data_clauses(&self, work: &Range<usize>, recursive: bool) -> Attempt<String> {
        let statement = self.statement();
        let (ahead, control) = (self.uses_in(statement.start..work.start), self.control());
        let lookahead = self.uses_in(self.place.body.start as usize..work.start);
        let task = self.uses_in(work.clone());
        let body = Uses::of_blocks(self.function, self.body());

        let changing = &control.assigned | &lookahead.assigned;
        let reduces = self.plan.reductions.iter().any(|(local, _)| changing.contains(local));
        require(!reduces, "the loop accumulates a value while it advances")?;
        let private: Locals = self.plan.private.iter().copied().collect();
        let mut prepared = ahead.declared.iter().chain(ahead.read.intersection(&private));
        require(!prepared.any(|local| self.in_memory(local)), "a task cannot share a local of its turn")?;
        require(task.declared.is_disjoint(&control.read), "the step uses a variable of the body")?;

        let copied = &changing & &(&body.read | &body.assigned);
        let mut clauses = self.clause("firstprivate", &copied);
        clauses += &self.clause("private", &(&(&private - &changing) - &task.declared));
        if recursive {
            // Outside the text of a parallel region, a task copies the locals that it is not told to share.
            let outer = &(&body.read - &private) - &task.declared;
            clauses +=
                &self.clause("shared", &outer.into_iter().filter(|local| self.in_memory(local)).collect());
        }
        Ok(clauses + &self.reductions("in_reduction(")?)
    }

    fn wrap(&self, draft: &mut Draft, work: Range<usize>, task: String) {
        // A task may not jump to the step, but it may to the end of a loop of its own.
        let continues = self.continues(&work);
        let (open, close) = if continues { ("do {", "} while (0);") } else { ("{", "}") };
        if work == range(&self.place.body) && !continues {
            return draft.put_above(work.start, &[task]);
        }
        let work = self.written.with_comments(work);
        let lines = [task, open.to_owned(), draft.deeper(&draft.render(work.clone())), close.to_owned()];
        draft.replace_with_lines(work.clone(), &draft.own_indentation(work.start), &lines);
    }

    /// A `continue` from a macro shows only as a second way into the step.
    fn continues(&self, work: &Range<usize>) -> bool {
        let ways = self.function.blocks[self.body()].iter().flat_map(|block| flow::successors(&block.end));
        mentions(self.written.tokens(work.clone()), "continue")
            || ways.filter(|target| *target == self.step().start).count() > 1
    }

    fn clause(&self, keyword: &str, locals: &Locals) -> String {
        let names: Vec<_> = locals.iter().filter_map(|local| flow::name(self.function, *local)).collect();
        if names.is_empty() { String::new() } else { format!(" {keyword}({})", names.join(", ")) }
    }

    fn reductions(&self, opening: &str) -> Attempt<String> {
        let inner = self.uses_in(self.statement()).declared;
        let clause = |&(local, op): &(LocalId, BinaryOp)| {
            let sign = match op {
                BinaryOp::Add | BinaryOp::Sub => Some('+'),
                BinaryOp::Mul => Some('*'),
                BinaryOp::And => Some('&'),
                BinaryOp::Or => Some('|'),
                BinaryOp::Xor => Some('^'),
                BinaryOp::Div | BinaryOp::Rem | BinaryOp::Shl | BinaryOp::Shr => None,
            };
            let name = flow::name(self.function, local).filter(|_| !inner.contains(&local));
            let (sign, name) =
                sign.zip(name).ok_or("OpenMP has no reduction for what the loop accumulates")?;
            Ok(format!(" {opening}{sign}: {name})"))
        };
        self.plan.reductions.iter().map(clause).collect()
    }
}
