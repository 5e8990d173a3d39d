//! Values and objects: reading, writing and converting them.

use super::records::Bits;
use super::sites::{ProbeSite, Site};
use super::types::{Integer, Kind, Length, Rank, Type};
use super::{Lowered, Lowerer};
use crate::ir::{BinaryOp, Home, Instr, IntType, Local, LocalId, MemberUse, Operand, Place, Rvalue, Scalar};
use crate::syntax::{Failure, Tokens};

/// A record's value is the address of a copy that nothing changes before it is used.
#[derive(Clone, Debug)]
pub(super) struct Value {
    pub held: Held,
    pub ty: Type,
    /// The length of the array that this pointer decayed from.
    pub count: Option<u64>,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Held {
    /// `base + offset`, not yet added, so that a load or a static initialiser can take both parts.
    Sum(Place),
    Float(f64),
}

#[derive(Clone, Debug)]
pub(super) struct Object {
    pub storage: Storage,
    pub ty: Type,
    pub at: Tokens,
    /// The variable's or member's name, or an element's closing bracket.
    pub token: Option<Tokens>,
    /// The pointer that it is reached through.
    pub subject: Option<Tokens>,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Storage {
    /// `declared` is the token that declares the variable.
    Register {
        local: LocalId,
        declared: u32,
    },
    Memory(Place),
    Bits(Place, Bits),
}

pub(super) fn place(base: Operand) -> Place {
    Place::at(base)
}

pub(super) fn moved(place: Place, bytes: i64) -> Place {
    let member = place.member.map(|used| MemberUse { past: used.past.wrapping_add(bytes), ..used });
    Place { offset: place.offset.wrapping_add(bytes), member, ..place }
}

impl Value {
    pub fn new(operand: Operand, ty: impl Into<Type>) -> Self {
        Self::address(place(operand), ty.into())
    }

    pub fn address(place: Place, ty: Type) -> Self {
        Self { held: Held::Sum(place), ty, count: None }
    }

    pub fn int(value: i128, ty: Integer) -> Self {
        Self::new(Operand::Int(value), ty)
    }

    pub fn float(value: f64, ty: Type) -> Self {
        Self { held: Held::Float(value), ty, count: None }
    }

    pub fn void() -> Self {
        Self::new(Operand::Int(0), Type::void())
    }

    /// An integer constant, or a pointer made from one.
    pub fn constant(&self) -> Option<i128> {
        match self.held {
            Held::Sum(Place { base: Operand::Int(value), offset, .. }) if !self.ty.is_record() => {
                Some(value + i128::from(offset))
            }
            _ => None,
        }
    }

    pub fn float_constant(&self) -> Option<f64> {
        if let Held::Float(value) = self.held {
            Some(value)
        } else {
            self.constant().map(|value| value as f64)
        }
    }

    pub fn reads_a_local(&self) -> bool {
        matches!(self.held, Held::Sum(Place { base: Operand::Local(_), .. }))
    }

    pub fn place(&self) -> Place {
        if let Held::Sum(place) = self.held { place } else { place(Operand::Int(0)) }
    }
}

impl Object {
    pub fn at_address(address: Operand, ty: Type, at: Tokens) -> Self {
        Self { storage: Storage::Memory(place(address)), ty, at, token: None, subject: None }
    }

    /// For a read whose token shows another value when it is hovered.
    pub fn unprobed(&self) -> Self {
        Self { token: None, ..self.clone() }
    }
}

impl Lowerer<'_> {
    pub fn local_object(&self, local: LocalId, ty: Type, declared: u32, at: Tokens) -> Object {
        let storage = match self.code.home(local) {
            Home::Register(_) => Storage::Register { local, declared },
            Home::Memory(_) => Storage::Memory(place(Operand::Local(local))),
        };
        Object { storage, ty, at, token: Some(at), subject: None }
    }

    pub fn temporary(&mut self, ty: &Type, at: Tokens) -> Lowered<LocalId> {
        self.scalar_of(ty, at)?;
        self.new_local(None, ty, false, at)
    }

