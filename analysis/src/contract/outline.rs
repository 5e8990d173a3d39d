//! A contract, as far as it is worth telling.

use super::Contract;
use super::bits::{GLOBALS, parameter};
use super::node::{Kind, Life, Null, Value, Written};
use super::origin::Origin;
use super::run::RESULT;
use super::state::State;
use crate::sets::add_new;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Yield {
    Null,
    /// A block for the caller to release.
    Owned,
    /// A part of the entry heap, or a place in it.
    Given(Origin),
    /// A block that something else holds.
    Borrowed,
}

#[derive(Debug, Default)]
pub(crate) struct Outline {
    pub not_null: Vec<Origin>,
    /// Each with whether that is so in every case in which it is not NULL.
    pub frees: Vec<(Origin, bool)>,
    pub keeps: Vec<(Origin, bool)>,
    /// The parameters below which it frees more, and whether it does below globals.
    pub frees_below: Vec<usize>,
    pub frees_below_globals: bool,
    pub results: Vec<Yield>,
    pub returns: bool,
    pub jumps: bool,
}

pub(crate) fn outline(contract: &Contract, params: usize) -> Outline {
    let roots = contract.effects.freed_below.iter().fold(0, |all, (root, _)| all | root);
    let mut outline = Outline {
        not_null: contract
            .needs
            .iter()
            .filter(|need| need.is_not_null)
            .map(|need| need.origin.clone())
            .collect(),
        frees: fates(contract, |case, id| {
            (case[id].life > Life::Exposed).then_some(case[id].life == Life::Freed)
        }),
        keeps: fates(contract, |case, id| {
            let holds = |holder| {
                case[holder].cells.iter().any(|cell: &super::node::Cell| {
                    cell.written != Written::No && case.block(cell.value) == Some(id)
                })
            };
            (case[id].is_root()
                && case[id].kind == Kind::Outer
                && case[id].life < Life::Doubtful
                && (case[id].is_kept || case.ids().any(holds)))
            .then_some(true)
        }),
        frees_below: (0..params).filter(|&index| roots & parameter(index) != 0).collect(),
        frees_below_globals: roots & GLOBALS != 0,
        results: Vec::new(),
        returns: !contract.cases.is_empty(),
        jumps: contract.effects.jumps,
    };
    for case in &contract.cases {
        let result = case.variable(RESULT).unwrap_or(Value::Data);
        let node = case.block(result).map(|id| &case[id]);
        if case.is_null(result)
            || node.is_some_and(|node| {
                node.null == Null::Maybe || node.null == Null::Untested && node.kind == Kind::Fresh
            })
        {
            add_new(&mut outline.results, Yield::Null);
        }
        let found = match node.filter(|_| !case.is_null(result)) {
            Some(node) => node
                .origin
                .clone()
                .map_or(if node.duty.is_some() { Yield::Owned } else { Yield::Borrowed }, Yield::Given),
            None if case.is_null(result) => continue,
            None => Yield::Borrowed,
        };
        add_new(&mut outline.results, found);
    }
    outline
}

/// The parts of the entry heap that meet some fate. `fate` says whether it is sure in one case.
fn fates(contract: &Contract, fate: impl Fn(&State, super::bits::Id) -> Option<bool>) -> Vec<(Origin, bool)> {
    let mut found: Vec<(Origin, bool)> = Vec::new();
    for case in &contract.cases {
        for origin in case
            .ids()
            .filter(|&id| !case[id].is_number() && fate(case, id).is_some())
            .filter_map(|id| case[id].origin.as_ref())
        {
            let is_sure = |other: &State| {
                let is_absent = origin
                    .lineage()
                    .any(|part| other.with_key(part.key).is_some_and(|id| other[id].null.is_null()));
                is_absent || other.with_key(origin.key).is_some_and(|id| fate(other, id) == Some(true))
            };
            if found.iter().all(|(known, _)| known.key != origin.key) {
                found.push((origin.clone(), contract.cases.iter().all(is_sure)));
            }
        }
    }
    found.sort_by_key(|(origin, _)| (origin.root_parameter(), origin.depth));
    found
}
