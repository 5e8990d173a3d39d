//! The evidence of all functions, added up for each slot.

use std::collections::BTreeMap;

use super::activity::{Activity, Link, holders};
use crate::schema::evidence::{Evidence, Item, Term, ValueId};
use crate::schema::flows::{Body, Cell, CellId, CodeId, Flows, Origin, addressed};
use crate::schema::model::{Clue, Reason};
use crate::sets::{add_new, sort};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Release {
    #[default]
    Never,
    Somewhere,
    /// In a function that releases the holder too.
    WithHolder,
    /// In the very function that gives the holder back to the allocator.
    InDestructor,
}

#[derive(Clone, Default)]
pub(super) struct SlotClues {
    pub release: Release,
    pub loads: u32,
    /// Loops and recursions that follow it.
    pub walks: u32,
    pub is_stored: bool,
    pub is_tested_for_null: bool,
    /// Nodes are put into a chain along it.
    pub chains: bool,
    /// A variable is made to point at a new node before what it pointed at.
    pub conses: bool,
    /// A walk along it stops at NULL.
    pub ends_in_null: bool,
    /// Something is stored where it points.
    pub is_stored_through: bool,
    /// A function that raises a count stores the same block in it.
    pub is_raised: bool,
    /// The embedded records whose copy of it is released in place.
    pub released_in: Vec<Option<CellId>>,
    /// A node is linked to itself, or a static one is.
    pub loops: bool,
    pub loops_statically: bool,
    /// It is stored to in a block that may be older than the value.
    pub is_rewired: bool,
    pub shares: bool,
    /// One new node is spliced into several of its elements, as in a skip list.
    pub interleaves: bool,
    /// Links along which nodes are put before the one that it points at.
    pub heads: Vec<CellId>,
    /// Links along which it, or a walk from it, moves on.
    pub starts: Vec<CellId>,
    /// Links along which nodes are put after the one that it points at, while it moves on to them.
    pub ends: Vec<CellId>,
    /// Links that the same walk follows, or that it takes nodes from.
    pub mates: Vec<CellId>,
    pub places: Vec<Clue>,
}

/// `a->forward = b` goes with `b->back = a`.
#[derive(Clone, Copy)]
pub(super) struct Pairing {
    pub count: u32,
    /// Only this way round can it be meant.
    pub is_directed: bool,
    pub is_to_link: bool,
    pub place: (CodeId, Item),
}

/// A block that a function has made or looked up, and the slots that it ends up in.
pub(super) struct Birth {
    pub homes: Vec<CellId>,
    /// It may be new.
    pub is_new: bool,
    /// It is nothing but new.
    pub is_pure: bool,
    /// A caller outside the project passes it.
    pub is_handed: bool,
    /// The slots that it may have been loaded from instead.
    pub sources: Vec<CellId>,
}

#[derive(Default)]
pub(super) struct Clues {
    pub slots: Vec<SlotClues>,
    /// By forward and back link.
    pub pairs: BTreeMap<(CellId, CellId), Pairing>,
    pub births: Vec<Birth>,
}

struct Reader<'a> {
    clues: &'a mut Clues,
    flows: &'a Flows,
    code: CodeId,
    body: &'a Body,
    evidence: &'a Evidence,
    activity: &'a Activity,
}

impl Clues {
    pub fn gather(flows: &Flows, activities: &[Activity]) -> Self {
        let mut clues = Self { slots: vec![SlotClues::default(); flows.cells.len()], ..Self::default() };
        for ((code, body), activity) in flows.each_body().zip(activities) {
            let mut reader =
                Reader { clues: &mut clues, flows, code, body, evidence: body.evidence(), activity };
            reader.releases();
            reader.walks();
            reader.stores();
            reader.births();
            reader.copies();
            activity.links.iter().for_each(|link| reader.link(link));
        }
        clues
    }

    pub fn of(&self, cell: CellId) -> &SlotClues {
        &self.slots[cell.index()]
    }
}

impl<'a> Reader<'a> {
    fn slot(&mut self, cell: CellId) -> &mut SlotClues {
        &mut self.clues.slots[cell.index()]
    }

