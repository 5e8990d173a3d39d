//! The integers that cannot affect a pointer (Guo, chapter 6). The abstract run does not track them,
//! so states that differ only in such numbers become one, and calls share their summaries.
//!
//! Forgetting an integer is always sound; a wrong guess here costs only precision.

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashSet;

use super::drained::drained_loads;
use super::{Key, component};
use crate::db::{Db, UnitInput};
use crate::ir::{
    self, Function, Home, Instr, Layout, LocalId, Name, Operand, Place, Point, Rvalue, Scalar, Symbol,
    Terminator,
};
use crate::sets::sort;

/// The name of a member that is a plain integer, not in an array or a union.
fn plain_integer(record: Layout, offset: i64) -> Option<Name> {
    let mut fields = record.as_ref().fields_at(u64::try_from(offset).ok()?);
    let field =
        fields.next().filter(|field| field.repeat.is_none() && matches!(field.scalar, Scalar::Int(_)))?;
    fields.next().is_none().then(|| Name::from_ref(field.name.rsplit('.').next().unwrap_or_default()))
}

fn member(place: Place) -> Option<Name> {
    plain_integer(place.record?, place.offset)
}

/// The registers on which a branch, an address or anything outside the function may depend, given
/// which stores and which arguments do not matter.
fn needed(
    function: &Function,
    idle_store: impl Fn(Place) -> bool,
    idle_argument: impl Fn(Symbol, usize) -> bool,
) -> FixedBitSet {
    let mut needed = FixedBitSet::with_capacity(function.locals.len());
    let mut sources = vec![Vec::new(); function.locals.len()];
    let others = (0..)
        .zip(&function.locals)
        .filter(|(_, local)| !matches!(local.home, Home::Register(Scalar::Int(_))));
    let mut pending: Vec<Operand> = others.map(|(id, _)| Operand::Local(LocalId(id))).collect();
    pending.extend(function.blocks.iter().flat_map(|block| Terminator::operands(&block.end)));
    for (_, instr) in function.instrs() {
        match *instr {
            Instr::Assign { to, ref value } => sources[to.0 as usize].extend(value.operands()),
            Instr::Store { to, .. } if idle_store(to) => pending.push(to.base),
            Instr::Call { callee: Operand::Function(callee), ref args, .. } => pending.extend(
                (0..).zip(args).filter(|(index, _)| !idle_argument(callee, *index)).map(|(_, arg)| arg),
            ),
            _ => pending.extend(instr.operands()),
        }
    }
    while let Some(operand) = pending.pop() {
        if let Some(local) = operand.local().filter(|local| !needed.put(local.0 as usize)) {
            pending.append(&mut sources[local.0 as usize]);
        }
    }
    needed
}

/// The integer members whose values a function may need, or whose addresses it takes.
#[salsa::tracked(returns(deref))]
fn consulted_by<'db>(db: &'db dyn Db, key: Key<'db>) -> Vec<Name> {
    let Some(Ok(function)) = ir::function(db, key.symbol(db)) else { return Vec::new() };
    // A value that goes back where it came from, as in `p->hits++`, does not make that member matter.
    let reads = |name: Name| {
        let needed = needed(function, |to| member(to) == Some(name), |_, _| false);
        function.instrs().any(|(_, instr)| {
            matches!(*instr, Instr::Load { to, from, .. } if needed[to.0 as usize] && member(from) == Some(name))
        })
    };
    let (mut loaded, mut exposed) = (Vec::new(), Vec::new());
    for (_, instr) in function.instrs() {
        match *instr {
            Instr::Load { from, .. } => loaded.extend(member(from)),
            Instr::Assign { value: Rvalue::Offset { base: Operand::Local(base), bytes, .. }, .. } => {
                let local = function.local(base);
                let record = if let Home::Memory(layout) = local.home { Some(layout) } else { local.pointee };
                exposed.extend(record.and_then(|record| plain_integer(record, bytes)));
            }
            _ => {}
        }
    }
    sort(&mut loaded);
    exposed.extend(loaded.into_iter().filter(|&name| reads(name)));
    sort(&mut exposed);
    exposed
}

#[salsa::tracked(returns(deref))]
fn consulted_in(db: &dyn Db, unit: UnitInput) -> Vec<Name> {
    let functions = ir::unit_symbols(db, unit).functions.iter();
    let mut names =
        functions.flat_map(|&function| consulted_by(db, Key::new(db, function))).copied().collect();
    sort(&mut names);
    names
}

#[salsa::tracked]
fn consulted(db: &dyn Db) -> FxHashSet<Name> {
    db.project().units(db).iter().flat_map(|&unit| consulted_in(db, unit)).copied().collect()
}

/// What a function's abstract run may forget.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Slice {
    needed: FixedBitSet,
    idle_members: Vec<(Layout, i64)>,
    /// The loads whose place is never read again.
    pub drained: Vec<Point>,
}

impl Slice {
    pub fn drops(&self, register: LocalId) -> bool {
        (register.0 as usize) < self.needed.len() && !self.needed[register.0 as usize]
    }

    pub fn drops_member(&self, place: Place) -> bool {
        place.record.is_some_and(|record| self.idle_members.contains(&(record, place.offset)))
    }
}

pub(crate) fn slice(db: &dyn Db, function: Symbol) -> &Slice {
    #[salsa::tracked]
    fn slice<'db>(db: &'db dyn Db, key: Key<'db>) -> Slice {
        let Some(Ok(function)) = ir::function(db, key.symbol(db)) else { return Slice::default() };
        let idle_store = |place: Place| member(place).is_some_and(|name| !consulted(db).contains(&name));
        let own = component(db, function.symbol);
        let idle_argument = |callee: Symbol, index: usize| {
            let named = ir::function(db, callee)
                .and_then(Result::ok)
                .is_some_and(|callee| index < callee.params as usize);
            named
                && (own.is_none() || own != component(db, callee))
                && self::slice(db, callee).drops(LocalId(index as u32))
        };
        let stores = function.instrs().filter_map(|(_, instr)| match *instr {
            Instr::Store { to, .. } if idle_store(to) => Some((to.record?, to.offset)),
            _ => None,
        });
        let mut idle_members = stores.collect();
        sort(&mut idle_members);
        Slice {
            needed: needed(function, idle_store, idle_argument),
            idle_members,
            drained: drained_loads(db, function),
        }
    }
    slice(db, Key::new(db, function))
}
