//! Loops and recursions that follow one field from node to node.

use crate::ir::{
    BlockId, Comparison, Function, Instr, Layout, LocalId, Operand, Place, Rvalue, Scalar, Terminator,
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Walk {
    /// The loop's head; `None` for a function that calls itself.
    pub head: Option<BlockId>,
    pub cursor: LocalId,
    pub record: Option<Layout>,
    pub field: i64,
    pub bytes: u8,
    pub stop: Stop,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Stop {
    /// Only at null.
    Null,
    /// At null, or at something found in the nodes.
    NullOrData,
    /// By a count, at another pointer, or after relinking: it may be meant for a ring.
    Other,
}

pub(super) fn walks(function: &Function) -> Vec<Walk> {
    let mut found = Vec::new();
    for looped in &function.loops {
        let part = Part { function, first: looped.head, end: looped.exit };
        let mut cursors: Vec<LocalId> = part
            .instrs()
            .filter_map(Instr::defined)
            .filter(|&local| function.local(local).name.is_some())
            .collect();
        cursors.sort_unstable();
        cursors.dedup();
        for cursor in cursors.into_iter().filter(|&cursor| function.is_pointer(Operand::Local(cursor))) {
            if let Some((from, bytes)) =
                part.loaded(cursor, 3).filter(|(from, _)| from.base == Operand::Local(cursor))
            {
                let stop = part.stop(cursor, from.offset, true);
                found.push(Walk {
                    head: Some(looped.head),
                    cursor,
                    record: from.record,
                    field: from.offset,
                    bytes,
                    stop,
                });
            }
        }
    }
    let whole = Part { function, first: BlockId(0), end: BlockId(function.blocks.len() as u32) };
    for instr in whole.instrs() {
        let Instr::Call { callee: Operand::Function(callee), args, .. } = instr else { continue };
        for (cursor, arg) in
            (0..function.params).map(LocalId).zip(args).filter(|_| *callee == function.symbol)
        {
            let load = arg
                .local()
                .and_then(|arg| whole.loaded(arg, 3))
                .filter(|(from, _)| from.base == Operand::Local(cursor));
            if let Some((from, bytes)) = load {
                let stop = whole.stop(cursor, from.offset, false).max(Stop::NullOrData);
                found.push(Walk { head: None, cursor, record: from.record, field: from.offset, bytes, stop });
            }
        }
    }
    found
}

struct Part<'a> {
    function: &'a Function,
    first: BlockId,
    end: BlockId,
}

impl Part<'_> {
    fn instrs(&self) -> impl Iterator<Item = &Instr> {
        self.function.instrs_in(self.first, self.end).map(|(_, instr)| instr)
    }

    fn definitions(&self, local: LocalId) -> impl Iterator<Item = &Instr> {
        self.instrs().filter(move |instr| instr.defined() == Some(local) && !matches!(instr, Instr::Enter(_)))
    }

    /// The one place from which every definition of `local` loads a pointer, perhaps through copies.
    fn loaded(&self, local: LocalId, copies: u32) -> Option<(Place, u8)> {
        let mut sources = self.definitions(local).map(|instr| match *instr {
            Instr::Load { from, scalar: Scalar::Pointer { bytes }, .. } => Some((from, bytes)),
            Instr::Assign { ref value, .. } => self.loaded(value.copied()?.local()?, copies.checked_sub(1)?),
            _ => None,
        });
        let first = sources.next()??;
        sources.all(|other| other == Some(first)).then_some(first)
    }

    fn stop(&self, cursor: LocalId, field: i64, is_loop: bool) -> Stop {
        let relinks = |instr: &Instr| matches!(instr, Instr::Store { to, scalar: Scalar::Pointer { .. }, .. } if to.offset == field);
        if self.instrs().any(relinks) {
            return Stop::Other;
        }
        let on_path = |local: LocalId| {
            let mut links = std::iter::successors(Some(local), |&link| {
                self.loaded(link, 3).filter(|(from, _)| from.offset == field)?.0.base.local()
            });
            links.by_ref().take(4).any(|link| link == cursor)
        };
        let counts = |operand: Operand| {
            let steps = |instr: &Instr| {
                matches!(
                    instr,
                    Instr::Assign {
                        value: Rvalue::Binary { .. } | Rvalue::Use(_) | Rvalue::Convert { .. },
                        ..
                    }
                )
            };
            operand.local().is_some_and(|local| {
                self.definitions(local).any(steps) || !is_loop && local.0 < self.function.params
            })
        };
        let (mut at_null, mut stop) = (false, Stop::Null);
        for block in (self.first.0..self.end.0).map(|id| self.function.block(BlockId(id))) {
            let leaves = block.end.successors().iter().any(|next| !(self.first..self.end).contains(next));
            match block.end {
                Terminator::Branch {
                    test: Comparison::Eq | Comparison::Ne,
                    left: Operand::Local(tested),
                    right: Operand::Int(0),
                    ..
                } if on_path(tested) => {
                    at_null = true;
                }
                Terminator::Branch { left, right, .. } => {
                    let marks_place = self.function.is_pointer(left) && self.function.is_pointer(right);
                    let counted =
                        (leaves || !is_loop) && counts(left) && (is_loop || matches!(right, Operand::Int(_)))
                            || leaves && counts(right);
                    stop = stop.max(if marks_place || counted {
                        Stop::Other
                    } else if leaves {
                        Stop::NullOrData
                    } else {
                        Stop::Null
                    });
                }
                Terminator::Jump(_) if !leaves => {}
                _ => stop = stop.max(Stop::NullOrData),
            }
        }
        if at_null { stop } else { Stop::Other }
    }
}
