//! Dependences through registers, and ways out of a loop.

use super::{Clash, Doubt, Judgement, Plan, SiteId};
use crate::db::Db;
use crate::heap::{Spot, Touch};
use crate::ir::{
    BinaryOp, BlockId, Function, Instr, LocalId, Loop, Operand, Point, Rvalue, Scalar, Terminator,
};
use crate::prepass::{self, Flow};
use crate::sets::sort;

pub(super) fn check(db: &dyn Db, function: &Function, site: SiteId) -> Result<Plan, Judgement> {
    let flow = prepass::flow(db, function.symbol).expect("it was lowered");
    match site {
        SiteId::Loop(index) => check_loop(function, flow, &function.loops[index]),
        SiteId::Calls { .. } => check_calls(function, &site.borders(function)).map(|()| Plan::default()),
    }
}

/// The blocks from `first` up to `end`.
#[derive(Clone, Copy)]
struct Part<'a> {
    function: &'a Function,
    first: BlockId,
    end: BlockId,
}

impl Part<'_> {
    fn spot(self, point: Point) -> Spot {
        Spot { function: self.function.symbol, point }
    }

    fn definitions(self) -> Vec<(LocalId, Spot)> {
        let instrs = self
            .function
            .instrs_in(self.first, self.end)
            .filter(|(_, instr)| !matches!(instr, Instr::Enter(_)));
        instrs.filter_map(|(point, instr)| Some((instr.defined()?, self.spot(point)))).collect()
    }

    fn uses(self, local: LocalId) -> Vec<Spot> {
        let mut uses = Vec::new();
        for block in (self.first.0..self.end.0).map(BlockId) {
            let code = self.function.block(block);
            for (index, operands) in
                (0..).zip(code.instrs.iter().map(Instr::operands).chain([code.end.operands()]))
            {
                uses.extend(
                    operands
                        .iter()
                        .filter(|operand| **operand == Operand::Local(local))
                        .map(|_| self.spot(Point { block, index })),
                );
            }
        }
        uses
    }

    fn declares(self, local: LocalId) -> bool {
        self.function.instrs_in(self.first, self.end).any(|(_, instr)| *instr == Instr::Enter(local))
    }
}

fn clash(
    function: &Function,
    local: LocalId,
    earlier: (Spot, Touch),
    later: (Spot, Touch),
    distance: u32,
) -> Clash {
    Clash { earlier, later, name: function.local(local).name, distance: Some(distance) }
}

fn check_loop(function: &Function, flow: &Flow, looped: &Loop) -> Result<Plan, Judgement> {
    let part = |first, end| Part { function, first, end };
    let (whole, body) = (part(looped.head, looped.exit), part(looped.body, looped.step));
    for (block, code) in (0..).map(BlockId).zip(&function.blocks) {
        let spot = whole.spot(Point { block, index: code.instrs.len() as u32 });
        let (inside, in_body) =
            ((looped.head..looped.exit).contains(&block), (looped.body..looped.step).contains(&block));
        let crosses = |next: &BlockId| {
            if in_body {
                !(looped.head..looped.exit).contains(next)
            } else {
                !inside && looped.head < *next && *next < looped.exit
            }
        };
        if code.end.successors().iter().any(crosses) || inside && matches!(code.end, Terminator::Return(_)) {
            return Err(Judgement::LeavesEarly(spot));
        }
    }
    let live_at = |block: BlockId, local: LocalId| flow.block(block).live[local.0 as usize];
    let mut plan = Plan::default();
    let moved =
        [part(looped.head, looped.body), part(looped.step, looped.exit)].map(Part::definitions).concat();
    plan.navigators
        .extend(moved.iter().map(|(local, _)| *local).filter(|&local| function.local(local).name.is_some()));
    sort(&mut plan.navigators);
    plan.navigator_escapes = plan.navigators.iter().any(|&local| live_at(looped.exit, local));
    let mut changed = body.definitions();
    changed.sort_unstable();
    changed.dedup_by_key(|(local, _)| *local);
    let (mut clashes, mut doubt) = (Vec::new(), None);
    for &(local, written) in &changed {
        if !live_at(looped.step, local) && !live_at(looped.head, local) {
            plan.private.extend(
                (function.local(local).name.is_some()
                    && !body.declares(local)
                    && !plan.navigators.contains(&local))
                .then_some(local),
            );
        } else if let Some(op) = reduction(whole, body, local) {
            plan.reductions.push((local, op));
        } else if let Some(name) = function.local(local).name.filter(|_| !live_at(looped.head, local)) {
            doubt = Some(Doubt::StepNeeds(name));
        } else {
            let read = whole.uses(local).first().map_or((written, Touch::Write), |&read| (read, Touch::Read));
            clashes.push(clash(function, local, (written, Touch::Write), read, 1));
        }
    }
    // A loop that does nothing but advance is all dependence.
    let works = |instr: &Instr| {
        matches!(instr, Instr::Store { .. } | Instr::Copy { .. } | Instr::Zero { .. } | Instr::Call { .. })
    };
    if plan.reductions.is_empty()
        && clashes.is_empty()
        && !function.instrs_in(body.first, body.end).any(|(_, instr)| works(instr))
    {
        let carried = moved.iter().filter(|(local, _)| live_at(looped.head, *local));
        clashes.extend(carried.filter_map(|&(local, written)| {
            Some(clash(
                function,
                local,
                (written, Touch::Write),
                (*whole.uses(local).first()?, Touch::Read),
                1,
            ))
        }));
    }
    match doubt {
        _ if !clashes.is_empty() => Err(Judgement::Clashes { clashes, sure: true }),
        Some(doubt) => Err(Judgement::Unproved(doubt)),
        None => Ok(plan),
    }
}

