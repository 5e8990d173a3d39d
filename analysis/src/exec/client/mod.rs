//! The most general client of a library type: it calls a constructor, then the type's other
//! functions in any order, then a destructor. The invariant of its loop is the type's invariant,
//! and its calls give those functions their entry heaps.
//!
//! Where the order of calls is more of a guess, the client is only a *trial*: for a bare node, which
//! is passed around with many meanings, and for a record that its user declares. A trial can put a
//! proof in doubt, but it proves nothing and gives no finding.

mod build;
mod contract;
mod interface;

pub(super) use self::contract::may_break_contract;
use self::interface::interfaces;
use super::examine::Root;
use crate::db::Db;
use crate::ir::{self, Function, Symbol};
use crate::prepass::{self, Flow, Key};
use crate::sets::{add_new, sort};

/// No C identifier has a space.
const CLIENT: &str = "a client of ";
const TRIAL: &str = "a trial of ";

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Client {
    pub function: Function,
    pub flow: Flow,
    pub globals: Vec<Symbol>,
}

pub(crate) fn is_client(function: Symbol) -> bool {
    function.name.starts_with(CLIENT) || is_trial(function)
}

pub(crate) fn is_trial(function: Symbol) -> bool {
    function.name.starts_with(TRIAL)
}

/// The clients that call a function, directly or through private functions.
pub(crate) fn clients_of(db: &dyn Db, function: Symbol) -> Vec<Root> {
    let (mut above, mut next, mut roots) = (vec![function], 0, Vec::new());
    while let Some(&caller) = above.get(next).filter(|_| next < 32 && !interfaces(db).is_empty()) {
        next += 1;
        for interface in interfaces(db).iter().filter(|interface| interface.speaks_for(db, function, caller))
        {
            add_new(&mut roots, Root { function: interface.client, library: true });
        }
        if ir::function(db, caller).and_then(Result::ok).is_some_and(|caller| !caller.exported) {
            prepass::callers(db, caller).iter().for_each(|&caller| add_new(&mut above, caller));
        }
    }
    roots
}

pub(super) fn client(db: &dyn Db, symbol: Symbol) -> Option<&Client> {
    #[salsa::tracked(returns(as_ref))]
    fn client<'db>(db: &'db dyn Db, key: Key<'db>) -> Option<Client> {
        let interface = interfaces(db).iter().find(|interface| interface.client == key.symbol(db))?;
        let function = build::build(db, interface)?;
        let members = interface.members.iter();
        let mut globals =
            members.flat_map(|member| &prepass::footprint(db, member.function).globals).copied().collect();
        sort(&mut globals);
        Some(Client { flow: Flow::of(&function), function, globals })
    }
    client(db, Key::new(db, symbol))
}