    pub fn scalar_of(&self, ty: &Type, at: Tokens) -> Lowered<Scalar> {
        self.scalar(ty)
            .ok_or_else(|| Failure::syntax(at, format!("`{}` is not a number or a pointer", ty.spelling())))
    }

    pub fn compute(&mut self, value: Rvalue, ty: Type, at: Tokens) -> Lowered<Value> {
        let to = self.temporary(&ty, at)?;
        self.code.emit(Instr::Assign { to, value }, at);
        Ok(Value::new(Operand::Local(to), ty))
    }

    /// The address of a first member needs an instruction only to say which pointers it leads to.
    fn is_its_base(&self, place: Place) -> bool {
        let has_pointers = |used: MemberUse| {
            used.member.holds_pointer() || used.member.embedded().is_some_and(|part| part.has_pointers())
        };
        let is_constant = self.unevaluated || matches!(place.base, Operand::Int(_));
        place.offset == 0 && (is_constant || !place.member.is_some_and(has_pointers))
    }

    pub fn rvalue(&self, value: &Value) -> Rvalue {
        match value.held {
            Held::Sum(place) if self.is_its_base(place) => Rvalue::Use(place.base),
            Held::Sum(Place { base, offset, member, .. }) => Rvalue::Offset { base, bytes: offset, member },
            Held::Float(_) => Rvalue::Float { op: None, inputs: Vec::new() },
        }
    }

    /// A copy in a new register.
    pub fn in_temporary(&mut self, value: &Value, at: Tokens) -> Lowered<LocalId> {
        let to = self.temporary(
            &if value.ty.is_record() { value.ty.clone().pointer() } else { value.ty.clone() },
            at,
        )?;
        self.code.emit(Instr::Assign { to, value: self.rvalue(value) }, at);
        Ok(to)
    }

    pub fn operand(&mut self, value: &Value, at: Tokens) -> Lowered<Operand> {
        match value.held {
            Held::Sum(place) if self.is_its_base(place) && !value.ty.is_void() => Ok(place.base),
            _ => self.in_temporary(value, at).map(Operand::Local),
        }
    }

    fn probe(&mut self, object: &Object, value: Operand) {
        if let Some(token) = object.token.filter(|_| object.ty.is_data_pointer() && !self.unevaluated) {
            let (point, pointee) = (self.code.point(), self.pointee_layout(&object.ty));
            self.code.probes.push(ProbeSite { token, expression: object.at, point, value, pointee });
        }
    }

    pub fn probe_register(&mut self, object: &Object) {
        if let Storage::Register { local, .. } = object.storage {
            self.probe(object, Operand::Local(local));
        }
    }

    pub fn address_of(&mut self, object: &Object) -> Lowered<Place> {
        match object.storage {
            Storage::Memory(place) => Ok(place),
            Storage::Bits(..) => Err(Failure::syntax(object.at, "a bit-field has no address")),
            Storage::Register { local, declared } => {
                // The function is lowered again, with this variable in memory.
                self.addressed.extend((!self.unevaluated).then_some(declared));
                Ok(place(Operand::Local(local)))
            }
        }
    }

    pub fn load(&mut self, object: &Object) -> Lowered<Value> {
        let (ty, site) =
            (object.ty.decayed(), Site { span: object.at, subject: object.subject, target: None });
        let from = match (object.storage, &object.ty.kind) {
            (Storage::Register { local, .. }, _) => {
                self.probe_register(object);
                return Ok(Value::new(Operand::Local(local), ty));
            }
            (Storage::Bits(from, bits), _) => return self.load_bits(from, bits, &ty, site),
            (Storage::Memory(place), Kind::Array(_, length)) => {
                // A member of length 0 or 1 is the old way to write a flexible one.
                let count = if let Length::Fixed(count) = *length { Some(count) } else { None };
                let count = count.filter(|count| *count > 1 || place.record.is_none());
                return Ok(Value { count, ..Value::address(place, ty) });
            }
            (Storage::Memory(place), Kind::Record(_) | Kind::Function(_) | Kind::Void) => {
                return Ok(Value::address(place, ty));
            }
            (Storage::Memory(place), _) => place,
        };
        let (to, scalar) = (self.temporary(&ty, object.at)?, self.scalar_of(&ty, object.at)?);
        self.code.emit(Instr::Load { to, from, scalar }, site);
        self.probe(object, Operand::Local(to));
        Ok(Value::new(Operand::Local(to), ty))
    }

