//! What a stretch of a function's IR does with its variables, and where it jumps.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::ir::{BlockId, Function, FunctionPlaces, Instr, InstrPlace, LocalId, Operand, Terminator};

pub(super) type Locals = BTreeSet<LocalId>;

/// Named locals only.
#[derive(Default)]
pub(super) struct Uses {
    pub declared: Locals,
    /// For a local in memory: its address is used.
    pub read: Locals,
    pub assigned: Locals,
}

impl Uses {
    pub fn of<'a>(function: &Function, instrs: impl Iterator<Item = &'a Instr>) -> Self {
        let mut uses = Self::default();
        for instr in instrs {
            uses.read.extend(instr.operands().into_iter().filter_map(Operand::local));
            uses.assigned.extend(destination(instr));
            if let Instr::Enter(local) = instr {
                uses.declared.insert(*local);
            }
        }
        for locals in [&mut uses.declared, &mut uses.read, &mut uses.assigned] {
            locals.retain(|local| name(function, *local).is_some());
        }
        uses
    }

    pub fn of_blocks(function: &Function, blocks: impl Iterator<Item = usize> + Clone) -> Self {
        let blocks = blocks.map(|block| &function.blocks[block]);
        let mut uses = Self::of(function, blocks.clone().flat_map(|block| &block.instrs));
        let in_jumps = blocks.flat_map(|block| block.end.operands()).filter_map(Operand::local);
        uses.read.extend(in_jumps.filter(|local| name(function, *local).is_some()));
        uses
    }
}

pub(super) fn blocks(start: BlockId, end: BlockId) -> Range<usize> {
    start.0 as usize..end.0 as usize
}

pub(super) fn name(function: &Function, local: LocalId) -> Option<&'static str> {
    function.locals[local.0 as usize].name.map(|name| name.as_ref().as_str())
}

pub(super) fn instrs(function: &Function, blocks: Range<usize>) -> impl Iterator<Item = &Instr> {
    function.blocks[blocks].iter().flat_map(|block| &block.instrs)
}

pub(super) fn placed_instrs<'a>(
    function: &'a Function,
    places: &'a FunctionPlaces,
    blocks: Range<usize>,
) -> impl Iterator<Item = (&'a Instr, &'a InstrPlace)> {
    blocks.flat_map(|block| function.blocks[block].instrs.iter().zip(&places.instrs[block]))
}

pub(super) fn successors(end: &Terminator) -> Vec<usize> {
    end.successors().into_iter().map(|block| block.0 as usize).collect()
}

pub(super) fn self_calls(function: &Function, blocks: Range<usize>) -> usize {
    let itself = Operand::Function(function.symbol);
    instrs(function, blocks)
        .filter(|instr| matches!(instr, Instr::Call { callee, .. } if *callee == itself))
        .count()
}

pub(super) fn destination(instr: &Instr) -> Option<LocalId> {
    instr.defined().filter(|_| !matches!(instr, Instr::Enter(_)))
}
