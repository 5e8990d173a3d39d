//! The transfer functions. Abstract runs and exact runs share them, so they cannot disagree about C.

mod access;
mod address;
mod allocation;
mod arithmetic;
mod assumed;
mod command_line;
mod compare;
mod cycles;
mod entry;
mod library;
mod memory;
mod outside;
mod results;
mod strings;
mod tracking;

pub(crate) use arithmetic::evaluate;
pub(crate) use memory::Kept;
pub(crate) use outside::Callee;
use smallvec::{SmallVec, smallvec};
pub(crate) use tracking::{Conflict, Effect};

use super::{
    Assumption, Event, Fault, Gap, Halt, Mode, Notes, Obstacle, Path, Premise, Source, Suspicion, Tenure,
};
use crate::db::Db;
use crate::heap::{Block, Class, ENDLESS, Lin, Node, NodeId, Range, Spot, Storage, Value};
use crate::ir::{Comparison, Function, Home, Instr, LocalId, Operand, Point, Rvalue, Scalar};
use crate::limits::LIMITS;
use crate::prepass::Flow;
use crate::sets::add_new;

pub(crate) type Paths = SmallVec<[Path; 1]>;

/// A fault in an exact run.
pub(crate) struct Faulted {
    pub suspicion: Suspicion,
    pub path: Path,
    /// The blocks that it is about.
    pub blocks: Vec<NodeId>,
    /// For a cycle: its links.
    pub cells: Vec<(NodeId, i64)>,
}

/// What only an exact run keeps.
#[derive(Default)]
pub(crate) struct Exact {
    pub faulted: Vec<Faulted>,
    /// Some paths were left out, so that running out of them proves nothing.
    pub pruned: bool,
    /// The block of `argv`, and `argc`.
    pub command_line: Option<(NodeId, Lin)>,
    /// Keep the heap of each event, for pictures.
    pub snapshots: bool,
}

pub(crate) struct Machine<'a, 'db> {
    pub db: &'db dyn Db,
    pub function: &'a Function,
    pub flow: &'a Flow,
    /// Where the function's variables start.
    pub base: usize,
    pub point: Point,
    pub mode: Mode,
    /// The age that new marks get.
    pub age: u8,
    pub notes: &'a mut Notes,
    pub exact: Option<&'a mut Exact>,
}

impl Function {
    /// Its locals, then the newest block from `alloca`.
    pub(crate) fn frame_size(&self) -> usize {
        self.locals.len() + 1
    }
}

impl Machine<'_, '_> {
    pub fn spot(&self) -> Spot {
        Spot { function: self.function.symbol, point: self.point }
    }

    pub fn log(&self, path: &mut Path, event: Event) {
        let Some(exact) = &self.exact else { return };
        if exact.snapshots
            && !matches!(event, Event::Unknown { .. } | Event::Derived { .. } | Event::Assumed { .. })
        {
            path.history.push(self.spot(), Event::Seen(path.state.clone().into()));
        }
        path.history.push(self.spot(), event);
    }

    pub fn fault(&mut self, path: &Path, fault: Fault, blocks: &[NodeId]) {
        let suspicion = Suspicion { spot: self.spot(), fault };
        match &mut self.exact {
            Some(exact) => exact.faulted.push(Faulted {
                suspicion,
                path: path.clone(),
                blocks: blocks.to_vec(),
                cells: Vec::new(),
            }),
            None => add_new(&mut self.notes.suspicions, suspicion),
        }
    }

    pub fn gap(&mut self, obstacle: Obstacle) {
        let gap = Gap { obstacle, spot: self.spot() };
        add_new(&mut self.notes.gaps, gap);
    }

    /// Notes an assumption. That of the entry heap is noted once for a function, where it is first needed.
    fn rely_on(&mut self, premise: Premise) {
        let spot = self.spot();
        let covers = |known: &Assumption| {
            known.premise == premise
                && (known.spot == spot || premise == Premise::Entry && known.spot.function == spot.function)
        };
        if !self.notes.assumptions.iter().any(covers) {
            self.notes.assumptions.push(Assumption { spot, premise });
        }
    }

