//! Initialisers: which expression goes to which part of an object, then the stores or static cells.

use std::collections::BTreeMap;

use lang_c::ast::{CompoundLiteral, Designator, Expression, Initializer, InitializerListItem};
use lang_c::span::Node;

use super::records::{Bits, no_member};
use super::sites::Site;
use super::types::{Integer, Kind, Length, Type};
use super::values::{Held, Object, Storage, Value, moved};
use super::{Expr, Lowered, Lowerer};
use crate::ir::{InitialCell, Instr, Operand, Place, Scalar};
use crate::syntax::{Failure, Tokens};

/// What one element of `[first ... last]` costs, for the memory that it takes.
const RANGE_STEPS: usize = 8;

#[derive(Clone, Copy)]
pub(super) enum Initialiser<'t> {
    Single(&'t Expr),
    List(&'t [Node<InitializerListItem>]),
}

impl<'t> From<&'t Node<Initializer>> for Initialiser<'t> {
    fn from(initialiser: &'t Node<Initializer>) -> Self {
        match &initialiser.node {
            Initializer::Expression(expression) => Self::Single(expression),
            Initializer::List(items) => Self::List(items),
        }
    }
}

#[derive(Clone)]
struct Part {
    offset: u64,
    ty: Type,
    bits: Option<Bits>,
}

/// The path from a braced object to the part that is initialised next: each aggregate, and the index in it.
type Cursor = Vec<(Part, u64)>;

type Plan<'t> = Vec<(Part, &'t Expr)>;

impl Part {
    fn whole(ty: &Type) -> Self {
        Self { offset: 0, ty: ty.clone(), bits: None }
    }
}

