//! What each function may touch through its callees.

use super::calls::{component, members};
use super::globals::initial_targets;
use super::points_to::targets;
use super::uses::uses;
use super::{Key, sort};
use crate::db::Db;
use crate::ir::Symbol;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Footprint {
    pub globals: Vec<Symbol>,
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
    let mut all = Footprint { followed: Some(Vec::new()), ..Footprint::default() };
    let members = members(db, leader);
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
            }
        }
        all.tidy();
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
        let mut next = 0;
        while let Some(&global) = self.globals.get(next) {
            let targets = initial_targets(db, global);
            let new: Vec<Symbol> = targets.filter(|target| !self.globals.contains(target)).collect();
            self.globals.extend(new);
            next += 1;
        }
        sort(&mut self.globals);
    }
}
