//! From a function's instructions to the values that its pointers have.

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::reaching::{Definition, Reaching};
use super::{Call, Copy, Evidence, Item, Store, Term, Value, ValueId};
use crate::ir::{
    self, BinaryOp, BlockId, Comparison, Field, Function, Global, Home, Instr, Layout, LocalId, Member,
    Operand, Place, Point, Rvalue, Scalar, Symbol, Terminator,
};

/// Makes each term once.
#[derive(Default)]
struct Terms {
    known: FxHashMap<Term, ValueId>,
}

impl Terms {
    fn value(&mut self, evidence: &mut Evidence, term: Term, pointee: Option<Layout>) -> ValueId {
        *self.known.entry(term).or_insert_with_key(|term| push(evidence, term.clone(), pointee))
    }

    /// The address of a field, or of the pointer that starts at an offset if no field is named.
    fn inside(
        &mut self,
        evidence: &mut Evidence,
        base: ValueId,
        (layout, offset): (Layout, i64),
        named: Option<Member>,
    ) -> Option<ValueId> {
        let is_address =
            |field: &Field| matches!(field.scalar, Scalar::Pointer { .. } | Scalar::FunctionPointer { .. });
        let fields = layout.as_ref().fields_at(u64::try_from(offset).ok()?);
        let mut chains = fields
            .filter(|field| named.is_some() || is_address(field))
            .map(|field| ir::members_to(layout, field));
        let chain = chains.find(|chain| named.is_none_or(|named| chain.contains(&named)))?;
        let end = named
            .and_then(|named| chain.iter().position(|&member| member == named))
            .map_or(chain.len(), |at| at + 1);
        Some(chain[..end].iter().fold(base, |holder, &member| {
            self.value(evidence, Term::Member(holder, member), member.embedded())
        }))
    }
}

fn push(evidence: &mut Evidence, term: Term, pointee: Option<Layout>) -> ValueId {
    evidence.values.push(Value { term, pointee });
    ValueId(evidence.values.len() as u32 - 1)
}

pub(crate) struct Gatherer<'a> {
    pub evidence: Evidence,
    pub(super) function: &'a Function,
    pub(super) reaching: Reaching<'a>,
    terms: Terms,
    /// What each instruction gives its register.
    assigned: FxHashMap<Point, ValueId>,
    merged: FxHashMap<(LocalId, SmallVec<[Definition; 2]>), ValueId>,
    variables: FxHashMap<LocalId, ValueId>,
    /// The stores to each address so far.
    stores: FxHashMap<ValueId, Vec<Point>>,
    /// By block: those from which it is reached without a jump backwards, and itself.
    earlier: Vec<FixedBitSet>,
    /// The index of each call in the evidence.
    pub calls: FxHashMap<Point, u32>,
    /// Where each load and store of a pointer goes.
    pub addresses: FxHashMap<Point, ValueId>,
    pub points: FxHashMap<Item, Point>,
}

impl<'a> Gatherer<'a> {
    pub fn of(function: &'a Function) -> Self {
        let calls = function.instrs().filter(|(_, instr)| matches!(instr, Instr::Call { .. }));
        let mut this = Self {
            evidence: Evidence {
                exported: function.exported,
                params: function.params,
                ..Evidence::default()
            },
            function,
            reaching: Reaching::of(function),
            terms: Terms::default(),
            assigned: FxHashMap::default(),
            merged: FxHashMap::default(),
            variables: FxHashMap::default(),
            stores: FxHashMap::default(),
            earlier: earlier_blocks(function),
            calls: calls.map(|(point, _)| point).zip(0..).collect(),
            addresses: FxHashMap::default(),
            points: FxHashMap::default(),
        };
        for param in 0..function.params {
            this.term(Term::Param(param), function.local(LocalId(param)).pointee);
        }
        for (block, code) in (0..).map(BlockId).zip(&function.blocks) {
            (0..).zip(&code.instrs).for_each(|(index, instr)| this.instr(Point { block, index }, instr));
            this.terminator(Point { block, index: code.instrs.len() as u32 }, &code.end);
        }
        this.numbers();
        this
    }

    fn term(&mut self, term: Term, pointee: Option<Layout>) -> ValueId {
        self.terms.value(&mut self.evidence, term, pointee)
    }