    /// Converts the value to the object's type, and returns what the object then holds.
    pub fn store(&mut self, object: &Object, value: Value, at: Tokens) -> Lowered<Value> {
        let site = Site { span: at, subject: object.subject, target: Some(object.at) };
        let value = self.convert(value, &object.ty, at)?;
        let stored = match object.storage {
            Storage::Register { local, .. } => {
                let value = self.rvalue(&value);
                if !matches!(value, Rvalue::Use(Operand::Local(made)) if self.code.redirect(made, local, object.at))
                {
                    self.code.emit(Instr::Assign { to: local, value }, site);
                }
                Operand::Local(local)
            }
            Storage::Memory(to) if object.ty.is_record() => {
                let layout = self.layout(&object.ty, at)?;
                self.code.emit(Instr::Copy { to, from: value.place(), layout }, site);
                return Ok(Value::address(to, value.ty));
            }
            Storage::Memory(to) => {
                let (value, scalar) = (self.operand(&value, at)?, self.scalar_of(&object.ty, at)?);
                self.code.emit(Instr::Store { to, value, scalar }, site);
                value
            }
            Storage::Bits(to, bits) => return self.store_bits(to, bits, &value, site),
        };
        self.probe(object, stored);
        Ok(Value::new(stored, value.ty))
    }

    fn int_register(&mut self, ty: IntType) -> LocalId {
        self.code.add_local(Local { name: None, home: Home::Register(Scalar::Int(ty)), pointee: None })
    }

    pub fn int_operation(
        &mut self,
        op: BinaryOp,
        left: Operand,
        right: Operand,
        ty: IntType,
        at: Tokens,
    ) -> Operand {
        match (left, right) {
            (Operand::Int(left), Operand::Int(right)) if let Some(result) = fold(op, left, right, ty) => {
                return Operand::Int(result);
            }
            (_, Operand::Int(0)) if matches!(op, BinaryOp::Shl | BinaryOp::Shr | BinaryOp::Or) => {
                return left;
            }
            _ => {}
        }
        let to = self.int_register(ty);
        self.code.emit(Instr::Assign { to, value: Rvalue::Binary { op, left, right, ty } }, at);
        Operand::Local(to)
    }

    fn int_conversion(&mut self, value: Operand, ty: IntType, at: Tokens) -> Operand {
        if let Operand::Int(value) = value {
            return Operand::Int(ty.wrap(value));
        }
        let to = self.int_register(ty);
        self.code.emit(Instr::Assign { to, value: Rvalue::Convert { value, ty } }, at);
        Operand::Local(to)
    }

    fn load_unit(&mut self, from: Place, bits: Bits, site: Site) -> Operand {
        let to = self.int_register(bits.unit);
        self.code.emit(Instr::Load { to, from, scalar: Scalar::Int(bits.unit) }, site);
        Operand::Local(to)
    }

    fn load_bits(&mut self, from: Place, bits: Bits, ty: &Type, site: Site) -> Lowered<Value> {
        let unit = self.load_unit(from, bits, site);
        let shifted =
            self.int_operation(BinaryOp::Shr, unit, Operand::Int(bits.shift.into()), bits.unit, site.span);
        let field =
            self.int_operation(BinaryOp::And, shifted, Operand::Int(bits.mask()), bits.unit, site.span);
        Ok(self.bit_field_value(field, bits, ty, site.span))
    }

