//! The addresses of array elements, and the tables that a variable index makes of arrays.

use smallvec::smallvec;

use super::Machine;
use crate::exec::{Halt, Obstacle, Outcomes, Path, Premise, arithmetic, numbers};
use crate::heap::{Class, ENDLESS, Formula, Lin, NodeId, Pointer, Range, Storage, Value, table};
use crate::ir::{BinaryOp, Comparison, Layout, Operand, Scalar};
use crate::limits::LIMITS;

pub(super) fn holds_pointers(layout: Layout) -> bool {
    layout.fields.iter().any(|field| matches!(field.scalar, Scalar::Pointer { .. }))
}

impl Machine<'_, '_> {
    pub(super) fn element(
        &mut self,
        mut path: Path,
        base: Operand,
        index: Operand,
        stride: i64,
        count: Option<u64>,
        element: Option<Layout>,
    ) -> Result<Outcomes, Halt> {
        let Some(position) = self.at.integer(&mut path, index)? else {
            // An address plus a null pointer, as in `(char *)0 + n`.
            let value = self.at.value(&mut path, index)?;
            let by = self.at.integer(&mut path, base)?.filter(|_| stride == 1);
            let value = by.map_or(Value::Data, |by| numbers::displaced(&mut path, value, by));
            return Ok(smallvec![(path, value)]);
        };
        let pointers = element.is_some_and(holds_pointers);
        let short = count.filter(|&count| (2..=LIMITS.short_array).contains(&count) && pointers);
        let mut outcomes = Outcomes::new();
        if let Some(count) = short.filter(|_| position.unknown != 0) {
            for (path, position) in self.enumerate(path, position, count as i64) {
                outcomes.extend(arithmetic::offset(self.at, path, base, Lin::of(position * stride))?);
            }
            return Ok(outcomes);
        }
        let varies =
            index.local().is_some() || count.is_none() && self.at.flow.block(self.at.point.block).in_loop;
        let tabulate = !path.is_exact()
            && varies
            && short.is_none()
            && (pointers || self.journal.mode.is_marking() && element.is_some())
            && stride != 0;
        let indirect = matches!(self.at.value(&mut path, base)?, Value::Weak { .. }) && position.unknown != 0;
        for mut path in if tabulate || indirect { self.at.focused(path, base)? } else { smallvec![path] } {
            if let Some(array) = self.at.value(&mut path, base)?.pointer().filter(|_| tabulate) {
                path.require(array.node)?;
                self.make_table(&mut path, array, stride.abs(), count, element)?;
            }
            let scaled = position.times(stride);
            let by = scaled.unwrap_or_else(|| {
                numbers::compute(
                    &mut path,
                    Formula { op: BinaryOp::Mul, left: position, right: Lin::of(stride), ty: None },
                )
            });
            outcomes.extend(arithmetic::offset(self.at, path, base, by)?);
        }
        Ok(outcomes)
    }

    /// The values that an index into a short array may have, one past its end included if it must be.
    fn enumerate(&mut self, path: Path, index: Lin, count: i64) -> Vec<(Path, i64)> {
        let range = path.state.facts.range(index);
        let placed = range.within(Range::new(-count as i128, 2 * count as i128));
        let (least, most) = match (placed, path.is_exact()) {
            (true, _) => (range.least as i64, range.most as i64),
            (false, true) => {
                self.journal.prune();
                (-1, count)
            }
            (false, false) => {
                self.journal.rely_on(Premise::Bounds);
                self.journal.fault(&path, crate::exec::Fault::UnplacedIndex, &[]);
                (0, count - 1)
            }
        };
        let case = |value: i64| {
            let mut path = path.clone();
            numbers::assume(&mut path, Comparison::Eq, index, Lin::of(value)).then_some((path, value))
        };
        (least..=most).filter_map(case).collect()
    }

    /// Makes the array at `at` a table, unless it is one.
    pub(super) fn make_table(
        &self,
        path: &mut Path,
        at: Pointer,
        stride: i64,
        count: Option<u64>,
        element: Option<Layout>,
    ) -> Result<(), Halt> {
        let block = path.state.block(at.node);
        let probe = path.probe(at.offset);
        if block.header.storage.is_inert() || block.table_at(probe).or(block.table_at(probe - 1)).is_some() {
            return Ok(());
        }
        let size = block.size.constant().unwrap_or(ENDLESS);
        let whole = block.header.class.layout.is_none_or(|layout| layout.size as i64 == stride);
        let (start, end) = match path.array_around(at.node, at.offset).filter(|_| !whole) {
            Some((start, end, own)) if own == stride || own == 0 => (start, end),
            Some(_) if !element.is_some_and(holds_pointers) => return Ok(()),
            None if whole => (probe.rem_euclid(stride), size),
            _ => match (at.offset.constant(), count) {
                (Some(start), Some(count)) => (start, start + count as i64 * stride),
                _ if !element.is_some_and(holds_pointers) => return Ok(()),
                _ if block.header.class.layout.is_some_and(|layout| layout.size as i64 % stride == 0) => {
                    (probe.rem_euclid(stride), size)
                }
                _ => {
                    return Err(Halt::GiveUp(Obstacle::Imprecise(
                        "a record is indexed as if it were an array",
                    )));
                }
            },
        };
        let end = end.min(size);
        let end = if end == ENDLESS { end } else { end - (end - start) % stride };
        if end <= start {
            return Ok(());
        }
        if whole && matches!(block.header.storage, Storage::Heap | Storage::Assumed) {
            path.state.block_mut(at.node).header.class = Class::UNTYPED;
        }
        table::tabulate(&mut path.state, at.node, start, end, stride, element)?;
        // A table that ends with its block can be joined with one of another size.
        let block = path.state.block_mut(at.node);
        if let ([table], Storage::Heap) = (&mut block.tables[..], block.header.storage)
            && end == size
        {
            table.end = ENDLESS;
        }
        Ok(())
    }
}

impl Path {
    /// An offset that lies in the same array as a variable one.
    pub(super) fn probe(&self, offset: Lin) -> i64 {
        let least = self.state.facts.range(offset).least;
        if least >= 0 { least.min(ENDLESS.into()) as i64 } else { offset.add.max(0) }
    }

    /// The bounds and stride of the declared array that an offset lies in. What follows a record is
    /// an array too, of stride 0.
    pub fn array_around(&self, block: NodeId, offset: Lin) -> Option<(i64, i64, i64)> {
        let (layout, probe) = (self.state.block(block).header.class.layout?, self.probe(offset));
        let size = layout.size as i64;
        let arrays = layout.fields.iter().filter_map(|field| {
            let (repeat, start) = (field.repeat?, field.offset as i64);
            let stride = repeat.stride as i64;
            let end = repeat.count.map_or(ENDLESS, |count| start + count as i64 * stride);
            Some((
                start,
                if end + 8 > size && layout.fields.iter().all(|other| (other.offset as i64) < end) {
                    ENDLESS
                } else {
                    end
                },
                stride,
            ))
        });
        let beyond = (probe >= size && i64::from(offset.scale) % size.max(1) != 0
            || probe == size && offset.unknown == 0)
            .then_some((size, ENDLESS, 0));
        arrays.into_iter().find(|(start, end, _)| (*start..*end).contains(&probe)).or(beyond)
    }
}
