//! Integers: linear terms over one unknown, and what is known about the unknowns.

use crate::ir::{BinaryOp, Comparison, IntType};

/// Beyond every 64-bit value: a bound that was given up.
pub(crate) const INFINITE: i128 = 1 << 70;

/// `scale * unknown + add`. Unknown 0 stands for none, and then `scale` is 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Lin {
    pub unknown: u32,
    pub scale: i32,
    pub add: i64,
}

impl Lin {
    pub const ZERO: Self = Self::of(0);

    pub const fn of(add: i64) -> Self {
        Self { unknown: 0, scale: 0, add }
    }

    pub const fn bare(unknown: u32) -> Self {
        Self { unknown, scale: (unknown != 0) as i32, add: 0 }
    }

    pub fn constant(self) -> Option<i64> {
        (self.unknown == 0).then_some(self.add)
    }

    /// For offsets and indices, which stay far from the ends of `i64`.
    pub fn shifted(self, by: i64) -> Self {
        Self { add: self.add.saturating_add(by), ..self }
    }

    pub fn plus(self, other: Self) -> Option<Self> {
        if self.unknown != 0 && other.unknown != 0 && self.unknown != other.unknown {
            return None;
        }
        let scale = self.scale.checked_add(other.scale)?;
        let unknown = if scale == 0 { 0 } else { self.unknown.max(other.unknown) };
        Some(Self { unknown, scale, add: self.add.checked_add(other.add)? })
    }

    pub fn minus(self, other: Self) -> Option<Self> {
        self.plus(other.times(-1)?)
    }

    pub fn times(self, factor: i64) -> Option<Self> {
        let scale = i32::try_from(i64::from(self.scale).checked_mul(factor)?).ok()?;
        let unknown = if scale == 0 { 0 } else { self.unknown };
        Some(Self { unknown, scale, add: self.add.checked_mul(factor)? })
    }

