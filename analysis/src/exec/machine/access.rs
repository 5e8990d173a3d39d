//! From a pointer to the bytes that it leads to, or to a fault.

use smallvec::{SmallVec, smallvec};

use super::Machine;
use super::element::holds_pointers;
use crate::exec::checks::{All, Check, Target};
use crate::exec::{Halt, Obstacle, Path, Premise, numbers};
use crate::heap::{ENDLESS, Lin, NodeId, Pointer, Range, Storage, Touch, Value, table};
use crate::ir::{BinaryOp, Comparison, Place};
use crate::limits::LIMITS;
use crate::sets::sort;

/// Bytes of a block without tables in the way, unless `whole` is false.
#[derive(Clone, Copy, Debug)]
pub(in crate::exec) struct Bytes {
    pub node: NodeId,
    pub start: i64,
    pub end: i64,
    /// Exactly these bytes; otherwise some of them.
    pub whole: bool,
}

#[derive(Clone, Copy)]
pub(in crate::exec) struct Access {
    pub length: Lin,
    pub touch: Touch,
    /// It moves a pointer, so the very cell must be found.
    pub pointer: bool,
}

pub(in crate::exec) type Located = SmallVec<[(Path, Bytes); 1]>;

impl Machine<'_, '_> {
    pub fn locate(&mut self, path: Path, place: Place, access: Access) -> Result<Located, Halt> {
        let mut located = Located::new();
        for mut path in self.at.focused(path, place.base)? {
            let base = self.at.value(&mut path, place.base)?;
            if let Some(record) = place.record {
                path.retype(base, record);
            }
            base.node().map_or(Ok(()), |node| path.require(node))?;
            let pointer = base.pointer().map(|pointer| Pointer {
                offset: path.state.facts.settled(pointer.offset).shifted(place.offset),
                ..pointer
            });
            let target = Target {
                address: pointer.map_or(base, Value::Pointer),
                length: access.length,
                touch: access.touch,
            };
            let onward = All.access(&mut self.journal, &mut path, target);
            let Some(pointer) = pointer.filter(|_| onward.is_continue()) else { continue };
            if path.state.block(pointer.node).header.untested {
                path.state.block_mut(pointer.node).header.untested = false;
            }
            for (mut path, bytes) in self.resolve(path, pointer, access)? {
                self.marker.mark(
                    &mut self.journal,
                    &mut path,
                    bytes,
                    access.touch,
                    place.record.map(|record| (record, place.offset)),
                );
                located.push((path, bytes));
            }
        }
        Ok(located)
    }

