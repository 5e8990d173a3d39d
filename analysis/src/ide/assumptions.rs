//! Assumptions in words.

use super::api::{Assumption, AssumptionKind, Note};
use super::words::{place_of, quote, some_of};
use crate::contract::Origin;
use crate::db::Db;
use crate::fault::{self, Ground, Premise};
use crate::heap::Spot;
use crate::ir::{self, Function, Instr, LocalId, Operand, Point, Symbol};
use crate::source::Span;
use crate::verdict::Grounds;

const MOST_LINKS: usize = 6;

/// In the order of the text.
pub(super) fn of_proof(db: &dyn Db, function: Symbol, grounds: &Grounds) -> Vec<Assumption> {
    let Some(Ok(code)) = ir::function(db, function) else { return Vec::new() };
    let mut all = preconditions(db, code, &grounds.given);
    all.extend(grounds.assumptions.iter().filter_map(|&assumption| worded(db, assumption)));
    all.sort_by(|left, right| {
        (&left.span, left.kind, &left.message).cmp(&(&right.span, right.kind, &right.message))
    });
    let mut seen = rustc_hash::FxHashSet::default();
    all.retain(|assumption| {
        seen.insert((assumption.message.clone(), assumption.span.path.clone(), assumption.span.start))
    });
    all
}

/// If the function `is_open`, its parameters lead to a heap that is assumed.
pub(super) fn of_site(
    db: &dyn Db,
    function: &Function,
    mut assumptions: Vec<fault::Assumption>,
    is_open: bool,
) -> Vec<Assumption> {
    let params = function.locals[..function.params as usize].iter().enumerate();
    let mut all: Vec<Assumption> = (params.filter(|(_, param)| is_open && param.pointee.is_some()))
        .filter_map(|(index, param)| {
            let message = format!(
                "`{}` is taken to be as the schema describes, and apart from the other arguments",
                param.name?
            );
            Some(Assumption {
                kind: AssumptionKind::Entry,
                span: parameter(db, function.symbol, index)?,
                message,
            })
        })
        .collect();
    assumptions.retain(|assumption| assumption.premise != Premise::Entry || all.is_empty());
    all.extend(of_proof(db, function.symbol, &Grounds { assumptions, given: Vec::new() }));
    all
}

/// For hover: the first few, each leading to its place.
pub(super) fn links(assumptions: &[Assumption]) -> Vec<Note> {
    let mut links: Vec<Note> = Vec::new();
    for Assumption { kind, span, message } in assumptions {
        let message = format!("Assumed ({}): {message}", kind.name());
        if links.iter().all(|known| known.message != message) {
            links.push(Note { span: span.clone(), message });
        }
    }
    if let Some(Note { span, .. }) = links.get(MOST_LINKS).cloned().filter(|_| links.len() > MOST_LINKS + 1) {
        let more = links.split_off(MOST_LINKS).len();
        links.push(Note { span, message: format!("{more} more assumptions, from here on") });
    }
    links
}

/// Where a parameter is declared.
fn parameter(db: &dyn Db, function: Symbol, index: usize) -> Option<Span> {
    let places = ir::function_places(db, function)?;
    let probes = places.probes.iter().filter(|probe| probe.value == Operand::Local(LocalId(index as u32)));
    Some(probes.map(|probe| &probe.token).min().unwrap_or(&places.name).clone())
}

/// One for each parameter and global that is followed.
fn preconditions(db: &dyn Db, function: &Function, given: &[(Origin, Point, bool)]) -> Vec<Assumption> {
    let mut roots: Vec<(&Origin, Point)> = Vec::new();
    for (origin, point, _) in given.iter().filter(|(origin, ..)| !origin.is_global()) {
        if roots.iter().all(|(known, _)| *known != origin.root()) {
            roots.push((origin.root(), *point));
        }
    }
    let describe = |(root, point): (&Origin, Point)| {
        let own = given.iter().filter(|(origin, _, is_not_null)| *is_not_null && origin.root() == root);
        let present: Vec<String> = own.map(|(origin, ..)| origin.spelled(function)).collect();
        let name = root.spelled(function);
        let message = match &present[..] {
            [] => format!("`{name}` is taken to be as the schema describes"),
            [only] if *only == name => {
                format!("`{name}` is taken to be as the schema describes, and not NULL")
            }
            _ => format!(
                "`{name}` is taken to be as the schema describes, and {} not to be NULL",
                some_of(&present)
            ),
        };
        let span = match root.root_parameter() {
            Some(index) => parameter(db, function.symbol, index)?,
            None => place_of(db, Spot { function: function.symbol, point })?.span,
        };
        Some(Assumption { kind: AssumptionKind::Entry, span, message })
    };
    roots.into_iter().filter_map(describe).collect()
}

