//! Whether the opened part of a heap satisfies the claim.

use super::group::{Back, Claim, Class, Group, Last};
use super::state::{Content, Entry, Place, Spot, State, Sum};
use crate::schema::flows::{CellId, Flows};

pub(super) type Verdict = Result<(), &'static str>;

pub(super) const SHARES: &str = "may give a block a second owner";
pub(super) const DANGLES: &str = "may leave a link to a freed node";
const CYCLES: &str = "may close a cycle";
pub(super) const BREAKS_RING: &str = "may leave a ring open";
pub(super) const BREAKS_BACK: &str = "may leave a back link wrong";
pub(super) const BREAKS_LAST: &str = "may leave the pointer to the last node wrong";

/// A group, with what is needed to read its cells.
#[derive(Clone, Copy)]
pub(super) struct Rules<'a> {
    pub group: &'a Group,
    pub flows: &'a Flows,
}

pub(super) fn single(holder: usize, cell: CellId) -> Spot {
    Spot { holder, cell, index: Sum::ZERO }
}

pub(super) fn bit(node: usize) -> u32 {
    1 << node.min(31)
}

impl Rules<'_> {
    /// The opened owners of a node.
    pub fn holding<'s>(&self, state: &'s State, node: usize) -> impl Iterator<Item = &'s Entry> {
        state
            .entries
            .iter()
            .filter(move |entry| entry.content == Content::Node(node) && self.group.owns(entry.spot.cell))
    }

    pub fn children(&self, state: &State, node: usize) -> impl Iterator<Item = usize> {
        let own = state
            .entries
            .iter()
            .filter(move |entry| entry.spot.holder == node && self.group.owns(entry.spot.cell));
        let opened =
            own.filter_map(|entry| if let Content::Node(child) = entry.content { Some(child) } else { None });
        opened.chain(
            (0..state.nodes.len()).filter(move |&below| state.nodes[below].place == Place::Under(node)),
        )
    }

    /// One bit for each node that a path of one step or more leads to.
    pub fn below(&self, state: &State, node: usize) -> u32 {
        let (mut reached, mut pending) = (0, vec![node]);
        while let Some(next) = pending.pop() {
            for child in self.children(state, next) {
                pending.extend((reached & bit(child) == 0).then_some(child));
                reached |= bit(child);
            }
        }
        reached
    }

    /// Whether a node has cells of this owner that have not been opened.
    pub fn has_unopened_in(&self, state: &State, node: usize, cell: CellId) -> bool {
        let count = match self.flows.cells.field(cell).and_then(|field| field.repeat) {
            _ if !self.flows.cells.is_repeated(cell) => Some(1),
            repeat => repeat.and_then(|repeat| repeat.count).filter(|&count| count > 1),
        };
        let opened =
            state.entries.iter().filter(|entry| (entry.spot.holder, entry.spot.cell) == (node, cell)).count();
        !state.nodes[node].is_blank && count.is_none_or(|count| (opened as u64) < count)
    }

    pub fn has_unopened(&self, state: &State, node: usize) -> bool {
        let mut own = self.group.owners.iter().filter(|owner| owner.holder == state.nodes[node].class);
        own.any(|owner| self.has_unopened_in(state, node, owner.cell))
    }

    pub fn check(&self, state: &State) -> Verdict {
        self.check_part(state, u32::MAX)
    }

    /// Only for the nodes whose bits are set, and the cells of those.
    pub fn check_part(&self, state: &State, part: u32) -> Verdict {
        let is_in = |node: usize| part & bit(node) != 0;
        for entry in state.entries.iter().filter(|entry| is_in(entry.spot.holder)) {
            match entry.content {
                Content::Stale => {
                    return Err(if self.group.owns(entry.spot.cell) { SHARES } else { BREAKS_BACK });
                }
                Content::Dangling if self.group.minds_frees() => return Err(DANGLES),
                _ => {}
            }
        }
        for node in (0..state.nodes.len()).filter(|&node| is_in(node)) {
            let holders = self.holding(state, node).filter(|entry| is_in(entry.spot.holder)).count();
            let is_held_unseen = state.nodes[node].place != Place::None;
            if state.nodes[node].spent.is_some()
                || self.group.claim >= Claim::Unshared && holders + usize::from(is_held_unseen) > 1
            {
                return Err(SHARES);
            }
            self.is_whole_ring_node(state, node).then_some(()).ok_or(BREAKS_RING)?;
            // A back link that suits an owner outside the part does not suit the one inside it.
            let is_contested = holders > 0
                && self.holding(state, node).count() > holders
                && self.group.has_back(state.nodes[node].class).is_some();
            (self.is_mirrored(state, node) && !is_contested).then_some(()).ok_or(BREAKS_BACK)?;
            for last in &self.group.lasts {
                self.is_last_right(state, node, last).then_some(()).ok_or(BREAKS_LAST)?;
            }
        }
        if self.may_cycle(state, part) { Err(CYCLES) } else { Ok(()) }
    }

    /// In a ring, a node has a successor exactly if it has a predecessor.
    pub fn is_whole_ring_node(&self, state: &State, node: usize) -> bool {
        let goes_on = self.has_unopened(state, node) || self.children(state, node).next().is_some();
        !self.group.is_ring
            || goes_on
                == (state.nodes[node].place != Place::None || self.holding(state, node).next().is_some())
    }

    pub fn is_off_ring(&self, state: &State, node: usize) -> bool {
        self.group.is_ring && !self.has_unopened(state, node) && self.children(state, node).next().is_none()
    }

    /// A cycle through unopened cells would have been one before, unless a node that may be held
    /// anywhere now leads to such cells that it did not lead to then.
    pub fn may_cycle(&self, state: &State, part: u32) -> bool {
        let closes = |top: usize| {
            let below = self.below(state, top);
            let may_hold_it = |(at, node): (usize, &super::state::Node)| {
                below & bit(at) != 0
                    && node.above & bit(top) == 0
                    && !node.is_apart
                    && self.has_unopened(state, at)
            };
            below & bit(top) != 0
                || state.nodes[top].place == Place::Any && state.nodes.iter().enumerate().any(may_hold_it)
        };
        !self.group.is_ring
            && !self.group.is_payload()
            && (0..state.nodes.len()).filter(|&node| part & bit(node) != 0).any(closes)
    }

    /// What a node's back link holds while this cell holds the node.
    pub fn mirror(&self, back: &Back, owner: Option<Spot>) -> Content {
        match owner.filter(|owner| back.of.contains(&owner.cell)) {
            Some(owner) if back.is_to_link => Content::Address(owner),
            Some(owner) => Content::Node(owner.holder),
            None => Content::Empty,
        }
    }

    pub fn is_mirrored(&self, state: &State, node: usize) -> bool {
        let Some(back) = self.group.has_back(state.nodes[node].class) else { return true };
        let owner = self.holding(state, node).next().map(|entry| entry.spot);
        match state.content(single(node, back.cell)) {
            // Only a root may hold it unseen then.
            Some(known) => {
                known == self.mirror(back, owner)
                    && !matches!(state.nodes[node].place, Place::Under(holder) if state.nodes[holder].class == state.nodes[node].class)
            }
            None => owner.is_none_or(|owner| !back.of.contains(&owner.cell)),
        }
    }

    pub fn is_last_right(&self, state: &State, header: usize, last: &Last) -> bool {
        let Some((known, link)) = state.content(single(header, last.cell)).zip(self.group.links().next())
        else {
            return true;
        };
        let mut spot = single(header, last.first);
        for _ in 0..=state.nodes.len() {
            let holder = match state.content(spot) {
                Some(Content::Empty) if last.is_to_link => {
                    return known == Content::Address(spot)
                        || known == Content::Empty && spot.holder == header && state.nodes[header].is_blank;
                }
                Some(Content::Empty) => {
                    return known
                        == if spot.cell == last.first { Content::Empty } else { Content::Node(spot.holder) };
                }
                Some(Content::Node(next)) => Some(next),
                None if state.nodes[spot.holder].is_blank => {
                    return known
                        == if last.is_to_link { Content::Address(spot) } else { Content::Node(spot.holder) };
                }
                None => state.nodes.iter().position(|node| node.place == Place::Under(spot.holder)),
                Some(_) => None,
            };
            let Some(holder) = holder else { return false };
            spot = single(holder, link.cell);
        }
        false
    }

    /// Whether a node may be on the chain of a header that has not been opened.
    pub fn is_adrift(&self, state: &State, node: usize) -> bool {
        let leads_here = |top: usize| top == node || self.below(state, top) & bit(node) != 0;
        (0..state.nodes.len()).any(|top| {
            state.nodes[top].place == Place::Any && state.nodes[top].class != Class::Block && leads_here(top)
        })
    }
}