    fn slot(&self, local: LocalId) -> usize {
        self.base + local.0 as usize
    }

    pub fn value(&self, path: &mut Path, operand: Operand) -> Result<Value, Halt> {
        Ok(match operand {
            Operand::Local(local) => path.state.variables[self.slot(local)],
            Operand::Int(value) => Value::Int(self.number(path, value)),
            Operand::Function(symbol) => Value::Function(symbol),
            Operand::Text(text) => path.state.add_block(literal(text)),
            Operand::Global(symbol) => path.state.global(symbol).ok_or(Halt::GiveUp(Obstacle::Imprecise(
                "a global is used through an unforeseen call, or among more than the limit of 1,000",
            )))?,
        })
    }

    fn number(&self, path: &mut Path, value: i128) -> Lin {
        self.unknown(path, Range::new(value, value), Source::Environment)
    }

    pub fn unknown(&self, path: &mut Path, range: Range, source: Source) -> Lin {
        let term = path.state.facts.fresh(range);
        if term.unknown != 0 {
            self.log(path, Event::Unknown { unknown: term.unknown, range, source });
        }
        term
    }

    #[must_use]
    fn assume(&self, path: &mut Path, test: Comparison, left: Lin, right: Lin) -> bool {
        // What follows from the facts asks nothing of the inputs.
        path.state.facts.decide(test, left, right).unwrap_or_else(|| {
            self.log(path, Event::Assumed { test, left, right });
            path.state.facts.add(test, left, right)
        })
    }

    /// Any value of a type, as something outside the analysis would give it.
    pub fn arbitrary(
        &self,
        path: &mut Path,
        scalar: Scalar,
        pointee: Option<crate::ir::Layout>,
        source: Source,
    ) -> Value {
        match scalar {
            Scalar::Int(ty) => Value::Int(self.unknown(path, Range::of(ty), source)),
            Scalar::Float { .. } => Value::Data,
            Scalar::FunctionPointer { .. } => Value::Lazy(crate::heap::Provider::Caller),
            Scalar::Pointer { .. } => path.state.add_block(Block::assumed(class_of(pointee))),
        }
    }

    pub fn assign(&self, path: &mut Path, to: LocalId, value: Value) {
        let old = std::mem::replace(&mut path.state.variables[self.slot(to)], value);
        path.drop_value(old);
    }

    /// Applies a step to each case in which `operand` holds no pointer into a summary.
    fn focused(&mut self, path: Path, operand: Operand) -> Result<Paths, Halt> {
        let Some(slot) = operand.local().map(|local| self.slot(local)) else { return Ok(smallvec![path]) };
        path.focus(slot)
    }

