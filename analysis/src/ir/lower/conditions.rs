//! Expressions that decide: comparisons, `!`, `&&`, `||` and `?:`.

use lang_c::ast::{ConditionalExpression, Expression, UnaryOperator};

use super::builder::Label;
use super::operators::{Operation, operation, wrong_operands};
use super::types::{Integer, Kind, Type};
use super::values::Value;
use super::{Expr, Lowered, Lowerer};
use crate::ir::{Comparison, Instr, Operand, Rvalue, Terminator};
use crate::syntax::Tokens;

/// A test before its branch is written.
enum Test {
    Known(bool),
    Open(Comparison, Operand, Operand),
}

/// One side of a `?:`, whose block stays open until the type of the other is known.
struct Arm {
    value: Value,
    block: Option<Label>,
}

impl Lowerer<'_> {
    pub fn branch(&mut self, condition: &Expr, yes: Label, no: Label) -> Lowered<()> {
        if let Some(holds) = self.test(condition, yes, no)? {
            self.code.jump(if holds { yes } else { no }, self.at(condition));
        }
        Ok(())
    }

    /// Branches to `yes` or `no`; or, for a constant, gives its truth and leaves the block open.
    pub fn test(&mut self, condition: &Expr, yes: Label, no: Label) -> Lowered<Option<bool>> {
        let at = self.at(condition);
        let mut compared = None;
        match &condition.node {
            Expression::UnaryOperator(unary) if unary.node.operator.node == UnaryOperator::Negate => {
                return Ok(self.test(&unary.node.operand, no, yes)?.map(|holds| !holds));
            }
            Expression::Call(call) if self.is_hint(&call.node) => {
                return self.test(&call.node.arguments[0], yes, no);
            }
            Expression::Comma(list) if let Some((last, before)) = list.split_last() => {
                before.iter().try_for_each(|expression| self.discard(expression))?;
                return self.test(last, yes, no);
            }
            Expression::BinaryOperator(binary) => {
                match (operation(&binary.node.operator.node), &binary.node.lhs, &binary.node.rhs) {
                    (Operation::Logical { is_and }, left, right) => {
                        let second = self.code.label();
                        return match if is_and {
                            self.test(left, second, no)?
                        } else {
                            self.test(left, yes, second)?
                        } {
                            Some(holds) if holds == is_and => self.test(right, yes, no),
                            Some(holds) => Ok(Some(holds)),
                            None => {
                                self.code.start(second, at);
                                self.branch(right, yes, no).map(|()| None)
                            }
                        };
                    }
                    (Operation::Compare { test, swapped }, left, right) => {
                        compared = Some((test, swapped, left, right))
                    }
                    _ => {}
                }
            }
            _ => {}
        }
        let test = self.with_temporaries(at, |this| match compared {
            Some((test, swapped, left, right)) => {
                let (left, right) = (this.value(left)?, this.value(right)?);
                if swapped {
                    this.comparison(test, right, left, at)
                } else {
                    this.comparison(test, left, right, at)
                }
            }
            None => this.value(condition).and_then(|value| this.is_not_zero(value, at)),
        })?;
        Ok(self.decide(test, yes, no, at))
    }

    pub fn test_value(&mut self, value: &Value, yes: Label, no: Label, at: Tokens) -> Lowered<Option<bool>> {
        let test = self.is_not_zero(value.clone(), at)?;
        Ok(self.decide(test, yes, no, at))
    }

    fn decide(&mut self, test: Test, then: Label, otherwise: Label, at: Tokens) -> Option<bool> {
        match test {
            Test::Known(holds) => return Some(holds),
            Test::Open(test, left, right) => {
                self.code.end(Terminator::Branch { test, left, right, then, otherwise }, at)
            }
        }
        None
    }

    fn is_not_zero(&mut self, value: Value, at: Tokens) -> Lowered<Test> {
        if let Kind::Record(record) = &value.ty.kind {
            self.record(record, at)?;
        }
        self.comparison(Comparison::Ne, value, Value::int(0, Integer::INT), at)
    }

    fn comparison(&mut self, test: Comparison, left: Value, right: Value, at: Tokens) -> Lowered<Test> {
        let ty = match (self.common_type(&left.ty, &right.ty), &left.ty.kind, &right.ty.kind) {
            (Some(ty), ..) if ty.is_float() => {
                if let Some((left, right)) = left.float_constant().zip(right.float_constant()) {
                    return Ok(Test::Known(holds(test, left, right)));
                }
                let truth = self.float_result(None, &[&left, &right], Integer::INT.into(), at)?;
                return Ok(Test::Open(Comparison::Ne, self.operand(&truth, at)?, Operand::Int(0)));
            }
            (Some(ty), ..) => ty,
            (None, Kind::Pointer(_) | Kind::Int(_), Kind::Pointer(_) | Kind::Int(_)) => {
                Type::void().pointer()
            }
            _ => return Err(wrong_operands(&left.ty, &right.ty, at)),
        };
        Ok(match (self.converted_operand(left, &ty, at)?, self.converted_operand(right, &ty, at)?) {
            (Operand::Int(left), Operand::Int(right)) => Test::Known(holds(test, left, right)),
            (Operand::Text(_), Operand::Int(0)) => Test::Known(holds(test, 1, 0)),
            (left, right) => Test::Open(test, left, right),
        })
    }

    /// 1 or 0, as `test` goes.
    pub fn as_truth(
        &mut self,
        at: Tokens,
        test: impl FnOnce(&mut Self, Label, Label) -> Lowered<Option<bool>>,
    ) -> Lowered<Value> {
        let (yes, no, end) = (self.code.label(), self.code.label(), self.code.label());
        if let Some(holds) = test(self, yes, no)? {
            return Ok(Value::int(holds.into(), Integer::INT));
        }
        let to = self.temporary(&Integer::INT.into(), at)?;
        for (label, truth) in [(yes, 1), (no, 0)] {
            self.code.start(label, at);
            self.code.emit(Instr::Assign { to, value: Rvalue::Use(Operand::Int(truth)) }, at);
            self.code.jump(end, at);
        }
        self.code.start(end, at);
        Ok(Value::new(Operand::Local(to), Integer::INT))
    }

    pub fn conditional(&mut self, choice: &ConditionalExpression, at: Tokens) -> Lowered<Value> {
        let (yes, no) = (self.code.label(), self.code.label());
        // In `a ?: b`, normalisation puts a constant where the `?` stands.
        let shared =
            (self.text(&choice.then_expression) == "?").then(|| self.value(&choice.condition)).transpose()?;
        let known = match &shared {
            Some(value) => self.test_value(value, yes, no, at)?,
            None => self.test(&choice.condition, yes, no)?,
        };
        let first = |this: &mut Self| shared.map_or_else(|| this.value(&choice.then_expression), Ok);
        let second = |this: &mut Self| this.value(&choice.else_expression);
        if let Some(holds) = known {
            let (taken, (skipped, _)) = if holds {
                (first(self)?, self.unevaluated(second)?)
            } else {
                (second(self)?, self.unevaluated(first)?)
            };
            let ty = self.choice_type(&taken, &skipped, at)?;
            return self.convert(taken, &ty, at);
        }
        let arms = [self.arm(yes, first, at)?, self.arm(no, second, at)?];
        let (ty, end) = (self.choice_type(&arms[0].value, &arms[1].value, at)?, self.code.label());
        let held = if ty.is_record() { ty.clone().pointer() } else { ty.clone() };
        let result = (!ty.is_void()).then(|| self.temporary(&held, at)).transpose()?;
        for Arm { value, block } in arms {
            self.code.current = block;
            if let Some(to) = result.filter(|_| block.is_some()) {
                let value = self.convert(value, &ty, at)?;
                self.code.emit(Instr::Assign { to, value: self.rvalue(&value) }, at);
            }
            self.code.jump(end, at);
        }
        self.code.start(end, at);
        Ok(result.map_or_else(Value::void, |result| Value::new(Operand::Local(result), ty)))
    }

    fn arm(
        &mut self,
        label: Label,
        value: impl FnOnce(&mut Self) -> Lowered<Value>,
        at: Tokens,
    ) -> Lowered<Arm> {
        self.code.start(label, at);
        let value = self.with_temporaries(at, |this| {
            let value = value(this)?;
            if value.ty.is_record() { this.preserved(value, at) } else { Ok(value) }
        })?;
        Ok(Arm { value, block: self.code.current.take() })
    }

    fn choice_type(&self, left: &Value, right: &Value, at: Tokens) -> Lowered<Type> {
        let is_null =
            |value: &Value| value.constant() == Some(0) && value.ty.pointee().is_none_or(Type::is_void);
        Ok(match (&left.ty.kind, &right.ty.kind) {
            _ if let Some(common) = self.common_type(&left.ty, &right.ty) => common,
            (Kind::Void, _) | (_, Kind::Void) => Type::void(),
            (Kind::Pointer(_), Kind::Int(_)) | (Kind::Record(_), Kind::Record(_)) => left.ty.clone(),
            (Kind::Int(_), Kind::Pointer(_)) => right.ty.clone(),
            (Kind::Pointer(_), Kind::Pointer(_)) if is_null(right) => left.ty.clone(),
            (Kind::Pointer(_), Kind::Pointer(other)) if is_null(left) || other.is_void() => right.ty.clone(),
            (Kind::Pointer(_), Kind::Pointer(_)) => left.ty.clone(),
            _ => return Err(wrong_operands(&left.ty, &right.ty, at)),
        })
    }
}

fn holds<T: PartialOrd>(test: Comparison, left: T, right: T) -> bool {
    match test {
        Comparison::Eq => left == right,
        Comparison::Ne => left != right,
        Comparison::Lt => left < right,
        Comparison::Le => left <= right,
    }
}
