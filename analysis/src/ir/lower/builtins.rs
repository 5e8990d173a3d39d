//! What looks like a call and is not: the compiler's built-ins, and normalisation's stand-ins.

use lang_c::ast::{CallExpression, Expression};

use super::calls::BUILTIN;
use super::declarations::library_function;
use super::types::{Integer, Rank, Type};
use super::values::{Object, Storage, Value};
use super::{Expr, Lowered, Lowerer};
use crate::ir::{BinaryOp, Comparison, Instr, Terminator};
use crate::syntax::{Failure, Tokens};

impl Lowerer<'_> {
    fn callee_word(&self, call: &CallExpression) -> &'static str {
        if let Expression::Identifier(word) = &call.callee.node { self.text(word) } else { "" }
    }

    /// Whether the call is only its first argument, with a hint to the optimiser.
    pub fn is_hint(&self, call: &CallExpression) -> bool {
        let hint = self.callee_word(call).strip_prefix(BUILTIN);
        matches!(hint, Some("expect" | "expect_with_probability" | "assume_aligned"))
            && !call.arguments.is_empty()
    }

    /// The argument that the whole call stands for.
    pub fn chosen<'t>(&mut self, call: &'t CallExpression) -> Lowered<Option<&'t Expr>> {
        Ok(match (self.callee_word(call), &call.arguments[..]) {
            ("__builtin_choose_expr", [test, first, second]) => {
                Some(if self.integer_constant(test)? != 0 { first } else { second })
            }
            _ => call.arguments.first().filter(|_| self.is_hint(call)),
        })
    }

    pub fn builtin(&mut self, call: &CallExpression, at: Tokens) -> Lowered<Option<Value>> {
        let (word, arguments) = (self.callee_word(call), &call.arguments[..]);
        let truth = |holds: bool| Value::int(holds.into(), Integer::INT);
        Ok(Some(match (word, word.strip_prefix(BUILTIN).unwrap_or_default(), arguments) {
            ("&&", _, [label]) => self.label_address(label),
            ("goto", _, [address]) => self.computed_goto(address, at).map(|()| Value::void())?,
            (_, "types_compatible_p", [left, right]) => match (&left.node, &right.node) {
                (Expression::SizeOfTy(left), Expression::SizeOfTy(right)) => {
                    truth(self.type_name(&left.node.0)?.is_compatible(&self.type_name(&right.node.0)?))
                }
                _ => return Err(Failure::syntax(at, "two types are needed here")),
            },
            (_, "constant_p", [value]) => truth(self.try_integer_constant(value)?.is_some()),
            (_, "object_size" | "dynamic_object_size", [_, kind]) => {
                let ty = Integer::address(self.target, false);
                Value::int(
                    if self.integer_constant(kind)? < 2 { ty.ir(self.target).limits().1 } else { 0 },
                    ty,
                )
            }
            (_, "va_start" | "c23_va_start" | "va_copy", [list, ..]) => {
                let (to, bytes) =
                    (self.value(list)?.place(), self.argument_list_type().and_then(|ty| self.size(&ty, at))?);
                self.code.emit(Instr::Zero { to, bytes }, at);
                Value::void()
            }
            (_, "va_end" | "prefetch", _) => {
                arguments.iter().try_for_each(|argument| self.discard(argument)).map(|()| Value::void())?
            }
            (_, "unreachable" | "trap", _) => {
                self.code
                    .emit(Instr::Call { to: None, callee: library_function("abort"), args: Vec::new() }, at);
                self.code.end(Terminator::Unreachable, at);
                Value::void()
            }
            (_, "huge_val" | "huge_valf" | "huge_vall" | "inf" | "inff" | "infl", _) => {
                Value::float(f64::INFINITY, Type::float(8))
            }
            (_, "nan" | "nanf" | "nanl", _) => Value::float(f64::NAN, Type::float(8)),
            (
                _,
                "isnan" | "isinf" | "isfinite" | "isnormal" | "signbit" | "isgreater" | "isgreaterequal"
                | "isless" | "islessequal" | "islessgreater" | "isunordered",
                _,
            ) => {
                let inputs =
                    arguments.iter().map(|argument| self.value(argument)).collect::<Lowered<Vec<_>>>()?;
                self.float_result(None, &inputs.iter().collect::<Vec<_>>(), Integer::INT.into(), at)?
            }
            (_, "add_overflow", [left, right, result]) => {
                self.checked(BinaryOp::Add, [left, right, result], at)?
            }
            (_, "sub_overflow", [left, right, result]) => {
                self.checked(BinaryOp::Sub, [left, right, result], at)?
            }
            (_, "mul_overflow", [left, right, result]) => {
                self.checked(BinaryOp::Mul, [left, right, result], at)?
            }
            ("asm" | "__asm" | "__asm__", ..) => self.assembly(arguments, at)?,
            _ => return self.atomic(word, arguments, at),
        }))
    }

    /// Stores the wrapped result, and tells whether it differs from the exact one.
    fn checked(&mut self, op: BinaryOp, [left, right, result]: [&Expr; 3], at: Tokens) -> Lowered<Value> {
        let wide = Type::from(Integer { rank: Rank::Wide, signed: true });
        let (left, right, pointer) = (self.value(left)?, self.value(right)?, self.value(result)?);
        let left = self.convert(left, &wide, at)?;
        let exact = self.arithmetic(op, left, right, at)?;
        let ty = pointer.ty.pointee().cloned().unwrap_or_else(Type::void);
        let object = Object {
            storage: Storage::Memory(pointer.place()),
            ty,
            at,
            token: None,
            subject: Some(self.at(result)),
        };
        let stored = self.store(&object, exact.clone(), at)?;
        let (left, right) = (self.operand(&exact, at)?, self.operand(&stored, at)?);
        self.as_truth(at, |this, then, otherwise| {
            this.code.end(Terminator::Branch { test: Comparison::Ne, left, right, then, otherwise }, at);
            Ok(None)
        })
    }
}
