//! A function, with what a run needs to know of it: which registers can matter to the group.

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;

use super::group::Group;
use super::writers::{Writers, has_slots};
use crate::db::Db;
use crate::ir::{self, Function, Instr, Operand, Point, Rvalue, Terminator};
use crate::prepass::{self, Flow};
use crate::schema::evidence::{Gatherer, Item, ValueId};
use crate::schema::flows::{Body, CellId, CodeId, Flows};

pub(super) struct Code<'db> {
    pub id: CodeId,
    pub function: &'db Function,
    pub flow: &'db Flow,
    pub body: &'db Body,
    pub size: usize,
    pub is_recursive: bool,
    pub addresses: FxHashMap<Point, ValueId>,
    pub calls: FxHashMap<Point, u32>,
    pub copies: FxHashMap<Point, Item>,
    /// Without and with what only the result depends on.
    relevant: [FixedBitSet; 2],
    /// The registers that a loop adds to.
    pub stepped: FixedBitSet,
}

impl<'db> Code<'db> {
    pub fn of(
        db: &'db dyn Db,
        flows: &'db Flows,
        group: &Group,
        writers: &Writers,
        id: CodeId,
    ) -> Option<Self> {
        let body = flows.body(id)?;
        let (function, flow) =
            (ir::function(db, body.source.symbol)?.ok()?, prepass::flow(db, body.source.symbol)?);
        let Gatherer { addresses, calls, points, .. } = Gatherer::of(function);
        let none = FixedBitSet::with_capacity(function.locals.len());
        let mut code = Self {
            id,
            function,
            flow,
            body,
            size: function
                .instrs()
                .filter(|(_, instr)| !matches!(instr, Instr::Enter(_) | Instr::Leave(_)))
                .count(),
            is_recursive: prepass::component(db, function.symbol).is_some(),
            addresses,
            calls,
            copies: points
                .into_iter()
                .filter(|(item, _)| matches!(item, Item::Copy(_)))
                .map(|(item, point)| (point, item))
                .collect(),
            relevant: [none.clone(), none.clone()],
            stepped: none,
        };
        let mut seeds = Vec::new();
        for (point, instr) in function.instrs() {
            let matters = match *instr {
                Instr::Load { .. } | Instr::Store { .. } => {
                    code.cells(point).iter().any(|&cell| group.has(cell))
                }
                Instr::Copy { layout, .. } => has_slots(flows, group, layout),
                Instr::Call { .. } => {
                    code.targets(point).iter().any(|target| writers.touching.contains(target.index()))
                }
                _ => false,
            };
            seeds.extend(instr.operands().into_iter().filter(|_| matters));
            if let Instr::Assign {
                to,
                value:
                    Rvalue::Binary { .. }
                    | Rvalue::Element { .. }
                    | Rvalue::Offset { member: None, .. }
                    | Rvalue::Convert { .. },
            } = *instr
            {
                code.stepped
                    .set(to.0 as usize, flow.block(point.block).in_loop || code.stepped[to.0 as usize]);
            }
        }
        let returned = function
            .blocks
            .iter()
            .filter_map(|block| if let Terminator::Return(value) = block.end { value } else { None });
        code.relevant = [
            sources(function, seeds.clone()),
            sources(function, seeds.into_iter().chain(returned).collect()),
        ];
        Some(code)
    }

    pub fn relevant(&self, is_result_wanted: bool) -> &FixedBitSet {
        &self.relevant[usize::from(is_result_wanted)]
    }

    /// What the load or store of a pointer at a point may touch.
    pub fn cells(&self, point: Point) -> &'db [CellId] {
        self.addresses.get(&point).map_or(&[], |&address| self.body.cells_at(address))
    }

    pub fn targets(&self, point: Point) -> &'db [CodeId] {
        &self.body.targets[self.calls[&point] as usize]
    }
}

/// The locals that some operands are computed from, also through locals in memory.
fn sources(function: &Function, seeds: Vec<Operand>) -> FixedBitSet {
    let mut inputs: Vec<Vec<Operand>> = vec![Vec::new(); function.locals.len()];
    for (_, instr) in function.instrs() {
        let pointers = || instr.operands().into_iter().filter(|&operand| function.is_pointer(operand));
        match *instr {
            Instr::Assign { to, ref value } => inputs[to.0 as usize].extend(value.operands()),
            Instr::Load { to, .. } | Instr::Call { to: Some(to), .. }
                if function.is_pointer(Operand::Local(to)) =>
            {
                inputs[to.0 as usize].extend(pointers())
            }
            Instr::Store { to, .. } | Instr::Copy { to, .. } if function.scalar(to.base).is_none() => {
                to.base.local().into_iter().for_each(|local| inputs[local.0 as usize].extend(pointers()));
            }
            _ => {}
        }
    }
    let (mut reached, mut pending) = (FixedBitSet::with_capacity(inputs.len()), seeds);
    while let Some(operand) = pending.pop() {
        if let Some(local) = operand.local().filter(|local| !reached.put(local.0 as usize)) {
            pending.extend(&inputs[local.0 as usize]);
        }
    }
    reached
}
