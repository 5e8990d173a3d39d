//! The birth and death of blocks.

use smallvec::smallvec;

use super::Machine;
use super::access::{Access, Bytes};
use crate::exec::checks::{All, Check, Release};
use crate::exec::library::LONGEST;
use crate::exec::{Event, Fault, Halt, Obstacle, Outcomes, Path, Paths, Premise, Source, numbers};
use crate::heap::{
    Block, Cell, Class, ENDLESS, Lin, Measured, Node, NodeId, Origin, Range, Storage, Touch, Value, garbage,
    table,
};
use crate::ir::{Comparison, LocalId, Operand, Place, Symbol};
use crate::limits::LIMITS;
use crate::prepass::{self, NullTest};

impl Machine<'_, '_> {
    pub fn allocate(&self, path: &mut Path, block: Block) -> Value {
        let size = block.size;
        let block = path.state.add(Node::Block(block));
        path.log(Event::Allocated(block));
        if path.state.facts.range(size).most > LIMITS.granted_size.into() {
            path.history.push(Event::Granted { block, size });
        }
        Value::to(block)
    }

    /// A block from `alloca`. Each holds the one before it, so that all can end with the function.
    pub fn stack_block(&self, path: &mut Path, size: Lin) -> Value {
        let slot = self.at.stack_slot();
        let mut earlier = std::mem::replace(&mut path.state.variables[slot], Value::Uninitialised);
        if let Some(unused) = earlier.node().filter(|&node| !path.state.is_pointed_at(node)) {
            earlier = path.state.block(unused).read(-ENDLESS, 8 - ENDLESS).value;
            path.dropped = true;
        }
        let mut block = Block::new(Storage::Stack, Class::UNTYPED, size, Value::Uninitialised);
        block.write(Cell::new(-ENDLESS, 8 - ENDLESS, earlier));
        path.state.variables[slot] = path.state.add_block(block);
        path.state.variables[slot]
    }

    pub fn free(&mut self, path: Path, operand: Operand) -> Result<Paths, Halt> {
        let mut paths = Paths::new();
        for mut path in self.at.focused(path, operand)? {
            let value = self.at.value(&mut path, operand)?;
            if value
                .term()
                .is_some_and(|term| !value.is_address() && path.state.facts.proves_eq(term, Lin::ZERO))
            {
                paths.push(path);
            } else if let Some(node) = self.freeable(&mut path, value, Release::Ends)? {
                self.release(&mut path, node);
                paths.push(path);
            }
        }
        Ok(paths)
    }

    fn release(&mut self, path: &mut Path, node: NodeId) {
        self.marker.mark(
            &mut self.journal,
            path,
            Bytes { node, start: -ENDLESS, end: ENDLESS, whole: false },
            Touch::Free,
            None,
        );
        path.log(Event::Freed(node));
        garbage::release(&mut path.state, node, Storage::Freed);
        path.dropped = true;
    }

    /// The block that `value` is the start of, if it may be freed.
    fn freeable(&mut self, path: &mut Path, value: Value, how: Release) -> Result<Option<NodeId>, Halt> {
        value.node().map_or(Ok(()), |node| path.require(node))?;
        let onward = All.release(&mut self.journal, path, value, how);
        Ok(value.node().filter(|_| onward.is_continue()))
    }

    pub fn null_test(&self, result: Option<LocalId>) -> NullTest {
        result
            .map_or(NullTest::Missing, |result| prepass::null_test(self.journal.db, self.at.function, result))
    }

    /// Closes a stream. Blocks of the library are copied freely, so other copies may not learn of it.
    pub fn close(&mut self, path: &mut Path, closer: Symbol, stream: Operand) -> Result<(), Halt> {
        let Some(node) = self.at.value(path, stream)?.node() else { return Ok(()) };
        if path.state.block(node).header.storage == Storage::Library {
            path.log(Event::Freed(node));
            garbage::release(&mut path.state, node, Storage::Freed);
            if !path.is_exact() {
                self.journal.rely_on(Premise::External(Some(closer)));
                self.journal.fault(path, Fault::UnplacedIndex, &[]);
            }
        }
        Ok(())
    }

