//! Numbers, and branches on them and on pointers. A number is a range, which is enough to tie a status
//! or a flag to what was allocated or freed with it.

use super::bits::{Ids, digest};
use super::node::{Cell, Kind, Life, Node, Null, Value, View, Written};
use super::state::State;
use crate::heap::Range;
use crate::ir::{BinaryOp, Comparison, IntType};

pub(super) fn range_of(state: &State, value: Value) -> Option<Range> {
    match value {
        Value::Int(number) => Some(Range::new(number.into(), number.into())),
        Value::At(id, by) if state[id].is_number() => {
            Some(Range::new(state[id].range.least + i128::from(by), state[id].range.most + i128::from(by)))
        }
        _ => None,
    }
}

pub(super) fn differs(state: &State, value: Value, number: i128) -> bool {
    let is_excluded = matches!(value, Value::At(id, by) if state[id].unequal.is_some_and(|unequal| i128::from(unequal) + i128::from(by) == number));
    is_excluded || range_of(state, value).is_some_and(|range| !Range::new(number, number).within(range))
}

/// Whether the value can lie in the range.
#[must_use]
pub(super) fn confine(state: &mut State, value: Value, to: Range) -> bool {
    let Some(old) = range_of(state, value) else { return true };
    let new = Range::new(old.least.max(to.least), old.most.min(to.most));
    if let (Value::At(id, by), true) = (value, new != old && new.least <= new.most) {
        let node = &mut state[id];
        (node.range, node.was_read) =
            (Range::new(new.least - i128::from(by), new.most - i128::from(by)), true);
        if let Some(unequal) = node.unequal {
            return exclude(state, Value::At(id, 0), unequal.into());
        }
    }
    new.least <= new.most
}

/// Whether the value can differ from the number.
#[must_use]
pub(super) fn exclude(state: &mut State, value: Value, number: i128) -> bool {
    let (Some(range), Value::At(id, by)) = (range_of(state, value), value) else {
        return range_of(state, value).is_none_or(|range| range.single() != Some(number));
    };
    if Range::new(number, number).within(range) {
        let node = &mut state[id];
        node.was_read = true;
        if range.least == number {
            node.range.least += 1;
        } else if range.most == number {
            node.range.most -= 1;
        } else if node.unequal != Some(-by) {
            node.unequal = i64::try_from(number - i128::from(by)).ok();
        }
    }
    range.single() != Some(number)
}

/// The same operation on the same number gives the same node, so that a second test agrees with the first.
fn derived(state: &mut State, operand: Value, operation: u64, range: Range) -> Value {
    let Value::At(id, by) = operand else { return state.add_number(range) };
    let start = (digest((operation, by)) >> 8) as i64;
    if let Some(known @ (Value::At(..) | Value::Int(_))) = state[id].read(start, start + 1) {
        return known;
    }
    let value = state.add_number(range);
    // A test of either says something of the other, which is not kept.
    state[id].is_vague = true;
    state[id].write(Cell { written: Written::No, ..Cell::span(start, start + 1, value) });
    value
}

pub(super) fn convert(state: &mut State, value: Value, ty: IntType) -> Value {
    match range_of(state, value).map(|range| (range, range.single())) {
        Some((range, _)) if range.within(Range::of(ty)) => value,
        Some((_, Some(only))) => state.add_number(Range::new(ty.wrap(only), ty.wrap(only))),
        Some(_) => derived(state, value, digest(ty), Range::of(ty)),
        None => value,
    }
}

pub(super) fn compute(state: &mut State, op: BinaryOp, [left, right]: [Value; 2], ty: IntType) -> Value {
    let (Some(first), Some(second)) = (range_of(state, left), range_of(state, right)) else {
        return on_address(state, op, [left, right]);
    };
    let limits = Range::of(ty);
    if let Some(result) =
        first.single().zip(second.single()).and_then(|(left, right)| op.evaluate(left, right, Some(ty)))
    {
        return state.add_number(Range::new(result, result));
    }
    let range = op.bounds(first, second).unwrap_or(limits);
    // Signed overflow is taken not to happen, and no count of things in memory reaches the top of its type.
    let fits = range.within(limits)
        || ty.signed
        || op == BinaryOp::Add && ty.bytes >= 4 && right == Value::Int(1) && first.least > 0;
    let range = if fits {
        Range::new(range.least.clamp(limits.least, limits.most), range.most.clamp(limits.least, limits.most))
    } else {
        limits
    };
    match (op, right) {
        (BinaryOp::Add, Value::Int(by)) if fits => left.shifted(by),
        (BinaryOp::Sub, Value::Int(by)) if fits => left.shifted(by.saturating_neg()),
        (_, Value::Int(constant)) => derived(state, left, digest((op, constant)), range),
        _ => state.add_number(range),
    }
}

/// Sums and tag bits leave an address in its block.
fn on_address(state: &mut State, op: BinaryOp, operands: [Value; 2]) -> Value {
    match (operands.map(|operand| state.block(operand)), op, operands[1]) {
        ([Some(_), None], BinaryOp::Add, Value::Int(by)) => operands[0].shifted(by),
        ([Some(_), None], BinaryOp::Sub, Value::Int(by)) => operands[0].shifted(by.saturating_neg()),
        ([Some(_), None], BinaryOp::And, Value::Int(0..=0xffff_ffff)) => Value::Data,
        ([Some(base), None], BinaryOp::Add | BinaryOp::Sub | BinaryOp::And | BinaryOp::Or, _)
        | ([None, Some(base)], BinaryOp::Add, _) => Value::At(state.add_view(View::anywhere(base), None), 0),
        _ => {
            operands.into_iter().for_each(|operand| state.unsettle(operand));
            Value::Data
        }
    }
}

