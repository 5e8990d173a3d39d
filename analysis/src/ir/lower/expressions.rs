//! Expressions: what each kind names or computes.

use lang_c::ast::{
    Expression, GenericAssociation, GenericSelection, MemberExpression, MemberOperator, OffsetMember,
    OffsetOfExpression, UnaryOperator,
};

use super::operators::{Operation, operation};
use super::scope::Binding;
use super::types::{Integer, Kind, Type};
use super::values::{Object, Storage, Value, moved, place};
use super::{Expr, Lowered, Lowerer};
use crate::ir::linkage::resolve;
use crate::ir::{BinaryOp, Instr, Member, MemberData, MemberUse, Name, Operand, Place, Rvalue};
use crate::source::name;
use crate::syntax::{Failure, Tokens, lacks_a_header};

enum Meaning {
    Object(Object),
    Value(Value),
}

impl Lowerer<'_> {
    pub fn value(&mut self, expression: &Expr) -> Lowered<Value> {
        match self.meaning(expression, true)? {
            Meaning::Object(object) => self.load(&object),
            Meaning::Value(value) => Ok(value),
        }
    }

    pub fn object(&mut self, expression: &Expr) -> Lowered<Object> {
        let at = self.at(expression);
        match self.meaning(expression, true)? {
            Meaning::Object(object) => Ok(object),
            Meaning::Value(value) if value.ty.is_record() => Ok(Object {
                storage: Storage::Memory(value.place()),
                ty: value.ty,
                at,
                token: None,
                subject: None,
            }),
            Meaning::Value(_) => Err(Failure::syntax(at, "this is not a variable or other object")),
        }
    }

    /// Evaluates an expression for its effects.
    pub fn discard(&mut self, expression: &Expr) -> Lowered<()> {
        self.with_temporaries(self.at(expression), |this| match this.meaning(expression, false)? {
            Meaning::Object(object) => this.load(&object).map(drop),
            Meaning::Value(_) => Ok(()),
        })
    }

    /// Before arrays and functions decay.
    pub fn type_of(&mut self, expression: &Expr) -> Lowered<Type> {
        match self.unevaluated(|this| this.meaning(expression, true))?.0 {
            Meaning::Object(Object { ty, .. }) | Meaning::Value(Value { ty, .. }) => Ok(ty),
        }
    }

    pub fn try_integer_constant(&mut self, expression: &Expr) -> Lowered<Option<i128>> {
        let (value, is_constant) = self.unevaluated(|this| this.value(expression))?;
        Ok(value.constant().filter(|_| is_constant && !value.ty.is_void()))
    }

    pub fn integer_constant(&mut self, expression: &Expr) -> Lowered<i128> {
        self.try_integer_constant(expression)?
            .ok_or_else(|| Failure::syntax(self.at(expression), "this is not an integer constant"))
    }

    fn meaning(&mut self, expression: &Expr, is_used: bool) -> Lowered<Meaning> {
        let at = self.at(expression);
        self.spend(1, at)?;
        let truth = |this: &mut Self| this.as_truth(at, |this, yes, no| this.test(expression, yes, no));
        Ok(Meaning::Value(match &expression.node {
            Expression::Identifier(word) => return self.identifier(self.word(word), self.at(word)),
            Expression::Constant(constant) => self.constant(self.text(constant), at)?,
            Expression::StringLiteral(text) => return Ok(Meaning::Object(self.string(self.at(text)))),
            Expression::GenericSelection(generic) => {
                let selected = self.selected(&generic.node, at)?;
                return self.meaning(selected, is_used);
            }
            Expression::Member(member) => return self.member_object(&member.node, at).map(Meaning::Object),
            Expression::Call(call) => match self.chosen(&call.node)? {
                Some(chosen) => return self.meaning(chosen, is_used),
                None => self.call(&call.node, is_used, at)?,
            },
            Expression::CompoundLiteral(literal) => {
                let ty = self.type_name(&literal.node.type_name)?;
                return self.compound_literal(ty, self.literal_items(&literal.node), at).map(Meaning::Object);
            }
            Expression::SizeOfTy(size) => {
                self.type_name(&size.node.0).and_then(|ty| self.size_value(&ty, at))?
            }
            Expression::SizeOfVal(size) => {
                self.type_of(&size.node.0).and_then(|ty| self.size_value(&ty, at))?
            }
            Expression::AlignOf(operand) => {
                let ty = self.type_name(&operand.node.0)?;
                Value::int(self.alignment(&ty, at)?.into(), Integer::address(self.target, false))
            }
            Expression::OffsetOf(offset) => self.offset_of(&offset.node, at)?,
            Expression::UnaryOperator(unary) => match unary.node.operator.node {
                UnaryOperator::Negate => truth(self)?,
                UnaryOperator::Indirection => {
                    let pointer = self.value(&unary.node.operand)?;
                    let object = self.pointed_at(&pointer, self.at(&unary.node.operand), at)?;
                    return Ok(Meaning::Object(Object {
                        token: Some(self.at(&unary.node.operator)),
                        ..object
                    }));
                }
                _ => self.unary(&unary.node, is_used, at)?,
            },
            Expression::Cast(cast) => match self.type_name(&cast.node.type_name)? {
                ty if ty.is_void() => self.discard(&cast.node.expression).map(|()| Value::void())?,
                ty => self.value(&cast.node.expression).and_then(|value| self.convert(value, &ty, at))?,
            },
            Expression::BinaryOperator(binary) => {
                let (left, right) = (&binary.node.lhs, &binary.node.rhs);
                match operation(&binary.node.operator.node) {
                    Operation::Compare { .. } | Operation::Logical { .. } => truth(self)?,
                    Operation::Assign(op) => self.assignment(op, left, right, at)?,
                    Operation::Arithmetic(op) => {
                        let (left, right) = (self.value(left)?, self.value(right)?);
                        self.arithmetic(op, left, right, at)?
                    }
                    Operation::Index => {
                        let (base, index) = (self.value(left)?, self.value(right)?);
                        let element = self.arithmetic(BinaryOp::Add, base, index, at)?;
                        let object = self.pointed_at(&element, self.at(left), at)?;
                        return Ok(Meaning::Object(Object { token: Some(at.end()), ..object }));
                    }
                }
            }
            Expression::Conditional(choice) => self.conditional(&choice.node, at)?,
            Expression::Comma(list) => match list.split_last() {
                Some((last, before)) => {
                    before.iter().try_for_each(|expression| self.discard(expression))?;
                    if is_used { self.value(last)? } else { self.discard(last).map(|()| Value::void())? }
                }
                None => Value::void(),
            },
            Expression::VaArg(argument) => {
                self.discard(&argument.node.va_list)?;
                match self.type_name(&argument.node.type_name)? {
                    ty if ty.is_record() => {
                        return Err(Failure::unsupported(at, "`va_arg` of a struct or union"));
                    }
                    ty => self.compute(Rvalue::NextArgument, ty.unqualified(), at)?,
                }
            }
            Expression::Statement(block) => self.statement_expression(block)?,
        }))
    }

    fn identifier(&mut self, word: Name, at: Tokens) -> Lowered<Meaning> {
        let (address, ty) = match self.lookup(word, at)? {
            Some(Binding::Constant(value, ty)) => {
                return Ok(Meaning::Value(Value::new(Operand::Int(value), ty.unqualified())));
            }
            Some(Binding::Local { local, ty, token }) => {
                return Ok(Meaning::Object(self.local_object(local, ty, token, at)));
            }
            Some(Binding::Allocated { pointer, ty }) => (Operand::Local(pointer), ty),
            Some(Binding::StaticLocal { symbol, ty }) => (Operand::Global(symbol), ty),
            Some(Binding::External { ty, .. }) if ty.is_function() => (self.function_address(word), ty),
            Some(Binding::External { ty, .. }) => (Operand::Global(resolve(self.db, self.unit, word)), ty),
            Some(Binding::Typedef(_)) => {
                return Err(Failure::syntax(at, format!("`{word}` is a type, not a value")));
            }
            None => return self.predefined(word, at),
        };
        Ok(Meaning::Object(Object { token: Some(at), ..Object::at_address(address, ty, at) }))
    }

    fn predefined(&mut self, word: Name, at: Tokens) -> Lowered<Meaning> {
        Ok(Meaning::Value(match word.as_str() {
            "true" => Value::int(1, Integer::BOOL),
            "false" => Value::int(0, Integer::BOOL),
            "nullptr" | "NULL" => Value::new(Operand::Int(0), Type::void().pointer()),
            "__func__" | "__FUNCTION__" | "__PRETTY_FUNCTION__" => {
                return Ok(Meaning::Object(self.text_object(
                    self.owner.as_bytes().to_vec(),
                    Integer::char(self.target),
                    at,
                )));
            }
            // What normalisation leaves of an `asm goto`.
            "asm" | "__asm" | "__asm__" => {
                self.code.emit(Instr::Unsupported(name("inline assembly that jumps")), at);
                Value::void()
            }
            _ => match self.library_declaration(word, at)? {
                Some(Binding::External { ty, .. }) => Value::new(self.function_address(word), ty.pointer()),
                _ => self.undeclared_value(word, at)?,
            },
        }))
    }

    /// Where a header is missing, the paths that do not need it can still be analysed.
    fn undeclared_value(&mut self, word: Name, at: Tokens) -> Lowered<Value> {
        let failure = Failure::syntax(at, format!("`{word}` is not declared"));
        if self.unevaluated || !lacks_a_header(self.db, self.unit) {
            return Err(failure);
        }
        self.undeclared.get_or_insert(failure);
        self.code.emit(Instr::Unsupported(name(&format!("`{word}`, which is not declared"))), at);
        self.compute(Rvalue::NextArgument, Integer::INT.into(), at)
    }

    pub fn pointed_at(&mut self, pointer: &Value, subject: Tokens, at: Tokens) -> Lowered<Object> {
        if let Kind::Record(record) = &pointer.ty.kind {
            self.record(record, at)?;
        }
        let ty = pointer
            .ty
            .pointee()
            .ok_or_else(|| Failure::syntax(at, format!("`{}` is not a pointer", pointer.ty.spelling())))?;
        Ok(Object {
            storage: Storage::Memory(pointer.place()),
            ty: ty.clone(),
            at,
            token: None,
            subject: Some(subject),
        })
    }

    fn member_object(&mut self, access: &MemberExpression, at: Tokens) -> Lowered<Object> {
        let whole = match access.operator.node {
            MemberOperator::Direct => self.object(&access.expression)?,
            MemberOperator::Indirect => {
                let pointer = self.value(&access.expression)?;
                self.pointed_at(&pointer, self.at(&access.expression), at)?
            }
        };
        let token = self.at(&access.identifier);
        let member = self.member(&whole.ty, self.word(&access.identifier), token)?;
        let mut start = self.address_of(&whole)?;
        let (record, word) = (self.layout(&whole.ty, at)?, self.word(&access.identifier));
        let is_nested = record.is_nameless()
            && access.operator.node == MemberOperator::Direct
            && matches!(access.expression.node, Expression::Member(_));
        let named = Member::new(match start.member.filter(|_| is_nested) {
            Some(MemberUse { member: outer, .. }) => MemberData {
                record: outer.record,
                name: name(&format!("{}.{word}", outer.name)),
                offset: outer.offset + member.offset,
            },
            None => MemberData { record, name: word, offset: member.offset },
        });
        if start.record.is_none() {
            if start.offset != 0 && matches!(start.base, Operand::Local(_)) {
                start = place(self.operand(&Value::address(start, whole.ty.clone()), at)?);
            }
            start.record = (start.offset == 0).then_some(record);
        }
        let place = Place {
            member: Some(MemberUse { member: named, past: 0 }),
            ..moved(start, member.offset as i64)
        };
        let storage = member.bits.map_or(Storage::Memory(place), |bits| Storage::Bits(place, bits));
        Ok(Object { storage, ty: member.ty, at, token: Some(token), subject: whole.subject })
    }

    fn offset_of(&mut self, offset: &OffsetOfExpression, at: Tokens) -> Lowered<Value> {
        let size_type = Integer::address(self.target, false);
        let whole = self.type_name(&offset.type_name)?;
        let first = self.member(&whole, self.word(&offset.designator.node.base), at)?;
        let (mut total, mut ty) = (Value::int(first.offset.into(), size_type), first.ty);
        for step in &offset.designator.node.members {
            let bytes = match (&step.node, ty.kind.clone()) {
                (OffsetMember::Member(word), _) => {
                    let member = self.member(&ty, self.word(word), at)?;
                    ty = member.ty;
                    Value::int(member.offset.into(), size_type)
                }
                (OffsetMember::Index(index), Kind::Array(element, _)) => {
                    ty = (*element).clone();
                    let (index, each) = (self.value(index)?, self.size_value(&ty, at)?);
                    self.arithmetic(BinaryOp::Mul, index, each, at)?
                }
                _ => return Err(Failure::syntax(at, "`offsetof` needs members and subscripts of arrays")),
            };
            total = self.arithmetic(BinaryOp::Add, total, bytes, at)?;
        }
        Ok(total)
    }

    fn selected<'t>(&mut self, generic: &'t GenericSelection, at: Tokens) -> Lowered<&'t Expr> {
        let ty = self.type_of(&generic.expression)?.decayed();
        let mut default = None;
        for association in &generic.associations {
            match &association.node {
                GenericAssociation::Default(expression) => default = Some(&**expression),
                GenericAssociation::Type(typed) => {
                    let candidate = self.type_name(&typed.node.type_name)?;
                    if !candidate.constant && candidate.is_compatible(&ty) {
                        return Ok(&typed.node.expression);
                    }
                }
            }
        }
        default.ok_or_else(|| Failure::syntax(at, format!("`_Generic` has no case for `{}`", ty.spelling())))
    }
}