fn worded(db: &dyn Db, fault::Assumption { spot, premise }: fault::Assumption) -> Option<Assumption> {
    let place = place_of(db, spot);
    let span = place
        .as_ref()
        .map(|place| place.span.clone())
        .or_else(|| Some(ir::function_places(db, spot.function)?.name.clone()))?;
    let named = |span: Option<&Span>| span.and_then(|span| quote(db, span)).map(|text| format!("`{text}`"));
    let instr =
        ir::function(db, spot.function).and_then(Result::ok).and_then(|function| function.instr(spot.point));
    let is_call = matches!(instr, Some(Instr::Call { .. }));
    let callee = if let Some(Instr::Call { callee: Operand::Function(callee), .. }) = instr {
        format!("`{}`", callee.name)
    } else {
        "the call".to_owned()
    };
    let pointer = named(place.as_ref().and_then(|place| place.subject.as_ref())).filter(|_| !is_call);
    let message = match (premise, pointer) {
        (Premise::Entry, Some(pointer)) => format!("{pointer} is taken to be as the schema describes"),
        (Premise::Entry, None) => "what the caller passes is taken to be as the schema describes".to_owned(),
        (Premise::Present | Premise::NonNull, Some(pointer)) => {
            format!("{pointer} is not tested, and is taken not to be NULL")
        }
        (Premise::Present, None) => format!("what {callee} follows without a test is taken not to be NULL"),
        (Premise::NonNull, None) => {
            format!("a library's result is not tested, and is taken not to be NULL at {callee}")
        }
        (Premise::Apart, Some(pointer)) => {
            format!("{pointer} is taken not to be one of the blocks that were freed before")
        }
        (Premise::Apart, None) => {
            format!("what {callee} is given is taken not to be one of the blocks that were freed before")
        }
        (Premise::Unowned(member), _) => {
            format!("`{}` is taken to hold nothing here that only it owns", member.name)
        }
        (Premise::Targets, _) => {
            "the function pointer is taken to be one that the project stores there".to_owned()
        }
        (Premise::Lands, _) => {
            "a `longjmp` from here is taken to land at this function's `setjmp`".to_owned()
        }
        (Premise::Callee(Some(callee)), _) => {
            format!("`{}` is not proved by itself, and is taken to keep to its contract", callee.name)
        }
        (Premise::Callee(None), _) => {
            "the functions that this may call are taken to keep the schema, and to free only their arguments"
                .to_owned()
        }
        (Premise::External(Some(callee)), _) => {
            format!("`{}` has no body, and is taken to do only what its prototype suggests", callee.name)
        }
        (Premise::External(None), _) => {
            "the caller's own function is taken to touch only what it is given, and to free none of it"
                .to_owned()
        }
        (Premise::Bounds, _) if is_call => {
            format!("{callee} is taken to stay inside the blocks that it is given")
        }
        (Premise::Bounds, pointer) => match named(Some(&span))
            .filter(|_| matches!(instr, Some(Instr::Load { .. })))
            .or(named(place.as_ref().and_then(|place| place.target.as_ref())))
        {
            Some(access) => format!("{access} is taken to be inside its array"),
            None => format!(
                "the access through {} is taken to be inside its array",
                pointer.as_deref().unwrap_or("the pointer")
            ),
        },
        (Premise::String, _) => format!("each string that {callee} reads is taken to end inside its block"),
        (Premise::Below(ground, callee), _) => format!(
            "the proof of `{}` takes for granted {}",
            callee.name,
            match ground {
                Ground::Entry => "more of the heap than its parameters' own fields",
                Ground::Callee => "that an undecided function keeps to its contract",
                Ground::External => "what a function without a body does",
                Ground::Bounds => "that an index is inside its array",
                Ground::String => "that a string ends inside its block",
                Ground::NonNull => "that a library's result is not NULL",
            }
        ),
    };
    let kind = match premise.ground() {
        Ground::Entry => AssumptionKind::Entry,
        Ground::Callee => AssumptionKind::Callee,
        Ground::External => AssumptionKind::External,
        Ground::Bounds => AssumptionKind::Bounds,
        Ground::String => AssumptionKind::String,
        Ground::NonNull => AssumptionKind::NonNull,
    };
    Some(Assumption { kind, span, message })
}
