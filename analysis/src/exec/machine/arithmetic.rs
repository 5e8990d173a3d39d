//! Integer operations.

use smallvec::smallvec;

use super::{Machine, Outcomes};
use crate::exec::{Event, Halt, Path, Source};
use crate::heap::{Formula, INFINITE, Lin, Range, Value};
use crate::ir::{BinaryOp, Comparison, IntType, Operand, Scalar};

/// The value of an operation; `None` where C leaves it undefined.
pub(crate) fn evaluate(op: BinaryOp, left: i128, right: i128, ty: Option<IntType>) -> Option<i128> {
    let shift =
        || u32::try_from(right).ok().filter(|&count| count < ty.map_or(64, |ty| u32::from(ty.bytes) * 8));
    let exact = match op {
        BinaryOp::Add => left.wrapping_add(right),
        BinaryOp::Sub => left.wrapping_sub(right),
        BinaryOp::Mul => left.wrapping_mul(right),
        BinaryOp::Div => left.checked_div(right)?,
        BinaryOp::Rem => left.checked_rem(right)?,
        BinaryOp::Shl => left << shift()?,
        BinaryOp::Shr => left >> shift()?,
        BinaryOp::And => left & right,
        BinaryOp::Or => left | right,
        BinaryOp::Xor => left ^ right,
    };
    Some(ty.map_or(exact, |ty| ty.wrap(exact)))
}

impl Machine<'_, '_> {
    /// An operand as an integer; `None` if it holds an address.
    pub(super) fn integer(&self, path: &mut Path, operand: Operand) -> Result<Option<Lin>, Halt> {
        let range = match self.function.scalar(operand) {
            Some(Scalar::Int(ty)) => Range::of(ty),
            _ => Range::ALL,
        };
        let source = match self.value(path, operand)? {
            // Widening forgets the type's limits, and signed overflow is taken not to happen.
            Value::Int(term) => {
                let known = path.state.facts.range(term);
                if known.least <= range.most && range.least <= known.most {
                    _ = path.state.facts.confine(term, range);
                }
                return Ok(Some(path.state.facts.settled(term)));
            }
            Value::Uninitialised | Value::Data => Source::Untracked,
            Value::Lazy(_) => Source::Caller,
            _ => return Ok(None),
        };
        let term = self.unknown(path, range, source);
        if let Some(local) = operand.local() {
            path.state.variables[self.slot(local)] = Value::Int(term);
        }
        Ok(Some(term))
    }

    pub(super) fn binary(
        &mut self,
        mut path: Path,
        op: BinaryOp,
        operands: [Operand; 2],
        ty: IntType,
    ) -> Result<Outcomes, Halt> {
        let [left, right] = [self.integer(&mut path, operands[0])?, self.integer(&mut path, operands[1])?];
        let Some((left, right)) = left.zip(right) else {
            return self.address_arithmetic(path, op, operands, ty);
        };
        if ty.bytes > 8 {
            return Ok(smallvec![(path, Value::Data)]);
        }
        let mut outcomes = Outcomes::new();
        // As in `while (n--)`: a count that may wrap would lose all that is known of it.
        let counts_down =
            op == BinaryOp::Sub && !ty.signed && right == Lin::of(1) && self.is_in_loop_condition();
        if counts_down && left.unknown != 0 && path.state.facts.range(left).least == 0 {
            let mut empty = path.clone();
            if self.assume(&mut empty, Comparison::Eq, left, Lin::ZERO) {
                let wrapped = self.number(&mut empty, ty.wrap(-1));
                outcomes.push((empty, Value::Int(wrapped)));
            }
            if !self.assume(&mut path, Comparison::Lt, Lin::ZERO, left) {
                return Ok(outcomes);
            }
        }
        let value = self.compute(&mut path, Formula { op, left, right, ty: Some(ty) });
        outcomes.push((path, Value::Int(value)));
        Ok(outcomes)
    }

    fn is_in_loop_condition(&self) -> bool {
        let block = self.point.block;
        self.function.loops.iter().any(|looped| (looped.head..looped.body).contains(&block))
    }

    pub(super) fn convert(&mut self, path: &mut Path, operand: Operand, ty: IntType) -> Result<Value, Halt> {
        if self.value(path, operand)? == Value::Uninitialised {
            return Ok(Value::Uninitialised);
        }
        Ok(match self.integer(path, operand)? {
            Some(_) if ty.bytes > 8 => Value::Data,
            Some(term) => Value::Int(self.wrapped(path, term, ty)),
            None if self.function.scalar(operand).map_or(4, Scalar::bytes) <= ty.bytes => {
                self.value(path, operand)?
            }
            None => {
                self.log(path, Event::PointerHidden);
                Value::Data
            }
        })
    }

    pub(super) fn wrapped(&self, path: &mut Path, term: Lin, ty: IntType) -> Lin {
        let (range, limits) = (path.state.facts.range(term), Range::of(ty));
        if range.within(limits) || self.recalls_sizes(path) && path.state.facts.range(term).within(limits) {
            return term;
        }
        match range.single() {
            Some(value) => self.number(path, ty.wrap(value)),
            None => self.derived(
                path,
                Formula { op: BinaryOp::Add, left: term, right: Lin::ZERO, ty: Some(ty) },
                limits,
            ),
        }
    }