    /// `getline` frees the block that `receiver` points to, or keeps it, and leaves a line there.
    pub fn renew_line(&mut self, path: Path, receiver: Operand) -> Result<Paths, Halt> {
        let (mut paths, bytes) = (Paths::new(), Lin::of(self.at.function.pointer_bytes.into()));
        for (mut path, cell) in self.locate(
            path,
            Place::at(receiver),
            Access { length: bytes, touch: Touch::Write, pointer: true },
        )? {
            let (slot, old) =
                (path.state.variables.len(), path.state.block(cell.node).read(cell.start, cell.end).value);
            if matches!(old, Value::Lazy(_)) || !cell.whole {
                return Err(Halt::GiveUp(Obstacle::Imprecise(
                    "a line is read into a buffer that is not followed",
                )));
            }
            path.state.variables.push(old);
            for mut path in path.focus(slot)? {
                let old = path.state.variables.pop().unwrap_or(Value::NULL);
                if old != Value::NULL {
                    let Some(node) = self.freeable(&mut path, old, Release::Ends)? else { continue };
                    self.release(&mut path, node);
                }
                let size = numbers::unknown(&mut path, Range::new(1, LONGEST), Source::Environment);
                let mut block = Block::new(Storage::Heap, Class::UNTYPED, size, Value::Data);
                block.string = Some(Measured {
                    start: 0,
                    end: ENDLESS,
                    length: size.shifted(-1),
                    origin: Origin::Input,
                });
                // The block may well be larger than its line.
                block.size = numbers::unknown(&mut path, Range::new(1, LONGEST), Source::Untracked);
                _ = path.state.facts.assume(Comparison::Le, size, block.size);
                let line = self.allocate(&mut path, block);
                self.write(&mut path, cell, &[Cell::new(cell.start, cell.end, line)], true)?;
                paths.push(path);
            }
        }
        Ok(paths)
    }

    /// `realloc` either moves the block, or fails and leaves it.
    pub fn reallocate(
        &mut self,
        path: Path,
        old: Operand,
        size: Lin,
        test: NullTest,
    ) -> Result<Outcomes, Halt> {
        let may_fail = !self.journal.db.options().assume_alloc_succeeds;
        let mut outcomes: Outcomes = smallvec![];
        for mut path in self.at.focused(path, old)? {
            let value = self.at.value(&mut path, old)?;
            if value == Value::NULL {
                let mut block = Block::new(Storage::Heap, Class::UNTYPED, size, Value::Uninitialised);
                block.header.untested = may_fail;
                let address = self.allocate(&mut path, block);
                outcomes.push((path, address));
                continue;
            }
            let Some(node) = self.freeable(&mut path, value, Release::Moves)? else { continue };
            let failed = (may_fail && test != NullTest::Missing).then(|| path.clone());
            let mut block = path.state.block(node).clone();
            block
                .string
                .take_if(|string| !path.state.facts.proves_le(string.length.shifted(string.start + 1), size));
            let known = block.size != Lin::of(ENDLESS);
            let end = size.constant().unwrap_or(ENDLESS);
            if !known {
                block.write(Cell::new(-ENDLESS, 0, Value::Uninitialised));
            } else if block.size.unknown != 0 {
                // The old end is not known, so neither is where the old contents stop.
                block
                    .cells
                    .iter_mut()
                    .filter(|cell| cell.end == ENDLESS && cell.value == Value::NULL)
                    .for_each(|cell| cell.value = Value::Data);
            }
            block.write(Cell::new(end, ENDLESS, Value::Uninitialised));
            let old_size = std::mem::replace(&mut block.size, size);
            (block.header.storage, block.header.untested, block.header.pristine, block.header.regions) =
                (Storage::Heap, false, false, 0);
            table::resize_tables(&mut path.state, &mut block, old_size)?;
            self.marker.mark(
                &mut self.journal,
                &mut path,
                Bytes { node, start: -ENDLESS, end: ENDLESS, whole: false },
                Touch::Free,
                None,
            );
            path.state.block_mut(node).tables.clear();
            self.release(&mut path, node);
            let address = self.allocate(&mut path, block);
            outcomes.push((path, address));
            if let Some(mut failed) = failed {
                // What a program lets go of on its way out is no leak.
                if test == NullTest::Fatal {
                    garbage::disown(&mut failed.state, node);
                }
                failed.log(Event::ReallocationFailed(node));
                outcomes.push((failed, Value::NULL));
            }
        }
        Ok(outcomes)
    }
}
