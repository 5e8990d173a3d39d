//! The transfer functions. Abstract runs and exact runs share them, so they cannot disagree about C.

mod access;
mod allocation;
mod assumed;
mod command_line;
mod element;
mod entry;
mod memory;
mod outside;

pub(super) use access::{Access, Bytes};
pub(super) use memory::Kept;
pub(super) use outside::Callee;
use smallvec::{SmallVec, smallvec};

use super::checks::{All, Check, Loss, Onward};
use super::{
    Cursor, Event, Exact, Halt, Journal, Marker, Mode, Notes, Obstacle, Outcomes, Path, Paths, Premise,
    Source, arithmetic, compare, numbers,
};
use crate::db::Db;
use crate::heap::{Block, Class, Lin, Range, Storage, Stride, Value, garbage};
use crate::ir::{Comparison, Home, Instr, LocalId, Operand, Rvalue, Scalar};
use crate::prepass::{Stop, Walk};

pub(super) struct Machine<'a, 'db> {
    pub at: Cursor<'a>,
    pub journal: Journal<'a, 'db>,
    pub marker: Marker,
}

impl<'a, 'db> Machine<'a, 'db> {
    pub fn new(
        db: &'db dyn Db,
        mode: Mode,
        at: Cursor<'a>,
        notes: &'a mut Notes,
        exact: Option<&'a mut Exact>,
    ) -> Self {
        let spot = at.spot();
        Self { at, journal: Journal::new(db, mode, spot, notes, exact), marker: Marker { spot, age: 0 } }
    }

    pub fn branch(
        &mut self,
        path: Path,
        test: Comparison,
        operands: [Operand; 2],
    ) -> Result<compare::Answers, Halt> {
        compare::branch(self.at, &mut self.journal, path, test, operands)
    }

    /// Everything but a call of a function with a body.
    pub fn step(&mut self, mut path: Path, instr: &Instr) -> Result<Paths, Halt> {
        match *instr {
            Instr::Assign { to, ref value } => {
                let results = self.rvalue(path, to, value)?.into_iter().map(|(mut path, value)| {
                    self.at.assign(&mut path, to, value);
                    path
                });
                return Ok(results.collect());
            }
            Instr::Load { to, from, scalar } => return self.load(path, to, from, scalar),
            Instr::Store { to, value, scalar } => {
                return self.store(path, to, value, scalar, Kept::Everything);
            }
            Instr::Copy { to, from, layout } => {
                return self.copy(path, to, from, Lin::of(layout.size as i64));
            }
            Instr::Zero { to, bytes } => return self.fill(path, to, Lin::of(bytes as i64), Value::NULL),
            Instr::Enter(local) => {
                self.at.leave(&mut path, local);
                if let Home::Memory(layout) = self.at.function.local(local).home {
                    let block = Block::new(
                        Storage::Stack,
                        Class::of(layout),
                        Lin::of(layout.size as i64),
                        Value::Uninitialised,
                    );
                    path.state.variables[self.at.slot(local)] = path.state.add_block(block);
                }
            }
            Instr::Leave(ref locals) => locals.iter().for_each(|&local| self.at.leave(&mut path, local)),
            Instr::Unsupported(what) => return Err(Halt::GiveUp(Obstacle::Unsupported(what))),
            Instr::Call { .. } => unreachable!("calls are dispatched by the driver"),
        }
        Ok(smallvec![path])
    }

    fn rvalue(&mut self, mut path: Path, to: LocalId, rvalue: &Rvalue) -> Result<Outcomes, Halt> {
        let value = match *rvalue {
            Rvalue::Use(operand) | Rvalue::Offset { base: operand, bytes: 0, .. } => {
                self.at.value(&mut path, operand)?
            }
            Rvalue::Binary { op, left, right, ty } => {
                return arithmetic::binary(self.at, path, op, [left, right], ty);
            }
            Rvalue::Convert { value, ty } => arithmetic::convert(self.at, &mut path, value, ty)?,
            Rvalue::Offset { base, bytes, .. } => {
                // A cursor that steps through an array.
                let pointee = |local| self.at.function.local(local).pointee;
                let element = base.local().and_then(pointee).filter(|layout| {
                    pointee(to) == Some(*layout)
                        && layout.size == bytes.unsigned_abs()
                        && self.at.function.scalar(base).is_some()
                });
                return match element {
                    Some(_) => self.element(path, base, Operand::Int(1), bytes, None, element),
                    None => arithmetic::offset(self.at, path, base, Lin::of(bytes)),
                };
            }
            Rvalue::Element { base, index, stride, count, element } => {
                return self.element(path, base, index, stride, count, element);
            }
            Rvalue::Distance { left, right, stride } => {
                arithmetic::distance(self.at, &mut path, [left, right], stride)?
            }
            Rvalue::Retype { value, layout } => {
                let value = self.at.value(&mut path, value)?;
                path.retype(value, layout);
                value
            }
            Rvalue::Float { op, ref inputs } => match self.at.function.scalar(Operand::Local(to)) {
                Some(Scalar::Int(_)) if op.is_none() && inputs.len() == 2 => {
                    Value::Int(numbers::unknown(&mut path, Range::new(0, 1), Source::Untracked))
                }
                _ => Value::Data,
            },
            Rvalue::NextArgument => {
                let scalar =
                    self.at.function.scalar(Operand::Local(to)).unwrap_or(Scalar::Float { bytes: 8 });
                if matches!(scalar, Scalar::Pointer { .. }) {
                    self.journal.rely_on(Premise::Entry);
                }
                path.log(Event::Guessed);
                arbitrary(&mut path, scalar, self.at.function.local(to).pointee, Source::Untracked)
            }
        };
        Ok(smallvec![(path, value)])
    }

