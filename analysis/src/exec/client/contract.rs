//! A client calls a type's functions in any order, and the type may forbid some orders. A fault that
//! a likely rule of that kind would prevent is no finding.

use super::interface::{interfaces, tears_down};
use super::is_client;
use crate::db::Db;
use crate::exec::Event;
use crate::exec::Fault;
use crate::exec::machine::Faulted;
use crate::heap::Spot;
use crate::ir::{self, Symbol};

pub(crate) fn may_break_contract(db: &dyn Db, client: Symbol, faulted: &Faulted) -> bool {
    let Some(interface) = interfaces(db).iter().find(|interface| interface.client == client) else {
        return false;
    };
    let mut history: Vec<(Spot, &Event)> = faulted.path.history.newest_first().collect();
    history.reverse();
    let starts_call =
        |(spot, event): &(Spot, &Event)| is_client(spot.function) && matches!(event, Event::Called(_));
    let mut calls = history.chunk_by(|_, next| !starts_call(next)).filter_map(|call| match call[0] {
        (_, Event::Called(callee)) => Some((ir::function(db, *callee)?.ok()?, call)),
        _ => None,
    });
    match faulted.suspicion.fault {
        // Of two functions that only release things, one may have to come first, or be the one to call.
        Fault::Leak => calls.next_back().is_some_and(|(last, _)| {
            let others = interface.members.iter().filter(|member| member.function != last.symbol);
            let mut others = others.filter_map(|member| ir::function(db, member.function)?.ok());
            tears_down(db, last) && others.any(|other| tears_down(db, other))
        }),
        // A function of the object alone that frees without a test has a precondition, and one that
        // frees without relinking must come last.
        fault if fault.is_dangling() => {
            calls.next_back();
            calls.any(|(function, call)| {
                let has = |test: &dyn Fn(&Event) -> bool| {
                    call.iter().any(|(spot, event)| !is_client(spot.function) && test(event))
                };
                function.params == 1
                    && has(&|event| matches!(event, Event::Freed(block) if faulted.blocks.contains(block)))
                    && !(has(&|event| matches!(event, Event::Branched(_)))
                        && has(&|event| matches!(event, Event::Linked { .. })))
            })
        }
        _ => false,
    }
}