    pub(super) fn is_address(&self, operand: Operand) -> bool {
        !matches!(operand, Operand::Int(_))
            && !matches!(self.function.scalar(operand), Some(Scalar::Int(_) | Scalar::Float { .. }))
    }

    fn instr(&mut self, point: Point, instr: &Instr) {
        match *instr {
            Instr::Store { to, value, scalar: Scalar::Pointer { .. } | Scalar::FunctionPointer { .. } } => {
                let (value, to) = (self.value(point, value), self.address(point, to));
                let version = self.version(point, to);
                self.stores.entry(to).or_default().push(point);
                self.addresses.insert(point, to);
                self.points.insert(Item::Store(self.evidence.stores.len() as u32), point);
                self.evidence.stores.push(Store { to, value, version });
            }
            Instr::Copy { to, from, layout } if layout.has_pointers() => {
                let from = self.whole(point, from);
                self.copy(point, to, Some(from), Some(layout));
            }
            Instr::Store { to, .. } if to.member.is_none() && to.record.is_none() => {
                let bytes = self.as_bytes(point, to.base);
                crate::sets::add_new(&mut self.evidence.bytes_written, bytes);
            }
            Instr::Load { from, scalar: Scalar::Int(_), .. } if from.member.is_none() => {
                let bytes = self.as_bytes(point, from.base);
                crate::sets::add_new(&mut self.evidence.bytes_read, bytes);
            }
            Instr::Zero { to, .. } => self.copy(point, to, None, None),
            Instr::Call { callee, ref args, .. } => {
                let callee = self.value(point, callee);
                let args =
                    args.iter().map(|&arg| self.is_address(arg).then(|| self.value(point, arg))).collect();
                self.points.insert(Item::Call(self.evidence.calls.len() as u32), point);
                self.evidence.calls.push(Call { callee, args });
            }
            _ => {}
        }
        let register = instr.defined().filter(|_| !matches!(instr, Instr::Enter(_)));
        if register.is_some_and(|register| self.is_address(Operand::Local(register))) {
            let value = self.assigned(point);
            self.points.entry(Item::Value(value)).or_insert(point);
        }
    }

    /// A pointer, as one to the numbers that are read or written through it.
    fn as_bytes(&mut self, point: Point, operand: Operand) -> ValueId {
        let value = self.value(point, operand);
        let pointee = operand
            .local()
            .and_then(|local| self.function.local(local).pointee)
            .filter(|layout| !layout.is_record());
        let is_declared_otherwise =
            self.evidence.values[value.index()].pointee.is_some_and(|layout| layout.is_record());
        pointee
            .filter(|_| is_declared_otherwise)
            .map_or(value, |bytes| self.term(Term::Cast(value, bytes), pointee))
    }

    fn copy(&mut self, point: Point, to: Place, from: Option<ValueId>, layout: Option<Layout>) {
        let to = self.whole(point, to);
        self.points.insert(Item::Copy(self.evidence.copies.len() as u32), point);
        self.evidence.copies.push(Copy { to, from, layout });
    }

    fn terminator(&mut self, point: Point, end: &Terminator) {
        match *end {
            Terminator::Return(Some(value)) if self.is_address(value) || self.returns_pointer() => {
                let value = self.value(point, value);
                crate::sets::add_new(&mut self.evidence.returned, value);
            }
            Terminator::Branch { test: Comparison::Eq | Comparison::Ne, left, right, .. }
                if self.is_address(left) || self.is_address(right) =>
            {
                let (left, right) = (self.value(point, left), self.value(point, right));
                crate::sets::add_new(&mut self.evidence.tests, (left, right));
            }
            _ => {}
        }
    }

    /// The last of the stores to an address that may come before a point, counting from 1.
    fn version(&self, point: Point, address: ValueId) -> u32 {
        let precedes =
            |store: &Point| *store < point && self.earlier[point.block.0 as usize][store.block.0 as usize];
        self.stores
            .get(&address)
            .and_then(|stores| stores.iter().rposition(precedes))
            .map_or(0, |at| at as u32 + 1)
    }

    fn returns_pointer(&self) -> bool {
        matches!(self.function.result, Some(Scalar::Pointer { .. }))
    }

