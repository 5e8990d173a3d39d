//! Loads, stores and copies.

use super::Machine;
use super::access::{Access, Bytes};
use crate::exec::{Event, Halt, Obstacle, Path, Paths, Source, numbers};
use crate::heap::{Block, Cell, Lin, Provider, Range, Storage, Touch, Value, garbage, region, table};
use crate::ir::{IntType, LocalId, Operand, Place, Scalar};
use crate::limits::LIMITS;

/// What a store keeps track of.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kept {
    Everything,
    Pointers,
}

fn scalar_access(scalar: Scalar, touch: Touch) -> Access {
    Access {
        length: Lin::of(scalar.bytes().into()),
        touch,
        pointer: matches!(scalar, Scalar::Pointer { .. }),
    }
}

impl Machine<'_, '_> {
    pub(super) fn load(
        &mut self,
        path: Path,
        to: LocalId,
        from: Place,
        scalar: Scalar,
    ) -> Result<Paths, Halt> {
        let mut paths = Paths::new();
        for (mut path, bytes) in self.locate(path, from, scalar_access(scalar, Touch::Read))? {
            if let Some(argc) = self.unread_argument(&path, bytes) {
                paths.extend(self.load_argument(path, to, bytes, argc));
                continue;
            }
            paths.extend(self.aliased(&path, bytes, to));
            let value = self.read(&mut path, bytes, to, scalar);
            self.at.assign(&mut path, to, value);
            // Variables point only at the first block of a summary.
            match value.pointer().filter(|pointer| pointer.port != crate::heap::Port::Root) {
                Some(_) => paths.extend(path.focus(self.at.slot(to))?),
                None => paths.push(path),
            }
        }
        Ok(paths)
    }

    fn read(&mut self, path: &mut Path, bytes: Bytes, to: LocalId, scalar: Scalar) -> Value {
        let block = path.state.block(bytes.node);
        let mut cell = block.read(bytes.start, bytes.end);
        if !bytes.whole && (!cell.value.is_uniform() || !block.tables.is_empty()) {
            cell.value = Value::Data;
        }
        let letter = block
            .text
            .filter(|_| bytes.whole && scalar.bytes() == 1)
            .and_then(|text| text.get(bytes.start as usize).copied());
        if let Some(letter) = letter {
            cell.value = Value::Int(Lin::of(letter.into()));
        }
        let remember = bytes.whole && !block.header.storage.is_inert();
        if cell.value == Value::Data
            && block.overlapping(bytes.start, bytes.end).iter().any(|cell| cell.value.is_address())
        {
            path.log(Event::PointerHidden);
            return Value::Data;
        }
        let value = match (cell.value, scalar) {
            (Value::Int(term), Scalar::Int(ty)) => {
                if ty.signed != cell.signed && ty.bytes <= 8 {
                    _ = path.state.facts.confine(term, Range::of(IntType { signed: cell.signed, ..ty }));
                    return Value::Int(numbers::wrapped(path, term, ty));
                }
                return cell.value;
            }
            (_, Scalar::Float { .. }) => {
                return if cell.value.is_address() { cell.value } else { Value::Data };
            }
            // An uninitialised integer may really be anything.
            (Value::Uninitialised, Scalar::Int(_)) if remember && path.is_exact() => {
                super::arbitrary(path, scalar, None, Source::Environment)
            }
            (Value::Data, Scalar::Int(_)) => super::arbitrary(path, scalar, None, Source::Untracked),
            (Value::Lazy(Provider::Library), Scalar::Int(_)) => super::arbitrary(
                path,
                scalar,
                None,
                if remember { Source::Environment } else { Source::Untracked },
            ),
            (Value::Lazy(Provider::Caller), Scalar::Int(_)) => super::arbitrary(
                path,
                scalar,
                None,
                if remember { Source::Caller } else { Source::Untracked },
            ),
            (Value::Lazy(Provider::Library), Scalar::Pointer { .. }) => {
                let mut target = Block::of_library();
                target.header.untested = true;
                path.state.add_block(target)
            }
            (Value::Lazy(Provider::Caller), Scalar::Pointer { .. }) => self.assume_target(path, bytes, to),
            (value, _) => return value,
        };
        if remember {
            let signed = matches!(scalar, Scalar::Int(IntType { signed: true, .. }));
            path.state.block_mut(bytes.node).write(Cell { signed, value, ..cell });
        }
        value
    }

