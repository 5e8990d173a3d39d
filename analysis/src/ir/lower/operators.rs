//! Arithmetic on numbers and pointers, and the operators that assign.

use lang_c::ast::{BinaryOperator, UnaryOperator, UnaryOperatorExpression};

use super::types::{Integer, Kind, Length, Type};
use super::values::{Storage, Value, moved};
use super::{Expr, Lowered, Lowerer};
use crate::ir::{BinaryOp, Comparison, Operand, Rvalue};
use crate::syntax::{Failure, Tokens};

pub(super) enum Operation {
    Index,
    Arithmetic(BinaryOp),
    Compare { test: Comparison, swapped: bool },
    Logical { is_and: bool },
    Assign(Option<BinaryOp>),
}

pub(super) fn operation(operator: &BinaryOperator) -> Operation {
    use BinaryOperator as C;
    use Operation::{Arithmetic, Assign};
    let compare = |test, swapped| Operation::Compare { test, swapped };
    match operator {
        C::Index => Operation::Index,
        C::Multiply => Arithmetic(BinaryOp::Mul),
        C::Divide => Arithmetic(BinaryOp::Div),
        C::Modulo => Arithmetic(BinaryOp::Rem),
        C::Plus => Arithmetic(BinaryOp::Add),
        C::Minus => Arithmetic(BinaryOp::Sub),
        C::ShiftLeft => Arithmetic(BinaryOp::Shl),
        C::ShiftRight => Arithmetic(BinaryOp::Shr),
        C::BitwiseAnd => Arithmetic(BinaryOp::And),
        C::BitwiseXor => Arithmetic(BinaryOp::Xor),
        C::BitwiseOr => Arithmetic(BinaryOp::Or),
        C::Less => compare(Comparison::Lt, false),
        C::Greater => compare(Comparison::Lt, true),
        C::LessOrEqual => compare(Comparison::Le, false),
        C::GreaterOrEqual => compare(Comparison::Le, true),
        C::Equals => compare(Comparison::Eq, false),
        C::NotEquals => compare(Comparison::Ne, false),
        C::LogicalAnd => Operation::Logical { is_and: true },
        C::LogicalOr => Operation::Logical { is_and: false },
        C::Assign => Assign(None),
        C::AssignMultiply => Assign(Some(BinaryOp::Mul)),
        C::AssignDivide => Assign(Some(BinaryOp::Div)),
        C::AssignModulo => Assign(Some(BinaryOp::Rem)),
        C::AssignPlus => Assign(Some(BinaryOp::Add)),
        C::AssignMinus => Assign(Some(BinaryOp::Sub)),
        C::AssignShiftLeft => Assign(Some(BinaryOp::Shl)),
        C::AssignShiftRight => Assign(Some(BinaryOp::Shr)),
        C::AssignBitwiseAnd => Assign(Some(BinaryOp::And)),
        C::AssignBitwiseXor => Assign(Some(BinaryOp::Xor)),
        C::AssignBitwiseOr => Assign(Some(BinaryOp::Or)),
    }
}