    /// The value of an operand just before a point.
    pub fn value(&mut self, point: Point, operand: Operand) -> ValueId {
        let local = match operand {
            Operand::Int(0) => return self.term(Term::Null, None),
            Operand::Int(_) => return self.term(Term::Opaque, None),
            Operand::Text(_) => return self.term(Term::Literal, None),
            Operand::Function(symbol) => return self.term(Term::Function(symbol), None),
            Operand::Global(symbol) => return self.term(Term::Global(symbol), None),
            Operand::Local(local) => local,
        };
        if let Home::Memory(layout) = self.function.local(local).home {
            let term = Term::Variable(self.variables.len() as u32, layout);
            return *self
                .variables
                .entry(local)
                .or_insert_with(|| push(&mut self.evidence, term, Some(layout)));
        }
        let definitions = self.reaching.at(point, local);
        match definitions[..] {
            [] => self.term(Term::Opaque, None),
            [only] => self.defined(local, only),
            _ if let Some(&known) = self.merged.get(&(local, definitions.clone())) => known,
            _ => {
                let merge =
                    push(&mut self.evidence, Term::Merge(Vec::new()), self.function.local(local).pointee);
                self.merged.insert((local, definitions.clone()), merge);
                let mut values =
                    definitions.iter().map(|&definition| self.defined(local, definition)).collect();
                crate::sets::sort(&mut values);
                self.evidence.values[merge.index()].term = Term::Merge(values);
                merge
            }
        }
    }

    fn defined(&mut self, local: LocalId, definition: Definition) -> ValueId {
        definition.map_or(ValueId(local.0), |point| self.assigned(point))
    }

    /// What the instruction at a point gives its register.
    pub(super) fn assigned(&mut self, point: Point) -> ValueId {
        if let Some(&known) = self.assigned.get(&point) {
            return known;
        }
        let Some((instr, to)) = self.function.instr(point).and_then(|instr| Some((instr, instr.defined()?)))
        else {
            return self.term(Term::Opaque, None);
        };
        // A loop leads back here through a merge, unless it reads a register that nothing has set.
        let is_unset = |operand: &Operand| {
            operand.local().is_some_and(|local| {
            matches!(self.reaching.at(point, local)[..], [Some(only)] if only >= point && !self.assigned.contains_key(&only))
        })
        };
        if instr.operands().iter().any(is_unset) {
            let opaque = self.term(Term::Opaque, None);
            self.assigned.insert(point, opaque);
        }
        let pointee = self.function.local(to).pointee;
        let value = match *instr {
            Instr::Load { from, .. } => {
                let from = self.address(point, from);
                self.addresses.insert(point, from);
                self.term(Term::Load { from, version: self.version(point, from) }, pointee)
            }
            Instr::Assign { ref value, .. } => self.rvalue(point, value, pointee),
            _ => self.term(Term::Result(self.calls[&point]), pointee),
        };
        self.assigned.insert(point, value);
        value
    }

    fn rvalue(&mut self, point: Point, rvalue: &Rvalue, pointee: Option<Layout>) -> ValueId {
        let value = match *rvalue {
            Rvalue::Use(value) | Rvalue::Retype { value, .. } | Rvalue::Convert { value, .. } => {
                self.value(point, value)
            }
            // Tag bits leave it a pointer to the same block.
            Rvalue::Binary {
                op: BinaryOp::And | BinaryOp::Or | BinaryOp::Xor | BinaryOp::Add | BinaryOp::Sub,
                left,
                ..
            } => self.value(point, left),
            Rvalue::Offset { base, bytes, member } => {
                let record = base.local().and_then(|base| match self.function.local(base).home {
                    Home::Memory(layout) => Some(layout),
                    Home::Register(_) => self.function.local(base).pointee,
                });
                self.whole(point, Place { base, offset: bytes, record, member })
            }
            Rvalue::Element { base, index, element, .. } => {
                let is_carved = element.is_some_and(is_linked) && self.is_taken_then_raised(point, index);
                let base = self.value(point, base);
                self.term(if is_carved { Term::Carved(base) } else { Term::Element(base) }, pointee)
            }
            _ => self.term(Term::Opaque, None),
        };
        let known = &self.evidence.values[value.index()];
        match pointee.filter(|layout| layout.is_record() || layout.has_pointers()) {
            Some(layout) if !layout.is_record() && self.evidence.member_at(value).is_some() => value,
            Some(layout) if known.pointee != pointee && known.term != Term::Null => {
                self.term(Term::Cast(value, layout), pointee)
            }
            _ => value,
        }
    }

