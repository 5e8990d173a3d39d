//! The type and attributes with which one unit declares a function.

use super::Lowerer;
use super::scope::Binding;
use super::types::{Integer, Kind, Rank, Type};
use crate::db::{Db, UnitInput};
use crate::ir::{Name, Passed, Pointee, Prototype, Scalar};
use crate::syntax::{Code, Namespace, Parsed, Tokens, attributes_of, declarations};

pub(in crate::ir) fn lower_prototype(db: &dyn Db, unit: UnitInput, function: Name) -> Option<Prototype> {
    let (nothing, parsed) = (Code::default(), Parsed::default());
    let mut lowerer = Lowerer::new(db, unit, &nothing, &parsed, function);
    let Binding::External { ty: Type { kind: Kind::Function(signature), .. }, noreturn } =
        lowerer.lookup(function, Tokens::default()).ok()??
    else {
        return None;
    };
    let declarations = declarations(db, unit, Namespace::Ordinary, function);
    Some(Prototype {
        params: signature.params.iter().flatten().map(|param| lowerer.passed(param)).collect(),
        variadic: signature.variadic || signature.params.is_none(),
        result: lowerer.passed(&signature.result),
        noreturn,
        attributes: declarations
            .iter()
            .flat_map(|one| attributes_of(&one.interface.tokens, function))
            .collect(),
    })
}

impl Lowerer<'_> {
    fn passed(&mut self, ty: &Type) -> Passed {
        match &ty.kind {
            Kind::Void => Passed::Nothing,
            Kind::Int(_) | Kind::Float { .. } => Passed::Number,
            Kind::Pointer(pointee) if !pointee.is_function() => {
                let to = match pointee.kind {
                    Kind::Void => Pointee::Void,
                    Kind::Int(Integer { rank: Rank::PlainChar | Rank::Char, .. }) => Pointee::Letters,
                    Kind::Int(_) | Kind::Float { .. } => Pointee::Numbers,
                    _ => Pointee::Other,
                };
                Passed::Pointer { to, constant: pointee.is_read_only() }
            }
            Kind::Pointer(_) | Kind::Function(_) => Passed::Function,
            Kind::Record(_) | Kind::Array(..) => {
                let is_number = |scalar| matches!(scalar, Scalar::Int(_) | Scalar::Float { .. });
                let layout = self.object_layout(ty);
                let plain = layout.filter(|layout| layout.fields.iter().all(|field| is_number(field.scalar)));
                Passed::Record(plain.and_then(|layout| layout.size.try_into().ok()))
            }
        }
    }
}
