//! Opens the heap: tells which node a pointer is, and what a cell holds, in every way that the claim allows.

use super::group::{Back, Claim, Class, Last, Owner};
use super::invariant::{Rules, bit, single};
use super::state::{Content, Place, Spot, State, Sum, Var};
use crate::schema::CellId;

impl Rules<'_> {
    /// The cases in which the address `id` is a known node, each with that node.
    pub fn resolve(&self, mut state: State, id: Sum, class: Class) -> Vec<(State, usize)> {
        match state
            .members
            .iter()
            .position(|(member, ..)| *member == id)
            .filter(|_| self.group.is_node(class))
        {
            Some(at) => {
                let (_, header, holder) = state.members.remove(at);
                self.resolve_member(state, id, class, (header, holder))
            }
            None => self.resolve_any(state, id, class),
        }
    }

    /// A pointer is known to be in a structure only as long as that has not been changed.
    pub fn resolve_members(&self, mut state: State) -> Vec<State> {
        let (Some(&(id, ..)), Some(link)) = (state.members.last(), self.group.links().next()) else {
            return vec![state];
        };
        let mut null = state.clone();
        let null = (null.members.pop().is_some() && null.equate(id, Sum::ZERO)).then_some(null);
        let nodes =
            if id.var == 0 { Vec::new() } else { self.resolve(std::mem::take(&mut state), id, link.target) };
        nodes
            .into_iter()
            .map(|(state, _)| state)
            .chain(null)
            .flat_map(|state| self.resolve_members(state))
            .collect()
    }

    fn resolve_member(
        &self,
        mut state: State,
        id: Sum,
        class: Class,
        (header, holder): (Sum, Class),
    ) -> Vec<(State, usize)> {
        let (register, mut cases) = (state.push(id.into()), Vec::new());
        for (state, top) in self.resolve_any(state, header, holder) {
            let lasts =
                self.group.lasts.iter().filter(|last| self.group.holder_of(self.flows, last.cell) == holder);
            let opened = lasts.fold(vec![state], |states, last| {
                states
                    .into_iter()
                    .flat_map(|state| self.open(state, single(top, last.cell)))
                    .map(|(state, _)| state)
                    .collect()
            });
            for (mut state, node) in opened
                .into_iter()
                .flat_map(|state| self.resolve_any(state.clone(), state.get(register).at, class))
            {
                state.registers.pop();
                let inside = self.below(&state, top) | bit(top);
                let is_chain = self.group.links().count() == 1
                    && !self.group.owners.iter().any(|owner| self.flows.cells.is_repeated(owner.cell));
                let has_room = |&above: &usize| {
                    inside & bit(above) != 0
                        && self.has_unopened(&state, above)
                        && (!is_chain || self.under(&state, above).is_empty())
                };
                for above in (0..state.nodes.len()).filter(has_room).filter(|&above| {
                    state.nodes[node].place == Place::Any && state.nodes[above].above & bit(node) == 0
                }) {
                    let mut state = state.clone();
                    self.put_under(&mut state, above, node);
                    cases.push((state, node));
                }
                // One that hangs from a node whose place is not known may be inside with it.
                cases.extend(
                    (inside & bit(node) != 0
                        || state.nodes[node].place != Place::Any && self.is_adrift(&state, node))
                    .then_some((state, node)),
                );
            }
        }
        cases
    }

    fn resolve_any(&self, mut state: State, id: Sum, class: Class) -> Vec<(State, usize)> {
        if let Some(known) = state.node(id, class) {
            return vec![(state, known)];
        }
        let (var, is_node) = (state.var(id), self.group.is_node(class));
        let mut cases = Vec::new();
        for (at, node) in
            state.nodes.iter().enumerate().filter(|(_, node)| node.class == class && class != Class::Block)
        {
            let may_be = match var {
                // Only a pointer that came from memory can have been this block.
                Var::New { has_escaped, .. } => has_escaped && (node.place != Place::None || !is_node),
                _ => !node.is_apart || var == Var::Late,
            };
            if let Some(mut same) = may_be.then(|| state.clone())
                && same.equate(id, node.id)
            {
                cases.push((same, at));
            }
        }
        if let Var::New { is_blank, .. } = var {
            let node = state.add_node(id, class, Place::None);
            (state.nodes[node].is_blank, state.nodes[node].is_apart) = (is_blank, is_blank);
            cases.push((state, node));
            return cases;
        } else if var == Var::Late {
            (0..state.nodes.len())
                .for_each(|node| state.nodes[node].is_apart &= state.is_private(state.nodes[node].id));
        }
        let node = state.add_node(id, class, if is_node { Place::Any } else { Place::None });
        if is_node && class != Class::Block {
            cases.extend(
                self.on_paths(&state, node, |holder| !state.nodes[holder].is_apart)
                    .into_iter()
                    .map(|state| (state, node)),
            );
        }
        cases.push((state, node));
        cases
    }

    /// The cases in which a new node lies on the unopened path to some known ones.
    pub fn on_paths(&self, state: &State, node: usize, may_hold: impl Fn(usize) -> bool) -> Vec<State> {
        let mut cases = Vec::new();
        for holder in (0..state.nodes.len()).filter(|&holder| holder != node && may_hold(holder)) {
            for below in subsets(&self.under(state, holder)).into_iter().filter(|below| !below.is_empty()) {
                let mut state = state.clone();
                state.nodes[node].place = Place::Under(holder);
                self.descend(&mut state, holder, node);
                below.into_iter().for_each(|below| self.put_under(&mut state, node, below));
                cases.push(state);
            }
        }
        cases
    }

    fn under(&self, state: &State, holder: usize) -> Vec<usize> {
        (0..state.nodes.len()).filter(|&node| state.nodes[node].place == Place::Under(holder)).collect()
    }

    fn put_under(&self, state: &mut State, holder: usize, node: usize) {
        state.nodes[node].place = Place::Under(holder);
        self.descend(state, holder, node);
    }

    /// Notes that `lower` has been below `upper` all along.
    fn descend(&self, state: &mut State, upper: usize, lower: usize) {
        let above = state.nodes[upper].above;
        state
            .nodes
            .iter_mut()
            .filter(|node| node.above & bit(lower) != 0)
            .for_each(|node| node.above |= above);
    }

    /// The cases in which a cell is opened, each with the cell as it is then known.
    pub fn open(&self, state: State, spot: Spot) -> Vec<(State, Spot)> {
        if state.content(spot).is_some() {
            return vec![(state, spot)];
        }
        let count = self.flows.cells.field(spot.cell).and_then(|field| field.repeat?.count);
        if count == Some(2) && spot.index.var != 0 {
            let side = |index: Sum| {
                Some(state.clone()).and_then(|mut state| {
                    state.equate(spot.index, index).then(|| self.open(state, Spot { index, ..spot }))
                })
            };
            return [0, 1].into_iter().filter_map(|at| side(Sum::ZERO.plus(at))).flatten().collect();
        }
        let mut cases = Vec::new();
        for other in state
            .entries
            .iter()
            .map(|entry| entry.spot)
            .filter(|other| (other.holder, other.cell) == (spot.holder, spot.cell))
        {
            let mut same = state.clone();
            let at = same.entries.iter().position(|entry| entry.spot == other);
            if same.equate(spot.index, other.index) {
                cases.extend(at.map(|at| same.entries[at].spot).map(|known| (same, known)));
            }
        }
        let last = self.group.lasts.iter().find(|last| [last.cell, last.first].contains(&spot.cell));
        let opened = match (last, self.group.owner(spot.cell), &self.group.back) {
            (Some(last), ..) => self.open_header(state, spot.holder, last),
            (_, Some(owner), _) => self.open_owner(state, spot, owner),
            (.., Some(back)) => self.open_back(state, spot.holder, back),
            _ => Vec::new(),
        };
        cases.extend(opened.into_iter().map(|state| (state, spot)));
        cases
    }

    fn open_owner(&self, mut state: State, spot: Spot, owner: Owner) -> Vec<State> {
        let holder = spot.holder;
        let is_spent = state.nodes[holder]
            .spent
            .is_some_and(|spent| spent.var != spot.index.var || spot.index.offset < spent.offset);
        if state.nodes[holder].is_blank || is_spent {
            state.reveal(spot, if is_spent { Content::Stale } else { Content::Empty });
            return vec![state];
        }
        let under = self.under(&state, holder);
        state.reveal(spot, Content::Empty);
        let has_others = self.has_unopened(&state, holder);
        state.entries.pop();
        let mut cases = Vec::new();
        for below in subsets(&under).into_iter().filter(|below| has_others || below.len() == under.len()) {
            for &child in
                below.iter().filter(|&&child| below.len() == 1 && state.nodes[child].class == owner.target)
            {
                cases.extend(self.link(state.clone(), spot, child, Place::None));
            }
            let mut deeper = state.clone();
            let id = deeper.neighbour_of(holder);
            let child = deeper.add_node(id, owner.target, Place::None);
            deeper.nodes[child].is_apart = state.nodes[holder].is_apart;
            let is_shared = self.group.claim == Claim::Acyclic;
            if !below.is_empty() && !self.has_unopened(&deeper, child) {
                continue;
            }
            below.iter().for_each(|&below| self.put_under(&mut deeper, child, below));
            cases.extend(self.link(
                deeper,
                spot,
                child,
                if is_shared && below.is_empty() { Place::Any } else { Place::None },
            ));
            if below.is_empty() {
                let is_free = |&child: &usize| {
                    (state.nodes[child].place, state.nodes[child].class) == (Place::Any, owner.target)
                };
                for child in (0..state.nodes.len())
                    .filter(is_free)
                    .filter(|_| owner.target != Class::Block && !state.nodes[holder].is_apart)
                {
                    cases.extend(self.link(
                        state.clone(),
                        spot,
                        child,
                        if is_shared { Place::Any } else { Place::None },
                    ));
                }
                let mut empty = state.clone();
                empty.reveal(spot, Content::Empty);
                cases.extend((!self.group.is_ring).then_some(empty));
            }
        }
        cases
    }

    /// Makes an unopened cell turn out to hold `child`, if it can have.
    fn link(&self, mut state: State, spot: Spot, child: usize, place: Place) -> Option<State> {
        (self.group.is_ring || state.nodes[spot.holder].above & bit(child) == 0).then_some(())?;
        if let Some(back) = self.group.has_back(state.nodes[child].class) {
            let mirror = self.mirror(back, Some(spot));
            // A back link that was opened before its holder was known said that none of its owners holds it.
            match state.content(single(child, back.cell)) {
                Some(_) => (mirror == Content::Empty).then_some(())?,
                None => state.reveal(single(child, back.cell), mirror),
            }
        }
        state.reveal(spot, Content::Node(child));
        (state.nodes[child].place, state.nodes[child].was_held) = (place, true);
        self.descend(&mut state, spot.holder, child);
        Some(state)
    }

    fn open_back(&self, state: State, node: usize, back: &Back) -> Vec<State> {
        let (place, mut cases) = (state.nodes[node].place, Vec::new());
        let is_paired = |owner: &&Owner| back.of.contains(&owner.cell) && place != Place::None;
        for &owner in self.group.owners.iter().filter(is_paired) {
            let may_hold = |&holder: &usize| {
                let is_near =
                    place == Place::Under(holder) || place == Place::Any && !state.nodes[holder].is_apart;
                is_near
                    && state.nodes[holder].class == owner.holder
                    && self.has_unopened_in(&state, holder, owner.cell)
            };
            for holder in (0..state.nodes.len()).filter(may_hold) {
                cases.extend(self.held_by(state.clone(), holder, owner, node));
            }
            let mut above = state.clone();
            let id = above.neighbour_of(node);
            let is_node = self.group.is_node(owner.holder);
            let holder = above.add_node(id, owner.holder, if is_node { Place::Any } else { Place::None });
            above.nodes[holder].is_apart = state.nodes[node].is_apart;
            let placed = match place {
                Place::Under(top) if is_node => {
                    let on_paths = self.on_paths(&above, holder, |at| at == top);
                    on_paths
                        .into_iter()
                        .filter(|state| state.nodes[node].place == Place::Under(holder))
                        .collect()
                }
                Place::Under(_) => Vec::new(),
                _ if is_node => {
                    [self.on_paths(&above, holder, |at| !above.nodes[at].is_apart), vec![above]].concat()
                }
                _ => vec![above],
            };
            cases.extend(placed.into_iter().flat_map(|state| self.held_by(state, holder, owner, node)));
        }
        let has_other_owner = self
            .group
            .owners
            .iter()
            .any(|owner| !back.of.contains(&owner.cell) && owner.target == state.nodes[node].class);
        let mut unpaired = state.clone();
        match place {
            Place::Under(top) => {
                let is_direct =
                    |owner: &&Owner| owner.holder == state.nodes[top].class && !back.of.contains(&owner.cell);
                for &owner in self
                    .group
                    .owners
                    .iter()
                    .filter(is_direct)
                    .filter(|owner| self.has_unopened_in(&state, top, owner.cell))
                {
                    cases.extend(self.held_by(state.clone(), top, owner, node));
                }
                if self.group.links().all(|link| back.of.contains(&link.cell)) {
                    return cases;
                }
            }
            Place::Any if self.group.is_ring => return cases,
            Place::Any if !has_other_owner => unpaired.nodes[node].place = Place::None,
            _ => {}
        }
        unpaired.reveal(single(node, back.cell), Content::Empty);
        cases.push(unpaired);
        cases
    }

    /// The cases in which one of a holder's unopened cells holds this very node.
    fn held_by(&self, mut state: State, holder: usize, owner: Owner, node: usize) -> Vec<State> {
        let index =
            if self.flows.cells.is_repeated(owner.cell) { state.add_var(Var::Old) } else { Sum::ZERO };
        let spot = Spot { holder, cell: owner.cell, index };
        let opened = match self.group.lasts.iter().find(|last| last.first == owner.cell) {
            Some(last) => self.open_header(state, holder, last),
            None => self.open_owner(state, spot, owner),
        };
        opened.into_iter().filter(|state| state.content(spot) == Some(Content::Node(node))).collect()
    }

    /// Opens the first and the last of a chain together.
    pub fn open_header(&self, state: State, header: usize, last: &Last) -> Vec<State> {
        let Some((first, &link)) = self.group.owner(last.first).zip(self.group.links().next()) else {
            return Vec::new();
        };
        let (start, end) = (single(header, last.first), single(header, last.cell));
        let mut pending: Vec<(State, Spot)> =
            self.open_owner(state, start, first).into_iter().map(|state| (state, start)).collect();
        let mut cases = Vec::new();
        while let Some((mut state, spot)) = pending.pop() {
            if self.is_endless(&state, spot, link.cell) {
                // A ring has no last node, so what the header says of one cannot be trusted.
                state.reveal(end, Content::Stale);
                cases.push(state);
                continue;
            }
            // Only a chain that is as it was is opened this way, as no other is written to.
            let below = self.under(&state, spot.holder);
            match (state.content(spot), &below[..]) {
                (Some(Content::Node(next)), _) | (None, &[next, ..]) => {
                    pending.push((state, single(next, link.cell)))
                }
                (Some(_), _) => {
                    let content = match () {
                        () if state.nodes[header].is_blank => Content::Empty,
                        () if last.is_to_link => Content::Address(spot),
                        () if spot == start => Content::Empty,
                        () => Content::Node(spot.holder),
                    };
                    state.reveal(end, content);
                    cases.push(state);
                }
                (None, []) => {
                    let is_free = |node: &usize| {
                        state.nodes[*node].place == Place::Any
                            && state.nodes[spot.holder].above & bit(*node) == 0
                    };
                    for next in (0..state.nodes.len()).filter(is_free) {
                        let mut state = state.clone();
                        self.put_under(&mut state, spot.holder, next);
                        pending.push((state, single(next, link.cell)));
                    }
                    let mut longer = state.clone();
                    let id = longer.neighbour_of(spot.holder);
                    let tail = longer.add_node(id, link.target, Place::None);
                    (longer.nodes[tail].is_apart, longer.nodes[tail].was_held) =
                        (state.nodes[spot.holder].is_apart, true);
                    self.put_under(&mut longer, spot.holder, tail);
                    longer.reveal(single(tail, link.cell), Content::Empty);
                    state.reveal(spot, Content::Empty);
                    pending.extend([(longer, single(tail, link.cell)), (state, spot)]);
                }
            }
        }
        cases
    }

    /// Whether the nodes that are open lead from a spot round in a circle.
    fn is_endless(&self, state: &State, from: Spot, link: CellId) -> bool {
        let next = |spot: &Spot| match state.content(*spot) {
            Some(Content::Node(next)) => Some(single(next, link)),
            Some(_) => None,
            None => self.under(state, spot.holder).first().map(|&next| single(next, link)),
        };
        std::iter::successors(Some(from), next).nth(state.nodes.len() + 1).is_some()
    }
}

fn subsets(items: &[usize]) -> Vec<Vec<usize>> {
    let pick = |mask: usize| {
        items.iter().enumerate().filter(|(at, _)| mask >> at & 1 == 1).map(|(_, item)| *item).collect()
    };
    (0..1 << items.len().min(8)).map(pick).collect()
}
