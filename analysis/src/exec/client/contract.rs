//! A client calls a type's functions in any order, and the type may forbid some orders. A fault that
//! a likely rule of that kind would prevent is no finding.

use super::interface::{destroys, interfaces, tears_down};
use super::is_client;
use crate::db::Db;
use crate::exec::Event;
use crate::exec::Fault;
use crate::exec::machine::Faulted;
use crate::heap::Spot;
use crate::ir::{self, Symbol};
use crate::prepass::{self, Key};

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
    let is_destructor = |function: Symbol| {
        ir::function(db, function).and_then(Result::ok).is_some_and(|code| tears_down(db, code))
            && destroys(db, Key::new(db, function))
    };
    match faulted.suspicion.fault {
        // Of two destructors, the other may be the one to call.
        Fault::Leak => calls.next_back().is_some_and(|(last, _)| {
            let mut others = interface.members.iter().filter(|member| member.function != last.symbol);
            is_destructor(last.symbol) && others.any(|other| is_destructor(other.function))
        }),
        // A function of the object alone that frees without a test has a precondition, and one that
        // frees for the destructor without relinking must come last.
        fault if fault.is_dangling() => {
            calls.next_back();
            calls.any(|(function, call)| {
                let has = |test: &dyn Fn(&Event) -> bool| {
                    call.iter().any(|(spot, event)| !is_client(spot.function) && test(event))
                };
                function.params == 1
                    && has(&|event| matches!(event, Event::Freed(block) if faulted.blocks.contains(block)))
                    && (!has(&|event| matches!(event, Event::Branched(_)))
                        || !has(&|event| matches!(event, Event::Linked { .. }))
                            && prepass::callers(db, function.symbol)
                                .iter()
                                .any(|&caller| is_destructor(caller)))
            })
        }
        _ => false,
    }
}
