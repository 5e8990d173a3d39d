//! The code that a search has run.

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;

use crate::db::Db;
use crate::exec::code;
use crate::ir::{BlockId, Function, Instr, Symbol, Terminator};
use crate::prepass::Flow;

#[derive(Default)]
pub(super) struct Coverage<'db> {
    places: FxHashMap<Symbol, usize>,
    /// In the order of their first calls, each with the blocks that have run.
    entered: Vec<(&'db Function, &'db Flow, FixedBitSet)>,
}

impl<'db> Coverage<'db> {
    /// A function's code, after the place to give `visit`.
    pub fn enter(&mut self, db: &'db dyn Db, symbol: Symbol) -> Option<(usize, &'db Function, &'db Flow)> {
        if !self.places.contains_key(&symbol) {
            let (function, flow) = code(db, symbol)?;
            self.places.insert(symbol, self.entered.len());
            self.entered.push((
                function,
                flow,
                FixedBitSet::with_capacity_and_blocks(function.blocks.len(), [1]),
            ));
        }
        let place = self.places[&symbol];
        Some((place, self.entered[place].0, self.entered[place].1))
    }

    pub fn visit(&mut self, place: usize, block: BlockId) {
        self.entered[place].2.insert(block.0 as usize);
    }

    pub fn functions(&self) -> Vec<Symbol> {
        self.entered.iter().map(|(function, ..)| function.symbol).collect()
    }

    /// Whether a function that has run has a call that has not, other than one that ends the program.
    pub fn misses_calls(&self) -> bool {
        let mut missed = (self.entered.iter())
            .flat_map(|(function, _, visited)| visited.zeroes().map(|block| &function.blocks[block]));
        missed.any(|block| {
            block.end != Terminator::Unreachable
                && block.instrs.iter().any(|instr| matches!(instr, Instr::Call { .. }))
        })
    }
}
