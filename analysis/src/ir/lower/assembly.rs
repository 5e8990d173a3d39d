//! Inline assembly, as far as its operands and clobbers tell what it does.

use super::declarations::library_function;
use super::types::Type;
use super::values::{Object, Value};
use super::{Expr, Lowered, Lowerer};
use crate::ir::{ASSEMBLY, Instr, Operand};
use crate::syntax::Tokens;

impl Lowerer<'_> {
    /// Normalisation lists each constraint before its operand, and each clobber before a 0.
    pub fn assembly(&mut self, list: &[Expr], at: Tokens) -> Lowered<Value> {
        let (mut outputs, mut inputs, mut in_memory) = (Vec::new(), Vec::new(), Vec::new());
        let mut clobbers_memory = false;
        for [constraint, operand] in list.as_chunks().0 {
            let Tokens { first, last } = self.at(constraint);
            let words = self.item.tokens.get(first as usize..=last as usize).unwrap_or_default();
            let constraint: String = words.iter().map(|word| word.as_str().trim_matches('"')).collect();
            let is_clobber = self.at(operand).first == last;
            if is_clobber {
                clobbers_memory |= constraint == "memory";
            } else if !constraint.starts_with(['=', '+']) {
                inputs.push(self.value(operand)?);
            } else {
                let object = self.object(operand)?;
                if object.ty.is_aggregate() {
                    in_memory.push(Value::address(self.address_of(&object)?, object.ty.pointer()));
                    continue;
                }
                if constraint.starts_with('+') {
                    inputs.push(self.load(&object.unprobed())?);
                }
                outputs.push(object);
            }
        }
        // Otherwise it can neither follow a pointer nor hand one back.
        if clobbers_memory
            || !in_memory.is_empty()
            || outputs.iter().any(|output| self.fits_pointer(&output.ty))
        {
            in_memory.extend(inputs.into_iter().filter(|input| self.fits_pointer(&input.ty)));
        }
        let args = in_memory.iter().map(|value| self.operand(value, at)).collect::<Lowered<_>>()?;
        self.code.emit(Instr::Call { to: None, callee: library_function(ASSEMBLY), args }, at);
        outputs.iter().try_for_each(|output| self.set_to_anything(output, at))?;
        Ok(Value::void())
    }

    fn fits_pointer(&self, ty: &Type) -> bool {
        self.scalar(ty).is_none_or(|scalar| !ty.is_float() && scalar.bytes() >= self.target.pointer_bytes)
    }

    /// A pointer is one from a function without a body, so that using it is never taken for proved.
    fn set_to_anything(&mut self, output: &Object, at: Tokens) -> Lowered<()> {
        let ty = output.ty.unqualified();
        let value = if ty.pointee().is_some() {
            let to = self.temporary(&ty, at)?;
            self.code
                .emit(Instr::Call { to: Some(to), callee: library_function(ASSEMBLY), args: Vec::new() }, at);
            Value::new(Operand::Local(to), ty)
        } else {
            self.untracked(ty, at)?
        };
        self.store(output, value, at).map(drop)
    }
}
