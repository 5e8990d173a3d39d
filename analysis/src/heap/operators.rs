//! C's operators on numbers and on ranges.

use super::{INFINITE, Range};
use crate::ir::{BinaryOp, IntType};

impl BinaryOp {
    /// The value of an operation; `None` where C leaves it undefined.
    pub(crate) fn evaluate(self, left: i128, right: i128, ty: Option<IntType>) -> Option<i128> {
        let shift =
            || u32::try_from(right).ok().filter(|&count| count < ty.map_or(64, |ty| u32::from(ty.bytes) * 8));
        let exact = match self {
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

    /// The range of an operation on mathematical integers, if one is easily told.
    pub(crate) fn bounds(self, left: Range, right: Range) -> Option<Range> {
        let corners = |apply: fn(i128, i128) -> i128| {
            let values = [left.least, left.most]
                .map(|a| [right.least, right.most].map(|b| apply(a, b).clamp(-INFINITE, INFINITE)));
            Some(Range::new(*values.as_flattened().iter().min()?, *values.as_flattened().iter().max()?))
        };
        let natural = left.least >= 0 && right.least >= 0;
        let all_ones = |value: i128| (value.unsigned_abs() + 1).next_power_of_two() as i128 - 1;
        match self {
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
            // A mask that rounds down takes away no more than the bits that it lacks.
            BinaryOp::And if left.least >= 0 && right.most < 0 => {
                Some(Range::new((left.least + right.least + 1).max(0), left.most))
            }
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
}