    pub fn store(
        &mut self,
        mut path: Path,
        to: Place,
        operand: Operand,
        scalar: Scalar,
        kept: Kept,
    ) -> Result<Paths, Halt> {
        let mut access = scalar_access(scalar, Touch::Write);
        access.pointer |= operand.local().is_some() && self.at.value(&mut path, operand)?.is_address();
        let mut paths = Paths::new();
        for (mut path, bytes) in self.locate(path, to, access)? {
            if matches!(scalar, Scalar::Int(_)) && self.at.value(&mut path, operand)?.term().is_some() {
                self.at.integer(&mut path, operand)?;
            }
            let value = match self.at.value(&mut path, operand)? {
                Value::Int(_) if kept == Kept::Pointers || matches!(scalar, Scalar::Float { .. }) => {
                    Value::Data
                }
                value => value,
            };
            let signed = matches!(scalar, Scalar::Int(IntType { signed: true, .. }));
            self.write(
                &mut path,
                bytes,
                &[Cell { start: bytes.start, end: bytes.end, signed, value }],
                access.pointer,
            )?;
            paths.push(path);
        }
        Ok(paths)
    }

    /// Replaces bytes with `cells`; if only some of the bytes are meant, all become unknown.
    pub fn write(&mut self, path: &mut Path, bytes: Bytes, cells: &[Cell], links: bool) -> Result<(), Halt> {
        let Bytes { node, start, end, whole } = bytes;
        let block = path.state.block(node);
        if block.header.storage == Storage::Library {
            cells
                .iter()
                .filter_map(|cell| cell.value.node())
                .for_each(|target| garbage::disown(&mut path.state, target));
            if path.is_exact() {
                let block = path.state.block_mut(node);
                block.header.pristine = false;
                block.write(Cell::new(start, end, Value::Data));
            }
            return Ok(());
        }
        let mut cleared = (start, end);
        for table in block.tables.iter().filter(|table| table.start < end && start < table.end) {
            cleared = (cleared.0.min(table.start), cleared.1.max(table.end));
            path.dropped = true;
        }
        let old = block.overlapping(start, end);
        let hides = old
            .iter()
            .any(|cell| cell.value.is_address() && (!whole || cell.start < start || cell.end > end));
        let unchanged = !whole
            && block.tables.is_empty()
            && matches!(cells, [cell] if cell.value.is_uniform() && cell.value == block.read(start, end).value)
            && old.iter().all(|old| old.value == cells[0].value);
        let lazy = block.header.storage == Storage::Assumed
            && !whole
            && !hides
            && old.iter().all(|cell| !cell.value.is_address());
        path.dropped |= old.iter().any(|cell| cell.value.is_address());
        if block.string.is_some() {
            path.state.block_mut(node).forget_string(start, end);
        }
        if unchanged {
            return Ok(());
        }
        if self.journal.mode.is_marking() && cleared != (start, end) {
            return Err(Halt::GiveUp(Obstacle::Imprecise("an array is written in bulk and by element")));
        }
        cells
            .iter()
            .filter(|cell| cell.value.is_address())
            .for_each(|cell| region::note_store(&mut path.state, node, cell.value));
        let is_exact = path.is_exact();
        let block = path.state.block_mut(node);
        block.header.pristine &= !links;
        block.tables.retain(|table| table.end <= start || end <= table.start);
        if !whole || cleared != (start, end) {
            // In an assumed block, what may be left of the old bytes is still the caller's.
            let lazy = lazy || matches!(cells, [Cell { value: Value::Lazy(Provider::Caller), .. }]);
            let blurred = if lazy && !is_exact { Value::Lazy(Provider::Caller) } else { Value::Data };
            block.write(Cell::new(cleared.0, cleared.1, blurred));
        }
        if whole {
            if !matches!(cells, [cell] if (cell.start, cell.end) == (start, end)) {
                block.write(Cell::new(start, end, Value::Uninitialised));
            }
            cells.iter().for_each(|&cell| block.write(cell));
        }
        if hides || !whole && cells.iter().any(|cell| cell.value.is_address()) {
            path.log(Event::PointerHidden);
        }
        for cell in cells
            .iter()
            .filter(|cell| links && whole && (cell.value.is_address() || cell.value == Value::NULL))
        {
            path.log(Event::Linked { node, offset: cell.start, value: cell.value });
        }
        Ok(())
    }

    pub fn fill(&mut self, path: Path, to: Place, length: Lin, value: Value) -> Result<Paths, Halt> {
        let mut paths = Paths::new();
        for (mut path, mut bytes) in
            self.locate(path, to, Access { length, touch: Touch::Write, pointer: false })?
        {
            // A variable length that is the block's own size leaves nothing out.
            let size = path.state.block(bytes.node).size;
            let from_start = self
                .at
                .value(&mut path, to.base)?
                .pointer()
                .is_some_and(|to| to.node == bytes.node && to.offset == Lin::ZERO);
            if from_start && to.offset == 0 && path.state.facts.proves_eq(size, length) {
                bytes = Bytes {
                    start: 0,
                    end: size.constant().unwrap_or(crate::heap::ENDLESS),
                    whole: true,
                    ..bytes
                };
            }
            self.write(&mut path, bytes, &[Cell::new(bytes.start, bytes.end, value)], value == Value::NULL)?;
            paths.push(path);
        }
        Ok(paths)
    }

