//! Which assignments of a register may have given it its value at a point.

use fixedbitset::FixedBitSet;
use smallvec::{SmallVec, smallvec};

use crate::ir::{Function, Instr, LocalId, Point};

/// Where a register is assigned; `None` for a parameter's value on entry.
pub(super) type Definition = Option<Point>;

pub(super) struct Reaching<'a> {
    function: &'a Function,
    /// By register, in the order of the code.
    definitions: Vec<Vec<Definition>>,
    /// By register: the bit of its first definition, if it has several.
    first_bit: Vec<usize>,
    /// By block.
    entering: Vec<FixedBitSet>,
}

impl<'a> Reaching<'a> {
    pub fn of(function: &'a Function) -> Self {
        let mut definitions: Vec<Vec<Definition>> = vec![Vec::new(); function.locals.len()];
        definitions[..function.params as usize].iter_mut().for_each(|all| all.push(None));
        for (point, instr) in function.instrs().filter(|(_, instr)| !matches!(instr, Instr::Enter(_))) {
            instr.defined().into_iter().for_each(|local| definitions[local.0 as usize].push(Some(point)));
        }
        let (mut first_bit, mut bits) = (Vec::new(), 0);
        for all in &definitions {
            first_bit.push(bits);
            bits += if all.len() > 1 { all.len() } else { 0 };
        }
        let entering = vec![FixedBitSet::with_capacity(bits); function.blocks.len()];
        let mut reaching = Self { function, definitions, first_bit, entering };
        for param in (0..function.params as usize).filter(|&param| reaching.definitions[param].len() > 1) {
            reaching.entering[0].insert(reaching.first_bit[param]);
        }
        while bits > 0 && reaching.sweep() {}
        reaching
    }

    /// Whether a jump backwards brought something new.
    fn sweep(&mut self) -> bool {
        let mut changed = false;
        for (id, block) in self.function.blocks.iter().enumerate() {
            let mut leaving = self.entering[id].clone();
            for (index, instr) in (0..).zip(&block.instrs) {
                let Some(local) = instr.defined().map(|local| local.0 as usize) else { continue };
                let (all, first) = (&self.definitions[local], self.first_bit[local]);
                if all.len() > 1 {
                    leaving.remove_range(first..first + all.len());
                    let here = Some(Point { block: crate::ir::BlockId(id as u32), index });
                    leaving.extend(all.binary_search(&here).map(|at| first + at));
                }
            }
            for next in block.end.successors().into_iter().map(|next| next.0 as usize) {
                changed |= next <= id && !leaving.is_subset(&self.entering[next]);
                self.entering[next].union_with(&leaving);
            }
        }
        changed
    }

    pub fn at(&self, point: Point, local: LocalId) -> SmallVec<[Definition; 2]> {
        let all = &self.definitions[local.0 as usize];
        if all.len() <= 1 {
            return all[..].into();
        }
        let earlier = all[..all.partition_point(|&definition| definition < Some(point))].last();
        if let Some(&Some(near)) = earlier.filter(|near| near.is_some_and(|near| near.block == point.block)) {
            return smallvec![Some(near)];
        }
        let (entering, first) = (&self.entering[point.block.0 as usize], self.first_bit[local.0 as usize]);
        (first..).zip(all).filter(|(bit, _)| entering[*bit]).map(|(_, definition)| *definition).collect()
    }
}
