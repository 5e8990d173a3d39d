//! The model of a function that the settings describe.

use internment::Intern;

use super::{Contents, Extent, Model, Null, Param, Returns};
use crate::db::Behaviour;
use crate::ir::{Passed, Prototype};

/// What the settings leave unsaid stays as in `base`. What the function's type rules out is ignored.
pub(super) fn described(base: Model, behaviour: &Behaviour, prototype: Option<&Prototype>) -> Model {
    let mut params = base.params.to_vec();
    let reads = Param::Reads(Extent::Unknown, Null::Allowed);
    let lists =
        [(&behaviour.reads, reads), (&behaviour.keeps, Param::Keeps), (&behaviour.frees, Param::Frees)];
    for (argument, param) in
        lists.into_iter().flat_map(|(list, param)| list.iter().map(move |at| (*at, param)))
    {
        if !(1..=Behaviour::MOST_ARGUMENTS).contains(&argument) {
            continue;
        }
        let at = prototype.and_then(|prototype| prototype.place_of(argument)).unwrap_or(argument - 1);
        params.resize(params.len().max(at + 1), base.rest);
        let declared = prototype.and_then(|prototype| prototype.params.get(argument - 1));
        params[at] = match (param, declared) {
            (Param::Frees, Some(Passed::Number | Passed::Function | Passed::Record(_))) => continue,
            (Param::Reads(..), Some(Passed::Number | Passed::Function)) => Param::Value,
            // The attributes may tell more: how much is read, or that it is a format.
            (Param::Reads(..), _) if params[at].only_reads() && params[at] != Param::Value => continue,
            _ => param,
        };
    }
    let returns_pointer =
        prototype.is_none_or(|prototype| matches!(prototype.result, Passed::Pointer { .. }));
    let result = match (behaviour.allocates, base.result) {
        (Some(false), Returns::Allocation { .. }) => Returns::Foreign(Null::Allowed),
        (_, Returns::Allocation { .. } | Returns::Reallocation(_)) => base.result,
        (Some(true), _) if returns_pointer => {
            Returns::Allocation { size: Extent::Unknown, contents: Contents::Opaque }
        }
        _ => base.result,
    };
    Model { params: Intern::new(params).as_ref(), result, ..base }
}
