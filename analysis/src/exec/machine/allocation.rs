//! The birth and death of blocks.

use smallvec::smallvec;

use super::access::{Access, Bytes};
use super::library::{LONGEST, at};
use super::{Machine, Outcomes, Paths};
use crate::exec::{Event, Fault, Halt, Obstacle, Path, Premise, Source};
use crate::heap::{Block, Cell, Class, ENDLESS, Lin, Measured, NodeId, Origin, Range, Storage, Touch, Value};
use crate::ir::{Comparison, LocalId, Operand, Symbol};
use crate::prepass::{self, NullTest};

impl Machine<'_, '_> {
    pub(super) fn allocate(&self, path: &mut Path, block: Block) -> Value {
        let address = path.state.add_block(block);
        address.node().into_iter().for_each(|node| self.log(path, Event::Allocated(node)));
        address
    }

    /// A block from `alloca`. Each holds the one before it, so that all can end with the function.
    pub(super) fn stack_block(&self, path: &mut Path, size: Lin) -> Value {
        let slot = self.base + self.function.locals.len();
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

    pub(super) fn free(&mut self, path: Path, operand: Operand) -> Result<Paths, Halt> {
        let mut paths = Paths::new();
        for mut path in self.focused(path, operand)? {
            let value = self.value(&mut path, operand)?;
            if value
                .term()
                .is_some_and(|term| !value.is_address() && path.state.facts.proves_eq(term, Lin::ZERO))
            {
                paths.push(path);
            } else if let Some(node) = self.freeable(&mut path, value)? {
                self.release(&mut path, node);
                paths.push(path);
            }
        }
        Ok(paths)
    }

    fn release(&mut self, path: &mut Path, node: NodeId) {
        self.track(path, Bytes { node, start: -ENDLESS, end: ENDLESS, whole: false }, Touch::Free, None);
        self.log(path, Event::Freed(node));
        path.state.release(node, Storage::Freed);
        path.dropped = true;
    }

    /// The block that `value` is the start of, if it may be freed.
    fn freeable(&mut self, path: &mut Path, value: Value) -> Result<Option<NodeId>, Halt> {
        let Some(pointer) = value.pointer() else {
            self.junk(path, value, Fault::FreeOfJunk);
            return Ok(None);
        };
        self.require(path, pointer.node)?;
        let block = path.state.block(pointer.node);
        let fault = match block.header.storage {
            Storage::Assumed if block.size == Lin::of(ENDLESS) => {
                self.rely_on(Premise::Entry);
                return Ok(Some(pointer.node));
            }
            Storage::Heap | Storage::Assumed => {
                if !path.state.facts.proves_eq(pointer.offset, Lin::ZERO) {
                    let mut inside = path.clone();
                    if self.assume(&mut inside, Comparison::Ne, pointer.offset, Lin::ZERO) {
                        self.fault(&inside, Fault::FreeInsideBlock, &[pointer.node]);
                    }
                }
                return Ok(self
                    .assume(path, Comparison::Eq, pointer.offset, Lin::ZERO)
                    .then_some(pointer.node));
            }
            Storage::Freed => Fault::DoubleFree,
            Storage::Library => {
                self.log(path, Event::Guessed);
                Fault::FreeOfNonHeap
            }
            _ => Fault::FreeOfNonHeap,
        };
        self.fault(path, fault, &[pointer.node]);
        Ok(None)
    }

    pub(super) fn null_test(&self, result: Option<LocalId>) -> NullTest {
        result.map_or(NullTest::Missing, |result| prepass::null_test(self.db, self.function, result))
    }

    /// Closes a stream. Blocks of the library are copied freely, so other copies may not learn of it.
    pub(super) fn close(&mut self, path: &mut Path, closer: Symbol, stream: Operand) -> Result<(), Halt> {
        let Some(node) = self.value(path, stream)?.node() else { return Ok(()) };
        if path.state.block(node).header.storage == Storage::Library {
            self.log(path, Event::Freed(node));
            path.state.release(node, Storage::Freed);
            if self.exact.is_none() {
                self.rely_on(Premise::External(Some(closer)));
                self.fault(path, Fault::UnplacedIndex, &[]);
            }
        }
        Ok(())
    }

    /// `getline` frees the block that `receiver` points to, or keeps it, and leaves a line there.
    pub(super) fn renew_line(&mut self, path: Path, receiver: Operand) -> Result<Paths, Halt> {
        let (mut paths, bytes) = (Paths::new(), Lin::of(self.function.pointer_bytes.into()));
        for (mut path, cell) in
            self.locate(path, at(receiver), Access { length: bytes, touch: Touch::Write, pointer: true })?
        {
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
                    let Some(node) = self.freeable(&mut path, old)? else { continue };
                    self.release(&mut path, node);
                }
                let size = self.unknown(&mut path, Range::new(1, LONGEST), Source::Environment);
                let mut block = Block::new(Storage::Heap, Class::UNTYPED, size, Value::Data);
                block.string = Some(Measured {
                    start: 0,
                    end: ENDLESS,
                    length: size.shifted(-1),
                    origin: Origin::Input,
                });
                // The block may well be larger than its line.
                block.size = self.unknown(&mut path, Range::new(1, LONGEST), Source::Untracked);
                _ = path.state.facts.assume(Comparison::Le, size, block.size);
                let line = self.allocate(&mut path, block);
                self.write(&mut path, cell, &[Cell::new(cell.start, cell.end, line)], true)?;
                paths.push(path);
            }
        }
        Ok(paths)
    }

    /// `realloc` either moves the block, or fails and leaves it.
    pub(super) fn reallocate(
        &mut self,
        path: Path,
        old: Operand,
        size: Lin,
        test: NullTest,
    ) -> Result<Outcomes, Halt> {
        let may_fail = !self.db.options().assume_alloc_succeeds;
        let mut outcomes: Outcomes = smallvec![];
        for mut path in self.focused(path, old)? {
            let value = self.value(&mut path, old)?;
            if value == Value::NULL {
                let mut block = Block::new(Storage::Heap, Class::UNTYPED, size, Value::Uninitialised);
                block.header.untested = may_fail;
                let address = self.allocate(&mut path, block);
                outcomes.push((path, address));
                continue;
            }
            let Some(node) = self.freeable(&mut path, value)? else { continue };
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
            path.state.resize_tables(&mut block, old_size)?;
            self.track(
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
                    failed.state.disown(node);
                }
                self.log(&mut failed, Event::ReallocationFailed(node));
                outcomes.push((failed, Value::NULL));
            }
        }
        Ok(outcomes)
    }
}