    /// Extends the sign of a field's bits.
    fn bit_field_value(&mut self, mut field: Operand, bits: Bits, ty: &Type, at: Tokens) -> Value {
        let declared = ty.integer().unwrap_or(Integer::INT);
        let promoted = if bits.width < 32 { Integer::INT } else { declared };
        let ir = promoted.ir(self.target);
        if bits.width == u32::from(ir.bytes) * 8 {
            field = self.int_conversion(field, ir, at);
        } else if declared.signed {
            let sign = Operand::Int(1 << (bits.width - 1));
            field = self.int_operation(BinaryOp::Xor, field, sign, ir, at);
            field = self.int_operation(BinaryOp::Sub, field, sign, ir, at);
        }
        Value::new(field, promoted)
    }

    fn store_bits(&mut self, to: Place, bits: Bits, value: &Value, site: Site) -> Lowered<Value> {
        let (ty, at) = (bits.unit, site.span);
        let new = self.operand(value, at)?;
        let new = self.int_conversion(new, ty, at);
        let field = self.int_operation(BinaryOp::And, new, Operand::Int(bits.mask()), ty, at);
        let mut unit = self.int_operation(BinaryOp::Shl, field, Operand::Int(bits.shift.into()), ty, at);
        if bits.width < u32::from(ty.bytes) * 8 {
            let old = self.load_unit(to, bits, site);
            let others = self.int_operation(
                BinaryOp::And,
                old,
                Operand::Int(ty.wrap(!(bits.mask() << bits.shift))),
                ty,
                at,
            );
            unit = self.int_operation(BinaryOp::Or, others, unit, ty, at);
        }
        self.code.emit(Instr::Store { to, value: unit, scalar: Scalar::Int(ty) }, site);
        Ok(self.bit_field_value(field, bits, &value.ty, at))
    }

    /// A number that may be any, and on which no finding can rest.
    pub fn untracked(&mut self, ty: Type, at: Tokens) -> Lowered<Value> {
        self.float_result(None, &[], ty, at)
    }

    pub fn float_result(
        &mut self,
        op: Option<BinaryOp>,
        inputs: &[&Value],
        ty: Type,
        at: Tokens,
    ) -> Lowered<Value> {
        let variable = inputs.iter().filter(|input| input.float_constant().is_none());
        let inputs = variable.map(|input| self.operand(input, at)).collect::<Lowered<_>>()?;
        self.compute(Rvalue::Float { op, inputs }, ty, at)
    }

    /// A conversion that cannot change an integer's value needs no instruction.
    pub fn convert(&mut self, value: Value, to: &Type, at: Tokens) -> Lowered<Value> {
        let to = to.unqualified();
        let same = |value: Value, ty| Ok(Value { ty, count: None, ..value });
        match (&value.ty.kind, &to.kind) {
            (_, Kind::Void) => Ok(Value::void()),
            (Kind::Int(Integer::BOOL), Kind::Int(_)) | (Kind::Float { .. }, Kind::Float { .. }) => {
                match (value.held, &to.kind) {
                    (Held::Float(constant), Kind::Float { bytes: 4, .. }) => {
                        Ok(Value::float(f64::from(constant as f32), to))
                    }
                    _ => same(value, to),
                }
            }
            (Kind::Record(from), Kind::Record(wanted)) if from.name() == wanted.name() => same(value, to),
            (
                Kind::Int(_) | Kind::Float { .. } | Kind::Pointer(_),
                Kind::Int(Integer { rank: Rank::Bool, .. }),
            ) => self
                .as_truth(at, |this, yes, no| this.test_value(&value, yes, no, at))
                .and_then(|truth| same(truth, to)),
            (Kind::Int(_), Kind::Float { .. }) => match value.float_constant() {
                Some(constant) => Ok(Value::float(constant, to)),
                None => self.float_result(None, &[&value], to, at),
            },
            (Kind::Float { .. }, Kind::Int(integer)) => match value.float_constant() {
                Some(constant) if constant.abs() < 1e15 => {
                    Ok(Value::int(integer.ir(self.target).wrap(constant as i128), *integer))
                }
                _ => self.float_result(None, &[&value], to, at),
            },
            (Kind::Int(from), Kind::Int(wider)) if self.is_widening(*from, *wider) => same(value, to),
            (Kind::Int(_), Kind::Int(_) | Kind::Pointer(_)) | (Kind::Pointer(_), Kind::Int(_)) => {
                let ty = to.integer().unwrap_or(Integer::address(self.target, false)).ir(self.target);
                if let Some(constant) = value.constant() {
                    return Ok(Value::new(Operand::Int(ty.wrap(constant)), to));
                }
                let value = self.operand(&value, at)?;
                let converted = self.compute(Rvalue::Convert { value, ty }, to.clone(), at)?;
                self.retyped(converted, to, at)
            }
            (Kind::Pointer(from), Kind::Pointer(wanted)) if from.kind == wanted.kind => same(value, to),
            (Kind::Pointer(_), Kind::Pointer(_)) => self.retyped(value, to, at),
            (Kind::Record(record), _) | (_, Kind::Record(record)) => {
                self.record(record, at)?;
                self.union_conversion(value, to, at)
            }
            _ => Err(mismatch(&value.ty, &to, at)),
        }
    }

