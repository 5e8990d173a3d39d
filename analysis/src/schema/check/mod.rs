//! Holds the guess against the functions that write each slot.
//!
//! Each writer runs symbolically from a heap that satisfies the guess, which is opened one cell at a
//! time, and must leave one that does. A helper that does not is run inside each of its callers.

mod boundary;
mod calls;
mod checker;
mod contracts;
mod group;
mod invariant;
mod memory;
mod observe;
mod open;
mod relevance;
mod run;
mod state;
mod tidy;
mod writers;

use contracts::Report;
use group::{Claim, Group};

use super::flows::{CellId, flows};
use super::model::{Reason, Role};
use super::{schema, spot_of};
use crate::db::Db;
use crate::ir::{Point, Probe, Symbol};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Fact {
    Role(CellId),
    /// Every path through a structure ends, or in a ring gets back to its start.
    Ends(usize),
    /// No node of a structure has two owners.
    Unshared(usize),
    /// These borrowed links close no cycle.
    Acyclic(Vec<CellId>),
}

/// Why a fact is only likely.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Unchecked {
    pub function: Option<Symbol>,
    pub point: Option<Point>,
    /// What follows the function's name in a sentence.
    pub why: &'static str,
}

#[salsa::interned]
struct GroupKey<'db> {
    group: Group,
}

#[salsa::tracked]
fn group_report<'db>(db: &'db dyn Db, key: GroupKey<'db>) -> Report {
    checker::check(db, key.group(db))
}

fn report<'db>(db: &'db dyn Db, group: &Group) -> &'db Report {
    group_report(db, GroupKey::new(db, group.clone()))
}

/// The strongest claim about a structure that its writers keep, among those that say enough.
fn strongest(db: &dyn Db, structure: usize, is_enough: impl Fn(&Group) -> bool) -> Result<Group, Unchecked> {
    let mut groups = Group::of_structure(flows(db), schema(db), structure);
    groups.retain(is_enough);
    let mut first = None;
    for group in groups {
        match report(db, &group).unchecked {
            None => return Ok(group),
            doubt => first = first.or(doubt),
        }
    }
    Err(first.unwrap_or_else(|| {
        beyond_the_check(
            db,
            schema(db).structures[structure].links[0],
            "links nodes in a way that is not checked",
        )
    }))
}

/// Names some writer of a slot whose role the check has no rule for.
fn beyond_the_check(db: &dyn Db, cell: CellId, why: &'static str) -> Unchecked {
    let clues = &schema(db).slot(cell).clues;
    let is_store =
        |reason: Reason| !matches!(reason, Reason::Released | Reason::ReleasedWithHolder | Reason::Walked);
    match clues.iter().find(|clue| is_store(clue.reason)) {
        Some(&clue) => Unchecked {
            function: Some(flows(db).symbol(clue.code)),
            point: spot_of(db, clue).map(|spot| spot.point),
            why,
        },
        None => Unchecked { function: None, point: None, why: writers::NEVER_SET },
    }
}

/// `None` if the fact is proved.
pub(crate) fn unchecked(db: &dyn Db, fact: &Fact) -> Option<Unchecked> {
    let (flows, schema) = (flows(db), schema(db));
    let cell = match *fact {
        Fact::Ends(structure) => return strongest(db, structure, |_| true).err(),
        Fact::Unshared(structure) => {
            return strongest(db, structure, |group| group.claim >= Claim::Unshared).err();
        }
        Fact::Acyclic(ref links) => return report(db, &Group::of_borrowed(flows, schema, links)).unchecked,
        Fact::Role(cell) => cell,
    };
    let slot = schema.slot(cell);
    let in_structure = |is_in: &dyn Fn(&Group) -> bool| {
        let is_checked = |structure: &usize| Group::of_structure(flows, schema, *structure).iter().any(is_in);
        (0..schema.structures.len()).find(is_checked)
    };
    match slot.role {
        Role::Owns if let Some(link) = schema.link_of_head(flows, cell) => unchecked(db, &Fact::Role(link)),
        Role::Owns => match in_structure(&|group| group.owns(cell))
            .or(slot.structure.filter(|&at| schema.structures[at].links.contains(&cell)))
        {
            Some(structure) => {
                strongest(db, structure, |group| group.claim >= Claim::Unshared && group.owns(cell)).err()
            }
            None => report(db, &Group::of_payload(flows, schema, cell)).unchecked,
        },
        Role::BackLink | Role::Shortcut => match in_structure(&|group| group.mirrors(cell)) {
            Some(structure) => strongest(db, structure, |group| group.mirrors(cell)).err(),
            None if slot.role == Role::BackLink => {
                Some(beyond_the_check(db, cell, "sets a back link of a kind that is not checked"))
            }
            None => Some(beyond_the_check(db, cell, "sets a shortcut of a kind that is not checked")),
        },
        Role::Counted => {
            Some(beyond_the_check(db, cell, "stores a counted reference, and counts are not checked"))
        }
        Role::Borrowed => match slot.release {
            Some(clue) => Some(Unchecked {
                function: Some(flows.symbol(clue.code)),
                point: spot_of(db, clue).map(|spot| spot.point),
                why: "releases what a borrowed field points at",
            }),
            None => writers::unreadable(db, flows, &[cell]),
        },
        Role::Unknown => Some(Unchecked { function: None, point: None, why: writers::NEVER_SET }),
    }
}

/// A function whose callers outside the project are trusted by the proof of a structure.
pub(crate) fn trusting(db: &dyn Db, structure: usize) -> Option<Symbol> {
    report(db, &strongest(db, structure, |_| true).ok()?).trusting(flows(db))
}

/// How a structure stands at one point of a function.
#[derive(Default)]
pub(crate) struct Moment {
    /// What the pointer leads to may be in the middle of a change.
    pub unsettled: Option<Unchecked>,
    /// The function has taken the node out of its structure, and nothing holds it now.
    pub is_detached: bool,
}

pub(crate) fn moment(db: &dyn Db, structure: usize, function: Symbol, probe: &Probe) -> Moment {
    match strongest(db, structure, |_| true) {
        Ok(group) => observe::observe(db, &group, report(db, &group), function, probe),
        Err(_) => Moment::default(),
    }
}

pub(crate) fn borrowed_moment(db: &dyn Db, links: &[CellId], function: Symbol, probe: &Probe) -> Moment {
    let group = Group::of_borrowed(flows(db), schema(db), links);
    observe::observe(db, &group, report(db, &group), function, probe)
}