    /// The quotient and remainder by a positive divisor of the scale.
    pub fn divided(self, divisor: i64) -> Option<(Self, i64)> {
        (divisor > 0 && i64::from(self.scale) % divisor == 0).then(|| {
            let scale = (i64::from(self.scale) / divisor) as i32;
            (Self { scale, add: self.add.div_euclid(divisor), ..self }, self.add.rem_euclid(divisor))
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Range {
    pub least: i128,
    pub most: i128,
}

impl Range {
    pub const ALL: Self = Self::new(-INFINITE, INFINITE);

    pub const fn new(least: i128, most: i128) -> Self {
        Self { least, most }
    }

    pub fn of(ty: IntType) -> Self {
        let (least, most) = ty.limits();
        Self::new(least.max(-INFINITE), most.min(INFINITE))
    }

    pub fn hull(self, other: Self) -> Self {
        Self::new(self.least.min(other.least), self.most.max(other.most))
    }

    pub fn within(self, other: Self) -> bool {
        other.least <= self.least && self.most <= other.most
    }

    pub fn single(self) -> Option<i128> {
        (self.least == self.most).then_some(self.least)
    }
}

/// `left - right` against `by`, for two unknowns; `right` may be none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Difference {
    pub left: u32,
    pub right: u32,
    pub by: i64,
}

/// A computation that is not linear. The same one gives the same unknown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Formula {
    pub op: BinaryOp,
    pub left: Lin,
    pub right: Lin,
    /// `None` for offsets, which do not wrap.
    pub ty: Option<IntType>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Facts {
    ranges: Vec<Range>,
    pub(super) at_most: Vec<Difference>,
    pub(super) unequal: Vec<Difference>,
    pub formulas: Vec<(Formula, u32)>,
}

impl Facts {
    pub fn count(&self) -> u32 {
        self.ranges.len() as u32
    }

    pub fn relations(&self) -> usize {
        self.at_most.len()
    }

    pub fn fresh(&mut self, range: Range) -> Lin {
        if let Some(Ok(value)) = range.single().map(i64::try_from) {
            return Lin::of(value);
        }
        self.declare(range)
    }

    pub(super) fn declare(&mut self, range: Range) -> Lin {
        self.ranges.push(Range::new(range.least.max(-INFINITE), range.most.min(INFINITE)));
        Lin::bare(self.count())
    }

    pub fn range(&self, term: Lin) -> Range {
        let add = i128::from(term.add);
        if term.unknown == 0 {
            return Range::new(add, add);
        }
        let Range { least, most } = self.ranges[term.unknown as usize - 1];
        let (a, b) = (least * i128::from(term.scale) + add, most * i128::from(term.scale) + add);
        Range::new(a.min(b), a.max(b))
    }

    /// The term as a constant if it has one value left, else over the oldest unknown tied to its own.
    pub fn settled(&self, term: Lin) -> Lin {
        if term.unknown == 0 {
            return term;
        }
        if let Some(Ok(value)) = self.range(term).single().map(i64::try_from) {
            return Lin::of(value);
        }
        let tied = self.at_most.iter().find(|fact| {
            let converse = Difference { left: fact.right, right: fact.left, by: fact.by.saturating_neg() };
            fact.left == term.unknown && fact.right < fact.left && self.at_most.contains(&converse)
        });
        let older = tied.and_then(|fact| {
            Lin::bare(fact.right).shifted(fact.by).times(term.scale.into())?.plus(Lin::of(term.add))
        });
        older.map_or(term, |older| self.settled(older))
    }

    /// An upper bound of `left - right`.
    pub fn excess(&self, left: Lin, right: Lin) -> i128 {
        if let Some(difference) = left.minus(right) {
            return self.range(difference).most;
        }
        let by_ranges = self.range(left).most - self.range(right).least;
        if left.scale != right.scale || self.at_most.is_empty() {
            return by_ranges;
        }
        let (from, to) = if left.scale > 0 { (left, right) } else { (right, left) };
        self.shortest_path(from.unknown, to.unknown).map_or(by_ranges, |path| {
            by_ranges.min(path * i128::from(left.scale).abs() + i128::from(left.add) - i128::from(right.add))
        })
    }

    fn shortest_path(&self, from: u32, to: u32) -> Option<i128> {
        let mut reached: smallvec::SmallVec<[(u32, i128); 8]> = smallvec::smallvec![(from, 0)];
        let mut next = 0;
        while next < reached.len().min(24) {
            let (at, length) = reached[next];
            next += 1;
            for fact in self.at_most.iter().filter(|fact| fact.left == at) {
                let length = length + i128::from(fact.by);
                if !reached.iter().any(|&(seen, best)| seen == fact.right && best <= length) {
                    reached.push((fact.right, length));
                }
            }
        }
        reached.iter().filter(|(at, _)| *at == to).map(|(_, length)| *length).min()
    }

    pub fn proves_le(&self, left: Lin, right: Lin) -> bool {
        self.excess(left, right) <= 0
    }

    pub fn proves_eq(&self, left: Lin, right: Lin) -> bool {
        left == right || self.proves_le(left, right) && self.proves_le(right, left)
    }

    pub fn proves_ne(&self, left: Lin, right: Lin) -> bool {
        self.excess(left, right) < 0
            || self.excess(right, left) < 0
            || match Self::meeting(left, right) {
                Meeting::Never => true,
                Meeting::At(difference) => self.unequal.contains(&difference),
                Meeting::Untracked => false,
            }
    }

    /// The answer of a comparison, if the facts settle it.
    pub fn decide(&self, test: Comparison, left: Lin, right: Lin) -> Option<bool> {
        let (holds, fails) = match test {
            Comparison::Eq => (self.proves_eq(left, right), self.proves_ne(left, right)),
            Comparison::Ne => (self.proves_ne(left, right), self.proves_eq(left, right)),
            Comparison::Lt => (self.excess(left, right) < 0, self.proves_le(right, left)),
            Comparison::Le => (self.proves_le(left, right), self.excess(right, left) < 0),
        };
        (holds || fails).then_some(holds)
    }

    fn meeting(left: Lin, right: Lin) -> Meeting {
        let (left, right) = if left.unknown < right.unknown { (right, left) } else { (left, right) };
        if left.unknown == right.unknown || right.unknown != 0 && left.scale != right.scale {
            return Meeting::Untracked;
        }
        let (gap, scale) = (i128::from(right.add) - i128::from(left.add), i128::from(left.scale));
        match i64::try_from(gap / scale) {
            _ if gap % scale != 0 => Meeting::Never,
            Ok(by) => Meeting::At(Difference { left: left.unknown, right: right.unknown, by }),
            Err(_) => Meeting::Untracked,
        }
    }

    /// Adds a fact; false if it contradicts the others.
    #[must_use]
    pub fn assume(&mut self, test: Comparison, left: Lin, right: Lin) -> bool {
        self.decide(test, left, right).unwrap_or_else(|| self.add(test, left, right))
    }

    /// `assume`, for a fact that `decide` leaves open.
    #[must_use]
    pub fn add(&mut self, test: Comparison, left: Lin, right: Lin) -> bool {
        let possible = match test {
            Comparison::Le => self.bound(left, right, 0),
            Comparison::Lt => self.bound(left, right, -1),
            Comparison::Eq => self.bound(left, right, 0) && self.bound(right, left, 0),
            Comparison::Ne if self.excess(left, right) == 0 => self.bound(left, right, -1),
            Comparison::Ne if self.excess(right, left) == 0 => self.bound(right, left, -1),
            Comparison::Ne => {
                if let Meeting::At(difference) = Self::meeting(left, right) {
                    self.unequal.push(difference);
                }
                true
            }
        };
        possible && self.propagate()
    }

    #[must_use]
    pub fn confine(&mut self, term: Lin, range: Range) -> bool {
        self.range(term).within(range) || self.narrow(term, range) && self.propagate()
    }

    /// `left - right <= by`.
    fn bound(&mut self, left: Lin, right: Lin, by: i128) -> bool {
        let huge = INFINITE << 40;
        if let Some(difference) = left.minus(right) {
            return self.narrow(difference, Range::new(-huge, by));
        }
        if left.scale == right.scale && left.unknown != right.unknown {
            let (high, low) = if left.scale > 0 { (left, right) } else { (right, left) };
            let slack = by + i128::from(right.add) - i128::from(left.add);
            if let Ok(by) = i64::try_from(slack.div_euclid(i128::from(left.scale).abs())) {
                self.order(Difference { left: high.unknown, right: low.unknown, by });
            }
        }
        self.narrow(left, Range::new(-huge, self.range(right).most + by))
            && self.narrow(right, Range::new(self.range(left).least - by, huge))
    }

    pub(super) fn order(&mut self, fact: Difference) {
        match self.at_most.iter_mut().find(|known| (known.left, known.right) == (fact.left, fact.right)) {
            Some(known) => known.by = known.by.min(fact.by),
            None => self.at_most.push(fact),
        }
    }

    fn narrow(&mut self, term: Lin, to: Range) -> bool {
        if term.unknown == 0 {
            return self.range(term).within(to);
        }
        let (add, scale) = (i128::from(term.add), i128::from(term.scale));
        let (least, most) =
            if scale > 0 { (to.least - add, to.most - add) } else { (add - to.most, add - to.least) };
        let range = &mut self.ranges[term.unknown as usize - 1];
        range.least = range.least.max(-(-least).div_euclid(scale.abs()));
        range.most = range.most.min(most.div_euclid(scale.abs()));
        range.least <= range.most
    }

    /// Carries bounds along the relations, for a few rounds.
    fn propagate(&mut self) -> bool {
        for _ in 0..8 {
            let mut changed = false;
            for &Difference { left, right, by } in &self.at_most {
                let (left, right, by) = (left as usize - 1, right as usize - 1, i128::from(by));
                let (high, low) = (self.ranges[left], self.ranges[right]);
                if low.most < INFINITE && high.most > low.most + by {
                    (self.ranges[left].most, changed) = (low.most + by, true);
                }
                if high.least > -INFINITE && low.least < high.least - by {
                    (self.ranges[right].least, changed) = (high.least - by, true);
                }
                if [left, right].iter().any(|&at| self.ranges[at].least > self.ranges[at].most) {
                    return false;
                }
            }
            for &Difference { left, right, by } in &self.unequal {
                let Some(base) = self.range(Lin::bare(right)).single() else { continue };
                let (range, excluded) = (&mut self.ranges[left as usize - 1], base + i128::from(by));
                changed |= range.least == excluded || range.most == excluded;
                range.least += i128::from(range.least == excluded);
                range.most -= i128::from(range.most == excluded);
                if range.least > range.most {
                    return false;
                }
            }
            if !changed {
                break;
            }
        }
        true
    }

    /// The facts about `kept` alone, whose unknowns are numbered from 1 in that order.
    pub(super) fn project(&self, kept: &[u32]) -> Self {
        let renamed = |unknown: u32| kept.iter().position(|&old| old == unknown).map(|at| at as u32 + 1);
        let ranges = kept.iter().map(|&old| self.ranges[old as usize - 1]).collect();
        let mut facts = Self { ranges, ..Self::default() };
        for (left, &old_left) in (1..).zip(kept) {
            if !self.at_most.iter().any(|fact| fact.left == old_left) {
                continue;
            }
            for (right, &old_right) in (1..).zip(kept).filter(|(right, _)| *right != left) {
                let by_ranges = facts.range(Lin::bare(left)).most - facts.range(Lin::bare(right)).least;
                let path = self.shortest_path(old_left, old_right).filter(|&path| path < by_ranges);
                if let Some(Ok(by)) = path.map(i64::try_from) {
                    facts.at_most.push(Difference { left, right, by });
                }
            }
        }
        for fact in &self.unequal {
            let right = if fact.right == 0 { Some(0) } else { renamed(fact.right) };
            let (Some(left), Some(right)) = (renamed(fact.left), right) else { continue };
            let other = Lin::bare(right).shifted(fact.by);
            if let Meeting::At(difference) = Self::meeting(Lin::bare(left), other)
                && !facts.proves_ne(Lin::bare(left), other)
            {
                facts.unequal.push(difference);
            }
        }
        facts.unequal.sort_unstable();
        let term = |term: Lin| match self.settled(term) {
            term if term.unknown == 0 => Some(term),
            term => Some(Lin { unknown: renamed(term.unknown)?, ..term }),
        };
        for &(formula, result) in &self.formulas {
            if let (Some(left), Some(right), Some(result)) =
                (term(formula.left), term(formula.right), renamed(result))
            {
                facts.formulas.push((Formula { left, right, ..formula }, result));
            }
        }
        facts
    }

    /// Adds the facts of `other`, given the term that each of its unknowns stands for.
    #[must_use]
    pub(super) fn import(&mut self, other: &Self, terms: &[Lin]) -> bool {
        let term = |unknown: u32| if unknown == 0 { Lin::ZERO } else { terms[unknown as usize - 1] };
        let ordered = other.at_most.iter().map(|fact| (Comparison::Le, fact));
        terms.iter().zip(&other.ranges).all(|(&term, &range)| self.confine(term, range))
            && ordered
                .chain(other.unequal.iter().map(|fact| (Comparison::Ne, fact)))
                .all(|(test, fact)| self.assume(test, term(fact.left), term(fact.right).shifted(fact.by)))
    }
}

/// Where two terms are equal.
enum Meeting {
    Never,
    At(Difference),
    Untracked,
}
