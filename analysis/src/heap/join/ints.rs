//! Joining integers. Two places that differ between the states in the same way get the same
//! unknown, which is how equalities such as "the offset is eight times `i`" are found.

use super::Differences;
use crate::heap::int::Difference;
use crate::heap::{Facts, INFINITE, Lin, Range};
use crate::limits::LIMITS;

pub(super) struct Terms<'a> {
    unknowns: Vec<Unknown>,
    /// Pairs that get an unknown of their own, although they are multiples of something smaller.
    units: &'a [[Lin; 2]],
}

struct Unknown {
    /// What it equals on each side.
    sides: [Lin; 2],
    /// The first term made from it, in which thresholds are measured.
    first: Lin,
}

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

/// The pair as `scale * (some left, some right) + add`.
fn factored(left: Lin, right: Lin) -> ([Lin; 2], i32, i64) {
    let reduced = || {
        let gap = right.add.checked_sub(left.add)?;
        let scale =
            gcd(gcd(left.scale.unsigned_abs().into(), right.scale.unsigned_abs().into()), gap.unsigned_abs());
        let scale = i32::try_from(scale).ok().filter(|&scale| scale <= 1 << 16).unwrap_or(1);
        let part = |term: Lin, add: i64| Lin {
            unknown: term.unknown,
            scale: term.scale / scale,
            add: add / i64::from(scale),
        };
        Some(([part(left, 0), part(right, gap)], scale, left.add))
    };
    reduced().unwrap_or(([left, right], 1, 0))
}

/// The pair as `scale * unit + add`, if it is that.
fn multiple_of(unit: [Lin; 2], left: Lin, right: Lin) -> Option<([Lin; 2], i32, i64)> {
    let (_, own, _) = factored(left, right);
    let (_, step, _) = factored(unit[0], unit[1]);
    let scale = (own % step == 0).then(|| own / step)?;
    let add = left.minus(unit[0].times(scale.into())?)?.constant()?;
    (unit[1].times(scale.into())?.plus(Lin::of(add))? == right).then_some((unit, scale, add))
}

impl<'a> Terms<'a> {
    pub fn new(units: &'a [[Lin; 2]]) -> Self {
        Self { unknowns: Vec::new(), units }
    }

    fn factored(&self, left: Lin, right: Lin) -> ([Lin; 2], i32, i64) {
        let by_unit = self.units.iter().find_map(|&unit| multiple_of(unit, left, right));
        by_unit.unwrap_or_else(|| factored(left, right))
    }

    pub fn pair(&mut self, left: Lin, right: Lin) -> Lin {
        if left == right && left.unknown == 0 {
            return left;
        }
        let (sides, scale, add) = self.factored(left, right);
        let at = self.unknowns.iter().position(|known| known.sides == sides).unwrap_or(self.unknowns.len());
        let term = Lin { unknown: at as u32 + 1, scale, add };
        if at == self.unknowns.len() {
            self.unknowns.push(Unknown { sides, first: term });
        }
        term
    }

    /// Whether the pair is a constant, or moves with something already joined.
    pub fn knows(&self, left: Lin, right: Lin) -> bool {
        left == right && left.unknown == 0 || {
            let (sides, ..) = self.factored(left, right);
            self.unknowns.iter().any(|known| known.sides == sides)
        }
    }

    pub fn facts(
        &self,
        sides: [&Facts; 2],
        thresholds: Option<&[i128]>,
        differences: &mut Differences,
    ) -> Facts {
        let mut facts = Facts::default();
        for (at, unknown) in self.unknowns.iter().enumerate() {
            let ranges = [0, 1].map(|side| sides[side].range(unknown.sides[side]));
            let mut range = ranges[0].hull(ranges[1]);
            if let Some(thresholds) = thresholds {
                range = widened(ranges[0], range, unknown.first, thresholds);
            }
            let term = facts.declare(range);
            let mut differs = false;
            for (side, own) in unknown.sides.into_iter().enumerate() {
                let tied = self.unknowns[..at].iter().any(|other| other.sides[side].unknown == own.unknown);
                let loses = own.scale.abs() != 1 || tied || !facts.range(term).within(ranges[side]);
                differences.grew[side] |= loses;
                differs |= loses;
            }
            differences.integers += u32::from(differs);
            differences.flags +=
                u32::from(ranges[0].most < ranges[1].least || ranges[1].most < ranges[0].least);
        }
        self.join_exclusions(sides, &mut facts, differences);
        self.join_orders(sides, thresholds.is_some(), &mut facts, differences);
        facts
    }

