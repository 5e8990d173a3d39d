//! C's operators, on integers and on addresses.

use smallvec::smallvec;

use super::{Cursor, Event, Halt, Outcomes, Path, Source, numbers};
use crate::heap::{Formula, Lin, Range, Value};
use crate::ir::{BinaryOp, Comparison, IntType, Operand, Scalar};

/// The low bits of a block's address that are surely zero.
const ALIGNMENT_MASK: i128 = 7;

pub(super) fn binary(
    at: Cursor,
    mut path: Path,
    op: BinaryOp,
    operands: [Operand; 2],
    ty: IntType,
) -> Result<Outcomes, Halt> {
    let [left, right] = [at.integer(&mut path, operands[0])?, at.integer(&mut path, operands[1])?];
    let Some((left, right)) = left.zip(right) else {
        return address_arithmetic(at, path, op, operands, ty);
    };
    if ty.bytes > 8 {
        return Ok(smallvec![(path, Value::Data)]);
    }
    let mut outcomes = Outcomes::new();
    // As in `while (n--)`: a count that may wrap would lose all that is known of it.
    let counts_down = op == BinaryOp::Sub && !ty.signed && right == Lin::of(1) && is_in_loop_condition(at);
    if counts_down && left.unknown != 0 && path.state.facts.range(left).least == 0 {
        let mut empty = path.clone();
        if numbers::assume(&mut empty, Comparison::Eq, left, Lin::ZERO) {
            let wrapped = numbers::number(&mut empty, ty.wrap(-1));
            outcomes.push((empty, Value::Int(wrapped)));
        }
        if !numbers::assume(&mut path, Comparison::Lt, Lin::ZERO, left) {
            return Ok(outcomes);
        }
    }
    let value = numbers::compute(&mut path, Formula { op, left, right, ty: Some(ty) });
    outcomes.push((path, Value::Int(value)));
    Ok(outcomes)
}

fn is_in_loop_condition(at: Cursor) -> bool {
    let block = at.point.block;
    at.function.loops.iter().any(|looped| (looped.head..looped.body).contains(&block))
}

pub(super) fn convert(at: Cursor, path: &mut Path, operand: Operand, ty: IntType) -> Result<Value, Halt> {
    if at.value(path, operand)? == Value::Uninitialised {
        return Ok(Value::Uninitialised);
    }
    Ok(match at.integer(path, operand)? {
        Some(_) if ty.bytes > 8 => Value::Data,
        Some(term) => Value::Int(numbers::wrapped(path, term, ty)),
        None if at.function.scalar(operand).map_or(4, Scalar::bytes) <= ty.bytes => {
            at.value(path, operand)?
        }
        None => {
            path.log(Event::PointerHidden);
            Value::Data
        }
    })
}

pub(super) fn offset(at: Cursor, path: Path, base: Operand, by: Lin) -> Result<Outcomes, Halt> {
    let paths = if by == Lin::ZERO { smallvec![path] } else { at.present(path, base)? };
    let mut outcomes = Outcomes::new();
    for mut path in paths {
        let base = at.value(&mut path, base)?;
        let value = numbers::displaced(&mut path, base, by);
        outcomes.push((path, value));
    }
    Ok(outcomes)
}

pub(super) fn distance(
    at: Cursor,
    path: &mut Path,
    operands: [Operand; 2],
    stride: u64,
) -> Result<Value, Halt> {
    let terms = match (at.value(path, operands[0])?, at.value(path, operands[1])?) {
        (Value::Pointer(left), Value::Pointer(right)) if left.node == right.node => {
            Some((left.offset, right.offset))
        }
        (Value::Int(left), Value::Int(right)) => Some((left, right)),
        (left @ Value::Pointer(_), Value::NULL) if stride == 1 => return Ok(left),
        _ => None,
    };
    let Some((left, right)) = terms else {
        path.log(Event::PointerHidden);
        return Ok(Value::Int(numbers::unknown(
            path,
            Range::new(i64::MIN.into(), i64::MAX.into()),
            Source::Untracked,
        )));
    };
    let bytes = numbers::compute(path, Formula { op: BinaryOp::Sub, left, right, ty: None });
    Ok(Value::Int(numbers::compute(
        path,
        Formula { op: BinaryOp::Div, left: bytes, right: Lin::of(stride.max(1) as i64), ty: None },
    )))
}

/// An integer operation on an address: sums, and tag bits.
fn address_arithmetic(
    at: Cursor,
    path: Path,
    op: BinaryOp,
    operands: [Operand; 2],
    ty: IntType,
) -> Result<Outcomes, Halt> {
    let mut outcomes = Outcomes::new();
    for path in at.present(path, operands[0])? {
        for mut path in at.present(path, operands[1])? {
            let terms = [at.integer(&mut path, operands[0])?, at.integer(&mut path, operands[1])?];
            let value = match (terms, op) {
                ([Some(left), Some(right)], _) => {
                    Some(Value::Int(numbers::compute(&mut path, Formula { op, left, right, ty: Some(ty) })))
                }
                ([None, None], BinaryOp::Sub) => {
                    let bytes = distance(at, &mut path, operands, 1)?.term();
                    bytes.map(|bytes| Value::Int(numbers::wrapped(&mut path, bytes, ty)))
                }
                ([None, Some(term)], _)
                | ([Some(term), None], BinaryOp::Add | BinaryOp::And | BinaryOp::Or | BinaryOp::Xor) => {
                    let address = at.value(&mut path, operands[usize::from(terms[0].is_some())])?;
                    tagged(&mut path, op, address, term, ty)
                }
                _ => None,
            };
            if value.is_none() && op != BinaryOp::Rem {
                path.log(Event::PointerHidden);
            }
            let value =
                value.unwrap_or_else(|| match (op, terms[1].map(|term| path.state.facts.range(term))) {
                    (BinaryOp::Rem | BinaryOp::And, Some(Range { least: 0.., most })) if !ty.signed => {
                        Value::Int(numbers::unknown(
                            &mut path,
                            Range::new(0, (most - i128::from(op == BinaryOp::Rem)).max(0)),
                            Source::Untracked,
                        ))
                    }
                    _ => Value::Data,
                });
            outcomes.push((path, value));
        }
    }
    Ok(outcomes)
}

fn tagged(path: &mut Path, op: BinaryOp, address: Value, term: Lin, ty: IntType) -> Option<Value> {
    let signed =
        path.state.facts.range(term).single().map(|value| IntType { signed: true, ..ty }.wrap(value));
    let by = signed.and_then(|value| i64::try_from(value).ok()).map_or(term, Lin::of);
    let offset = match address {
        Value::Weak { offset, .. } => Lin::of(offset.into()),
        _ => address.pointer()?.offset,
    };
    let low = || offset.divided(ALIGNMENT_MASK as i64 + 1).map(|(_, low)| i128::from(low));
    let change = match (op, signed) {
        (BinaryOp::Add, _) => by,
        (BinaryOp::Sub, _) => by.times(-1)?,
        (BinaryOp::And, Some(mask @ 0..=ALIGNMENT_MASK)) => {
            return Some(Value::Int(Lin::of((low()? & mask) as i64)));
        }
        (BinaryOp::And, Some(mask)) if mask | ALIGNMENT_MASK == -1 => {
            Lin::of(((low()? & mask) - low()?) as i64)
        }
        (BinaryOp::Or | BinaryOp::Xor, Some(bits @ 0..=ALIGNMENT_MASK)) => {
            Lin::of((op.evaluate(low()?, bits, None)? - low()?) as i64)
        }
        _ => return None,
    };
    Some(numbers::displaced(path, address, change))
}
