//! Where a run is, and its function's variables: the only part that knows where those lie in a state.

use smallvec::smallvec;

use super::{Event, Halt, Obstacle, Path, Paths, Source, numbers};
use crate::heap::{
    self, Block, Class, ENDLESS, Lin, Node, NodeId, Range, Spot, Storage, Value, garbage, unfold,
};
use crate::ir::{BlockId, Function, Home, LocalId, Operand, Point, Scalar};
use crate::prepass::Flow;
use crate::trace::trace;

#[derive(Clone, Copy)]
pub(super) struct Cursor<'a> {
    pub function: &'a Function,
    pub flow: &'a Flow,
    pub point: Point,
    /// Where the function's variables start.
    base: usize,
}

impl Function {
    /// Its locals, then the newest block from `alloca`.
    pub(crate) fn frame_size(&self) -> usize {
        self.locals.len() + 1
    }
}

impl<'a> Cursor<'a> {
    /// At the start of a function whose variables follow `base` others.
    pub fn new((function, flow): (&'a Function, &'a Flow), base: usize) -> Self {
        Self { function, flow, point: Point { block: BlockId(0), index: 0 }, base }
    }

    pub fn spot(self) -> Spot {
        Spot { function: self.function.symbol, point: self.point }
    }

    /// The variable that holds the newest block from `alloca`.
    pub fn stack_slot(self) -> usize {
        self.base + self.function.locals.len()
    }

    pub fn variables(self, path: &Path) -> &[Value] {
        &path.state.variables[self.base..]
    }

    /// Traces the step that `paths` are about to take.
    pub fn trace(self, who: &str, paths: &[Path]) {
        trace(self.function.symbol, || {
            let Point { block, index } = self.point;
            let step = match self.function.instr(self.point) {
                Some(instr) => self.function.instr_text(instr),
                None => self.function.end_text(&self.function.block(block).end),
            };
            let name = |slot: usize| {
                let local =
                    slot.checked_sub(self.base).filter(|&local| local < self.function.locals.len())?;
                Some(self.function.local_text(LocalId(local as u32)))
            };
            let states: String = paths.iter().map(|path| heap::print(&path.state, name) + "\n").collect();
            format!("{states}{who} {}.{index}: {step}", block.0)
        });
    }

    pub fn slot(self, local: LocalId) -> usize {
        self.base + local.0 as usize
    }

    pub fn value(self, path: &mut Path, operand: Operand) -> Result<Value, Halt> {
        Ok(match operand {
            Operand::Local(local) => path.state.variables[self.slot(local)],
            Operand::Int(value) => Value::Int(numbers::number(path, value)),
            Operand::Function(symbol) => Value::Function(symbol),
            Operand::Text(text) => path.state.add_block(literal(text)),
            Operand::Global(symbol) => path.state.global(symbol).ok_or(Halt::GiveUp(Obstacle::Imprecise(
                "a global is used through an unforeseen call, or among more than the limit of 1,000",
            )))?,
        })
    }

    /// An operand as an integer; `None` if it holds an address.
    pub fn integer(self, path: &mut Path, operand: Operand) -> Result<Option<Lin>, Halt> {
        let range = match self.function.scalar(operand) {
            Some(Scalar::Int(ty)) => Range::of(ty),
            _ => Range::ALL,
        };
        let source = match self.value(path, operand)? {
            // Widening forgets the type's limits, and signed overflow is taken not to happen.
            Value::Int(term) => {
                let known = path.state.facts.range(term);
                if known.least <= range.most && range.least <= known.most {
                    _ = path.state.facts.confine(term, range);
                }
                return Ok(Some(path.state.facts.settled(term)));
            }
            Value::Uninitialised | Value::Data => Source::Untracked,
            Value::Lazy(_) => Source::Caller,
            _ => return Ok(None),
        };
        let term = numbers::unknown(path, range, source);
        if let Some(local) = operand.local() {
            path.state.variables[self.slot(local)] = Value::Int(term);
        }
        Ok(Some(term))
    }

    pub fn assign(self, path: &mut Path, to: LocalId, value: Value) {
        let old = std::mem::replace(&mut path.state.variables[self.slot(to)], value);
        path.drop_value(old);
    }

    /// Applies a step to each case in which `operand` holds no pointer into a summary.
    pub fn focused(self, path: Path, operand: Operand) -> Result<Paths, Halt> {
        let Some(slot) = operand.local().map(|local| self.slot(local)) else { return Ok(smallvec![path]) };
        path.focus(slot)
    }

    /// The cases in which an operand is surely null or surely not, as far as summaries go.
    pub fn present(self, mut path: Path, operand: Operand) -> Result<Paths, Halt> {
        let node = if operand.local().is_some() { self.value(&mut path, operand)?.node() } else { None };
        Ok(match node.map(|node| (node, path.state.node(node))) {
            Some((node, Node::Summary(summary))) if summary.nullable => unfold::presence(*path.state, node)
                .into_iter()
                .map(|state| Path {
                    state: Box::new(state),
                    history: path.history.clone(),
                    dropped: path.dropped,
                })
                .collect(),
            Some((node, Node::Withheld { vague: true })) => return Err(path.need(node)),
            _ => smallvec![path],
        })
    }

    pub fn leave(self, path: &mut Path, local: LocalId) {
        let old = std::mem::replace(&mut path.state.variables[self.slot(local)], Value::Uninitialised);
        match (self.function.local(local).home, old.node()) {
            (Home::Memory(_), Some(block)) => expire(path, block),
            _ => path.drop_value(old),
        }
        if let Some((name, node)) =
            self.function.local(local).name.zip(old.node()).filter(|_| path.is_exact())
        {
            path.history.push(Event::Left(name, node));
        }
    }

    /// Ends the life of every local, and leaves the result as the last variable.
    pub fn finish(self, path: &mut Path, result: Option<Operand>) -> Result<(), Halt> {
        let result = result.map_or(Ok(Value::Uninitialised), |result| self.value(path, result))?;
        let before = path.history.has_pictures().then(|| path.state.clone());
        let mut stack_block = path.state.variables[self.stack_slot()];
        while let Some(block) = stack_block.node().filter(|&id| {
            path.state.node(id).block().is_some_and(|block| block.header.storage == Storage::Stack)
        }) {
            stack_block = path.state.block(block).read(-ENDLESS, 8 - ENDLESS).value;
            expire(path, block);
        }
        (0..self.function.locals.len() as u32).for_each(|local| self.leave(path, LocalId(local)));
        if let Some(before) = before {
            path.history.push(Event::Returning(before.into()));
        }
        path.state.variables.truncate(self.base);
        path.state.variables.push(result);
        Ok(())
    }
}

fn expire(path: &mut Path, block: NodeId) {
    garbage::release(&mut path.state, block, Storage::Expired);
    path.dropped = true;
    path.log(Event::Expired(block));
}

pub(crate) fn literal(text: internment::Intern<Vec<u8>>) -> Block {
    Block {
        text: Some(text),
        ..Block::new(Storage::Literal, Class::UNTYPED, Lin::of(text.len() as i64), Value::Data)
    }
}
