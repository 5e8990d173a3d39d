//! The integers in memory that say something of pointers: counts, lengths and tags.

use rustc_hash::FxHashMap;

use super::{Gatherer, Item, Number, Term, ValueId};
use crate::ir::{
    BinaryOp, BlockId, Comparison, Instr, LocalId, Operand, Place, Point, Rvalue, Scalar, Terminator,
};
use crate::sets::{add_new, sort};

/// How many instructions back a number is followed.
const DEPTH: u32 = 5;

/// The values that each tag is known to have, by its address.
type Guards = Vec<(ValueId, Vec<i128>)>;

fn is_named(place: Place) -> bool {
    place.member.is_some() || matches!(place.base, Operand::Global(_))
}

impl<'a> Gatherer<'a> {
    pub(super) fn numbers(&mut self) {
        let mut limits: FxHashMap<LocalId, Vec<(Point, Place)>> = FxHashMap::default();
        for (point, end) in self.ends() {
            let Terminator::Branch { test, left, right, .. } = *end else { continue };
            if let (tested, Operand::Int(0 | 1)) | (Operand::Int(0 | 1), tested) = (left, right)
                && let Some((at, place)) =
                    self.read_from(point, tested, DEPTH).filter(|(_, place)| self.is_lowered(*place))
            {
                self.note(point, |this| Number::TestedLow(this.address(at, place)));
            }
            for (index, limit) in
                [(left, right), (right, left)].into_iter().filter(|_| test >= Comparison::Lt)
            {
                let index = self.variable(point, index);
                index.into_iter().for_each(|index| {
                    limits.entry(index).or_default().extend(self.read_from(point, limit, DEPTH))
                });
            }
        }
        let mut kept: FxHashMap<LocalId, Vec<(Point, Place)>> = FxHashMap::default();
        for (point, instr) in self.function.instrs() {
            if let Instr::Store { to, value, scalar: Scalar::Int(_) } = *instr
                && is_named(to)
            {
                self.variable(point, value)
                    .into_iter()
                    .for_each(|local| kept.entry(local).or_default().push((point, to)));
                match self.step(point, to, value) {
                    Some(1) => self.note(point, |this| Number::Raised(this.address(point, to))),
                    Some(-1) => self.note(point, |this| Number::Lowered(this.address(point, to))),
                    _ => {}
                }
            }
        }
        for (point, instr) in self.function.instrs() {
            match *instr {
                Instr::Assign { value: Rvalue::Element { base, index, .. }, .. } => {
                    let limits = self.variable(point, index).and_then(|index| limits.get(&index));
                    let own = self
                        .read_from(point, index, DEPTH)
                        .filter(|_| self.is_taken_then_raised(point, index));
                    for (at, place) in limits.into_iter().flatten().copied().chain(own) {
                        self.note(point, |this| Number::Bounds {
                            count: this.address(at, place),
                            array: this.value(point, base),
                        });
                    }
                }
                Instr::Call { to: Some(to), ref args, .. } if self.is_address(Operand::Local(to)) => {
                    let mut counts = Vec::new();
                    args.iter().for_each(|&arg| self.factors(point, arg, &kept, DEPTH, &mut counts));
                    for (at, place) in counts {
                        self.note(point, |this| Number::Sizes {
                            count: this.address(at, place),
                            result: this.assigned(point),
                        });
                    }
                }
                _ => {}
            }
        }
        self.tags();
    }

