//! Calls.

use std::sync::Arc;

use lang_c::ast::{CallExpression, Expression};

use super::declarations::library_function;
use super::scope::Binding;
use super::sites::Site;
use super::types::{Integer, Kind, Signature, Type};
use super::values::Value;
use super::{Expr, Lowered, Lowerer};
use crate::ir::linkage::resolve;
use crate::ir::{Instr, Name, Operand, Terminator};
use crate::source::name;
use crate::syntax::{Failure, Tokens};

pub(super) const BUILTIN: &str = "__builtin_";

struct Callee {
    address: Operand,
    signature: Arc<Signature>,
    noreturn: bool,
}

impl Lowerer<'_> {
    pub fn function_address(&self, function: Name) -> Operand {
        match function.strip_prefix(BUILTIN) {
            Some(library) => library_function(library),
            None => Operand::Function(resolve(self.db, self.unit, function)),
        }
    }

    /// The library's own type for a function that the unit does not declare.
    pub fn library_declaration(&mut self, function: Name, at: Tokens) -> Lowered<Option<Binding>> {
        self.lookup(
            name(function.strip_prefix(BUILTIN).map_or(&format!("{BUILTIN}{function}"), |plain| plain)),
            at,
        )
    }

    fn callee(&mut self, callee: &Expr) -> Lowered<Callee> {
        let at = self.at(callee);
        if let Expression::Identifier(word) = &callee.node {
            let word = self.word(word);
            let binding = self
                .lookup(word, at)?
                .map_or_else(|| self.library_declaration(word, at), |found| Ok(Some(found)))?;
            match binding {
                Some(Binding::External { ty: Type { kind: Kind::Function(signature), .. }, noreturn }) => {
                    return Ok(Callee { address: self.function_address(word), signature, noreturn });
                }
                None => {
                    let signature = Arc::new(Signature::new(Integer::INT.into(), None, false));
                    return Ok(Callee { address: self.function_address(word), signature, noreturn: false });
                }
                Some(_) => {}
            }
        }
        let pointer = self.value(callee)?;
        match pointer.ty.pointee().map(|pointee| &pointee.kind) {
            Some(Kind::Function(signature)) => Ok(Callee {
                address: self.operand(&pointer, at)?,
                signature: Arc::clone(signature),
                noreturn: false,
            }),
            _ => Err(Failure::syntax(at, format!("`{}` is not a function", pointer.ty.spelling()))),
        }
    }

    pub fn call(&mut self, call: &CallExpression, is_used: bool, at: Tokens) -> Lowered<Value> {
        if let Some(value) = self.builtin(call, at)? {
            return Ok(value);
        }
        let Callee { address, signature, noreturn } = self.callee(&call.callee)?;
        if self.sort(address, call, at)? {
            return Ok(Value::void());
        }
        let result = &signature.result;
        let record = result
            .is_record()
            .then(|| self.temporary_object(result.clone(), at).and_then(|object| self.load(&object)))
            .transpose()?;
        let mut args: Vec<Operand> = record.iter().map(|record| record.place().base).collect();
        for (index, argument) in call.arguments.iter().enumerate() {
            args.push(
                self.argument(argument, signature.params.as_ref().and_then(|params| params.get(index)))?,
            );
        }
        // A pointer that nothing takes still has to be held, to be lost.
        let is_kept = self.scalar(result).is_some() && (is_used || result.is_data_pointer());
        let to = is_kept.then(|| self.temporary(result, at)).transpose()?;
        let subject = call.arguments.first().map(|argument| self.at(argument));
        self.code.emit(Instr::Call { to, callee: address, args }, Site { span: at, subject, target: None });
        if noreturn {
            self.code.end(Terminator::Unreachable, at);
        }
        Ok(to.map(|to| Value::new(Operand::Local(to), result.clone())).or(record).unwrap_or_else(Value::void))
    }

    fn argument(&mut self, argument: &Expr, param: Option<&Type>) -> Lowered<Operand> {
        let at = self.at(argument);
        let value = self.value(argument)?;
        let ty = match param {
            // The socket functions take a union of pointers, which any one of them stands for.
            Some(param) if param.is_record() && value.ty.pointee().is_some() => value.ty.clone(),
            Some(param) => param.clone(),
            None => value.ty.clone(),
        };
        if !ty.is_record() {
            return self.converted_operand(value, &ty, at);
        }
        let copy = self.temporary_object(ty, at)?;
        Ok(self.store(&copy, value, at)?.place().base)
    }
}