    /// Puts the first `count` elements of an array in any order.
    pub fn permute(&mut self, path: Path, array: Operand, count: Lin, stride: i64) -> Result<Paths, Halt> {
        let mixed =
            Halt::GiveUp(Obstacle::Imprecise("an array of pointers is sorted while its elements differ"));
        let mut paths = Paths::new();
        for mut path in self.at.focused(path, array)? {
            let (length, start) =
                (count.times(stride).ok_or(mixed)?, self.at.value(&mut path, array)?.pointer());
            let access = Access { length, touch: Touch::Write, pointer: false };
            for (mut path, bytes) in self.locate(path, Place::at(array), access)? {
                let block = path.state.block(bytes.node);
                let table = block.table_at(bytes.start).filter(|&table| {
                    let table = &block.tables[table];
                    start.map(|start| start.offset) == Some(Lin::of(table.start))
                        && table.stride == stride
                        && !self.journal.mode.is_marking()
                });
                let links =
                    block.overlapping(bytes.start, bytes.end).iter().any(|cell| cell.value.is_address());
                match table {
                    _ if path.state.facts.proves_le(count, Lin::of(1)) => {}
                    Some(table) => table::mix_runs(
                        &mut path.state,
                        bytes.node,
                        table,
                        count,
                        self.journal.mode.precision,
                    )
                    .ok_or(mixed)?,
                    // The order that is kept may not be the real one.
                    None if links && path.is_exact() => {
                        path.log(Event::Guessed);
                        self.journal.prune();
                    }
                    None if links || !block.tables.is_empty() || block.header.storage == Storage::Element => {
                        return Err(mixed);
                    }
                    None => {
                        let all = block.read(bytes.start, bytes.end).value;
                        let cell = Cell::new(
                            bytes.start,
                            bytes.end,
                            if matches!(all, Value::NULL | Value::Lazy(Provider::Caller)) {
                                all
                            } else {
                                Value::Data
                            },
                        );
                        self.write(&mut path, Bytes { whole: false, ..bytes }, &[cell], false)?;
                    }
                }
                paths.push(path);
            }
        }
        Ok(paths)
    }

    pub fn copy(&mut self, path: Path, to: Place, from: Place, length: Lin) -> Result<Paths, Halt> {
        let access = |touch| Access { length, touch, pointer: false };
        let mut paths = Paths::new();
        for (mut path, source) in self.locate(path, from, access(Touch::Read))? {
            let block = path.state.block(source.node);
            let in_table =
                block.tables.iter().any(|table| table.start < source.end && source.start < table.end);
            let mut cells: Vec<Cell> = block.slice(source.start, source.end).collect();
            let links = cells.iter().any(|cell| cell.value.is_address());
            let bulk = in_table && !self.journal.mode.is_marking() || links && !source.whole;
            // An array that holds only the caller's pointers still does after they are moved about.
            let callers = (bulk
                || !source.whole
                    && cells.iter().any(|cell| matches!(cell.value, Value::Lazy(Provider::Caller))))
                && garbage::holds_only_assumed(&path.state, source.node);
            if callers {
                cells.clear();
            } else if bulk {
                return Err(Halt::GiveUp(Obstacle::Imprecise("an array of pointers is copied in bulk")));
            }
            if let Some(text) = block.text.filter(|_| {
                source.whole && source.end - source.start <= LIMITS.spelled_letters as i64 && path.is_exact()
            }) {
                let letter = |at: i64| Cell::new(at, at + 1, Value::Int(Lin::of(text[at as usize].into())));
                cells = (source.start..source.end).map(letter).collect();
            }
            // Finding the destination may unfold what the cells point at, so they wait among the variables.
            let waiting = path.state.variables.len();
            path.state.variables.extend(cells.iter().map(|cell| cell.value));
            for (mut path, mut target) in self.locate(path, to, access(Touch::Write))? {
                let values = path.state.variables.split_off(waiting);
                let shift = target.start - source.start;
                let moved = |(cell, value): (&Cell, Value)| Cell {
                    start: cell.start + shift,
                    end: cell.end + shift,
                    value,
                    ..*cell
                };
                let mut moved: Vec<Cell> = cells.iter().zip(values).map(moved).collect();
                if callers {
                    target.whole = false;
                    moved = vec![Cell::new(target.start, target.end, Value::Lazy(Provider::Caller))];
                    path.log(Event::Guessed);
                } else if !source.whole || !target.whole || in_table {
                    target.whole &= source.whole;
                    moved = vec![Cell::new(target.start, target.end, Value::Data)];
                    if links {
                        return Err(Halt::GiveUp(Obstacle::Imprecise(
                            "pointers are copied to an offset that is not followed",
                        )));
                    }
                }
                let relinks = links
                    || path
                        .state
                        .block(target.node)
                        .header
                        .class
                        .pointer_fields()
                        .any(|field| (target.start..target.end).contains(&field));
                self.write(&mut path, target, &moved, relinks && target.whole)?;
                paths.push(path);
            }
        }
        Ok(paths)
    }
}