    fn note(&mut self, cell: CellId, reason: Reason, item: Item) {
        let code = self.code;
        let places = &mut self.slot(cell).places;
        // The store itself says more than a call that leads to it.
        match places.iter_mut().find(|clue| clue.reason == reason) {
            Some(known) if matches!((known.item, item), (Item::Call(_), Item::Store(_))) => {
                *known = Clue { reason, code, item }
            }
            Some(_) => {}
            None => places.push(Clue { reason, code, item }),
        }
    }

    /// Whether `value` is `node`, or is so on some path.
    fn may_be(&self, value: ValueId, node: ValueId) -> bool {
        let (value, object) = (self.evidence.object(value), |value| self.evidence.object(value));
        value == node
            || matches!(self.evidence.term(value), Term::Merge(_))
                && self
                    .evidence
                    .alternatives(value)
                    .into_iter()
                    .any(|alternative| object(alternative) == node)
    }

    /// The address that a value was loaded from.
    fn source(&self, value: ValueId) -> Option<ValueId> {
        if let Term::Load { from, .. } = *self.evidence.term(self.evidence.object(value)) {
            Some(from)
        } else {
            None
        }
    }

    fn slots_at(&self, address: ValueId) -> impl Iterator<Item = CellId> + use<'a> {
        let cells = &self.flows.cells;
        self.body.cells_at(address).iter().copied().filter(move |&cell| cells.is_slot(cell))
    }

    fn is_new(&self, value: ValueId) -> bool {
        let is_new = |origin: &Origin| matches!(origin, Origin::Fresh | Origin::Null | Origin::Typed(_));
        self.body.local(value).iter().all(is_new)
    }

    fn releases(&mut self) {
        let Activity { freed, emptied, .. } = self.activity;
        let grade = |holder: ValueId| {
            let frees = freed.iter().filter(|(root, ..)| *root == holder);
            frees
                .map(|&(.., is_plain)| if is_plain { Release::InDestructor } else { Release::WithHolder })
                .max()
        };
        let alone = freed.iter().flat_map(|&(root, call, _)| {
            self.body.loaded(root).map(move |cell| (cell, call, Release::Somewhere))
        });
        let along = emptied.iter().filter_map(|&(holder, cell, call)| Some((cell, call, grade(holder)?)));
        for &(root, ..) in freed {
            let outer =
                self.source(root).and_then(|from| self.evidence.member_at(self.evidence.member_at(from)?.0));
            let outer = outer.and_then(|(_, member)| self.flows.cells.find(Cell::Member(member)));
            self.body
                .loaded(root)
                .for_each(|cell| add_new(&mut self.clues.slots[cell.index()].released_in, outer));
        }
        for (cell, call, release) in alone.chain(along).collect::<Vec<_>>() {
            self.slot(cell).release = self.slot(cell).release.max(release);
            let reason =
                if release == Release::InDestructor { Reason::ReleasedWithHolder } else { Reason::Released };
            self.note(cell, reason, Item::Call(call));
        }
    }

    fn walks(&mut self) {
        let mut descents: Vec<(ValueId, CellId, ValueId)> = Vec::new();
        for value in self.evidence.ids() {
            match *self.evidence.term(value) {
                Term::Load { from, .. } => self.slots_at(from).for_each(|cell| self.slot(cell).loads += 1),
                Term::Merge(_) => self.walk(value),
                _ => {}
            }
        }
        for (call, targets) in self.evidence.calls.iter().zip(&self.body.targets) {
            for (param, arg) in (0..).map(ValueId).zip(&call.args).filter(|_| targets.contains(&self.code)) {
                for step in arg.iter().flat_map(|&arg| self.evidence.alternatives(arg)) {
                    let address = self.source(step).unwrap_or(step);
                    let named = addressed(self.body.local(address)).chain(self.slots_at(address));
                    descents.extend(
                        named.filter(|&cell| self.flows.cells.is_slot(cell)).map(|cell| (param, cell, step)),
                    );
                }
            }
        }
        for &(param, cell, step) in &descents {
            self.slot(cell).walks += 1;
            self.note(cell, Reason::Walked, Item::Value(step));
            let others = descents.iter().filter(|(other, ..)| *other == param);
            others.for_each(|&(_, mate, _)| add_new(&mut self.slot(cell).mates, mate));
        }
        for &(left, right) in &self.evidence.tests {
            let tested =
                [(left, right), (right, left)].into_iter().find(|(_, other)| self.body.is_null(*other));
            tested
                .into_iter()
                .flat_map(|(tested, _)| self.body.loaded(tested))
                .for_each(|cell| self.slot(cell).is_tested_for_null = true);
        }
    }

    /// A cursor is a merge of where it starts and of what is loaded through it.
    fn walk(&mut self, cursor: ValueId) {
        let (mut steps, mut starts) = (Vec::new(), Vec::new());
        for value in self.evidence.alternatives(cursor) {
            let Some((holder, member)) = self.evidence.member_at(self.source(value).unwrap_or(value)) else {
                continue;
            };
            let Some(cell) =
                self.flows.cells.find(Cell::Member(member)).filter(|&cell| self.flows.cells.is_slot(cell))
            else {
                continue;
            };
            let holder = self.evidence.object(holder);
            let is_step = holder == cursor || self.source(holder) == Some(cursor);
            if is_step { steps.push((cell, value)) } else { starts.push(cell) }
        }
        let is_tested =
            self.evidence.tests.iter().any(|&(left, right)| left == cursor && self.body.is_null(right));
        for &(cell, value) in &steps {
            self.slot(cell).ends_in_null |= is_tested;
            self.slot(cell).walks += 1;
            self.note(cell, Reason::Walked, Item::Value(value));
            steps.iter().for_each(|&(mate, _)| add_new(&mut self.slot(cell).mates, mate));
            starts.iter().for_each(|&start| add_new(&mut self.slot(start).starts, cell));
        }
    }

    fn stores(&mut self) {
        for (item, store) in (0..).map(Item::Store).zip(&self.evidence.stores) {
            let origins = self.body.global(store.value);
            let reason = match () {
                () if self.body.is_null(store.value) => continue,
                () if self.body.local(store.value).contains(&Origin::Fresh) => Reason::GetsNew,
                () if self.body.loaded(store.value).next().is_some() => Reason::Copies,
                () if self
                    .body
                    .local(store.value)
                    .iter()
                    .any(|origin| matches!(origin, Origin::Param(_))) =>
                {
                    Reason::GetsCallers
                }
                () => Reason::GetsOther,
            };
            let cells: Vec<CellId> = self.slots_at(store.to).collect();
            if let Term::Load { from, .. } = *self.evidence.term(store.to) {
                self.slots_at(from).for_each(|cell| self.slot(cell).is_stored_through = true);
            }
            let from = self.source(store.value);
            let taken_from = from.filter(|&from| {
                self.evidence.member_at(from).is_some() && self.evidence.member_at(store.to).is_some()
            });
            for &cell in &cells {
                self.slot(cell).is_stored = true;
                self.slot(cell).is_rewired |= !self.is_new(self.evidence.object(store.to));
                self.note(cell, reason, item);
                for other in taken_from.into_iter().flat_map(|from| self.slots_at(from)).collect::<Vec<_>>() {
                    add_new(&mut self.slot(cell).mates, other);
                }
                let is_node = origins.iter().any(|origin| matches!(origin, Origin::Fresh | Origin::Outside));
                if is_node
                    && self.evidence.member_at(store.to).is_none()
                    && !self.flows.cells.is_repeated(cell)
                    && cells.len() > 1
                {
                    self.slot(cell).chains = true;
                    self.note(cell, Reason::Inserted, item);
                }
                // A store through a cursor over links may as well be to the first of them.
                for &link in cells.iter().filter(|&&link| link != cell && is_node) {
                    add_new(&mut self.slot(cell).heads, link);
                }
            }
            // `first = first->next`
            if let Some(from) = from
                && holders(self.body, from).iter().any(|&(holder, _)| self.source(holder) == Some(store.to))
            {
                for (cell, link) in cells
                    .iter()
                    .flat_map(|&cell| self.slots_at(from).map(move |link| (cell, link)))
                    .collect::<Vec<_>>()
                {
                    add_new(&mut self.slot(cell).starts, link);
                }
            }
        }
    }

    fn births(&mut self) {
        let is_returned = |value: ValueId| {
            self.evidence.returned.iter().any(|&returned| self.activity.roots(returned).contains(&value))
        };
        for group in self.activity.kept.chunk_by(|left, right| left.0 == right.0) {
            let (value, origins) = (group[0].0, self.body.local(group[0].0));
            let is_made = origins.contains(&Origin::Fresh)
                || origins.contains(&Origin::Foreign) && matches!(self.evidence.term(value), Term::Result(_));
            // The caller may put what is returned somewhere too, and then it tells.
            let is_handed = value.0 < self.evidence.params;
            if (!is_handed || self.body.is_open) && (!is_made || self.body.is_open || !is_returned(value)) {
                if self.activity.raised.contains(&value) {
                    group.iter().for_each(|&(_, cell, _)| self.clues.slots[cell.index()].is_raised = true);
                }
                let mut homes = group.iter().map(|(_, cell, _)| *cell).collect();
                sort(&mut homes);
                self.clues.births.push(Birth {
                    homes,
                    is_handed,
                    is_new: is_made,
                    is_pure: is_made && self.is_new(value),
                    sources: self.body.loaded(value).collect(),
                });
            }
        }
    }

    /// A record that is copied into a new block shares what the copy does not replace.
    fn copies(&mut self) {
        let bulk = (0..).zip(self.evidence.calls.iter().zip(&self.body.targets)).filter_map(
            |(index, (call, targets))| {
                let (to, from) = targets.iter().find_map(|&target| self.flows.library(target)?.copies)?;
                Some((Item::Call(index), (*call.args.get(to)?)?, (*call.args.get(from)?)?))
            },
        );
        let whole = (0..)
            .zip(&self.evidence.copies)
            .filter_map(|(index, copy)| Some((Item::Copy(index), copy.to, copy.from?)));
        for (item, to, from) in bulk.chain(whole).collect::<Vec<_>>() {
            let record = self.evidence.values[to.index()]
                .pointee
                .and_then(|layout| self.flows.cells.record_id(layout));
            let is_of_node = self
                .body
                .global(from)
                .iter()
                .any(|origin| matches!(origin, Origin::Loaded(_) | Origin::Outside));
            for (_, path) in record
                .filter(|_| self.is_new(to) && is_of_node)
                .into_iter()
                .flat_map(|record| self.flows.cells.pointers(record))
            {
                let replaces = |cell: &CellId| {
                    self.evidence.stores.iter().any(|store| {
                        self.evidence.object(store.to) == self.evidence.object(to)
                            && self.body.cells_at(store.to).contains(cell)
                    })
                };
                if let Some(&cell) = path.last().filter(|cell| !replaces(cell)) {
                    self.slot(cell).shares = true;
                    self.note(cell, Reason::Shares, item);
                }
            }
        }
    }

    fn link(&mut self, link: &Link) {
        let node = self.evidence.object(link.value);
        self.link_to_link(link);
        if self.evidence.member_at(link.value).is_some_and(|(_, member)| member.holds_pointer()) {
            return;
        }
        if node == link.holder && !link.is_beyond {
            if matches!(link.item, Item::Store(at) if self.evidence.member_at(self.evidence.stores[at as usize].to).is_none())
            {
                return;
            }
            let is_static = self.body.source.variable.is_some();
            self.slot(link.cell).loops |= !is_static;
            self.slot(link.cell).loops_statically |= is_static;
            return;
        }
        self.inverse(link, node);
        self.insertion(link, node);
        self.sharing(link, node);
    }

    fn pair(&mut self, forward: CellId, back: &Link, is_directed: bool, is_to_link: bool) {
        if forward != back.cell && !back.is_beyond {
            let first = Pairing { count: 0, is_directed, is_to_link, place: (self.code, back.item) };
            let pairing = self.clues.pairs.entry((forward, back.cell)).or_insert(first);
            pairing.count += 1;
            pairing.is_directed |= is_directed;
        }
    }

    /// `b->back = &a->forward`, where `a->forward` is `b`.
    fn link_to_link(&mut self, link: &Link) {
        let holds_it = |store: &crate::schema::evidence::Store| {
            store.to == link.value
                && (self.may_be(store.value, link.holder) || self.source(link.holder) == Some(link.value))
        };
        let is_address =
            self.evidence.values[link.value.index()].pointee.is_none_or(|pointee| !pointee.is_record());
        if is_address && self.evidence.stores.iter().any(holds_it) {
            self.slots_at(link.value).for_each(|forward| self.pair(forward, link, true, true));
        }
    }

    /// `b->back = a`, where `a->forward` is `b`.
    fn inverse(&mut self, link: &Link, node: ValueId) {
        for other in &self.activity.links {
            if self.may_be(link.holder, self.evidence.object(other.value))
                && self.may_be(node, other.holder)
                && other.holder != link.holder
            {
                self.pair(
                    other.cell,
                    link,
                    other.is_beyond || self.flows.cells.is_repeated(other.cell),
                    false,
                );
            }
        }
        if let Term::Load { from, version } = *self.evidence.term(link.holder)
            && !self.evidence.stores.iter().any(|store| (store.to, store.version) == (from, version))
            && let Some((_, is_beyond)) =
                holders(self.body, from).into_iter().find(|(holder, _)| *holder == node)
        {
            self.slots_at(from).for_each(|forward| {
                self.pair(forward, link, is_beyond || self.flows.cells.is_repeated(forward), false)
            });
        }
    }

    fn insertion(&mut self, link: &Link, node: ValueId) {
        let gets = |address: ValueId, node: ValueId| {
            self.evidence.stores.iter().any(|store| store.to == address && self.may_be(store.value, node))
        };
        // `n->next = first; first = n;` and `last->next = n; last = n;`, in memory or in a variable.
        let before = self.source(node).filter(|&first| gets(first, link.holder));
        let after = self.source(link.holder).filter(|&last| gets(last, node));
        let is_cursor = |cursor: ValueId, other: ValueId| cursor != other && self.may_be(cursor, other);
        if link.is_beyond
            || before.is_none()
                && after.is_none()
                && !is_cursor(node, link.holder)
                && !is_cursor(link.holder, node)
        {
            return;
        }
        let is_spliced =
            before.is_some_and(|first| self.slots_at(first).eq([link.cell])) && self.is_new(link.holder);

        let is_cons = before.is_none() && after.is_none() && is_cursor(node, link.holder);
        self.slot(link.cell).chains |= !is_cons;
        self.slot(link.cell).conses |= is_cons;
        self.slot(link.cell).interleaves |= is_spliced && self.flows.cells.is_repeated(link.cell);
        self.note(link.cell, Reason::Inserted, link.item);
        for first in before.into_iter().flat_map(|first| self.slots_at(first)).collect::<Vec<_>>() {
            add_new(&mut self.slot(first).heads, link.cell);
            self.note(first, Reason::Inserted, link.item);
        }
        for last in after
            .into_iter()
            .flat_map(|last| self.slots_at(last))
            .filter(|&last| last != link.cell)
            .collect::<Vec<_>>()
        {
            add_new(&mut self.slot(last).ends, link.cell);
            self.note(last, Reason::FollowsEnd, link.item);
        }
    }

    /// A new node gets one value twice, or a child that another node keeps.
    fn sharing(&mut self, link: &Link, node: ValueId) {
        let is_block = !matches!(self.evidence.term(node), Term::Global(_));
        let twice = || {
            self.activity.links.iter().any(|other| {
                (other.holder, other.value) == (link.holder, link.value)
                    && other.cell != link.cell
                    && !other.is_beyond
                    && self.flows.cells.holder(other.cell) == self.flows.cells.holder(link.cell)
                    && self.flows.cells.field(other.cell).map(|field| field.pointee)
                        == self.flows.cells.field(link.cell).map(|field| field.pointee)
                    && node.0 < self.evidence.params
            })
        };
        let borrowed = || {
            self.source(node).is_some_and(|from| {
                let is_freed = |holder: ValueId| {
                    self.activity.freed.iter().any(|(root, ..)| self.activity.roots(holder).contains(root))
                };
                self.slots_at(from).eq([link.cell])
                    && !self
                        .activity
                        .links
                        .iter()
                        .any(|other| other.cell == link.cell && other.holder != link.holder)
                    && !self.evidence.stores.iter().any(|store| store.to == from)
                    && !is_freed(from)
            })
        };
        if is_block && !link.is_beyond && self.is_new(link.holder) && (twice() || borrowed()) {
            self.slot(link.cell).shares = true;
            self.note(link.cell, Reason::Shares, link.item);
        }
    }
}