impl Lowerer<'_> {
    /// The parser needs an item, so normalisation puts one on the brace of `(T){}`.
    pub fn literal_items<'t>(&self, literal: &'t CompoundLiteral) -> Initialiser<'t> {
        match &literal.initializer_list[..] {
            [only] if matches!(&only.node.initializer.node, Initializer::Expression(value) if self.text(value) == "{") => {
                Initialiser::List(&[])
            }
            items => Initialiser::List(items),
        }
    }

    /// Gives an array the length that its initialiser implies.
    pub fn completed(&mut self, ty: Type, initialiser: Initialiser<'_>) -> Lowered<Type> {
        let Kind::Array(element, Length::Unknown) = &ty.kind else { return Ok(ty) };
        let count = self.plan(&Part::whole(&ty), initialiser, &mut Vec::new())?;
        Ok(Type { kind: Kind::Array(element.clone(), Length::Fixed(count)), ..ty })
    }

    /// Returns how many elements of an array were reached.
    fn plan<'t>(&mut self, whole: &Part, initialiser: Initialiser<'t>, plan: &mut Plan<'t>) -> Lowered<u64> {
        let items = match initialiser {
            Initialiser::List(items) => items,
            Initialiser::Single(value) => {
                plan.push((whole.clone(), value));
                return Ok(match (&whole.ty.kind, &value.node) {
                    (Kind::Array(..), Expression::StringLiteral(text)) => {
                        match self.string(self.at(text)).ty.kind {
                            Kind::Array(_, Length::Fixed(count)) => count,
                            _ => 0,
                        }
                    }
                    (Kind::Array(..), _) => {
                        return Err(Failure::syntax(self.at(value), "an array needs braces or a string"));
                    }
                    _ => 0,
                });
            }
        };
        if let Some(first) = items.first().filter(|first| first.node.designation.is_empty()) {
            let first = Initialiser::from(&*first.node.initializer);
            if !whole.ty.is_aggregate()
                || matches!(first, Initialiser::Single(value) if is_string_for(&whole.ty, value))
            {
                return self.plan(whole, first, plan);
            }
        }
        self.spend(items.len(), Tokens::default())?;
        let (mut cursor, mut count) = (vec![(whole.clone(), 0)], 0);
        for item in items {
            let at = self.at(item);
            let range = self.designate(&item.node.designation, &mut cursor, at)?;
            let (level, last) = range.unwrap_or((0, cursor[0].1));
            let designated = range.map(|_| cursor.clone());
            for index in cursor[level].1..=last {
                if let Some(designated) = &designated {
                    self.spend(RANGE_STEPS, at)?;
                    cursor.clone_from(designated);
                    self.move_to(&mut cursor, level, index, at)?;
                }
                if self.plan_item(&mut cursor, (&*item.node.initializer).into(), plan, at)? {
                    count = count.max(cursor[0].1.saturating_add(1));
                }
            }
            self.advance(&mut cursor, at)?;
        }
        Ok(count)
    }

    /// Takes another element at one level, and the same path inside it.
    fn move_to(&mut self, cursor: &mut Cursor, level: usize, index: u64, at: Tokens) -> Lowered<()> {
        cursor[level].1 = index;
        for inner in level + 1..cursor.len() {
            cursor[inner].0 = self.part_at(&cursor[..inner], at)?.ok_or_else(|| outside(at))?;
        }
        Ok(())
    }

    /// Goes down to the part that takes the item, where braces are left out. False for an excess item.
    fn plan_item<'t>(
        &mut self,
        cursor: &mut Cursor,
        item: Initialiser<'t>,
        plan: &mut Plan<'t>,
        at: Tokens,
    ) -> Lowered<bool> {
        while let Some(part) = self.part_at(cursor, at)? {
            // There is no bottom to a record that contains itself.
            self.spend(cursor.len(), at)?;
            match item {
                Initialiser::Single(value) if !self.takes_whole(&part.ty, value)? => cursor.push((part, 0)),
                _ => return self.plan(&part, item, plan).map(|_| true),
            }
        }
        Ok(false)
    }

    fn takes_whole(&mut self, ty: &Type, value: &Expr) -> Lowered<bool> {
        Ok(match &ty.kind {
            Kind::Array(..) => is_string_for(ty, value),
            Kind::Record(_)
                if matches!(value.node, Expression::Constant(_) | Expression::StringLiteral(_)) =>
            {
                false
            }
            Kind::Record(_) => self.type_of(value)?.is_compatible(ty),
            _ => true,
        })
    }

    fn part_at(&mut self, cursor: &[(Part, u64)], at: Tokens) -> Lowered<Option<Part>> {
        let Some((outer, index)) = cursor.last() else { return Ok(None) };
        Ok(match &outer.ty.kind {
            Kind::Array(_, Length::Fixed(count)) if index >= count => None,
            Kind::Array(element, _) => {
                let offset = outer.offset.saturating_add(index.saturating_mul(self.size(element, at)?));
                Some(Part { offset, ty: (**element).clone(), bits: None })
            }
            _ => self.record_of(&outer.ty, at)?.members.get(*index as usize).map(|member| Part {
                offset: outer.offset.saturating_add(member.offset),
                ty: member.ty.clone(),
                bits: member.bits,
            }),
        })
    }

    fn advance(&mut self, cursor: &mut Cursor, at: Tokens) -> Lowered<()> {
        while let Some((outer, index)) = cursor.last_mut() {
            let is_union = outer.ty.is_record() && self.record_of(&outer.ty, at)?.is_union;
            *index = if is_union { u64::MAX } else { index.saturating_add(1) };
            if cursor.len() == 1 || self.part_at(cursor, at)?.is_some() {
                break;
            }
            cursor.pop();
        }
        Ok(())
    }

    /// Moves the cursor; for `[first ... last]`, returns its level and `last`.
    fn designate(
        &mut self,
        designators: &[Node<Designator>],
        cursor: &mut Cursor,
        at: Tokens,
    ) -> Lowered<Option<(usize, u64)>> {
        let outside = || outside(at);
        let mut range = None;
        for (step, designator) in designators.iter().enumerate() {
            cursor.truncate(if step == 0 { 1 } else { usize::MAX });
            let mut outer = if step == 0 {
                cursor[0].0.clone()
            } else {
                self.part_at(cursor, at)?.ok_or_else(outside)?
            };
            let mut constant = |index| u64::try_from(self.integer_constant(index)?).map_err(|_| outside());
            let path = match &designator.node {
                Designator::Index(index) => vec![constant(index)?],
                Designator::Range(both) => {
                    if range
                        .replace((if step == 0 { 0 } else { cursor.len() }, constant(&both.node.to)?))
                        .is_some()
                    {
                        return Err(Failure::unsupported(at, "two ranges in one designator"));
                    }
                    vec![constant(&both.node.from)?]
                }
                Designator::Member(word) => {
                    let (record, word) = (self.record_of(&outer.ty, at)?, self.word(word));
                    let path =
                        self.member_path(&record, word).ok_or_else(|| no_member(&outer.ty, word, at))?;
                    path.into_iter().map(|index| index as u64).collect()
                }
            };
            if step == 0 {
                cursor.clear();
            }
            for index in path {
                cursor.push((outer, index));
                outer = self.part_at(cursor, at)?.ok_or_else(outside)?;
            }
        }
        Ok(range)
    }

    pub fn initialise(&mut self, object: &Object, initialiser: Initialiser<'_>, at: Tokens) -> Lowered<()> {
        let mut plan = Vec::new();
        self.plan(&Part::whole(&object.ty), initialiser, &mut plan)?;
        let is_assignment = !object.ty.is_aggregate()
            || object.ty.is_record() && matches!(initialiser, Initialiser::Single(_));
        let (Storage::Memory(start), false) = (object.storage, is_assignment) else {
            let zero = || Ok(Value::int(0, Integer::INT));
            let value = plan.first().map_or_else(zero, |(_, value)| self.value(value))?;
            return self.store(object, value, at).map(drop);
        };
        let site = Site { span: at, subject: None, target: Some(object.at) };
        let bytes = self.size(&object.ty, at)?;
        self.code.emit(Instr::Zero { to: start, bytes }, site);
        let record = object.ty.is_record().then(|| self.layout(&object.ty, at)).transpose()?;
        for (part, expression) in plan {
            let (to, at) =
                (moved(Place { record, member: None, ..start }, part.offset as i64), self.at(expression));
            let value = self.value(expression)?;
            if let (Kind::Array(element, _), Operand::Text(text)) = (&part.ty.kind, value.place().base) {
                let count = self.size(&part.ty, at)?.min(text.len() as u64) / self.size(element, at)?.max(1);
                let layout = self.layout(&(**element).clone().array(Length::Fixed(count)), at)?;
                self.code.emit(Instr::Copy { to, from: value.place(), layout }, site);
            } else {
                let storage = part.bits.map_or(Storage::Memory(to), |bits| Storage::Bits(to, bits));
                self.store(
                    &Object { storage, ty: part.ty, at: object.at, token: None, subject: None },
                    value,
                    at,
                )?;
            }
        }
        Ok(())
    }

    pub fn initial_cells(&mut self, ty: &Type, initialiser: Initialiser<'_>) -> Lowered<Vec<InitialCell>> {
        let mut cells = BTreeMap::new();
        self.add_cells(&Part::whole(ty), initialiser, &mut cells)?;
        Ok(cells.into_values().collect())
    }

    fn add_cells(
        &mut self,
        whole: &Part,
        initialiser: Initialiser<'_>,
        cells: &mut BTreeMap<u64, InitialCell>,
    ) -> Lowered<()> {
        let mut plan = Vec::new();
        self.plan(whole, initialiser, &mut plan)?;
        for (part, expression) in plan {
            let (at, offset) = (self.at(expression), part.offset);
            match (&part.ty.kind, &expression.node) {
                (Kind::Record(_), Expression::CompoundLiteral(literal)) => {
                    self.add_cells(&part, self.literal_items(&literal.node), cells)?
                }
                (Kind::Array(element, length), _) => {
                    let (Some(Scalar::Int(unit)), Operand::Text(text)) =
                        (self.scalar(element), self.value(expression)?.place().base)
                    else {
                        continue;
                    };
                    let count = if let Length::Fixed(count) = length { *count as usize } else { usize::MAX };
                    for (bytes, offset) in
                        text.chunks(unit.bytes.into()).take(count).zip((offset..).step_by(unit.bytes.into()))
                    {
                        let value =
                            unit.wrap(bytes.iter().rev().fold(0, |sum, byte| sum << 8 | i128::from(*byte)));
                        cells.insert(
                            offset,
                            InitialCell {
                                offset,
                                scalar: Scalar::Int(unit),
                                value: Some((Operand::Int(value), 0)),
                            },
                        );
                    }
                }
                _ => {
                    let (mut scalar, mut value) =
                        (self.scalar_of(&part.ty, at)?, self.static_value(expression, &part.ty)?);
                    if let Some(bits) = part.bits {
                        let old = cells.get(&offset).map_or(Some((Operand::Int(0), 0)), |cell| cell.value);
                        scalar = Scalar::Int(bits.unit);
                        value = match (old, value) {
                            (Some((Operand::Int(old), _)), Some((Operand::Int(new), _))) => Some((
                                Operand::Int(
                                    old & !(bits.mask() << bits.shift) | (new & bits.mask()) << bits.shift,
                                ),
                                0,
                            )),
                            _ => None,
                        };
                    }
                    cells.insert(offset, InitialCell { offset, scalar, value });
                }
            }
        }
        Ok(())
    }

    fn static_value(&mut self, expression: &Expr, ty: &Type) -> Lowered<Option<(Operand, i64)>> {
        let at = self.at(expression);
        let (value, is_constant) =
            self.unevaluated(|this| this.value(expression).and_then(|value| this.convert(value, ty, at)))?;
        Ok(match value.held {
            Held::Sum(place) if is_constant && !value.reads_a_local() => Some((place.base, place.offset)),
            _ => None,
        })
    }
}

fn outside(at: Tokens) -> Failure {
    Failure::syntax(at, "the designator is outside the object")
}

fn is_string_for(ty: &Type, value: &Expr) -> bool {
    matches!((&ty.kind, &value.node), (Kind::Array(element, _), Expression::StringLiteral(_)) if element.integer().is_some())
}
