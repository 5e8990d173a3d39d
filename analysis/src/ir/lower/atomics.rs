//! Atomic operations, as the loads and stores that they are to a single thread.

use lang_c::ast::{Expression, UnaryOperator};

use super::builder::Label;
use super::declarations::library_function;
use super::types::{Integer, Type};
use super::values::{Object, Value};
use super::{Expr, Lowered, Lowerer};
use crate::ir::{BinaryOp, CHOICE, Comparison, Instr, Operand, Rvalue, Terminator};
use crate::syntax::{Failure, Tokens};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Family {
    Sync,
    Gnu,
    Clang,
}

#[derive(Clone, Copy)]
enum Update {
    Apply(BinaryOp),
    Nand,
    Least,
    Greatest,
}

/// The operation, and whether the result is the new value rather than the old.
fn update_named(operation: &str) -> Option<(Update, bool)> {
    let before = operation.strip_prefix("fetch_and_").or_else(|| operation.strip_prefix("fetch_"));
    let after = operation.strip_suffix("_and_fetch").or_else(|| operation.strip_suffix("_fetch"));
    let update = match before.or(after)? {
        "add" => Update::Apply(BinaryOp::Add),
        "sub" => Update::Apply(BinaryOp::Sub),
        "and" => Update::Apply(BinaryOp::And),
        "or" => Update::Apply(BinaryOp::Or),
        "xor" => Update::Apply(BinaryOp::Xor),
        "nand" => Update::Nand,
        "min" => Update::Least,
        "max" => Update::Greatest,
        _ => return None,
    };
    Some((update, before.is_none()))
}

