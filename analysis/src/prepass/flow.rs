//! One function's control flow: where it loops, and which registers are still to be read.

use fixedbitset::FixedBitSet;
use smallvec::SmallVec;

use super::walks::{Walk, walks};
use crate::ir::{BlockId, Function, Home, Instr, LocalId, Operand, Point, Terminator};

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Flow {
    pub blocks: Vec<BlockFlow>,
    pub walks: Vec<Walk>,
    /// The parameters that are only stored, returned or compared, so that what they point at is not needed.
    pub unread: Vec<bool>,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct BlockFlow {
    /// Locals in memory always count as live.
    pub live: FixedBitSet,
    /// Per instruction: the registers that it uses or defines for the last time.
    pub dying: Vec<SmallVec<[LocalId; 2]>>,
    pub predecessors: u32,
    /// The last block that jumps back here.
    pub loops_from: Option<BlockId>,
    /// For a block that is jumped back to: the constants that its loop's ways out compare with.
    pub thresholds: Vec<i128>,
    pub in_loop: bool,
}

impl Flow {
    pub fn of(function: &Function) -> Self {
        let mut memory = FixedBitSet::with_capacity(function.locals.len());
        memory.extend(
            function
                .locals
                .iter()
                .enumerate()
                .filter(|(_, local)| matches!(local.home, Home::Memory(_)))
                .map(|(id, _)| id),
        );
        let blocks =
            function.blocks.iter().map(|_| BlockFlow { live: memory.clone(), ..BlockFlow::default() });
        let mut flow =
            Self { blocks: blocks.collect(), walks: walks(function), unread: unread_parameters(function) };
        for (from, block) in (0..).map(BlockId).zip(&function.blocks) {
            for next in block.end.successors() {
                let target = &mut flow.blocks[next.0 as usize];
                target.predecessors += 1;
                target.loops_from = (next <= from).then_some(from).or(target.loops_from);
            }
        }
        for head in 0..flow.blocks.len() {
            let Some(last) = flow.blocks[head].loops_from else { continue };
            flow.blocks[head..=last.0 as usize].iter_mut().for_each(|block| block.in_loop = true);
            flow.blocks[head].thresholds = thresholds(function, head as u32..=last.0);
        }
        while flow.sweep(function, &memory) {}
        flow
    }

    pub fn block(&self, id: BlockId) -> &BlockFlow {
        &self.blocks[id.0 as usize]
    }

    fn sweep(&mut self, function: &Function, memory: &FixedBitSet) -> bool {
        let mut changed = false;
        for (id, block) in function.blocks.iter().enumerate().rev() {
            let mut live = memory.clone();
            block.end.successors().into_iter().for_each(|next| live.union_with(&self.block(next).live));
            live.extend(
                block.end.operands().into_iter().filter_map(Operand::local).map(|local| local.0 as usize),
            );
            let mut dying = vec![SmallVec::new(); block.instrs.len()];
            for (instr, dying) in block.instrs.iter().zip(&mut dying).rev() {
                let used = || instr.operands().into_iter().filter_map(Operand::local);
                dying.extend(used().chain(instr.defined()).filter(|local| !live[local.0 as usize]));
                instr
                    .defined()
                    .into_iter()
                    .for_each(|local| live.set(local.0 as usize, memory[local.0 as usize]));
                live.extend(used().map(|local| local.0 as usize));
            }
            changed |= live != self.blocks[id].live && self.blocks[id].loops_from.is_some();
            (self.blocks[id].live, self.blocks[id].dying) = (live, dying);
        }
        changed
    }

    pub fn dying(&self, point: Point) -> &[LocalId] {
        &self.block(point.block).dying[point.index as usize]
    }
}

fn unread_parameters(function: &Function) -> Vec<bool> {
    let mut unread = vec![true; function.params as usize];
    for (_, instr) in function.instrs() {
        let operands = match *instr {
            Instr::Store { to, .. } if function.scalar(to.base).is_some() => smallvec::smallvec![to.base],
            _ => instr.operands(),
        };
        operands.into_iter().filter_map(Operand::local).for_each(|local| {
            unread.get_mut(local.0 as usize).into_iter().for_each(|unread| *unread = false)
        });
    }
    unread
}

fn thresholds(function: &Function, blocks: std::ops::RangeInclusive<u32>) -> Vec<i128> {
    let mut found = Vec::new();
    for block in blocks.clone().map(|id| function.block(BlockId(id))) {
        if let Terminator::Branch { left, right, then, otherwise, .. } = block.end
            && [then, otherwise].iter().any(|next| {
                !blocks.contains(&next.0)
                    || function.block(*next).instrs.is_empty()
                        && function.block(*next).end.successors().iter().all(|next| !blocks.contains(&next.0))
            })
            && let (Operand::Int(value), _) | (_, Operand::Int(value)) = (left, right)
        {
            found.extend([value, value + 1]);
        }
    }
    found.sort_unstable();
    found.dedup();
    found.truncate(8);
    found
}
