//! What each instruction reads and defines.

use smallvec::{SmallVec, smallvec};

use crate::ir::{Block, BlockId, Function, Instr, LocalId, Operand, Point, Rvalue, Terminator};

impl Operand {
    pub(crate) fn local(self) -> Option<LocalId> {
        if let Self::Local(local) = self { Some(local) } else { None }
    }
}

impl Rvalue {
    /// The operand, if this is the same address or number again.
    pub(crate) fn copied(&self) -> Option<Operand> {
        match *self {
            Self::Use(value) | Self::Retype { value, .. } | Self::Offset { base: value, bytes: 0, .. } => {
                Some(value)
            }
            _ => None,
        }
    }

    pub(crate) fn operands(&self) -> SmallVec<[Operand; 4]> {
        match *self {
            Self::Use(value)
            | Self::Convert { value, .. }
            | Self::Retype { value, .. }
            | Self::Offset { base: value, .. } => {
                smallvec![value]
            }
            Self::Binary { left, right, .. }
            | Self::Distance { left, right, .. }
            | Self::Element { base: left, index: right, .. } => {
                smallvec![left, right]
            }
            Self::Float { ref inputs, .. } => inputs[..].into(),
            Self::NextArgument => smallvec![],
        }
    }
}

impl Instr {
    pub(crate) fn operands(&self) -> SmallVec<[Operand; 4]> {
        match self {
            Self::Assign { value, .. } => value.operands(),
            Self::Load { from, .. } => smallvec![from.base],
            Self::Store { to, value, .. } => smallvec![to.base, *value],
            Self::Copy { to, from, .. } => smallvec![to.base, from.base],
            Self::Zero { to, .. } => smallvec![to.base],
            Self::Call { callee, args, .. } => args.iter().chain([callee]).copied().collect(),
            Self::Enter(_) | Self::Leave(_) | Self::Unsupported(_) => smallvec![],
        }
    }

    pub(crate) fn defined(&self) -> Option<LocalId> {
        match *self {
            Self::Assign { to, .. } | Self::Load { to, .. } | Self::Enter(to) => Some(to),
            Self::Call { to, .. } => to,
            _ => None,
        }
    }
}

impl Terminator {
    pub(crate) fn operands(&self) -> SmallVec<[Operand; 4]> {
        match *self {
            Self::Branch { left, right, .. } => smallvec![left, right],
            Self::Return(Some(value)) => smallvec![value],
            _ => smallvec![],
        }
    }

    pub(crate) fn successors(&self) -> SmallVec<[BlockId; 2]> {
        match *self {
            Self::Jump(next) => smallvec![next],
            Self::Branch { then, otherwise, .. } => smallvec![then, otherwise],
            Self::Return(_) | Self::Unreachable => smallvec![],
        }
    }
}

impl Function {
    pub(crate) fn block(&self, id: BlockId) -> &Block {
        &self.blocks[id.0 as usize]
    }

    pub(crate) fn local(&self, id: LocalId) -> &crate::ir::Local {
        &self.locals[id.0 as usize]
    }

    pub(crate) fn instr(&self, point: Point) -> Option<&Instr> {
        self.block(point.block).instrs.get(point.index as usize)
    }

    /// The instructions of the blocks from `first` up to `end`.
    pub(crate) fn instrs_in(
        &self,
        first: BlockId,
        end: BlockId,
    ) -> impl Iterator<Item = (Point, &Instr)> + Clone {
        (first.0..end.0).map(BlockId).flat_map(|block| {
            (0..).zip(&self.block(block).instrs).map(move |(index, instr)| (Point { block, index }, instr))
        })
    }

    pub(crate) fn instrs(&self) -> impl Iterator<Item = (Point, &Instr)> + Clone {
        self.instrs_in(BlockId(0), BlockId(self.blocks.len() as u32))
    }

    /// The type of a register.
    pub(crate) fn scalar(&self, operand: Operand) -> Option<crate::ir::Scalar> {
        match self.local(operand.local()?).home {
            crate::ir::Home::Register(scalar) => Some(scalar),
            crate::ir::Home::Memory(_) => None,
        }
    }

    pub(crate) fn is_pointer(&self, operand: Operand) -> bool {
        match (operand, self.scalar(operand)) {
            (Operand::Int(_) | Operand::Function(_), _) => false,
            (_, scalar) => scalar.is_none_or(|scalar| matches!(scalar, crate::ir::Scalar::Pointer { .. })),
        }
    }
}