impl Lowerer<'_> {
    /// `None` if the word names no atomic operation.
    pub fn atomic(&mut self, word: &str, arguments: &[Expr], at: Tokens) -> Lowered<Option<Value>> {
        let families =
            [("__sync_", Family::Sync), ("__atomic_", Family::Gnu), ("__c11_atomic_", Family::Clang)];
        let Some((family, operation)) =
            families.into_iter().find_map(|(prefix, family)| Some((family, word.strip_prefix(prefix)?)))
        else {
            return Ok(None);
        };
        // Without `_n` or a size, GNU's operations take pointers to their values.
        let (operation, is_indirect) = match operation.rsplit_once('_') {
            Some((plain, "n" | "1" | "2" | "4" | "8" | "16")) => (plain, false),
            _ => (operation, family == Family::Gnu),
        };
        let (value, others) = match (operation, arguments) {
            ("synchronize" | "thread_fence" | "signal_fence", others) => (Value::void(), others),
            ("is_lock_free" | "always_lock_free", others) => {
                let any = self.untracked(Integer::INT.into(), at)?;
                (self.convert(any, &Integer::BOOL.into(), at)?, others)
            }
            ("load", [target, result, others @ ..]) if is_indirect => {
                let (target, result) = (self.target_of(target)?, self.variable_at(result)?);
                let held = self.load(&target)?;
                (self.store(&result, held, at).map(|_| Value::void())?, others)
            }
            ("load", [target, others @ ..]) => {
                (self.target_of(target).and_then(|it| self.load(&it))?, others)
            }
            ("store" | "init", [target, new, others @ ..]) => {
                let (new, target) = (self.given(new, is_indirect)?, self.target_of(target)?);
                (self.store(&target, new, at).map(|_| Value::void())?, others)
            }
            ("exchange", [target, new, result, others @ ..]) if is_indirect => {
                let (new, target) = (self.given(new, true)?, self.target_of(target)?);
                let (result, old) = (self.variable_at(result)?, self.exchange(&target, new, at)?);
                (self.store(&result, old, at).map(|_| Value::void())?, others)
            }
            ("exchange" | "lock_test_and_set" | "swap", [target, new, others @ ..]) => {
                let (new, target) = (self.value(new)?, self.target_of(target)?);
                (self.exchange(&target, new, at)?, others)
            }
            ("test_and_set", [target, others @ ..]) => {
                let flag = self.flag_at(target)?;
                let old = self.exchange(&flag, Value::int(1, Integer::INT), at)?;
                (self.convert(old, &Integer::BOOL.into(), at)?, others)
            }
            ("clear" | "lock_release", [target, others @ ..]) => {
                let target =
                    if family == Family::Sync { self.target_of(target)? } else { self.flag_at(target)? };
                (self.store(&target, Value::int(0, Integer::INT), at).map(|_| Value::void())?, others)
            }
            ("bool_compare_and_swap" | "val_compare_and_swap", [target, expected, new, others @ ..]) => {
                let (expected, new, target) =
                    (self.value(expected)?, self.value(new)?, self.target_of(target)?);
                let old = self.load(&target)?;
                let swapped = self.swap_if_equal(&target, [old.clone(), expected, new], false, None, at)?;
                (if operation.starts_with("bool") { swapped } else { old }, others)
            }
            (
                "compare_exchange" | "compare_exchange_strong" | "compare_exchange_weak",
                [target, expected, new, others @ ..],
            ) => {
                let is_weak = match others.first().filter(|_| family == Family::Gnu) {
                    Some(weak) => self.try_integer_constant(weak)? != Some(0),
                    None => operation.ends_with("weak"),
                };
                let (new, target) = (self.given(new, is_indirect)?, self.target_of(target)?);
                let seen = self.variable_at(expected)?;
                let values = [self.load(&target)?, self.load(&seen)?, new];
                (self.swap_if_equal(&target, values, is_weak, Some(&seen), at)?, others)
            }
            (_, [target, operand, others @ ..])
                if let Some((update, gives_new)) = update_named(operation) =>
            {
                let (operand, target) = (self.value(operand)?, self.target_of(target)?);
                let old = self.load(&target)?;
                let new = self.updated(update, old.clone(), operand, family, at)?;
                let new = self.store(&target, new, at)?;
                (if gives_new { new } else { old }, others)
            }
            _ => return Ok(None),
        };
        others.iter().try_for_each(|order| self.discard(order))?;
        Ok(Some(value))
    }

    /// It is always in memory, so that a loop which changes it is never taken for a reduction.
    fn target_of(&mut self, pointer: &Expr) -> Lowered<Object> {
        let (value, at) = (self.value(pointer)?, self.at(pointer));
        let object = self.pointed_at(&value, at, at)?;
        match object.ty.is_void() {
            true => Err(Failure::unsupported(at, "an atomic operation through `void *`")),
            false => Ok(object),
        }
    }

    /// The first byte of whatever is pointed at.
    fn flag_at(&mut self, pointer: &Expr) -> Lowered<Object> {
        let (value, at) = (self.value(pointer)?, self.at(pointer));
        let byte = Type::from(Integer::of_size(1, false, self.target));
        self.convert(value, &byte.pointer(), at).and_then(|byte| self.pointed_at(&byte, at, at))
    }

    /// A variable that only carries an operand or a result may stay in its register.
    fn variable_at(&mut self, pointer: &Expr) -> Lowered<Object> {
        match &pointer.node {
            Expression::UnaryOperator(unary) if unary.node.operator.node == UnaryOperator::Address => {
                self.object(&unary.node.operand)
            }
            _ => self.target_of(pointer),
        }
    }

    fn given(&mut self, argument: &Expr, is_indirect: bool) -> Lowered<Value> {
        if is_indirect {
            self.variable_at(argument).and_then(|it| self.load(&it))
        } else {
            self.value(argument)
        }
    }

    fn exchange(&mut self, target: &Object, new: Value, at: Tokens) -> Lowered<Value> {
        let mut old = self.load(target)?;
        if old.ty.is_record() {
            old = self.preserved(old, at)?;
        }
        self.store(target, new, at).map(|_| old)
    }

    /// Tells whether it stored the new value. If not, `seen` gets the old one.
    fn swap_if_equal(
        &mut self,
        target: &Object,
        [old, expected, new]: [Value; 3],
        is_weak: bool,
        seen: Option<&Object>,
        at: Tokens,
    ) -> Lowered<Value> {
        let (left, right) = match self.scalar(&old.ty).filter(|_| !old.ty.is_float()) {
            Some(_) => (self.operand(&old, at)?, self.converted_operand(expected, &old.ty, at)?),
            // Their bytes are compared, and those are not tracked.
            None => {
                let any = self.untracked(Integer::INT.into(), at)?;
                (self.operand(&any, at)?, Operand::Int(0))
            }
        };
        let swapped = self.as_truth(at, |this, yes, no| {
            let failure = this.code.label();
            this.go_on_if(Comparison::Eq, left, right, failure, at);
            if is_weak {
                let to = this.temporary(&Integer::INT.into(), at)?;
                let callee = library_function(CHOICE);
                this.code.emit(Instr::Call { to: Some(to), callee, args: Vec::new() }, at);
                this.go_on_if(Comparison::Eq, Operand::Local(to), Operand::Int(0), failure, at);
            }
            this.store(target, new, at)?;
            this.code.jump(yes, at);
            this.code.start(failure, at);
            seen.map(|seen| this.store(seen, old, at)).transpose()?;
            this.code.jump(no, at);
            Ok(None)
        })?;
        Ok(Value { ty: Integer::BOOL.into(), ..swapped })
    }

    fn go_on_if(&mut self, test: Comparison, left: Operand, right: Operand, otherwise: Label, at: Tokens) {
        let then = self.code.label();
        self.code.end(Terminator::Branch { test, left, right, then, otherwise }, at);
        self.code.start(then, at);
    }

    fn updated(
        &mut self,
        update: Update,
        old: Value,
        operand: Value,
        family: Family,
        at: Tokens,
    ) -> Lowered<Value> {
        let is_step = matches!(update, Update::Apply(BinaryOp::Add | BinaryOp::Sub));
        let number = Type::from(Integer::address(self.target, is_step));
        let (old, operand) = match old.ty.pointee() {
            None => (old.clone(), self.convert(operand, &old.ty, at)?),
            Some(_) if is_step && family == Family::Clang => (old, operand),
            // gcc moves a pointer by bytes.
            Some(_) if is_step => {
                let bytes = Type::from(Integer::char(self.target)).pointer();
                (self.convert(old, &bytes, at)?, self.convert(operand, &number, at)?)
            }
            Some(_) => (self.convert(old, &number, at)?, self.convert(operand, &number, at)?),
        };
        match update {
            Update::Apply(op) => self.arithmetic(op, old, operand, at),
            Update::Nand => {
                let both = self.arithmetic(BinaryOp::And, old, operand, at)?;
                self.arithmetic(BinaryOp::Xor, both, Value::int(-1, Integer::INT), at)
            }
            Update::Least | Update::Greatest if old.ty.is_float() => {
                self.float_result(None, &[&old, &operand], old.ty.clone(), at)
            }
            Update::Least | Update::Greatest => {
                let (to, done) = (self.in_temporary(&old, at)?, self.code.label());
                let (held, other) = (Operand::Local(to), self.operand(&operand, at)?);
                let (left, right) =
                    if matches!(update, Update::Least) { (other, held) } else { (held, other) };
                self.go_on_if(Comparison::Lt, left, right, done, at);
                self.code.emit(Instr::Assign { to, value: Rvalue::Use(other) }, at);
                self.code.start(done, at);
                Ok(Value::new(held, old.ty))
            }
        }
    }
}
