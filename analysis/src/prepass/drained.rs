//! Loops that read each pointer of an array once, and then free the array, as when a hash table is
//! resized. An element is dead once it is read. If the abstract run kept it, the array would seem to
//! share every node that has moved elsewhere.
//!
//! Forgetting a pointer is always sound; a wrong guess here costs only precision.

use rustc_hash::FxHashMap;

use crate::db::Db;
use crate::ir::{self, BlockId, Function, Instr, Layout, LocalId, Loop, Operand, Point, Rvalue, Terminator};
use crate::libc::{self, Param};

/// Where a value comes from, through copies and conversions.
#[derive(Clone, Copy, PartialEq)]
enum Origin {
    Variable(LocalId),
    Member(Layout, i64),
}

struct Temporaries<'a>(FxHashMap<LocalId, &'a Instr>);

/// The loads of such elements.
pub(super) fn drained_loads(db: &dyn Db, function: &Function) -> Vec<Point> {
    if function.loops.is_empty() {
        return Vec::new();
    }
    let defined = function.instrs().filter_map(|(_, instr)| Some((instr.defined()?, instr)));
    let temporaries = Temporaries(defined.filter(|(to, _)| function.local(*to).name.is_none()).collect());
    let drained = |scan: &Loop| {
        freed_from(db, function, scan.exit).find_map(|array| temporaries.only_load(function, scan, array))
    };
    function.loops.iter().filter_map(drained).collect()
}

/// What is freed from a block on, before any branch.
fn freed_from(db: &dyn Db, function: &Function, start: BlockId) -> impl Iterator<Item = Operand> {
    let blocks = std::iter::successors(Some(start), |&block| match function.block(block).end {
        Terminator::Jump(next) if next > block => Some(next),
        _ => None,
    });
    blocks.flat_map(|block| &function.block(block).instrs).filter_map(move |instr| match instr {
        Instr::Call { callee: Operand::Function(callee), args, .. } if !ir::is_defined(db, *callee) => {
            let freed =
                libc::outside(db, *callee).model.params.iter().position(|param| *param == Param::Frees)?;
            args.get(freed).copied()
        }
        _ => None,
    })
}

impl Temporaries<'_> {
    fn origin(&self, operand: Operand) -> Option<Origin> {
        let local = operand.local()?;
        match self.0.get(&local) {
            Some(Instr::Load { from, .. }) => Some(Origin::Member(from.record?, from.offset)),
            Some(Instr::Assign {
                value: Rvalue::Use(value) | Rvalue::Convert { value, .. } | Rvalue::Retype { value, .. },
                ..
            }) if value.local() < Some(local) => self.origin(*value),
            _ => Some(Origin::Variable(local)),
        }
    }

    /// The load, if the loop uses the array for nothing but one load in each turn, at its counter.
    fn only_load(&self, function: &Function, scan: &Loop, array: Operand) -> Option<Point> {
        let array = self.origin(array)?;
        let instrs = || function.instrs_in(scan.head, scan.exit).map(|(_, instr)| instr);
        let mut uses = instrs()
            .filter(|instr| instr.operands().into_iter().any(|operand| self.origin(operand) == Some(array)));
        let (&Instr::Assign { to: element, value: Rvalue::Element { index, .. } }, None) =
            (uses.next()?, uses.next())
        else {
            return None;
        };
        let Origin::Variable(counter) = self.origin(index)? else { return None };
        let steps =
            function.instrs_in(scan.step, scan.exit).any(|(_, instr)| instr.defined() == Some(counter));
        let (point, _) = function.instrs_in(scan.body, scan.step).find(|(_, instr)| {
            matches!(**instr, Instr::Load { to, from, .. }
                if from.base.local() == Some(element) && function.is_pointer(Operand::Local(to)))
        })?;
        let repeats =
            |inner: &Loop| inner.head > scan.head && (inner.head..inner.exit).contains(&point.block);
        (steps && !function.loops.iter().any(repeats)).then_some(point)
    }
}
