//! Arithmetic on pointers.

use smallvec::smallvec;

use super::{Machine, Outcomes, Paths};
use crate::exec::{Event, Halt, Obstacle, Path, Premise, Source};
use crate::heap::{Class, ENDLESS, Formula, Lin, Node, NodeId, Pointer, Range, Storage, Value};
use crate::ir::{BinaryOp, Comparison, IntType, Layout, Operand, Scalar};
use crate::limits::LIMITS;

/// The low bits of a block's address that are surely zero.
const ALIGNMENT_MASK: i128 = 7;

pub(super) fn holds_pointers(layout: Layout) -> bool {
    layout.fields.iter().any(|field| matches!(field.scalar, Scalar::Pointer { .. }))
}

impl Machine<'_, '_> {
    /// The cases in which an operand is surely null or surely not, as far as summaries go.
    pub(super) fn present(&self, mut path: Path, operand: Operand) -> Result<Paths, Halt> {
        let node = if operand.local().is_some() { self.value(&mut path, operand)?.node() } else { None };
        Ok(match node.map(|node| (node, path.state.node(node))) {
            Some((node, Node::Summary(summary))) if summary.nullable => path
                .state
                .presence(node)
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

    pub(super) fn offset(&mut self, path: Path, base: Operand, by: Lin) -> Result<Outcomes, Halt> {
        let paths = if by == Lin::ZERO { smallvec![path] } else { self.present(path, base)? };
        let mut outcomes = Outcomes::new();
        for mut path in paths {
            let base = self.value(&mut path, base)?;
            let value = self.displaced(&mut path, base, by);
            outcomes.push((path, value));
        }
        Ok(outcomes)
    }

    pub(super) fn displaced(&self, path: &mut Path, base: Value, by: Lin) -> Value {
        // Two indices into one array are added as indices, so that the sum stays a multiple of the stride.
        let mut sum = |left: Lin| {
            let stride =
                if left.scale.abs() == by.scale.abs() { i64::from(by.scale).abs().max(1) } else { 1 };
            let [(left, rest), (right, more)] =
                [left, by].map(|term| term.divided(stride).unwrap_or((term, 0)));
            let index = self.compute(path, Formula { op: BinaryOp::Add, left, right, ty: None });
            index.times(stride).unwrap_or(index).shifted(rest + more)
        };
        match base {
            Value::Pointer(pointer) => Value::Pointer(Pointer {
                offset: pointer.offset.plus(by).unwrap_or_else(|| sum(pointer.offset)),
                ..pointer
            }),
            Value::Int(address) => {
                let address = sum(address);
                let wraps = path
                    .state
                    .facts
                    .range(address)
                    .single()
                    .is_some_and(|address| address == 1 << 32 || address == 1 << 64);
                Value::Int(if wraps { Lin::ZERO } else { address })
            }
            other => other.moved(by),
        }
    }

    pub(super) fn element(
        &mut self,
        mut path: Path,
        base: Operand,
        index: Operand,
        stride: i64,
        count: Option<u64>,
        element: Option<Layout>,
    ) -> Result<Outcomes, Halt> {
        let Some(position) = self.integer(&mut path, index)? else {
            // An address plus a null pointer, as in `(char *)0 + n`.
            let value = self.value(&mut path, index)?;
            let by = self.integer(&mut path, base)?.filter(|_| stride == 1);
            let value = by.map_or(Value::Data, |by| self.displaced(&mut path, value, by));
            return Ok(smallvec![(path, value)]);
        };
        let pointers = element.is_some_and(holds_pointers);
        let short = count.filter(|&count| (2..=LIMITS.short_array).contains(&count) && pointers);
        let mut outcomes = Outcomes::new();
        if let Some(count) = short.filter(|_| position.unknown != 0) {
            for (path, position) in self.enumerate(path, position, count as i64) {
                outcomes.extend(self.offset(path, base, Lin::of(position * stride))?);
            }
            return Ok(outcomes);
        }
        let varies = index.local().is_some() || count.is_none() && self.flow.block(self.point.block).in_loop;
        let tabulate = self.exact.is_none()
            && varies
            && short.is_none()
            && (pointers || self.mode.is_marking() && element.is_some())
            && stride != 0;
        let indirect = matches!(self.value(&mut path, base)?, Value::Weak { .. }) && position.unknown != 0;
        for mut path in if tabulate || indirect { self.focused(path, base)? } else { smallvec![path] } {
            if let Some(array) = self.value(&mut path, base)?.pointer().filter(|_| tabulate) {
                self.require(&path, array.node)?;
                self.make_table(&mut path, array, stride.abs(), count, element)?;
            }
            let scaled = position.times(stride);
            let by = scaled.unwrap_or_else(|| {
                self.compute(
                    &mut path,
                    Formula { op: BinaryOp::Mul, left: position, right: Lin::of(stride), ty: None },
                )
            });
            outcomes.extend(self.offset(path, base, by)?);
        }
        Ok(outcomes)
    }

    /// The values that an index into a short array may have, one past its end included if it must be.
    fn enumerate(&mut self, path: Path, index: Lin, count: i64) -> Vec<(Path, i64)> {
        let range = path.state.facts.range(index);
        let placed = range.within(Range::new(-count as i128, 2 * count as i128));
        let (least, most) = match (placed, &mut self.exact) {
            (true, _) => (range.least as i64, range.most as i64),
            (false, Some(exact)) => {
                exact.pruned = true;
                (-1, count)
            }
            (false, None) => {
                self.rely_on(Premise::Bounds);
                self.fault(&path, crate::exec::Fault::UnplacedIndex, &[]);
                (0, count - 1)
            }
        };
        let case = |value: i64| {
            let mut path = path.clone();
            self.assume(&mut path, Comparison::Eq, index, Lin::of(value)).then_some((path, value))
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
        path.state.tabulate(at.node, start, end, stride, element)?;
        // A table that ends with its block can be joined with one of another size.
        let block = path.state.block_mut(at.node);
        if let ([table], Storage::Heap) = (&mut block.tables[..], block.header.storage)
            && end == size
        {
            table.end = ENDLESS;
        }
        Ok(())
    }

    pub(super) fn distance(
        &mut self,
        path: &mut Path,
        operands: [Operand; 2],
        stride: u64,
    ) -> Result<Value, Halt> {
        let terms = match (self.value(path, operands[0])?, self.value(path, operands[1])?) {
            (Value::Pointer(left), Value::Pointer(right)) if left.node == right.node => {
                Some((left.offset, right.offset))
            }
            (Value::Int(left), Value::Int(right)) => Some((left, right)),
            (left @ Value::Pointer(_), Value::NULL) if stride == 1 => return Ok(left),
            _ => None,
        };
        let Some((left, right)) = terms else {
            self.log(path, Event::PointerHidden);
            return Ok(Value::Int(self.unknown(
                path,
                Range::new(i64::MIN.into(), i64::MAX.into()),
                Source::Untracked,
            )));
        };
        let bytes = self.compute(path, Formula { op: BinaryOp::Sub, left, right, ty: None });
        Ok(Value::Int(self.compute(
            path,
            Formula { op: BinaryOp::Div, left: bytes, right: Lin::of(stride.max(1) as i64), ty: None },
        )))
    }

    /// An integer operation on an address: sums, and tag bits.
    pub(super) fn address_arithmetic(
        &mut self,
        path: Path,
        op: BinaryOp,
        operands: [Operand; 2],
        ty: IntType,
    ) -> Result<Outcomes, Halt> {
        let mut outcomes = Outcomes::new();
        for path in self.present(path, operands[0])? {
            for mut path in self.present(path, operands[1])? {
                let terms = [self.integer(&mut path, operands[0])?, self.integer(&mut path, operands[1])?];
                let value = match (terms, op) {
                    ([Some(left), Some(right)], _) => {
                        Some(Value::Int(self.compute(&mut path, Formula { op, left, right, ty: Some(ty) })))
                    }
                    ([None, None], BinaryOp::Sub) => {
                        let bytes = self.distance(&mut path, operands, 1)?.term();
                        bytes.map(|bytes| Value::Int(self.wrapped(&mut path, bytes, ty)))
                    }
                    ([None, Some(term)], _)
                    | ([Some(term), None], BinaryOp::Add | BinaryOp::And | BinaryOp::Or | BinaryOp::Xor) => {
                        let address = self.value(&mut path, operands[usize::from(terms[0].is_some())])?;
                        self.tagged(&mut path, op, address, term, ty)
                    }
                    _ => None,
                };
                if value.is_none() && op != BinaryOp::Rem {
                    self.log(&mut path, Event::PointerHidden);
                }
                let value =
                    value.unwrap_or_else(|| match (op, terms[1].map(|term| path.state.facts.range(term))) {
                        (BinaryOp::Rem | BinaryOp::And, Some(Range { least: 0.., most })) if !ty.signed => {
                            Value::Int(self.unknown(
                                &mut path,
                                Range::new(0, (most - i128::from(op == BinaryOp::Rem)).max(0)),
                                Source::Untracked,
                            ))
                        }
                        _ => Value::Data,
                    });
                outcomes.push((path, value));
            }
        }
        Ok(outcomes)
    }

    fn tagged(&self, path: &mut Path, op: BinaryOp, address: Value, term: Lin, ty: IntType) -> Option<Value> {
        let signed =
            path.state.facts.range(term).single().map(|value| IntType { signed: true, ..ty }.wrap(value));
        let by = signed.and_then(|value| i64::try_from(value).ok()).map_or(term, Lin::of);
        let offset = match address {
            Value::Weak { offset, .. } => Lin::of(offset.into()),
            _ => address.pointer()?.offset,
        };
        let low = || offset.divided(ALIGNMENT_MASK as i64 + 1).map(|(_, low)| i128::from(low));
        let change = match (op, signed) {
            (BinaryOp::Add, _) => by,
            (BinaryOp::Sub, _) => by.times(-1)?,
            (BinaryOp::And, Some(mask @ 0..=ALIGNMENT_MASK)) => {
                return Some(Value::Int(Lin::of((low()? & mask) as i64)));
            }
            (BinaryOp::And, Some(mask)) if mask | ALIGNMENT_MASK == -1 => {
                Lin::of(((low()? & mask) - low()?) as i64)
            }
            (BinaryOp::Or | BinaryOp::Xor, Some(bits @ 0..=ALIGNMENT_MASK)) => {
                Lin::of((super::evaluate(op, low()?, bits, None)? - low()?) as i64)
            }
            _ => return None,
        };
        Some(self.displaced(path, address, change))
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
    pub(super) fn array_around(&self, block: NodeId, offset: Lin) -> Option<(i64, i64, i64)> {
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