/// The operation by which the body only accumulates into a register.
fn reduction(whole: Part, body: Part, total: LocalId) -> Option<BinaryOp> {
    let function = whole.function;
    let scalar = function
        .scalar(Operand::Local(total))
        .filter(|scalar| matches!(scalar, Scalar::Int(_) | Scalar::Float { .. }))?;
    let (mut ops, mut ends) = (Vec::new(), Vec::new());
    (whole.uses(total) == body.uses(total)).then_some(())?;
    for mut spot in body.uses(total) {
        let mut carrier = total;
        loop {
            let Instr::Assign { to, value } = function.instr(spot.point)? else { return None };
            let operands = value.operands();
            match *value {
                Rvalue::Use(_) | Rvalue::Convert { .. } => {}
                Rvalue::Float { op: None, .. } if operands.len() == 1 => {}
                Rvalue::Binary { op, .. } | Rvalue::Float { op: Some(op), .. } => match op {
                    BinaryOp::Sub if operands[0] == Operand::Local(carrier) && operands.len() == 2 => {
                        ops.push(BinaryOp::Add)
                    }
                    BinaryOp::Add | BinaryOp::Mul | BinaryOp::And | BinaryOp::Or | BinaryOp::Xor => {
                        ops.push(op)
                    }
                    _ => return None,
                },
                _ => return None,
            }
            let held = function.scalar(Operand::Local(*to))?;
            (std::mem::discriminant(&held) == std::mem::discriminant(&scalar)
                && held.bytes() >= scalar.bytes())
            .then_some(())?;
            if *to == total {
                break ends.push(spot);
            }
            let ([next], None) = (&whole.uses(*to)[..], function.local(*to).name) else { return None };
            (*next > spot && whole.definitions().iter().filter(|(local, _)| local == to).count() == 1)
                .then_some(())?;
            (carrier, spot) = (*to, *next);
        }
    }
    let mut writes: Vec<Spot> =
        whole.definitions().into_iter().filter(|(local, _)| *local == total).map(|(_, spot)| spot).collect();
    writes.sort_unstable();
    ends.sort_unstable();
    ops.dedup();
    if let ([op], true) = (&ops[..], writes == ends) { Some(*op) } else { None }
}

fn check_calls(function: &Function, borders: &[BlockId]) -> Result<(), Judgement> {
    let statements: Vec<Part> =
        borders.windows(2).map(|pair| Part { function, first: pair[0], end: pair[1] }).collect();
    let mut clashes = Vec::new();
    for (at, writer) in statements.iter().enumerate() {
        for (local, written) in
            writer.definitions().into_iter().filter(|(local, _)| function.local(*local).name.is_some())
        {
            for (other, statement) in statements.iter().enumerate().filter(|(other, _)| *other != at) {
                let writes = statement
                    .definitions()
                    .into_iter()
                    .filter(|(same, _)| *same == local && other > at)
                    .map(|(_, spot)| (spot, Touch::Write));
                for access in
                    statement.uses(local).into_iter().map(|spot| (spot, Touch::Read)).chain(writes).take(1)
                {
                    let (earlier, later) = if other > at {
                        ((written, Touch::Write), access)
                    } else {
                        (access, (written, Touch::Write))
                    };
                    clashes.push(clash(function, local, earlier, later, at.abs_diff(other) as u32));
                }
            }
        }
    }
    if clashes.is_empty() { Ok(()) } else { Err(Judgement::Clashes { clashes, sure: true }) }
}
