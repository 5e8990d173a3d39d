//! The IR as text, for the trace and for tests to compare.

use std::fmt::{self, Display, Formatter};

use super::{Function, Instr, IntType, LocalId, Operand, Place, Rvalue, Scalar, Terminator};

impl Display for IntType {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        write!(out, "{}{}", if self.signed { 'i' } else { 'u' }, u32::from(self.bytes) * 8)
    }
}

impl Display for Scalar {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Int(ty) => ty.fmt(out),
            Self::Float { .. } => out.write_str("float"),
            Self::Pointer { .. } => out.write_str("ptr"),
            Self::FunctionPointer { .. } => out.write_str("code"),
        }
    }
}

impl Display for Function {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        for (number, block) in self.blocks.iter().enumerate() {
            write!(out, "{number}:")?;
            block.instrs.iter().try_for_each(|instr| write!(out, " {};", self.instr_text(instr)))?;
            writeln!(out, " {}", self.end_text(&block.end))?;
        }
        Ok(())
    }
}

impl Function {
    pub(crate) fn end_text(&self, end: &Terminator) -> String {
        match *end {
            Terminator::Jump(to) => format!("goto {}", to.0),
            Terminator::Branch { test, left, right, then, otherwise } => {
                format!("{test:?}({}) ? {} : {}", self.operands_text(&[left, right]), then.0, otherwise.0)
            }
            Terminator::Return(None) => "return".to_owned(),
            Terminator::Return(Some(value)) => format!("return {}", self.operand_text(value)),
            Terminator::Unreachable => "unreachable".to_owned(),
        }
    }

    pub(crate) fn local_text(&self, local: LocalId) -> String {
        self.locals[local.0 as usize].name.map_or_else(|| format!("%{}", local.0), |name| name.to_string())
    }

    pub(super) fn operand_text(&self, operand: Operand) -> String {
        match operand {
            Operand::Local(local) => self.local_text(local),
            Operand::Int(value) => value.to_string(),
            Operand::Global(symbol) => format!("@{}", symbol.name),
            Operand::Function(symbol) => symbol.name.to_string(),
            Operand::Text(bytes) => format!("\"{}\"", bytes.escape_ascii()),
        }
    }

    fn operands_text(&self, operands: &[Operand]) -> String {
        operands.iter().map(|operand| self.operand_text(*operand)).collect::<Vec<_>>().join(", ")
    }

    fn place_text(&self, place: Place) -> String {
        format!("[{}{:+}]", self.operand_text(place.base), place.offset).replace("+0]", "]")
    }

    pub(crate) fn instr_text(&self, instr: &Instr) -> String {
        let (local, place) =
            (|local: &LocalId| self.local_text(*local), |place: &Place| self.place_text(*place));
        match instr {
            Instr::Assign { to, value } => format!("{} = {}", local(to), self.rvalue_text(value)),
            Instr::Load { to, from, scalar } => format!("{} = {scalar} {}", local(to), place(from)),
            Instr::Store { to, value, scalar } => {
                format!("{scalar} {} = {}", place(to), self.operand_text(*value))
            }
            Instr::Copy { to, from, layout } => format!("{} {} = {}", layout.name, place(to), place(from)),
            Instr::Zero { to, bytes } => format!("zero {} {bytes}", place(to)),
            Instr::Call { to, callee, args } => {
                let result = to.as_ref().map(|to| local(to) + " = ").unwrap_or_default();
                format!("{result}{}({})", self.operand_text(*callee), self.operands_text(args))
            }
            Instr::Enter(entered) => format!("enter {}", local(entered)),
            Instr::Leave(left) => format!("leave {}", left.iter().map(local).collect::<Vec<_>>().join(" ")),
            Instr::Unsupported(what) => format!("unsupported {what}"),
        }
    }

    fn rvalue_text(&self, value: &Rvalue) -> String {
        let one = |operand: &Operand| self.operand_text(*operand);
        match value {
            Rvalue::Use(value) => one(value),
            Rvalue::Binary { op, left, right, ty } => format!("{op:?}.{ty}({}, {})", one(left), one(right)),
            Rvalue::Convert { value, ty } => format!("{ty}({})", one(value)),
            Rvalue::Offset { base, bytes, .. } => format!("{}{bytes:+}", one(base)),
            Rvalue::Element { base, index, stride, count, .. } => {
                let count = count.map(|count| format!(" of {count}")).unwrap_or_default();
                format!("{}+{}*{stride}{count}", one(base), one(index))
            }
            Rvalue::Distance { left, right, stride } => format!("({}-{})/{stride}", one(left), one(right)),
            Rvalue::Retype { value, layout } => format!("({}){}", layout.name, one(value)),
            Rvalue::Float { op: None, inputs } => format!("float({})", self.operands_text(inputs)),
            Rvalue::Float { op: Some(op), inputs } => format!("{op:?}.float({})", self.operands_text(inputs)),
            Rvalue::NextArgument => "any".into(),
        }
    }
}