    pub(super) fn compute(&self, path: &mut Path, formula: Formula) -> Lin {
        let Formula { op, left, right, ty } = formula;
        let ranges = [left, right].map(|term| path.state.facts.range(term));
        let limits = ty.map_or(Range::ALL, Range::of);
        if let [Some(left), Some(right)] = ranges.map(Range::single) {
            return match evaluate(op, left, right, ty) {
                Some(value) => self.number(path, value),
                None => self.unknown(path, limits, Source::Untracked),
            };
        }
        let exact = match (op, left.constant(), right.constant()) {
            (BinaryOp::Add, ..) => left.plus(right),
            (BinaryOp::Sub, ..) => left.minus(right),
            (BinaryOp::Mul, Some(factor), _) => right.times(factor),
            (BinaryOp::Mul, _, Some(factor)) => left.times(factor),
            (BinaryOp::Shl, _, Some(count @ 0..16)) => left.times(1 << count),
            (BinaryOp::Div, _, Some(divisor)) => {
                left.divided(divisor).filter(|(_, rest)| *rest == 0).map(|(quotient, _)| quotient)
            }
            _ => None,
        };
        let signed = ty.is_none_or(|ty| ty.signed);
        let fits = |range: Range| {
            range.within(limits) || signed && range.least <= limits.most && limits.least <= range.most
        };
        if let Some(term) = exact
            && (fits(path.state.facts.range(term))
                || self.recalls_sizes(path) && fits(path.state.facts.range(term)))
        {
            return term;
        }
        let mut range = bounds(op, ranges[0], ranges[1]).unwrap_or(limits);
        if op == BinaryOp::Sub {
            range = Range::new(-path.state.facts.excess(right, left), path.state.facts.excess(left, right));
        }
        let range = if fits(range) {
            Range::new(range.least.max(limits.least), range.most.min(limits.most))
        } else {
            limits
        };
        let result = self.derived(path, formula, range);
        let below = match op {
            BinaryOp::Rem if ranges[1].least >= 0 => Some((right, true)),
            BinaryOp::And if ranges[1].least >= 0 => Some((right, false)),
            BinaryOp::Div | BinaryOp::Shr if ranges[0].least >= 0 && ranges[1].least >= 0 => {
                Some((left, false))
            }
            _ => None,
        };
        if let Some((bound, strictly)) =
            below.filter(|(bound, _)| bound.unknown != 0 && path.state.facts.range(*bound).most > range.least)
        {
            _ = path.state.facts.assume(Comparison::Le, result.shifted(strictly.into()), bound);
        }
        result
    }

    /// An exact run has forgotten nothing.
    fn recalls_sizes(&self, path: &mut Path) -> bool {
        self.exact.is_none() && path.state.confine_sizes()
    }

    fn derived(&self, path: &mut Path, formula: Formula, range: Range) -> Lin {
        if let Some((_, unknown)) =
            path.state.facts.formulas.iter().rev().take(32).find(|(known, _)| *known == formula)
        {
            return Lin::bare(*unknown);
        }
        let term = path.state.facts.fresh(range);
        if term.unknown != 0 {
            let formulas = &mut path.state.facts.formulas;
            formulas.drain(..formulas.len().saturating_sub(31));
            formulas.push((formula, term.unknown));
            self.log(path, Event::Derived { unknown: term.unknown, formula });
        }
        term
    }
}

/// The range of an operation on mathematical integers, if one is easily told.
fn bounds(op: BinaryOp, left: Range, right: Range) -> Option<Range> {
    let corners = |apply: fn(i128, i128) -> i128| {
        let values = [left.least, left.most]
            .map(|a| [right.least, right.most].map(|b| apply(a, b).clamp(-INFINITE, INFINITE)));
        Some(Range::new(*values.as_flattened().iter().min()?, *values.as_flattened().iter().max()?))
    };
    let natural = left.least >= 0 && right.least >= 0;
    let all_ones = |value: i128| (value.unsigned_abs() + 1).next_power_of_two() as i128 - 1;
    match op {
        BinaryOp::Add => corners(i128::saturating_add),
        BinaryOp::Sub => corners(i128::saturating_sub),
        BinaryOp::Mul => corners(i128::saturating_mul),
        BinaryOp::Div if right.least > 0 => corners(|a, b| a / b),
        BinaryOp::Div if natural => Some(Range::new(0, left.most)),
        BinaryOp::Rem => {
            let most = (right.most.max(-right.least) - 1).max(0);
            Some(Range::new(left.least.clamp(-most, 0), left.most.clamp(0, most)))
        }
        BinaryOp::Shl if natural && right.most < 56 => corners(|a, b| a << b),
        BinaryOp::Shr if right.least >= 0 => corners(|a, b| a >> b.min(127)),
        BinaryOp::And => [left, right]
            .iter()
            .filter(|range| range.least >= 0)
            .map(|range| range.most)
            .min()
            .map(|most| Range::new(0, most)),
        BinaryOp::Or if natural => {
            Some(Range::new(left.least.max(right.least), all_ones(left.most.max(right.most))))
        }
        BinaryOp::Xor if natural => Some(Range::new(0, all_ones(left.most.max(right.most)))),
        _ => None,
    }
}