    /// Everything but a call of a function with a body.
    pub fn step(&mut self, mut path: Path, instr: &Instr) -> Result<Paths, Halt> {
        match *instr {
            Instr::Assign { to, ref value } => {
                let results = self.rvalue(path, to, value)?.into_iter().map(|(mut path, value)| {
                    self.assign(&mut path, to, value);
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
                self.leave(&mut path, local);
                if let Home::Memory(layout) = self.function.local(local).home {
                    let block = Block::new(
                        Storage::Stack,
                        Class::of(layout),
                        Lin::of(layout.size as i64),
                        Value::Uninitialised,
                    );
                    path.state.variables[self.slot(local)] = path.state.add_block(block);
                }
            }
            Instr::Leave(ref locals) => locals.iter().for_each(|&local| self.leave(&mut path, local)),
            Instr::Unsupported(what) => return Err(Halt::GiveUp(Obstacle::Unsupported(what))),
            Instr::Call { .. } => unreachable!("calls are dispatched by the driver"),
        }
        Ok(smallvec![path])
    }

    fn rvalue(&mut self, mut path: Path, to: LocalId, rvalue: &Rvalue) -> Result<Outcomes, Halt> {
        let value = match *rvalue {
            Rvalue::Use(operand) | Rvalue::Offset { base: operand, bytes: 0, .. } => {
                self.value(&mut path, operand)?
            }
            Rvalue::Binary { op, left, right, ty } => return self.binary(path, op, [left, right], ty),
            Rvalue::Convert { value, ty } => self.convert(&mut path, value, ty)?,
            Rvalue::Offset { base, bytes, .. } => {
                // A cursor that steps through an array.
                let pointee = |local| self.function.local(local).pointee;
                let element = base.local().and_then(pointee).filter(|layout| {
                    pointee(to) == Some(*layout)
                        && layout.size == bytes.unsigned_abs()
                        && self.function.scalar(base).is_some()
                });
                return match element {
                    Some(_) => self.element(path, base, Operand::Int(1), bytes, None, element),
                    None => self.offset(path, base, Lin::of(bytes)),
                };
            }
            Rvalue::Element { base, index, stride, count, element } => {
                return self.element(path, base, index, stride, count, element);
            }
            Rvalue::Distance { left, right, stride } => self.distance(&mut path, [left, right], stride)?,
            Rvalue::Retype { value, layout } => {
                let value = self.value(&mut path, value)?;
                path.retype(value, layout);
                value
            }
            Rvalue::Float { op, ref inputs } => match self.function.scalar(Operand::Local(to)) {
                Some(Scalar::Int(_)) if op.is_none() && inputs.len() == 2 => {
                    Value::Int(self.unknown(&mut path, Range::new(0, 1), Source::Untracked))
                }
                _ => Value::Data,
            },
            Rvalue::NextArgument => {
                let scalar = self.function.scalar(Operand::Local(to)).unwrap_or(Scalar::Float { bytes: 8 });
                if matches!(scalar, Scalar::Pointer { .. }) {
                    self.rely_on(Premise::Entry);
                }
                self.log(&mut path, Event::Guessed);
                self.arbitrary(&mut path, scalar, self.function.local(to).pointee, Source::Untracked)
            }
        };
        Ok(smallvec![(path, value)])
    }

    fn leave(&self, path: &mut Path, local: LocalId) {
        let old = std::mem::replace(&mut path.state.variables[self.slot(local)], Value::Uninitialised);
        match (self.function.local(local).home, old.node()) {
            (Home::Memory(_), Some(block)) => self.expire(path, block),
            _ => path.drop_value(old),
        }
        if let Some((name, node)) =
            self.function.local(local).name.zip(old.node()).filter(|_| self.exact.is_some())
        {
            path.history.push(self.spot(), Event::Left(name, node));
        }
    }

    fn expire(&self, path: &mut Path, block: NodeId) {
        path.state.release(block, Storage::Expired);
        path.dropped = true;
        self.log(path, Event::Expired(block));
    }

    /// Ends the life of every local, and leaves the result as the last variable.
    pub fn finish(&mut self, path: &mut Path, result: Option<Operand>) -> Result<(), Halt> {
        let result = result.map_or(Ok(Value::Uninitialised), |result| self.value(path, result))?;
        let before = self.exact.as_ref().is_some_and(|exact| exact.snapshots).then(|| path.state.clone());
        let mut stack_block = path.state.variables[self.base + self.function.locals.len()];
        while let Some(block) = stack_block.node().filter(|&id| {
            path.state.node(id).block().is_some_and(|block| block.header.storage == Storage::Stack)
        }) {
            stack_block = path.state.block(block).read(-ENDLESS, 8 - ENDLESS).value;
            self.expire(path, block);
        }
        (0..self.function.locals.len() as u32).for_each(|local| self.leave(path, LocalId(local)));
        if let Some(before) = before {
            path.history.push(self.spot(), Event::Returning(before.into()));
        }
        path.state.variables.truncate(self.base);
        path.state.variables.push(result);
        self.sweep(path);
        Ok(())
    }

    /// Ends the lives of temporaries, and looks for what has been lost.
    pub fn settle(&mut self, path: &mut Path, dying: impl Iterator<Item = LocalId>) {
        for local in dying.filter(|&local| self.function.local(local).name.is_none()) {
            self.assign(path, local, Value::Uninitialised);
        }
        self.sweep(path);
    }

    /// Takes an edge of the control flow, on which temporaries may die too.
    pub fn cross(&mut self, path: &mut Path, next: crate::ir::BlockId) {
        let (function, live) = (self.function, &self.flow.block(next).live);
        let block = function.block(self.point.block);
        if matches!(block.end, crate::ir::Terminator::Branch { .. }) {
            let held = |local: &usize| {
                function.locals[*local].name.is_none()
                    && path.state.variables[self.base + local] != Value::Uninitialised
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
        let before = self.exact.as_ref().filter(|_| path.state.has_garbage()).map(|_| path.clone());
        if self.exact.is_some() && before.is_none() {
            return;
        }
        let lost = path.state.collect();
        if !lost.is_empty() && self.mode.heap == Tenure::Given {
            self.fault(before.as_ref().unwrap_or(path), Fault::Leak, &lost);
        }
    }

    /// The cutpoint to ask the caller for, if the node was withheld.
    fn require(&self, path: &Path, node: NodeId) -> Result<(), Halt> {
        match path.state.node(node) {
            Node::Withheld { .. } => Err(path.need(node)),
            _ => Ok(()),
        }
    }
}

/// Paths, each with the value that was computed on it.
type Outcomes = SmallVec<[(Path, Value); 1]>;

impl Path {
    pub fn focus(self, slot: usize) -> Result<Paths, Halt> {
        let value = self.state.variables[slot];
        if !matches!(value, Value::Weak { .. })
            && value.node().is_none_or(|node| self.state.node(node).summary().is_none())
        {
            return Ok(smallvec![self]);
        }
        // A summary that turns out absent or shorter may have been all that held something.
        let cases = self.state.focus(slot)?.into_iter();
        Ok(cases
            .map(|state| Self {
                state: Box::new(state),
                history: self.history.clone(),
                dropped: self.dropped,
            })
            .collect())
    }

    pub fn need(&self, node: NodeId) -> Halt {
        let cutpoint = self.state.held.iter().position(|held| held.node() == Some(node));
        cutpoint.map_or(
            Halt::GiveUp(Obstacle::Imprecise("a recursion reaches into its caller's heap")),
            Halt::Need,
        )
    }

    fn drop_value(&mut self, old: Value) {
        let Some(node) = old.node() else { return self.dropped |= old.is_address() };
        let named = |root: Value| {
            root.pointer().is_some_and(|root| root.node == node && root.port == crate::heap::Port::Root)
        };
        // Mostly it was loaded from a block that a variable near by still names.
        let holds = |root: &Value| {
            let block = root.node().and_then(|root| self.state.node(root).block());
            block.is_some_and(|block| {
                block.cells.iter().take(LIMITS.near_holders).any(|cell| named(cell.value))
            })
        };
        let variables = || self.state.variables.iter().rev();
        self.dropped = self.dropped
            || !variables().filter(|value| value.is_address()).take(LIMITS.near_holders).any(holds)
                && !variables().chain(&self.state.held).copied().any(named);
    }

    /// Remembers the largest record that a block has been used as.
    fn retype(&mut self, pointer: Value, layout: crate::ir::Layout) {
        let Some(pointer) = pointer.pointer().filter(|pointer| pointer.offset == Lin::ZERO) else { return };
        let Node::Block(block) = self.state.node(pointer.node) else { return };
        let fits = self.state.facts.range(block.size).most >= layout.size.into();
        let larger = block.header.class.layout.is_none_or(|old| old.size < layout.size && fits);
        if larger
            && block.tables.is_empty()
            && matches!(block.header.storage, Storage::Heap | Storage::Assumed)
        {
            self.state.block_mut(pointer.node).header.class = Class::of(layout);
        }
    }
}

pub(crate) fn literal(text: internment::Intern<Vec<u8>>) -> Block {
    Block {
        text: Some(text),
        ..Block::new(Storage::Literal, Class::UNTYPED, Lin::of(text.len() as i64), Value::Data)
    }
}

/// Only records say anything about a block: a pointer to a scalar may point into any array.
fn class_of(pointee: Option<crate::ir::Layout>) -> Class {
    let telling =
        |field: &crate::ir::Field| !field.name.is_empty() || matches!(field.scalar, Scalar::Pointer { .. });
    pointee.filter(|layout| layout.fields.iter().any(telling)).map_or(Class::UNTYPED, Class::of)
}
