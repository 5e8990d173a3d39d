//! `qsort`, as a loop that compares any two elements, then a call that puts them in any order.

use lang_c::ast::CallExpression;

use super::declarations::library_function;
use super::sites::Site;
use super::types::{Integer, Type};
use super::{Lowered, Lowerer};
use crate::ir::{self, CHOICE, Comparison, Instr, Operand, PERMUTE, Rvalue, Terminator};
use crate::syntax::Tokens;

impl Lowerer<'_> {
    /// False if the call is something else, or the size of its elements is not a constant.
    pub fn sort(&mut self, callee: Operand, call: &CallExpression, at: Tokens) -> Lowered<bool> {
        let (Operand::Function(function), [array, count, size, compare]) = (callee, &call.arguments[..])
        else {
            return Ok(false);
        };
        if *function.name != "qsort" || ir::is_defined(self.db, function) {
            return Ok(false);
        }
        let Some(stride) = self
            .try_integer_constant(size)?
            .and_then(|size| i64::try_from(size).ok())
            .filter(|&size| size > 0)
        else {
            return Ok(false);
        };
        let (site, number) = (
            Site { span: at, subject: Some(self.at(array)), target: None },
            Type::from(Integer::address(self.target, false)),
        );
        let (array, count, compare) = (self.value(array)?, self.value(count)?, self.value(compare)?);
        let element = array
            .ty
            .pointee()
            .and_then(|ty| self.object_layout(ty))
            .filter(|layout| layout.size == stride as u64);
        let (base, callee) = (self.operand(&array, at)?, self.operand(&compare, at)?);
        let count = self.converted_operand(count, &number, at)?;

        // Indexing by a variable makes the elements runs, which can then change places.
        let zero = self.compute(Rvalue::Use(Operand::Int(0)), number.clone(), at)?;
        let index = self.operand(&zero, at)?;
        self.compute(Rvalue::Element { base, index, stride, count: None, element }, array.ty.clone(), at)?;
        let (head, done) = (self.code.start_new(at), self.code.label());
        let mut args = Vec::new();
        for _ in 0..2 {
            let (to, then) = (self.temporary(&number, at)?, self.code.label());
            self.code
                .emit(Instr::Call { to: Some(to), callee: library_function(CHOICE), args: Vec::new() }, at);
            let index = Operand::Local(to);
            self.code.end(
                Terminator::Branch { test: Comparison::Lt, left: index, right: count, then, otherwise: done },
                at,
            );
            self.code.start(then, at);
            let address = self.compute(
                Rvalue::Element { base, index, stride, count: None, element },
                array.ty.clone(),
                at,
            )?;
            args.push(self.operand(&address, at)?);
        }
        let then = self.code.label();
        self.code.end(
            Terminator::Branch { test: Comparison::Ne, left: args[0], right: args[1], then, otherwise: done },
            at,
        );
        self.code.start(then, at);
        self.code.emit(Instr::Call { to: None, callee, args }, at);
        self.code.jump(head, at);
        self.code.start(done, at);
        let args = vec![base, count, Operand::Int(stride.into())];
        self.code.emit(Instr::Call { to: None, callee: library_function(PERMUTE), args }, site);
        Ok(true)
    }
}