/// Who makes a test.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Tester {
    Function,
    Callee,
}

/// Whether the pointer can be NULL.
#[must_use]
pub(super) fn assume_null(state: &mut State, value: Value, tester: Tester) -> bool {
    let Some(id) = state.block(value) else {
        return !matches!(value, Value::Text | Value::Function(_)) && confine(state, value, Range::new(0, 0));
    };
    let null = match state[id].null {
        Null::No => return false,
        Null::Untested | Null::Quietly if tester == Tester::Callee => Null::Quietly,
        Null::Unset => return true,
        _ => Null::Yes,
    };
    // A block with nothing in it yet comes straight from an allocator.
    state.way.has_failed_allocation |=
        state[id].kind == Kind::Fresh && (state[id].null == Null::Untested || state[id].cells.is_empty());
    let node = &mut state[id];
    (node.null, node.life, node.duty) = (null, Life::Live, None);
    // What a block that is not there would have held is not there either.
    let held = std::mem::take(&mut node.cells);
    for target in held.iter().filter_map(|cell| cell.value.node()) {
        let is_held =
            state.named().has(target) || state.ids().any(|other| state[other].targets().has(target));
        if !is_held {
            _ = state
                .reach(Ids::of(target))
                .without(state.reach(state.named()))
                .map(|id| state[id].duty = None)
                .count();
        }
    }
    true
}

#[must_use]
pub(super) fn assume_present(state: &mut State, value: Value) -> bool {
    let Some(id) = state.block(value) else { return exclude(state, value, 0) };
    match state[id].null {
        Null::Yes | Null::Quietly => return false,
        Null::Untested | Null::Maybe => state[id].null = Null::No,
        Null::No | Null::Unset => {}
    }
    true
}

/// Whether the comparison can hold.
#[must_use]
pub(super) fn assume(state: &mut State, test: Comparison, [left, right]: [Value; 2]) -> bool {
    if let (Some(first), Some(second)) = (range_of(state, left), range_of(state, right)) {
        if let (Value::At(one, by), Value::At(other, also)) = (left, right)
            && one == other
        {
            return holds(test, by, also);
        }
        let strict = i128::from(test == Comparison::Lt);
        return match test {
            Comparison::Eq => confine(state, left, second) && confine(state, right, first),
            Comparison::Ne => {
                second.single().is_none_or(|only| exclude(state, left, only))
                    && first.single().is_none_or(|only| exclude(state, right, only))
            }
            Comparison::Lt | Comparison::Le => {
                confine(state, left, Range::new(first.least, second.most - strict))
                    && confine(state, right, Range::new(first.least + strict, second.most))
            }
        };
    }
    let tested = [(left, right), (right, left)].into_iter().find(|&(_, other)| state.is_null(other));
    match (test, tested, left, right) {
        (Comparison::Eq, Some((pointer, _)), ..) => assume_null(state, pointer, Tester::Function),
        (Comparison::Ne, Some((pointer, _)), ..) => assume_present(state, pointer),
        (_, _, Value::At(one, by), Value::At(other, also)) if one == other => holds(test, by, also),
        (Comparison::Eq | Comparison::Ne, _, Value::Function(one), Value::Function(other)) => {
            (one == other) == (test == Comparison::Eq)
        }
        (Comparison::Eq | Comparison::Ne, ..) => compare_blocks(state, test, [left, right]),
        _ => true,
    }
}

fn holds(test: Comparison, left: i64, right: i64) -> bool {
    match test {
        Comparison::Eq => left == right,
        Comparison::Ne => left != right,
        Comparison::Lt => left < right,
        Comparison::Le => left <= right,
    }
}

fn compare_blocks(state: &mut State, test: Comparison, values: [Value; 2]) -> bool {
    let [Some(one), Some(other)] = values.map(|value| state.block(value)) else {
        let is_own = |value: Value| {
            state.block(value).is_some_and(|id| state[id].is_private() && state[id].null == Null::No)
        };
        return test == Comparison::Ne || !values.into_iter().any(is_own);
    };
    let may_be_null = |node: &Node| node.null != Null::No;
    let is_alias = one == other || state[one].aliases.has(other);
    if test == Comparison::Ne {
        if values == [Value::At(one, 0), Value::At(other, 0)] {
            for (id, alias) in [(one, other), (other, one)] {
                let other = state[alias].origin.clone().filter(|_| state[id].null == Null::Untested);
                let node = &mut state[id];
                node.differs_from = other;
                (node.aliases, node.was_compared) = (node.aliases.without(Ids::of(alias)), node.is_root());
            }
        }
        return true;
    }
    let are_globals = [one, other].iter().all(|&id| state[id].kind == Kind::Static && state[id].is_root());
    if !is_alias && (state[one].is_private() || state[other].is_private() || are_globals) {
        return may_be_null(&state[one])
            && may_be_null(&state[other])
            && assume_null(state, values[0], Tester::Callee)
            && assume_null(state, values[1], Tester::Callee);
    }
    if one != other {
        if !may_be_null(&state[one]) || !may_be_null(&state[other]) {
            _ = values.map(|value| assume_present(state, value));
        }
        // They are one block now, which either name may release or keep.
        for (id, alias) in [(one, other), (other, one)] {
            state[id].aliases.add(alias);
            if state[id].kind == Kind::Outer {
                (state[id].duty, state[id].is_loose) = (None, true);
            }
        }
    }
    true
}
