//! Makes a failing program as small as deleting and unwrapping statements can.

use super::source::{Routine, Source};

pub trait Shrinkable {
    fn routines(&self) -> &[Routine];
    /// Without those that are no longer used.
    fn of_routines(routines: Vec<Routine>) -> Self;
}

impl Shrinkable for Source {
    fn routines(&self) -> &[Routine] {
        &self.0
    }

    fn of_routines(routines: Vec<Routine>) -> Self {
        Self(routines).without_unused()
    }
}

pub fn shrink<S: Shrinkable>(mut source: S, still_fails: impl Fn(&S) -> bool) -> S {
    loop {
        let before = source.routines().to_vec();
        let (mut index, mut line) = (0, 0);
        while let Some(routine) = source.routines().get(index) {
            if line >= routine.editable() {
                (index, line) = (index + 1, 0);
                continue;
            }
            let mut candidates = simpler(routine, line).into_iter().map(|routine| {
                let mut candidate = source.routines().to_vec();
                candidate[index] = routine;
                S::of_routines(candidate)
            });
            match candidates.find(&still_fails) {
                Some(smaller) => source = smaller,
                None => line += 1,
            }
        }
        if source.routines() == before {
            return source;
        }
    }
}

/// The routine without the statement at `line`, or with only what is inside that statement.
fn simpler(routine: &Routine, line: usize) -> Vec<Routine> {
    let Some(statement) = routine.statement(line) else { return Vec::new() };
    let mut replacements = vec![&[][..]];
    if statement.len() > 1 {
        let inside = line + 1..statement.end - 1;
        let mut first_end = inside.start;
        while let Some(inner) = routine.statement(first_end) {
            first_end = inner.end;
        }
        let jumps = routine.lines[inside.clone()].iter().any(|line| line == "break;" || line == "continue;");
        if routine.lines[line].starts_with("if") || !jumps {
            replacements.push(&routine.lines[inside.start..first_end]);
        }
        replacements.extend(routine.lines.get(first_end + 1..inside.end));
    }
    let replace = |replacement: &[String]| {
        let lines = [&routine.lines[..line], replacement, &routine.lines[statement.end..]].concat();
        Routine { signature: routine.signature.clone(), lines }
    };
    replacements.into_iter().map(replace).collect()
}