    fn ends(&self) -> impl Iterator<Item = (Point, &'a Terminator)> + use<'a> {
        let blocks = (0..).map(BlockId).zip(&self.function.blocks);
        blocks.map(|(block, code)| (Point { block, index: code.instrs.len() as u32 }, &code.end))
    }

    fn note(&mut self, point: Point, make: impl FnOnce(&mut Self) -> Number) {
        let number = make(self);
        if !self.evidence.numbers.contains(&number) {
            self.points.insert(Item::Number(self.evidence.numbers.len() as u32), point);
            self.evidence.numbers.push(number);
        }
    }

    /// The one instruction that gives an integer its value.
    fn source(&self, point: Point, operand: Operand) -> Option<(Point, &'a Instr)> {
        let local = operand.local().filter(|_| !self.is_address(operand))?;
        let [Some(only)] = self.reaching.at(point, local)[..] else { return None };
        Some((only, self.function.instr(only)?))
    }

    /// The named register that an integer is a conversion of.
    fn variable(&self, point: Point, operand: Operand) -> Option<LocalId> {
        let local = operand.local().filter(|_| !self.is_address(operand))?;
        match self.source(point, operand) {
            _ if self.function.local(local).name.is_some() => Some(local),
            Some((at, &Instr::Assign { value: Rvalue::Use(value) | Rvalue::Convert { value, .. }, .. }))
                if at < point =>
            {
                self.variable(at, value)
            }
            _ => None,
        }
    }

    /// The member or global that an integer was loaded from, perhaps masked or off by a constant.
    fn read_from(&self, point: Point, operand: Operand, depth: u32) -> Option<(Point, Place)> {
        let (at, instr) = self.source(point, operand)?;
        let value = match instr {
            &Instr::Load { from, .. } => return is_named(from).then_some((at, from)),
            Instr::Assign { value, .. } => value,
            _ => return None,
        };
        match *value {
            Rvalue::Use(value)
            | Rvalue::Convert { value, .. }
            | Rvalue::Binary {
                op: BinaryOp::Add | BinaryOp::Sub | BinaryOp::And,
                left: value,
                right: Operand::Int(_),
                ..
            } => self.read_from(at, value, depth.checked_sub(1)?),
            _ => None,
        }
    }

    /// The constant that a store adds to what its place held.
    fn step(&self, point: Point, to: Place, value: Operand) -> Option<i128> {
        let (at, Instr::Assign { value, .. }) = self.source(point, value).filter(|(at, _)| *at < point)?
        else {
            return None;
        };
        match *value {
            Rvalue::Use(value) | Rvalue::Convert { value, .. } => self.step(at, to, value),
            Rvalue::Binary {
                op: op @ (BinaryOp::Add | BinaryOp::Sub),
                left,
                right: Operand::Int(by),
                ..
            } => {
                let (_, from) = self.read_from(at, left, 2)?;
                is_same(from, to).then_some(if op == BinaryOp::Add { by } else { -by })
            }
            _ => None,
        }
    }

    fn is_stepped(&self, place: Place, by: i128, first: BlockId, end: BlockId) -> bool {
        self.function.instrs_in(first, end).any(|(point, instr)| {
            matches!(*instr, Instr::Store { to, value, .. } if is_same(to, place) && self.step(point, to, value) == Some(by))
        })
    }

    fn is_lowered(&self, place: Place) -> bool {
        place.member.is_some()
            && self.is_stepped(place, -1, BlockId(0), BlockId(self.function.blocks.len() as u32))
    }

    /// As `used` is in `pool[used++]`.
    pub(super) fn is_taken_then_raised(&self, point: Point, index: Operand) -> bool {
        self.read_from(point, index, 2)
            .is_some_and(|(_, place)| self.is_stepped(place, 1, point.block, BlockId(point.block.0 + 1)))
    }

    /// The places that an integer is computed from, or that the variables in it are stored to.
    fn factors(
        &self,
        point: Point,
        operand: Operand,
        kept: &FxHashMap<LocalId, Vec<(Point, Place)>>,
        depth: u32,
        found: &mut Vec<(Point, Place)>,
    ) {
        if let Some(places) = operand.local().and_then(|local| kept.get(&local)) {
            return found.extend(places);
        }
        match self.source(point, operand).filter(|_| depth > 0) {
            Some((at, &Instr::Load { from, .. })) => found.extend(is_named(from).then_some((at, from))),
            Some((at, Instr::Assign { value, .. })) => {
                value.operands().into_iter().for_each(|part| self.factors(at, part, kept, depth - 1, found));
            }
            _ => {}
        }
    }

    /// The member of a union or the cast that an instruction uses.
    fn selected(&mut self, point: Point) -> Option<ValueId> {
        let subject = match self.function.instr(point)? {
            Instr::Assign { value: Rvalue::Retype { .. }, .. } => self.assigned(point),
            _ => *self.addresses.get(&point)?,
        };
        let mut inner = subject;
        while let Term::Member(holder, member) = *self.evidence.term(inner) {
            if member.is_overlaid() {
                return Some(subject);
            }
            inner = holder;
        }
        matches!(self.evidence.term(subject), Term::Cast(..)).then_some(subject)
    }

    /// One pass in the order of the code: a loop keeps the guards with which it is entered.
    fn tags(&mut self) {
        let subjects: FxHashMap<Point, ValueId> =
            self.function.instrs().filter_map(|(point, _)| Some((point, self.selected(point)?))).collect();
        let mut objects: Vec<ValueId> =
            subjects.values().map(|&subject| self.evidence.object(subject)).collect();
        sort(&mut objects);
        let mut entering: Vec<Option<Guards>> = vec![None; self.function.blocks.len()];
        for (end, terminator) in self.ends().filter(|_| !objects.is_empty()) {
            let guards = entering[end.block.0 as usize].take().unwrap_or_default();
            for point in (0..end.index).map(|index| Point { index, ..end }) {
                let Some(&subject) = subjects.get(&point) else { continue };
                for (tag, values) in &guards {
                    if self.evidence.object(*tag) == self.evidence.object(subject) {
                        self.note(point, |_| Number::Selects { tag: *tag, values: values.clone(), subject });
                    }
                }
            }
            let learnt = self.tag_test(end, terminator, &objects);
            for next in terminator.successors().into_iter().filter(|&next| next > end.block) {
                let mut guards = guards.clone();
                if let Some((_, tag, value)) = learnt.filter(|(equal, ..)| *equal == next) {
                    guards.retain(|(known, _)| *known != tag);
                    guards.push((tag, vec![value]));
                }
                let known = &mut entering[next.0 as usize];
                *known = Some(match known.take() {
                    Some(known) => common(known, &guards),
                    None => guards,
                });
            }
        }
    }

    /// The block in which a member of one of `objects` is known to equal a constant.
    fn tag_test(
        &mut self,
        point: Point,
        end: &Terminator,
        objects: &[ValueId],
    ) -> Option<(BlockId, ValueId, i128)> {
        let Terminator::Branch { test, left, right: Operand::Int(value), then, otherwise } = *end else {
            return None;
        };
        let (at, place) = self
            .read_from(point, left, DEPTH)
            .filter(|(_, place)| place.member.is_some() && test <= Comparison::Ne)?;
        let is_masked =
            matches!(self.source(point, left), Some((_, Instr::Assign { value: Rvalue::Binary { .. }, .. })));
        (value != 0 || !is_masked).then_some(())?;
        let base = self.value(at, place.base);
        objects.binary_search(&self.evidence.object(base)).ok()?;
        Some((if test == Comparison::Eq { then } else { otherwise }, self.address(at, place), value))
    }
}

fn is_same(left: Place, right: Place) -> bool {
    left.member == right.member
        && (left.member.is_some() || (left.base, left.offset) == (right.base, right.offset))
}

fn common(mut guards: Guards, others: &Guards) -> Guards {
    guards.retain_mut(|(tag, values)| {
        let other = others.iter().find(|(other, _)| other == tag);
        other.iter().flat_map(|(_, more)| more).for_each(|&value| add_new(values, value));
        other.is_some()
    });
    guards
}