    /// Ends the life of every local, and leaves the result as the last variable.
    pub fn finish(&mut self, path: &mut Path, result: Option<Operand>) -> Result<(), Halt> {
        self.at.finish(path, result)?;
        self.sweep(path);
        Ok(())
    }

    /// Lets the checks see a walk that is about to take a step.
    pub fn walk(&mut self, path: &Path, walk: &Walk) -> Onward {
        if walk.stop == Stop::Other {
            return Onward::Continue(());
        }
        let stride = Stride { field: walk.field, bytes: walk.bytes.into() };
        All.walk(&mut self.journal, path, path.state.variables[self.at.slot(walk.cursor)], stride)
    }

    /// Lets the checks see what an entry point leaves behind.
    pub fn exit(&mut self, path: &Path) {
        All.exit(&mut self.journal, path);
    }

    /// Ends the lives of temporaries, and looks for what has been lost.
    pub fn settle(&mut self, path: &mut Path, dying: impl Iterator<Item = LocalId>) {
        for local in dying.filter(|&local| self.at.function.local(local).name.is_none()) {
            self.at.assign(path, local, Value::Uninitialised);
        }
        self.sweep(path);
    }

    /// Takes an edge of the control flow, on which temporaries may die too.
    pub fn cross(&mut self, path: &mut Path, next: crate::ir::BlockId) {
        let (function, live) = (self.at.function, &self.at.flow.block(next).live);
        let block = function.block(self.at.point.block);
        if matches!(block.end, crate::ir::Terminator::Branch { .. }) {
            let held = |local: &usize| {
                function.locals[*local].name.is_none()
                    && path.state.variables[self.at.slot(LocalId(*local as u32))] != Value::Uninitialised
            };
            let dying: SmallVec<[LocalId; 4]> =
                live.zeroes().filter(held).map(|local| LocalId(local as u32)).collect();
            self.settle(path, dying.into_iter());
        }
    }

    pub fn sweep(&mut self, path: &mut Path) {
        if !std::mem::take(&mut path.dropped) {
            return;
        }
        if path.is_exact() && !garbage::has_garbage(&path.state) {
            return;
        }
        let before = path.is_exact().then(|| path.clone());
        let owned = path.state.collect();
        All.lose(
            &mut self.journal,
            Loss { path: before.as_ref().unwrap_or(path), left: &path.state, owned: &owned },
        );
    }
}

/// Only records say anything about a block: a pointer to a scalar may point into any array.
fn class_of(pointee: Option<crate::ir::Layout>) -> Class {
    let telling =
        |field: &crate::ir::Field| !field.name.is_empty() || matches!(field.scalar, Scalar::Pointer { .. });
    pointee.filter(|layout| layout.fields.iter().any(telling)).map_or(Class::UNTYPED, Class::of)
}

/// Any value of a type, as something outside the analysis would give it.
pub(super) fn arbitrary(
    path: &mut Path,
    scalar: Scalar,
    pointee: Option<crate::ir::Layout>,
    source: Source,
) -> Value {
    match scalar {
        Scalar::Int(ty) => Value::Int(numbers::unknown(path, Range::of(ty), source)),
        Scalar::Float { .. } => Value::Data,
        Scalar::FunctionPointer { .. } => Value::Lazy(crate::heap::Provider::Caller),
        Scalar::Pointer { .. } => path.state.add_block(Block::assumed(class_of(pointee))),
    }
}