    fn resolve(&mut self, mut path: Path, pointer: Pointer, access: Access) -> Result<Located, Halt> {
        let (node, offset) = (pointer.node, path.state.facts.settled(pointer.offset));
        let length = path.state.facts.settled(access.length);
        let block = path.state.block(node);
        if let Some(table) = block.table_at(offset.constant().unwrap_or_else(|| path.probe(offset))) {
            let (start, stride) = (block.tables[table].start, block.tables[table].stride);
            if let Some((index, inner)) = path.split_offset(offset.shifted(-start), stride)
                && length.constant().is_some_and(|length| inner.unknown != 0 || inner.add + length <= stride)
            {
                let mut located = Located::new();
                for (state, element) in table::element(*path.state, node, table, index)? {
                    let path =
                        Path { state: Box::new(state), history: path.history.clone(), dropped: path.dropped };
                    located.extend(self.resolve(
                        path,
                        Pointer { node: element, offset: inner, ..pointer },
                        access,
                    )?);
                }
                return Ok(located);
            }
        } else if let Some((start, length)) = offset.constant().zip(length.constant()) {
            return Ok(smallvec![(
                path,
                Bytes { node, start, end: start.saturating_add(length), whole: true }
            )]);
        } else if offset.unknown != 0 && length.unknown == 0 && !block.header.storage.is_inert() {
            let records = block.header.class.layout.filter(|layout| {
                holds_pointers(*layout) && i64::from(offset.scale) % layout.size.max(1) as i64 == 0
            });
            if path.is_exact()
                && (access.pointer
                    || records.is_some()
                    || path.state.facts.range(offset).most - path.state.facts.range(offset).least
                        <= i128::from(offset.scale).abs())
            {
                return self.pin(path, pointer, access);
            } else if !path.is_exact()
                && (access.pointer || records.is_some())
                && block.header.storage != Storage::Element
            {
                let declared = path
                    .array_around(node, offset)
                    .map(|(_, _, stride)| stride)
                    .filter(|&stride| stride != 0);
                let stride = declared.or(records.map(|layout| layout.size as i64)).unwrap_or(length.add);
                self.make_table(&mut path, pointer, stride, None, records)?;
                if path.state.block(node).table_at(path.probe(offset)).is_some() {
                    return self.resolve(path, pointer, access);
                }
            }
        }
        if access.pointer && !path.state.block(node).header.storage.is_inert() {
            return Err(Halt::GiveUp(Obstacle::Imprecise(
                "a pointer is kept at an offset that is not followed",
            )));
        }
        let (range, limit) = (path.state.facts.range(offset), i128::from(ENDLESS));
        let most = range.most + path.state.facts.range(length).most;
        let (mut start, mut end) =
            (range.least.clamp(-limit, limit) as i64, most.clamp(-limit, limit) as i64);
        if let Some((first, last, _)) = path
            .array_around(node, offset)
            .filter(|_| start < 0 || i128::from(end) > LIMITS.placed_offset || offset.unknown != 0)
        {
            if start < first || end > last {
                self.journal.rely_on(Premise::Bounds);
            }
            (start, end) = (start.max(first), end.min(last));
        }
        let size = path.state.block(node).size;
        let start = if size == Lin::of(ENDLESS) { start } else { start.max(0) };
        Ok(smallvec![(
            path,
            Bytes { node, start, end: end.min(size.constant().unwrap_or(ENDLESS)), whole: false }
        )])
    }

    /// The cases of an exact run in which a variable offset has one value.
    fn pin(&mut self, path: Path, pointer: Pointer, access: Access) -> Result<Located, Halt> {
        let (range, step) = (path.state.facts.range(pointer.offset), i128::from(pointer.offset.scale).abs());
        let first = if range.least < 0 { range.least.rem_euclid(step).min(range.most) } else { range.least };
        let count = (range.most - first) / step + 1;
        let all = first == range.least && count <= LIMITS.index_cases as i128;
        // Of many: the first, so that keys collide, and one that differs each time, so that they spread.
        let spread = i128::from(pointer.offset.unknown) * 37 % count.clamp(1, 1 << 10);
        let mut cases: Vec<i128> = if all { (0..count).collect() } else { vec![0, spread] };
        sort(&mut cases);
        let mut located = Located::new();
        for value in cases.into_iter().filter_map(|at| i64::try_from(first + at * step).ok()) {
            let mut path = path.clone();
            if numbers::assume(&mut path, Comparison::Eq, pointer.offset, Lin::of(value)) {
                located.extend(self.resolve(path, Pointer { offset: Lin::of(value), ..pointer }, access)?);
            }
        }
        if !all {
            self.journal.prune();
        }
        Ok(located)
    }
}

impl Path {
    /// An offset into a table as an index, and an offset into that element.
    fn split_offset(&self, offset: Lin, stride: i64) -> Option<(Lin, Lin)> {
        if let Some((index, inner)) = offset.divided(stride) {
            return Some((index, Lin::of(inner)));
        }
        // As in `rows[i].cells[j]`.
        let (sum, _) = self.state.facts.formulas.iter().find(|(formula, unknown)| {
            *unknown == offset.unknown && formula.op == BinaryOp::Add && formula.ty.is_none()
        })?;
        let (index, rest) = sum.left.shifted(offset.add).divided(stride).filter(|_| offset.scale == 1)?;
        let inner = sum.right.shifted(rest);
        self.state.facts.range(inner).within(Range::new(0, (stride - 1).into())).then_some((index, inner))
    }
}
