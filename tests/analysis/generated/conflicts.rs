//! Looks for dependences in the recorded reads and writes of a loop's turns, or of a run's calls.

use std::collections::HashMap;
use std::ops::Range;

use super::memory::Address;

#[derive(Clone, Copy)]
pub struct Access {
    pub address: Address,
    pub writes: bool,
    /// Part of `n = n + ...`, on `n`.
    pub accumulates: bool,
}

/// A stretch of the log.
pub struct Part {
    pub turn: usize,
    pub accesses: Range<usize>,
    /// It decides whether there is another turn and where, so it cannot wait for the turn's work.
    pub steers: bool,
}

#[derive(Default)]
struct History {
    last_turn: Option<usize>,
    in_several_turns: bool,
    written: bool,
    written_by_work: bool,
    read_before_written: bool,
    not_only_accumulated: bool,
}

/// What conflicts, or else the variables that each turn needs its own copy of.
///
/// Only the blocks in `locals` may be private, navigators or reductions.
pub fn find(log: &[Access], parts: &[Part], locals: Range<usize>) -> Result<Vec<Address>, &'static str> {
    let mut histories: HashMap<Address, History> = HashMap::new();
    for part in parts {
        for access in &log[part.accesses.clone()] {
            let history = histories.entry(access.address).or_default();
            if part.steers && history.written_by_work && !locals.contains(&access.address.block) {
                return Err("the loop advances through memory that its body writes");
            }
            if history.last_turn != Some(part.turn) {
                history.in_several_turns |= history.last_turn.is_some();
                history.read_before_written |= !access.writes;
                history.last_turn = Some(part.turn);
            }
            history.written |= access.writes;
            history.written_by_work |= access.writes && !part.steers;
            history.not_only_accumulated |= !access.accumulates;
        }
    }
    histories.retain(|_, history| history.in_several_turns && history.written);
    if histories.keys().any(|address| !locals.contains(&address.block)) {
        return Err("one writes what another reads or writes");
    }
    histories.retain(|_, history| history.written_by_work && history.not_only_accumulated);
    if histories.values().any(|history| history.read_before_written) {
        return Err("a variable carries a value from turn to turn");
    }
    Ok(histories.into_keys().collect())
}
