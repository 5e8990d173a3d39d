//! Integer terms on a path. Each new unknown and each assumed comparison goes into the path's history,
//! so that inputs can be found for it later.

use super::{Event, Path, Source};
use crate::heap::{Formula, Lin, Origin, Pointer, Range, Value};
use crate::ir::{BinaryOp, Comparison, IntType};

/// Whether a signed operation overflows with these operands, which is assumed never to happen. Adding zero
/// is how a conversion is written, and that may wrap.
pub(super) fn overflows(Formula { op, ty, .. }: Formula, left: i128, right: i128) -> bool {
    matches!(op, BinaryOp::Add | BinaryOp::Sub | BinaryOp::Mul)
        && right != 0
        && ty.is_some_and(|ty| ty.signed)
        && op.evaluate(left, right, ty) != op.evaluate(left, right, None)
}

pub(super) fn number(path: &mut Path, value: i128) -> Lin {
    unknown(path, Range::new(value, value), Source::Environment)
}

pub(super) fn unknown(path: &mut Path, range: Range, source: Source) -> Lin {
    let term = path.state.facts.fresh(range);
    if term.unknown != 0 {
        path.log(Event::Unknown { unknown: term.unknown, range, source });
    }
    term
}

#[must_use]
pub(super) fn assume(path: &mut Path, test: Comparison, left: Lin, right: Lin) -> bool {
    // What follows from the facts asks nothing of the inputs.
    path.state.facts.decide(test, left, right).unwrap_or_else(|| {
        path.log(Event::Assumed { test, left, right });
        path.state.facts.add(test, left, right)
    })
}

pub(super) fn wrapped(path: &mut Path, term: Lin, ty: IntType) -> Lin {
    let (range, limits) = (path.state.facts.range(term), Range::of(ty));
    if range.within(limits) || recalls_sizes(path) && path.state.facts.range(term).within(limits) {
        return term;
    }
    match range.single() {
        Some(value) => number(path, ty.wrap(value)),
        None => {
            derived(path, Formula { op: BinaryOp::Add, left: term, right: Lin::ZERO, ty: Some(ty) }, limits)
        }
    }
}

pub(super) fn sum(path: &mut Path, left: Lin, right: Lin) -> Lin {
    compute(path, Formula { op: BinaryOp::Add, left, right, ty: None })
}

pub(super) fn compute(path: &mut Path, formula: Formula) -> Lin {
    let Formula { op, left, right, ty } = formula;
    let ranges = [left, right].map(|term| path.state.facts.range(term));
    let limits = ty.map_or(Range::ALL, Range::of);
    if let [Some(left), Some(right)] = ranges.map(Range::single) {
        return match op.evaluate(left, right, ty) {
            Some(value) => {
                if overflows(formula, left, right) {
                    path.log(Event::Guessed);
                }
                number(path, value)
            }
            None => unknown(path, limits, Source::Untracked),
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
        && (fits(path.state.facts.range(term)) || recalls_sizes(path) && fits(path.state.facts.range(term)))
    {
        return term;
    }
    let mut range = op.bounds(ranges[0], ranges[1]).unwrap_or(limits);
    if op == BinaryOp::Sub {
        range = Range::new(-path.state.facts.excess(right, left), path.state.facts.excess(left, right));
    }
    let range = if fits(range) {
        Range::new(range.least.max(limits.least), range.most.min(limits.most))
    } else {
        limits
    };
    let result = derived(path, formula, range);
    let below = match op {
        BinaryOp::Rem if ranges[1].least >= 0 => Some((right, true)),
        BinaryOp::And if ranges[1].least >= 0 => Some((right, false)),
        BinaryOp::Div | BinaryOp::Shr if ranges[0].least >= 0 && ranges[1].least >= 0 => Some((left, false)),
        _ => None,
    };
    if let Some((bound, strictly)) =
        below.filter(|(bound, _)| bound.unknown != 0 && path.state.facts.range(*bound).most > range.least)
    {
        _ = path.state.facts.assume(Comparison::Le, result.shifted(strictly.into()), bound);
    }
    result
}

/// The lesser of two lengths.
pub(super) fn at_most(path: &mut Path, length: Lin, most: Lin, origin: Origin) -> Lin {
    let facts = &path.state.facts;
    if facts.proves_le(length, most) || origin == Origin::Input && assume(path, Comparison::Le, length, most)
    {
        return length;
    }
    let facts = &path.state.facts;
    if facts.proves_le(most, length) {
        return most;
    }
    let ranges = [facts.range(length), facts.range(most)];
    let range = Range::new(ranges[0].least.min(ranges[1].least).max(0), ranges[0].most.min(ranges[1].most));
    let lesser = unknown(path, range, Source::Untracked);
    _ = [length, most].map(|bound| path.state.facts.assume(Comparison::Le, lesser, bound));
    lesser
}

pub(super) fn displaced(path: &mut Path, base: Value, by: Lin) -> Value {
    // Two indices into one array are added as indices, so that the sum stays a multiple of the stride.
    let mut plus = |left: Lin| {
        let stride = if left.scale.abs() == by.scale.abs() { i64::from(by.scale).abs().max(1) } else { 1 };
        let [(left, rest), (right, more)] = [left, by].map(|term| term.divided(stride).unwrap_or((term, 0)));
        let index = sum(path, left, right);
        index.times(stride).unwrap_or(index).shifted(rest + more)
    };
    match base {
        Value::Pointer(pointer) => Value::Pointer(Pointer {
            offset: pointer.offset.plus(by).unwrap_or_else(|| plus(pointer.offset)),
            ..pointer
        }),
        Value::Int(address) => {
            let address = plus(address);
            let wraps = path
                .state
                .facts
                .range(address)
                .single()
                .is_some_and(|address| address == 1 << 32 || address == 1 << 64);
            Value::Int(if wraps { Lin::ZERO } else { address })
        }
        other => other.moved(by),
    }
}

/// An exact run has forgotten nothing.
fn recalls_sizes(path: &mut Path) -> bool {
    !path.is_exact() && path.state.confine_sizes()
}

fn derived(path: &mut Path, formula: Formula, range: Range) -> Lin {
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
        path.log(Event::Derived { unknown: term.unknown, formula });
    }
    term
}
