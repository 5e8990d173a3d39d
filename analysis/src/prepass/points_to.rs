//! Which functions each function pointer may hold, by unification (Steensgaard).

use petgraph::unionfind::UnionFind;
use rustc_hash::FxHashMap;

use super::uses::{Location, Uses, field};
use crate::ir::{Global, Operand, Symbol};

#[derive(Default)]
struct Classes {
    ids: FxHashMap<Location, u32>,
    sets: UnionFind<u32>,
}

impl Classes {
    fn of(&mut self, location: Location) -> u32 {
        let id = *self.ids.entry(location).or_insert_with(|| self.sets.new_set());
        self.sets.find_mut(id)
    }

    fn unify(&mut self, left: Location, right: Location) -> bool {
        let (left, right) = (self.of(left), self.of(right));
        self.sets.union(left, right)
    }
}

/// For each function, in order: the registers that it calls through, and what they may hold.
pub(super) fn indirect_targets(
    functions: &[&Uses],
    globals: &[std::sync::Arc<Global>],
) -> Vec<Vec<(u32, Vec<Symbol>)>> {
    let mut classes = Classes::default();
    let mut addresses: Vec<(Location, Symbol)> =
        functions.iter().flat_map(|uses| &uses.addresses).copied().collect();
    for global in globals {
        for cell in global.initial.iter().flatten() {
            if let Some((Operand::Function(function), _)) = cell.value {
                addresses.extend([
                    (field(global.layout, cell.offset as i64), function),
                    (Location::Global(global.symbol), function),
                ]);
            }
        }
    }
    for &(left, right) in functions.iter().flat_map(|uses| &uses.flows) {
        classes.unify(left, right);
    }
    loop {
        let mut held: FxHashMap<u32, Vec<Symbol>> = FxHashMap::default();
        addresses
            .iter()
            .for_each(|&(location, function)| held.entry(classes.of(location)).or_default().push(function));
        held.values_mut().for_each(super::sort);
        let mut changed = false;
        let mut resolve = |(callee, args): &(Location, Vec<(u32, Location)>)| {
            let targets = held.get(&classes.of(*callee)).cloned().unwrap_or_default();
            for (&target, &(index, arg)) in
                targets.iter().flat_map(|target| args.iter().map(move |arg| (target, arg)))
            {
                changed |= classes.unify(Location::Local(target, index), arg);
            }
            (if let Location::Local(_, register) = *callee { register } else { 0 }, targets)
        };
        let targets =
            functions.iter().map(|uses| uses.indirect_calls.iter().map(&mut resolve).collect()).collect();
        if !changed {
            return targets;
        }
    }
}
