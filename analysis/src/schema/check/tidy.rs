//! Closes again what a run no longer names, so that loops come back to states that they have had.

use super::group::{Claim, Class};
use super::invariant::{Rules, bit, single};
use super::state::{Content, Entry, Memo, Place, Spot, State, Sum, Var};

#[derive(Clone, Copy)]
pub(super) struct Occasion {
    pub is_loop_head: bool,
    /// So many states meet here that they must become more alike.
    pub is_crowded: bool,
}

impl Rules<'_> {
    pub fn tidy(&self, state: &mut State, Occasion { is_loop_head, is_crowded }: Occasion) {
        if is_crowded {
            self.blur(state);
        }
        let named = self.drop_memos(state);
        self.drop_idle_nodes(state, &named);
        if is_loop_head {
            self.mark_stale(state, &named);
        }
        if !self.may_cycle(state, u32::MAX) {
            self.close_cells(state, &named, is_loop_head);
            while let Some(node) = (0..state.nodes.len())
                .find(|&node| !named[state.nodes[node].id.var as usize] && self.can_close(state, node))
            {
                self.close(state, node);
            }
            let below: Vec<u32> =
                (0..state.nodes.len()).map(|node| self.below(state, node) | bit(node)).collect();
            for (at, node) in state.nodes.iter_mut().enumerate() {
                node.above = below.iter().enumerate().fold(0, |above, (top, below)| {
                    if below & bit(at) != 0 { above | bit(top) } else { above }
                });
            }
        }
        // Only a second owner makes it matter which of them is the newer.
        let is_sole = |entry: &Entry| !matches!(entry.content, Content::Node(node) if self.holding(state, node).count() > 1);
        let settled: Vec<bool> = state
            .entries
            .iter()
            .map(|entry| is_sole(entry) && !state.is_private(state.nodes[entry.spot.holder].id))
            .collect();
        state.entries.iter_mut().zip(settled).for_each(|(entry, is_settled)| entry.is_written &= !is_settled);
        renumber(state);
    }

    /// Forgets comparisons, memory outside the group that holds no node, and which owners are NULL.
    fn blur(&self, state: &mut State) {
        state.unequal.clear();
        let is_block =
            |sum: Sum| sum.var != 0 && state.has_nodes(sum) || matches!(state.var(sum), Var::New { .. });
        state.memos = state
            .memos
            .iter()
            .copied()
            .filter(|(memo, value)| is_block(value.at) || matches!(memo, Memo::Binary(..)))
            .collect();
        let is_chained = !self.group.lasts.is_empty() || self.group.is_ring;
        let is_idle = |entry: &Entry| {
            matches!(entry.content, Content::Empty | Content::Static)
                && self.group.owns(entry.spot.cell)
                && !is_chained
        };
        state.entries.retain(|entry| !is_idle(entry));
        let is_late = state.vars.iter().any(|var| matches!(var, Var::New { has_escaped: true, .. }));
        state.vars.iter_mut().filter(|var| **var == Var::Old && is_late).for_each(|var| *var = Var::Late);
        state.nodes.iter_mut().for_each(|node| node.was_held = false);
    }

    /// Drops headers of which nothing is known, and new nodes that nothing can reach any more.
    fn drop_idle_nodes(&self, state: &mut State, named: &[bool]) {
        let is_idle = |at: usize| {
            let (node, is_mentioned) = (
                &state.nodes[at],
                |entry: &Entry| matches!(entry.content, Content::Node(to) | Content::Address(Spot { holder: to, .. }) if to == at),
            );
            let is_free = node.place == Place::None
                && !state.entries.iter().any(is_mentioned)
                && state.nodes.iter().all(|other| other.place != Place::Under(at));
            let is_bare = !self.group.is_node(node.class)
                && !matches!(state.var(node.id), Var::New { .. })
                && node.spent.is_none()
                && state.entries.iter().all(|entry| entry.spot.holder != at);
            is_free && (is_bare || state.is_private(node.id) && !named[node.id.var as usize])
        };
        let idle: Vec<bool> = (0..state.nodes.len()).map(is_idle).collect();
        if idle.contains(&true) {
            state.retain_nodes(|node| !idle[node], None);
        }
    }

    /// Keeps the memos that can be asked for again, and tells which unknowns can still be named.
    fn drop_memos(&self, state: &mut State) -> Vec<bool> {
        const DEEPEST: usize = 3;
        state.forget_numbers();
        let mut named: Vec<bool> = state.vars.iter().map(|var| matches!(var, Var::Static(_))).collect();
        let name = |named: &mut [bool], value: super::state::Value| {
            [value.at].into_iter().chain(value.index).for_each(|sum| named[sum.var as usize] = true)
        };
        state.registers.iter().flatten().for_each(|&value| name(&mut named, value));
        let (mut pending, mut kept) = (std::mem::take(&mut state.memos), Vec::new());
        let is_used = |sum: Sum| {
            named[sum.var as usize]
                || state.has_nodes(sum)
                || state.entries.iter().any(|entry| entry.spot.index.var == sum.var)
                || matches!(state.var(sum), Var::New { .. })
        };
        pending.retain(|(memo, value)| matches!(memo, Memo::Load(_)) || is_used(value.at));
        for _ in 0..DEEPEST {
            let is_named = |sum: Sum| named[sum.var as usize];
            let reached: Vec<_> = pending
                .extract_if(.., |(memo, _)| match *memo {
                    Memo::Load(address) | Memo::Number(address) => {
                        is_named(address.at) && address.index.is_none_or(is_named)
                    }
                    Memo::Binary(_, left, right) => is_named(left) && is_named(right),
                })
                .collect();
            reached.iter().for_each(|&(_, value)| name(&mut named, value));
            kept.extend(reached);
        }
        let is_outlived =
            |memo: &Memo| matches!(*memo, Memo::Load(address) if state.var(address.at) == Var::Freed);
        pending.retain(|(memo, _)| !is_outlived(memo));
        pending.into_iter().for_each(|(_, value)| state.escape(value.at));
        state.memos = kept;
        state.members.retain(|(member, ..)| member.var != 0 && named[member.var as usize]);
        state.members.iter().for_each(|(_, header, _)| named[header.var as usize] = true);
        state.unequal.retain(|(left, right)| named[left.var as usize] && named[right.var as usize]);
        named
    }

    /// A loop that moves nodes leaves old links to them behind, to be set or freed afterwards.
    fn mark_stale(&self, state: &mut State, named: &[bool]) {
        for at in (0..state.entries.len()).filter(|_| self.group.claim >= Claim::Unshared) {
            let Entry { spot, content: Content::Node(node), is_written: false } = state.entries[at] else {
                continue;
            };
            let is_moved = self.holding(state, node).any(|other| other.is_written);
            let is_root = self.group.owner(spot.cell).is_some_and(|owner| !owner.is_link);
            if is_moved && is_root {
                state.entries[at].content = Content::Stale;
            }
        }
        for node in 0..state.nodes.len() {
            let is_bad = |entry: &Entry| {
                entry.content == Content::Stale
                    || entry.content == Content::Dangling && self.group.minds_frees()
            };
            let is_passed = |entry: &Entry| {
                entry.spot.holder == node
                    && is_bad(entry)
                    && entry.spot.index.var != 0
                    && entry.spot.index.offset < 0
            };
            let spent = state.nodes[node].spent.or(state
                .entries
                .iter()
                .find(|entry| is_passed(entry))
                .map(|entry| entry.spot.index));
            if let Some(spent) = spent.filter(|spent| spent.offset <= 0 && named[spent.var as usize]) {
                state.entries.retain(|entry| !is_passed(entry) || entry.spot.index.var != spent.var);
                state.nodes[node].spent = Some(Sum { offset: 0, ..spent });
            }
        }
    }

    /// Whether a cell could be one that was never opened.
    fn is_sound(&self, state: &State, entry: &Entry) -> bool {
        match entry.content {
            Content::Empty | Content::Static => true,
            Content::Dangling => !self.group.minds_frees(),
            Content::Node(child) => self.is_held_once(state, child) && self.is_mirrored(state, child),
            Content::Address(_) | Content::Stale => false,
        }
    }

    fn is_held_once(&self, state: &State, node: usize) -> bool {
        self.group.claim == Claim::Acyclic
            || self.holding(state, node).count() + usize::from(state.nodes[node].place != Place::None) <= 1
    }

    /// Elements at indices that cannot be named again.
    fn close_cells(&self, state: &mut State, named: &[bool], is_loop_head: bool) {
        let is_gone =
            |index: Sum| !named[index.var as usize] || is_loop_head && index.var != 0 && index.offset != 0;
        while let Some(entry) = state
            .entries
            .iter()
            .copied()
            .find(|entry| is_gone(entry.spot.index) && self.is_sound(state, entry))
        {
            self.close_cell(state, entry, Place::Under(entry.spot.holder));
        }
    }

    /// What the cell held gets this place.
    fn close_cell(&self, state: &mut State, entry: Entry, place: Place) {
        state.entries.retain(|other| other.spot != entry.spot);
        let holder = entry.spot.holder;
        if let Content::Node(child) = entry.content {
            let is_alone =
                state.nodes[child].place == Place::None && self.holding(state, child).next().is_none();
            let is_payload = state.nodes[child].class == Class::Block;
            state.nodes[child].place = if is_alone && !is_payload { place } else { Place::Any };
            state.entries.retain(|other| {
                self.group.back.as_ref().is_none_or(|back| other.spot != single(child, back.cell))
            });
            if state.nodes[child].place == Place::Any {
                self.expose(state, child);
                state.nodes[holder].is_apart = false;
            }
        }
        state.nodes[holder].is_blank &= entry.content == Content::Empty;
    }

    /// A node that any cell may hold can be found from outside, and so can all below it.
    fn expose(&self, state: &mut State, top: usize) {
        let reached = self.below(state, top) | bit(top);
        for node in (0..state.nodes.len()).filter(|&node| reached & bit(node) != 0) {
            let id = state.nodes[node].id;
            state.escape(id);
        }
    }

    fn can_close(&self, state: &State, node: usize) -> bool {
        let own = || state.entries.iter().filter(move |entry| entry.spot.holder == node);
        let owners: Vec<Spot> = self.holding(state, node).map(|entry| entry.spot).collect();
        let is_mirror_of_child = |entry: &Entry| {
            self.group.back.as_ref().is_some_and(|back| back.cell == entry.spot.cell)
                && self.holding(state, entry.spot.holder).any(|owner| owner.spot.holder == node)
        };
        let is_pointed_at = state.entries.iter().any(|entry| {
            let is_to_it = matches!(entry.content, Content::Node(at) | Content::Address(Spot { holder: at, .. }) if at == node);
            is_to_it && self.group.mirrors(entry.spot.cell) && entry.spot.holder != node && !is_mirror_of_child(entry)
        });
        // A chain's ends stay open while its header is.
        let is_first =
            owners.iter().any(|owner| self.group.lasts.iter().any(|last| last.first == owner.cell));
        state.nodes[node].spent.is_none()
            && !(is_pointed_at || is_first)
            && self.is_whole_ring_node(state, node)
            && !self.is_off_ring(state, node)
            && self.is_held_once(state, node)
            && self.is_mirrored(state, node)
            && self.group.lasts.iter().all(|last| self.is_last_right(state, node, last))
            && own().all(|entry| !self.group.owns(entry.spot.cell) || self.is_sound(state, entry))
    }

    fn close(&self, state: &mut State, node: usize) {
        let owners: Vec<Entry> = self.holding(state, node).copied().collect();
        let place = match (&owners[..], state.nodes[node].place) {
            ([only], Place::None) if only.spot.holder != node => Place::Under(only.spot.holder),
            ([], Place::Under(holder)) => Place::Under(holder),
            _ => Place::Any,
        };
        state.has_lost |= place == Place::Any && self.group.is_node(state.nodes[node].class);
        let children: Vec<Entry> = state
            .entries
            .iter()
            .copied()
            .filter(|entry| entry.spot.holder == node && self.group.owns(entry.spot.cell))
            .collect();
        children.into_iter().for_each(|entry| self.close_cell(state, entry, place));
        state.entries.retain(|entry| !owners.contains(entry));
        for below in (0..state.nodes.len())
            .filter(|&below| state.nodes[below].place == Place::Under(node))
            .collect::<Vec<_>>()
        {
            state.nodes[below].place = place;
            if place == Place::Any {
                self.expose(state, below);
            }
        }
        let above = if let Place::Under(holder) = state.nodes[node].place { Some(holder) } else { None };
        for holder in owners.iter().map(|owner| owner.spot.holder).chain(above) {
            state.nodes[holder].is_blank = false;
            state.nodes[holder].is_apart &= state.nodes[node].is_apart;
            if !state.is_private(state.nodes[node].id) && state.nodes[holder].is_apart {
                state.escape(state.nodes[holder].id);
            }
        }
        state.retain_nodes(|other| other != node, None);
    }
}

