//! Finds inputs under which a path is really taken. The facts of a path only rule paths out; a
//! finding is definite when these inputs have been checked against every branch on it.

use rustc_hash::FxHashMap;

use crate::exec::numbers::overflows;
use crate::exec::{Event, Source};
use crate::heap::{Facts, Formula, Lin, Range};
use crate::ir::Comparison;
use crate::limits::LIMITS;

type Constraint = (Comparison, Lin, Lin);

struct Input {
    unknown: u32,
    range: Range,
    /// What can be computed, and what can be checked, once it has its value.
    derived: Vec<(u32, Formula)>,
    constraints: Vec<Constraint>,
}

struct Problem<'a> {
    facts: &'a Facts,
    inputs: Vec<Input>,
    values: FxHashMap<u32, i128>,
    tries: u32,
}

/// A value for each unknown that the outside chooses, given the events of a path in order.
pub(super) fn solve(events: &[&Event], facts: &Facts) -> Option<FxHashMap<u32, i128>> {
    let mut problem = Problem { facts, inputs: Vec::new(), values: FxHashMap::default(), tries: 0 };
    // The last input that each unknown depends on; an untracked one is not listed.
    let mut latest: FxHashMap<u32, usize> = FxHashMap::default();
    let last_of = |latest: &FxHashMap<u32, usize>, terms: [Lin; 2]| {
        terms
            .iter()
            .filter(|term| term.unknown != 0)
            .try_fold(0, |last, term| Some(latest.get(&term.unknown).copied()?.max(last)))
    };
    for event in events {
        match **event {
            Event::Unknown { unknown, range, source } if source != Source::Untracked => {
                latest.insert(unknown, problem.inputs.len());
                problem.inputs.push(Input { unknown, range, derived: Vec::new(), constraints: Vec::new() });
            }
            Event::Derived { unknown, formula } => {
                if let Some(last) = last_of(&latest, [formula.left, formula.right]) {
                    latest.insert(unknown, last);
                    problem.inputs.get_mut(last)?.derived.push((unknown, formula));
                }
            }
            Event::Assumed { test, left, right } => problem
                .inputs
                .get_mut(last_of(&latest, [left, right])?)?
                .constraints
                .push((test, left, right)),
            Event::Granted { block, size } if !events.contains(&&Event::AllocationFailed(block)) => {
                let most = Lin::of(LIMITS.granted_size);
                (facts.decide(Comparison::Le, size, most) != Some(false)).then_some(())?;
                if let Some(input) =
                    last_of(&latest, [size, most]).and_then(|last| problem.inputs.get_mut(last))
                {
                    input.constraints.push((Comparison::Le, size, most));
                }
            }
            _ => {}
        }
    }
    problem.search().then_some(problem.values)
}

impl Problem<'_> {
    fn value(&self, term: Lin) -> Option<i128> {
        let unknown = if term.unknown == 0 { 0 } else { *self.values.get(&term.unknown)? };
        Some(unknown * i128::from(term.scale) + i128::from(term.add))
    }

    /// Gives the inputs their values in turn; where one has none, goes back to an input that it depends on.
    fn search(&mut self) -> bool {
        let mut untried: Vec<Vec<i128>> = Vec::new();
        let mut at = 0;
        while at < self.inputs.len() {
            if untried.len() == at {
                untried.push(self.candidates(at));
            }
            match untried[at].pop() {
                _ if self.tries > LIMITS.input_tries + 4 * self.inputs.len() as u32 => return false,
                Some(value) => at += usize::from(self.holds(at, value)),
                None => {
                    let Some(culprit) = self.culprit(at) else { return false };
                    untried.truncate(culprit + 1);
                    at = culprit;
                }
            }
        }
        true
    }

    fn culprit(&self, at: usize) -> Option<usize> {
        let input = &self.inputs[at];
        let formulas = input.derived.iter().flat_map(|(_, formula)| [formula.left, formula.right]);
        let mentioned: Vec<u32> = input
            .constraints
            .iter()
            .flat_map(|&(_, left, right)| [left, right])
            .chain(formulas)
            .map(|term| term.unknown)
            .collect();
        self.inputs[..at].iter().rposition(|earlier| {
            mentioned.contains(&earlier.unknown)
                || earlier.derived.iter().any(|(unknown, _)| mentioned.contains(unknown))
        })
    }

    fn holds(&mut self, at: usize, value: i128) -> bool {
        self.tries += 1;
        self.values.insert(self.inputs[at].unknown, value);
        for &(unknown, formula @ Formula { op, left, right, ty }) in &self.inputs[at].derived {
            let Some(value) = self
                .value(left)
                .zip(self.value(right))
                .filter(|&(left, right)| !overflows(formula, left, right))
                .and_then(|(left, right)| op.evaluate(left, right, ty))
            else {
                return false;
            };
            self.values.insert(unknown, value);
        }
        self.inputs[at].constraints.iter().all(|&(test, left, right)| {
            self.value(left).zip(self.value(right)).is_some_and(|(left, right)| match test {
                Comparison::Eq => left == right,
                Comparison::Ne => left != right,
                Comparison::Lt => left < right,
                Comparison::Le => left <= right,
            })
        })
    }

    /// Values worth trying, the likeliest last.
    fn candidates(&self, at: usize) -> Vec<i128> {
        let input = &self.inputs[at];
        let known = self.facts.range(Lin::bare(input.unknown));
        let mut near = vec![0.clamp(known.least, known.most.max(known.least))];
        for &(unknown, formula) in &input.derived {
            let range = self.facts.range(Lin::bare(unknown));
            let other = [formula.left, formula.right]
                .into_iter()
                .filter(|term| term.unknown != input.unknown)
                .find_map(|term| self.value(term));
            let result = 0.clamp(range.least, range.most.max(range.least));
            near.extend([result, range.most]);
            near.extend(other.into_iter().flat_map(|other| {
                [
                    other,
                    result.saturating_mul(other),
                    result - other,
                    result + other,
                    result << other.clamp(0, 40),
                ]
            }));
        }
        for &(_, left, right) in input.constraints.iter().take(8) {
            near.extend(
                [left, right]
                    .into_iter()
                    .filter(|term| term.unknown != input.unknown)
                    .filter_map(|term| self.value(term)),
            );
        }
        let mut values: Vec<i128> = Vec::new();
        let spread =
            [0, 1, -1].into_iter().flat_map(|by| near.iter().map(move |value| value.saturating_add(by)));
        for value in spread.chain(near[0]..near[0] + 20).chain([known.least, known.most]) {
            if Range::new(value, value).within(known)
                && Range::new(value, value).within(input.range)
                && !values.contains(&value)
            {
                values.push(value);
            }
        }
        values.reverse();
        values
    }
}
