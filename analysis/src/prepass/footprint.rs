//! What each function may touch through its callees.

use rustc_hash::FxHashSet;

use super::Key;
use super::calls::{component, members};
use super::globals::initial_targets;
use super::points_to::targets;
use super::uses::uses;
use crate::db::Db;
use crate::ir::Symbol;
use crate::limits::LIMITS;
use crate::sets::sort;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Footprint {
    pub globals: Vec<Symbol>,
    /// The callees use too many globals, and `globals` has only the function's own. A run that meets
    /// one of the others gives up.
    pub crowded: bool,
    /// The longest chain of calls below it; a recursion counts as one.
    pub height: usize,
    /// It is in a recursion of too many functions.
    pub tangled: bool,
    /// The functions without a body among its callees.
    pub outside: Vec<Symbol>,
    pub writes: bool,
    /// The offsets at which pointers are loaded from records; `None` for any.
    pub followed: Option<Vec<i64>>,
}

pub(crate) fn footprint(db: &dyn Db, function: Symbol) -> &Footprint {
    of_component(db, Key::new(db, component(db, function).unwrap_or(function)))
}

#[salsa::tracked]
fn of_component<'db>(db: &'db dyn Db, leader: Key<'db>) -> Footprint {
    let members = members(db, leader);
    let tangled = members.len() > LIMITS.recursion_members;
    let mut all = Footprint { followed: Some(Vec::new()), tangled, ..Footprint::default() };
    for &member in members {
        let Some(own) = uses(db, member) else { continue };
        all.add(&own.globals, own.writes || !own.indirect_calls.is_empty(), &own.followed);
        let indirect = targets(db, member).iter().flat_map(|(_, targets)| targets);
        for &callee in own.callees.iter().chain(indirect) {
            if uses(db, callee).is_none() {
                all.outside.push(callee);
            } else if members.binary_search(&callee).is_err() {
                let inner = footprint(db, callee);
                all.add(&inner.globals, inner.writes, &inner.followed);
                all.outside.extend(&inner.outside);
                all.crowded |= inner.crowded;
                all.height = all.height.max(inner.height + 1);
            }
        }
        all.tidy();
        all.crowded |= all.globals.len() > LIMITS.globals;
        if all.crowded {
            all.globals.clear();
        }
    }
    if let ([member], true) = (members, all.crowded) {
        all.globals.extend(uses(db, *member).iter().flat_map(|own| &own.globals));
    }
    all.close(db);
    all
}

impl Footprint {
    fn add(&mut self, globals: &[Symbol], writes: bool, followed: &Option<Vec<i64>>) {
        self.globals.extend(globals);
        self.writes |= writes;
        self.followed =
            self.followed.take().zip(followed.as_ref()).map(|(own, more)| [&own[..], more].concat());
    }

    fn tidy(&mut self) {
        sort(&mut self.globals);
        sort(&mut self.outside);
        self.followed.iter_mut().for_each(sort);
    }

    /// Adds the globals that the others start out pointing at.
    fn close(&mut self, db: &dyn Db) {
        let (mut known, mut next) = (FxHashSet::from_iter(self.globals.iter().copied()), 0);
        while let Some(&global) = self.globals.get(next) {
            self.globals.extend(initial_targets(db, global).filter(|target| known.insert(*target)));
            next += 1;
        }
        sort(&mut self.globals);
    }
}