/// Numbers unknowns and nodes by where they are first met, so that equal states are equal.
fn renumber(state: &mut State) {
    let mut order: Vec<usize> = Vec::new();
    let named = state.registers.iter().flatten().chain(state.memos.iter().map(|(_, value)| value));
    for value in named {
        order.extend(
            (0..state.nodes.len())
                .filter(|&node| state.nodes[node].id.var == value.at.var && !order.contains(&node))
                .collect::<Vec<_>>(),
        );
    }
    state.entries.sort_by_key(|entry| entry.spot.cell);
    let mut next = 0;
    while next < state.nodes.len() {
        order.extend(
            (0..state.nodes.len()).find(|node| !order.contains(node)).filter(|_| next == order.len()),
        );
        let from = order[next];
        let targets = state.entries.iter().filter_map(|entry| match entry.content {
            Content::Node(to) if entry.spot.holder == from => Some(to),
            Content::Node(to) if to == from => Some(entry.spot.holder),
            _ => None,
        });
        let below = (0..state.nodes.len()).filter(|&node| state.nodes[node].place == Place::Under(from));
        targets.chain(below).for_each(|node| crate::sets::add_new(&mut order, node));
        next += 1;
    }
    state.reorder_nodes(&order, None);
    state.entries.sort_by_key(|entry| (entry.spot.holder, entry.spot.cell));
    let (mut numbers, mut vars) = (vec![None; state.vars.len()], vec![state.vars[0]]);
    numbers[0] = Some(0);
    let old = std::mem::take(&mut state.vars);
    state.each_sum(|sum| {
        sum.var = *numbers[sum.var as usize].get_or_insert_with(|| {
            vars.push(old[sum.var as usize]);
            vars.len() as u32 - 1
        });
    });
    state.vars = vars;
    state.entries.sort();
    crate::sets::sort(&mut state.memos);
    crate::sets::sort(&mut state.unequal);
    crate::sets::sort(&mut state.members);
}