    fn join_exclusions(&self, sides: [&Facts; 2], facts: &mut Facts, differences: &mut Differences) {
        for side in 0..2 {
            let find = |old: u32| match old {
                0 => Some((0, [Lin::ZERO; 2])),
                _ => (1..)
                    .zip(&self.unknowns)
                    .map(|(new, unknown)| (new, unknown.sides))
                    .find(|(_, own)| (own[side].unknown, own[side].scale) == (old, 1)),
            };
            for fact in &sides[side].unequal {
                let kept =
                    find(fact.left).zip(find(fact.right)).and_then(|((left, lefts), (right, rights))| {
                        let by = fact.by.checked_add(lefts[side].add)?.checked_sub(rights[side].add)?;
                        let other = 1 - side;
                        let fact = if left > right {
                            Difference { left, right, by }
                        } else {
                            Difference { left: right, right: left, by: by.checked_neg()? }
                        };
                        sides[other].proves_ne(lefts[other], rights[other].shifted(by)).then_some(fact)
                    });
                differences.grew[side] |= kept.is_none();
                facts.unequal.extend(kept.filter(|fact| !facts.unequal.contains(fact)));
            }
        }
    }

    fn join_orders(&self, sides: [&Facts; 2], widen: bool, facts: &mut Facts, differences: &mut Differences) {
        if self.unknowns.len() > LIMITS.related_unknowns {
            (0..2).for_each(|side| differences.grew[side] |= !sides[side].at_most.is_empty());
            return;
        }
        for (left, high) in (1..).zip(&self.unknowns) {
            for (right, low) in (1..).zip(&self.unknowns).filter(|(right, _)| *right != left) {
                let by_ranges = facts.range(Lin::bare(left)).most - facts.range(Lin::bare(right)).least;
                let bounds = [0, 1].map(|side| sides[side].excess(high.sides[side], low.sides[side]));
                let shift = i128::from(high.first.add / i64::from(high.first.scale))
                    - i128::from(low.first.add / i64::from(low.first.scale));
                let bound = bounds[0].max(bounds[1]);
                // A bound that keeps growing is kept only as `<`, `<=` or one past.
                let bound = if widen && bound > bounds[0] {
                    Some((bound + shift).max(-1) - shift).filter(|bound| bound + shift <= 1)
                } else {
                    Some(bound)
                };
                let useful = |bound: &i128| *bound < by_ranges && (bound + shift).abs() < 1 << 12;
                let kept = bound.filter(useful).and_then(|bound| i64::try_from(bound).ok());
                if let Some(by) = kept {
                    facts.order(Difference { left, right, by });
                }
                for side in 0..2 {
                    let (high, low) = (high.sides[side], low.sides[side]);
                    let stated = sides[side].at_most.iter().any(|fact| {
                        [(high.unknown, low.unknown), (low.unknown, high.unknown)]
                            .contains(&(fact.left, fact.right))
                    });
                    let related =
                        stated && bounds[side] < sides[side].range(high).most - sides[side].range(low).least;
                    differences.grew[side] |= related && kept.map_or(by_ranges, i128::from) > bounds[side];
                }
            }
        }
    }
}

/// `new`, with each end that has passed that of `old` moved on to a threshold of `term`.
fn widened(old: Range, new: Range, term: Lin, thresholds: &[i128]) -> Range {
    let (scale, add) = (i128::from(term.scale), i128::from(term.add));
    let stops = || [-1, 0, 1].iter().chain(thresholds).map(|threshold| (threshold - add).div_euclid(scale));
    let least = if new.least < old.least {
        stops().filter(|&stop| stop <= new.least).max().unwrap_or(-INFINITE)
    } else {
        new.least
    };
    let most = if new.most > old.most {
        stops().filter(|&stop| stop >= new.most).min().unwrap_or(INFINITE)
    } else {
        new.most
    };
    Range::new(least, most)
}