impl Lowerer<'_> {
    /// The usual arithmetic conversions; `None` unless both are numbers.
    pub fn common_type(&self, left: &Type, right: &Type) -> Option<Type> {
        Some(match (&left.kind, &right.kind) {
            (Kind::Int(left), Kind::Int(right)) => left.common(*right, self.target).into(),
            (Kind::Float { bytes: a, complex: c }, Kind::Float { bytes: b, complex: d }) => {
                Kind::Float { bytes: *a.max(b), complex: c | d }.into()
            }
            (Kind::Float { .. }, Kind::Int(_)) => left.unqualified(),
            (Kind::Int(_), Kind::Float { .. }) => right.unqualified(),
            _ => return None,
        })
    }

    pub fn converted_operand(&mut self, value: Value, ty: &Type, at: Tokens) -> Lowered<Operand> {
        let value = self.convert(value, ty, at)?;
        self.operand(&value, at)
    }

    pub fn arithmetic(&mut self, op: BinaryOp, left: Value, right: Value, at: Tokens) -> Lowered<Value> {
        match (op, &left.ty.kind, &right.ty.kind) {
            (BinaryOp::Add | BinaryOp::Sub, Kind::Pointer(_), Kind::Int(_)) => {
                return self.advanced(left, right, op == BinaryOp::Sub, at);
            }
            (BinaryOp::Add, Kind::Int(_), Kind::Pointer(_)) => return self.advanced(right, left, false, at),
            (BinaryOp::Sub, Kind::Pointer(element), Kind::Pointer(_)) => {
                return self.distance(&left, &right, element, at);
            }
            _ => {}
        }
        let common =
            self.common_type(&left.ty, &right.ty).ok_or_else(|| wrong_operands(&left.ty, &right.ty, at))?;
        let (Some(narrow), Some(integer)) = (left.ty.integer(), common.integer()) else {
            let constants = left.float_constant().zip(right.float_constant());
            let result = match (
                op,
                constants.filter(|_| matches!(common.kind, Kind::Float { complex: false, bytes: ..=8 })),
            ) {
                (BinaryOp::Add, Some((left, right))) => left + right,
                (BinaryOp::Sub, Some((left, right))) => left - right,
                (BinaryOp::Mul, Some((left, right))) => left * right,
                (BinaryOp::Div, Some((left, right))) => left / right,
                _ => return self.float_result(Some(op), &[&left, &right], common, at),
            };
            return self.convert(Value::float(result, common.clone()), &common, at);
        };
        let is_shift = matches!(op, BinaryOp::Shl | BinaryOp::Shr);
        let ty = if is_shift { narrow.promoted() } else { integer };
        let left = self.converted_operand(left, &ty.into(), at)?;
        let right =
            if is_shift { self.operand(&right, at)? } else { self.converted_operand(right, &common, at)? };
        Ok(Value::new(self.int_operation(op, left, right, ty.ir(self.target), at), ty))
    }

    pub fn size_value(&mut self, ty: &Type, at: Tokens) -> Lowered<Value> {
        let size_type = Integer::address(self.target, false);
        match &ty.kind {
            Kind::Array(element, length @ (Length::Fixed(_) | Length::Variable(_)))
                if ty.has_variable_size() =>
            {
                let count = match *length {
                    Length::Variable(register) => Operand::Local(register),
                    Length::Fixed(count) => Operand::Int(count.into()),
                    Length::Unknown => Operand::Int(0),
                };
                let each = self.size_value(element, at)?;
                self.arithmetic(BinaryOp::Mul, Value::new(count, size_type), each, at)
            }
            // The length of a variable array is not kept where nothing is evaluated.
            _ if self.unevaluated && ty.is_partial() => {
                self.compute(Rvalue::NextArgument, size_type.into(), at)
            }
            _ => Ok(Value::int(size_type.ir(self.target).wrap(self.size(ty, at)?.into()), size_type)),
        }
    }

    fn advanced(&mut self, pointer: Value, index: Value, backwards: bool, at: Tokens) -> Lowered<Value> {
        let element = pointer.ty.pointee().cloned().unwrap_or_else(Type::void);
        let signed = Integer::address(self.target, true);
        let size = self.size_value(&element, at)?;
        let (index, size, layout) = match size.constant() {
            Some(size) => (index, size as i64, Some(&element)),
            None => {
                let size = self.convert(size, &signed.into(), at)?;
                (self.arithmetic(BinaryOp::Mul, index, size, at)?, 1, None)
            }
        };
        let stride = if backwards { -size } else { size };
        if let Some(index) = index.constant() {
            let bytes = signed.ir(self.target).wrap(index.wrapping_mul(stride.into())) as i64;
            return Ok(Value::address(moved(pointer.place(), bytes), pointer.ty));
        }
        let (base, index) = (self.operand(&pointer, at)?, self.operand(&index, at)?);
        let (count, element) =
            (pointer.count.filter(|_| layout.is_some()), layout.and_then(|ty| self.object_layout(ty)));
        self.compute(Rvalue::Element { base, index, stride, count, element }, pointer.ty, at)
    }

    fn distance(&mut self, left: &Value, right: &Value, element: &Type, at: Tokens) -> Lowered<Value> {
        let ty = Integer::address(self.target, true);
        let size = self.size_value(element, at)?;
        let stride = size.constant().map_or(1, |size| size.max(1) as u64);
        let (from, to) = (right.place(), left.place());
        let steps = if from.base == to.base && !left.reads_a_local() {
            Value::int(
                ty.ir(self.target)
                    .wrap((i128::from(to.offset) - i128::from(from.offset)) / i128::from(stride)),
                ty,
            )
        } else {
            let (left, right) = (self.operand(left, at)?, self.operand(right, at)?);
            self.compute(Rvalue::Distance { left, right, stride }, ty.into(), at)?
        };
        if size.constant().is_some() {
            return Ok(steps);
        }
        let size = self.convert(size, &ty.into(), at)?;
        self.arithmetic(BinaryOp::Div, steps, size, at)
    }

    pub fn assignment(
        &mut self,
        op: Option<BinaryOp>,
        left: &Expr,
        right: &Expr,
        at: Tokens,
    ) -> Lowered<Value> {
        // The right side goes first: a call there may replace what the left side points into.
        let mut value = self.value(right)?;
        let object = self.object(left)?;
        if let Some(op) = op {
            let old = self.load(&object.unprobed())?;
            value = self.arithmetic(op, old, value, at)?;
        }
        self.store(&object, value, at)
    }

    /// `is_used` is false where the result is thrown away.
    pub fn unary(&mut self, unary: &UnaryOperatorExpression, is_used: bool, at: Tokens) -> Lowered<Value> {
        use UnaryOperator as C;
        let operator = &unary.operator.node;
        if matches!(operator, C::Plus | C::Minus | C::Complement) {
            let value = self.value(&unary.operand)?;
            return match (operator, value.ty.integer().map(Integer::promoted)) {
                (C::Minus, _) => self.arithmetic(BinaryOp::Sub, Value::int(0, Integer::INT), value, at),
                (C::Complement, Some(ty)) => {
                    self.arithmetic(BinaryOp::Xor, value, Value::int(ty.ir(self.target).wrap(-1), ty), at)
                }
                (_, Some(ty)) => self.convert(value, &ty.into(), at),
                _ => self.float_result(None, &[&value], value.ty.clone(), at),
            };
        }
        let object = self.object(&unary.operand)?;
        if *operator == C::Address {
            return Ok(Value::address(self.address_of(&object)?, object.ty.pointer()));
        }
        let gives_old = is_used && matches!(operator, C::PostIncrement | C::PostDecrement);
        let old = self.load(&object.unprobed())?;
        let is_register = matches!(object.storage, Storage::Register { .. });
        let kept = if gives_old && is_register { self.preserved(old.clone(), at)? } else { old.clone() };
        let op = if matches!(operator, C::PreIncrement | C::PostIncrement) {
            BinaryOp::Add
        } else {
            BinaryOp::Sub
        };
        let new = self.arithmetic(op, old, Value::int(1, Integer::INT), at)?;
        let new = self.store(&object, new, at)?;
        Ok(if gives_old { kept } else { new })
    }
}

pub(super) fn wrong_operands(left: &Type, right: &Type, at: Tokens) -> Failure {
    Failure::unsupported(at, format!("this operator on `{}` and `{}`", left.spelling(), right.spelling()))
}