    fn is_widening(&self, from: Integer, to: Integer) -> bool {
        let (least, greatest) = from.ir(self.target).limits();
        to.holds(least, self.target) && to.holds(greatest, self.target)
    }

    fn retyped(&mut self, value: Value, ty: Type, at: Tokens) -> Lowered<Value> {
        let is_needed = !self.unevaluated && value.constant().is_none();
        if let Some(layout) = is_needed.then(|| self.pointee_record(&ty)).flatten() {
            let value = self.operand(&value, at)?;
            return self.compute(Rvalue::Retype { value, layout }, ty, at);
        }
        Ok(Value::address(Place { record: None, ..value.place() }, ty))
    }

    /// GNU C casts a value to a union that has a member of its type.
    fn union_conversion(&mut self, value: Value, to: Type, at: Tokens) -> Lowered<Value> {
        let union = self.record_of(&to, at).ok().filter(|record| record.is_union);
        let member = union.and_then(|union| {
            union.members.iter().find(|member| member.ty.is_compatible(&value.ty)).cloned()
        });
        let member = member.ok_or_else(|| mismatch(&value.ty, &to, at))?;
        let object = self.temporary_object(to, at)?;
        self.store(&Object { ty: member.ty, ..object.clone() }, value, at)?;
        self.load(&object)
    }
}

fn mismatch(from: &Type, to: &Type, at: Tokens) -> Failure {
    Failure::syntax(at, format!("`{}` cannot be converted to `{}`", from.spelling(), to.spelling()))
}

impl Bits {
    pub fn mask(self) -> i128 {
        (1 << self.width) - 1
    }
}

/// `None` where C gives no result, and for 128-bit results that `IntType` cannot hold.
fn fold(op: BinaryOp, left: i128, right: i128, ty: IntType) -> Option<i128> {
    let count = || u32::try_from(right).ok().filter(|count| *count < u32::from(ty.bytes) * 8);
    let is_wide = ty.bytes == 16;
    let product =
        |right: i128| if is_wide { left.checked_mul(right) } else { Some(left.wrapping_mul(right)) };
    let exact = match op {
        BinaryOp::Add => left + right,
        BinaryOp::Sub => left - right,
        BinaryOp::Mul => product(right)?,
        BinaryOp::Div => left.checked_div(right)?,
        BinaryOp::Rem => left.checked_rem(right)?,
        BinaryOp::Shl => product(2_i128.checked_pow(count()?)?)?,
        BinaryOp::Shr => left >> count()?,
        BinaryOp::And => left & right,
        BinaryOp::Or => left | right,
        BinaryOp::Xor => left ^ right,
    };
    Some(ty.wrap(exact)).filter(|wrapped| !is_wide || *wrapped == exact)
}