    /// The address of a scalar. An initialiser names no member, so its offset must tell.
    pub(super) fn address(&mut self, point: Point, place: Place) -> ValueId {
        let base = self.value(point, place.base);
        let variable =
            if let Term::Variable(_, layout) = *self.evidence.term(base) { Some(layout) } else { None };
        let layout = place.record.or(variable).filter(|_| place.member.is_none());
        let field = layout
            .and_then(|layout| self.terms.inside(&mut self.evidence, base, (layout, place.offset), None));
        field.unwrap_or_else(|| self.whole(point, place))
    }

    /// The address of a place, as it was written.
    fn whole(&mut self, point: Point, place: Place) -> ValueId {
        let mut base = self.value(point, place.base);
        let mut past = place.offset;
        if let Some(used) = place.member {
            let start = place.offset - used.past;
            let nested = place.record.filter(|&record| record != used.member.record);
            let inside = nested.and_then(|record| {
                self.terms.inside(&mut self.evidence, base, (record, start), Some(used.member))
            });
            if inside.is_none() {
                base = self.moved(base, start - used.member.offset as i64);
            }
            base =
                inside.unwrap_or_else(|| self.term(Term::Member(base, used.member), used.member.embedded()));
            past = used.past;
        }
        self.moved(base, past)
    }

    fn moved(&mut self, base: ValueId, bytes: i64) -> ValueId {
        match bytes {
            0 => base,
            ..0 => self.term(Term::Back(base, bytes.unsigned_abs()), None),
            _ => self.term(Term::Element(base), self.evidence.values[base.index()].pointee),
        }
    }
}

fn earlier_blocks(function: &Function) -> Vec<FixedBitSet> {
    let mut earlier: Vec<FixedBitSet> =
        (0..function.blocks.len()).map(|block| FixedBitSet::with_capacity(block + 1)).collect();
    for (block, code) in function.blocks.iter().enumerate() {
        earlier[block].insert(block);
        for next in code.end.successors().into_iter().map(|next| next.0 as usize).filter(|&next| next > block)
        {
            let (before, after) = earlier.split_at_mut(next);
            after[0].union_with(&before[block]);
        }
    }
    earlier
}

/// Whether a record has a pointer to its own type.
pub(crate) fn is_linked(record: Layout) -> bool {
    record.fields.iter().any(|field| field.pointee == Some(record.name))
}

/// A variable's initialiser, as the stores that it stands for.
pub(super) fn initialiser(global: &Global, layout_of: impl Fn(Symbol) -> Option<Layout>) -> Evidence {
    let (mut evidence, mut terms) = (Evidence::default(), Terms::default());
    let base = terms.value(&mut evidence, Term::Global(global.symbol), Some(global.layout));
    let mut stores = Vec::new();
    for cell in global.initial.iter().flatten() {
        let value = match cell.value {
            Some((Operand::Function(symbol), _)) => terms.value(&mut evidence, Term::Function(symbol), None),
            Some((Operand::Text(_), _)) => terms.value(&mut evidence, Term::Literal, None),
            Some((Operand::Global(symbol), offset)) => {
                let target = terms.value(&mut evidence, Term::Global(symbol), layout_of(symbol));
                let holder = global.layout.fields_at(cell.offset).find(|field| field.is_pointer());
                let is_to_record = holder.is_some_and(|field| field.pointee.is_some());
                let layout = layout_of(symbol).filter(|_| !is_to_record && symbol == global.symbol);
                layout
                    .and_then(|layout| terms.inside(&mut evidence, target, (layout, offset), None))
                    .unwrap_or(target)
            }
            _ => continue,
        };
        let to = terms.inside(&mut evidence, base, (global.layout, cell.offset as i64), None);
        stores.extend(to.map(|to| (to, value)));
    }
    crate::sets::sort(&mut stores);
    evidence.stores = stores.into_iter().map(|(to, value)| Store { to, value, version: 0 }).collect();
    evidence
}
