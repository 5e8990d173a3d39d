//! What looks like a call and is not: the compiler's built-ins, and normalisation's stand-ins.

use lang_c::ast::{CallExpression, Expression};

use super::calls::BUILTIN;
use super::declarations::library_function;
use super::types::{Integer, Rank, Type};
use super::values::{Object, Storage, Value};
use super::{Expr, Lowered, Lowerer};
use crate::ir::{BinaryOp, Comparison, Instr, Operand, Terminator};
use crate::source::name;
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
            _ if word.starts_with("__atomic_") || word.starts_with("__sync_") => {
                self.atomic(word, arguments, at)?
            }
            _ => return Ok(None),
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

    /// Its result has the type of what the first argument points at. No run gets past it, but what
    /// it may store follows it, so that the schema knows of counts and links that change this way.
    fn atomic(&mut self, word: &str, arguments: &[Expr], at: Tokens) -> Lowered<Value> {
        let values = arguments.iter().map(|argument| self.value(argument)).collect::<Lowered<Vec<_>>>()?;
        self.code.emit(Instr::Unsupported(name("an atomic operation")), at);
        let target =
            values.first().and_then(|first| Some((first.place(), first.ty.pointee()?.unqualified())));
        let Some((place, ty)) = target.filter(|(_, ty)| self.scalar(ty).is_some()) else {
            return Ok(Value::new(Operand::Int(0), Integer::INT));
        };
        let object = Object { storage: Storage::Memory(place), ty, at, token: None, subject: None };
        let old = self.load(&object)?;
        let operand = values.get(if word.contains("compare") { 2 } else { 1 }).cloned();
        let op =
            [("add", BinaryOp::Add), ("sub", BinaryOp::Sub)].into_iter().find(|(op, _)| word.contains(op));
        let new = match (op, operand) {
            (Some((_, op)), Some(operand)) => Some(self.arithmetic(op, old.clone(), operand, at)?),
            (_, operand) => operand.filter(|_| !word.contains("load") && object.ty.is_data_pointer()),
        };
        let new = new.map(|new| self.store(&object, new, at)).transpose()?;
        Ok(new.filter(|_| word.ends_with("_fetch")).unwrap_or(old))
    }
}
