//! The most that a call can do, judged from its footprint and the models of the C library.

use crate::db::Db;
use crate::heap::Touch;
use crate::ir::{self, Scalar, Symbol};
use crate::libc::{self, Hidden, Outside, Param, Returns};
use crate::prepass::{self, Footprint, Key};

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Reach {
    /// The first of the functions that it is mutually recursive with, if it is recursive.
    pub component: Option<Symbol>,
    pub footprint: Footprint,
    /// The parameters whose integer values cannot matter.
    pub idle_params: Vec<usize>,
    /// It leaves the heap as it was, and says nothing about it by a pointer.
    pub only_reads: bool,
    /// The most that it does to any block; `None` if it may also have an effect outside the heap.
    pub whole_effect: Option<Touch>,
}

pub(super) fn reach(db: &dyn Db, function: Symbol) -> &Reach {
    #[salsa::tracked]
    fn reach<'db>(db: &'db dyn Db, key: Key<'db>) -> Reach {
        let function = key.symbol(db);
        let footprint = prepass::footprint(db, function).clone();
        let models: Vec<_> = footprint.outside.iter().map(|&symbol| libc::outside(db, symbol)).collect();
        let code = ir::function(db, function).and_then(Result::ok);
        let (result, params) = code.map_or((None, 0), |code| (code.result, code.params));
        let idle = (0..params).filter(|&param| prepass::slice(db, function).drops(ir::LocalId(param)));
        Reach {
            component: prepass::component(db, function),
            only_reads: !footprint.writes
                && matches!(result, None | Some(Scalar::Int(_) | Scalar::Float { .. }))
                && models.iter().all(is_harmless),
            whole_effect: whole_effect(&footprint, &models),
            idle_params: idle.map(|param| param as usize).collect(),
            footprint,
        }
    }
    reach(db, Key::new(db, function))
}

fn is_harmless(Outside { model, is_guessed }: &Outside) -> bool {
    // A function without a prototype mostly gets no pointer. If it does, that is a gap.
    let rest = Some(&model.rest).filter(|_| !is_guessed);
    model.params.iter().chain(rest).all(|param| param.only_reads())
        && !matches!(model.result, Returns::Allocation { .. } | Returns::Reallocation(_))
}

fn whole_effect(footprint: &Footprint, models: &[Outside]) -> Option<Touch> {
    let mut writes = footprint.writes;
    for Outside { model, is_guessed } in models {
        (!is_guessed).then_some(())?;
        let aborts = model.result == Returns::Never && model.params.is_empty();
        (aborts || model.state == Hidden::None && !matches!(model.result, Returns::Borrowed(_)))
            .then_some(())?;
        let reads = |param: &Param| matches!(param, Param::Value | Param::Reads(..));
        writes |= !model.params.iter().chain([&model.rest]).all(reads)
            || matches!(model.result, Returns::Reallocation(_));
    }
    Some(if writes { Touch::Write } else { Touch::Read })
}
