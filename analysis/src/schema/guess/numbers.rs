//! Counts of holders, lengths of arrays, and tags.

use std::collections::BTreeMap;

use super::Guess;
use super::activity::Activity;
use crate::schema::evidence::{Number, Term, ValueId};
use crate::schema::flows::{Body, Cell, CellId, Origin, RecordId};
use crate::schema::model::Tag;
use crate::sets::{add_new, sort};

/// How often each integer goes with each array.
type Votes = BTreeMap<CellId, BTreeMap<CellId, u32>>;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Subject {
    Member(CellId),
    Variant(RecordId),
}

impl Guess<'_> {
    pub(super) fn read_numbers(&mut self, activities: &[Activity]) {
        let (mut taken, mut dropped, mut stepped) = (Vec::new(), Vec::new(), Vec::new());
        let (mut bounds, mut sizes) = (Votes::new(), Votes::new());
        let mut tags: BTreeMap<CellId, BTreeMap<Subject, Vec<i128>>> = BTreeMap::new();
        for (body, activity) in self.flows.bodies.iter().zip(activities) {
            let evidence = body.evidence();
            let cell = |address: ValueId| self.number_at(body, address);
            for number in &evidence.numbers {
                match *number {
                    Number::Raised(count) => {
                        stepped.extend(cell(count));
                        taken.extend(cell(count).filter(|_| gains_a_holder(body, activity, count)));
                    }
                    Number::TestedLow(count) => {
                        let is_freed =
                            |root: &ValueId| activity.freed.iter().any(|(freed, ..)| freed == root);
                        dropped.extend(cell(count).filter(|_| activity.roots(count).iter().any(is_freed)));
                    }
                    Number::Bounds { count, array } => {
                        self.vote(&mut bounds, body.loaded(array).collect(), cell(count))
                    }
                    Number::Sizes { count, result } => {
                        let homes = activity
                            .kept
                            .iter()
                            .filter(|(root, ..)| *root == result)
                            .map(|(_, home, _)| *home);
                        self.vote(&mut sizes, homes.collect(), cell(count));
                    }
                    Number::Selects { tag, ref values, subject } => {
                        for (tag, subject) in cell(tag).zip(self.subject(body, subject)).into_iter() {
                            tags.entry(tag).or_default().entry(subject).or_default().extend(values);
                        }
                    }
                    Number::Lowered(_) => {}
                }
            }
        }
        for count in dropped.into_iter().filter(|count| taken.contains(count)) {
            self.cells
                .holder(count)
                .into_iter()
                .for_each(|record| self.schema.records[record.index()].count = Some(count));
        }
        for array in self.slots().filter(|&cell| self.schema.slot(cell).is_array).collect::<Vec<_>>() {
            let best = |votes: &Votes, fits: &dyn Fn(CellId) -> bool| {
                let fitting = votes.get(&array)?.iter().filter(|(count, _)| fits(**count));
                fitting
                    .max_by_key(|(count, votes)| (**votes, std::cmp::Reverse(**count)))
                    .map(|(count, _)| *count)
            };
            let length = best(&bounds, &|count| stepped.contains(&count)).or(best(&bounds, &|_| true));
            let capacity = best(&sizes, &|count| Some(count) != length);
            let slot = self.slot_mut(array);
            (slot.length, slot.capacity) = (length, capacity);
        }
        // One test alone is a condition like any other.
        for (tag, subjects) in tags.into_iter().filter(|(_, subjects)| subjects.len() > 1) {
            subjects.into_iter().for_each(|(subject, values)| self.select(subject, tag, values));
        }
    }

    fn number_at(&self, body: &Body, address: ValueId) -> Option<CellId> {
        match *body.evidence().term(address) {
            Term::Member(_, member) => self.cells.find(Cell::Member(member)),
            Term::Global(symbol) => self.cells.find(Cell::Global(symbol)),
            _ => None,
        }
    }

    /// A count stands beside its array.
    fn vote(&self, votes: &mut Votes, arrays: Vec<CellId>, count: Option<CellId>) {
        for (array, count) in arrays.into_iter().filter_map(|array| Some((array, count?))) {
            if self.cells.holder(array) == self.cells.holder(count) {
                *votes.entry(array).or_default().entry(count).or_default() += 1;
            }
        }
    }

    fn subject(&self, body: &Body, value: ValueId) -> Option<Subject> {
        match *body.evidence().term(value) {
            Term::Cast(_, record) => self.cells.record_id(record).map(Subject::Variant),
            _ => {
                let members = std::iter::successors(body.evidence().member_at(value), |(holder, _)| {
                    body.evidence().member_at(*holder)
                });
                let (_, member) = members.filter(|(_, member)| member.is_overlaid()).last()?;
                self.cells.find(Cell::Member(member)).map(Subject::Member)
            }
        }
    }

    fn select(&mut self, subject: Subject, cell: CellId, mut values: Vec<i128>) {
        sort(&mut values);
        let tag = Tag { cell, values };
        match subject {
            Subject::Member(member) => _ = self.slot_mut(member).tag.get_or_insert(tag),
            Subject::Variant(variant) => {
                let base =
                    self.cells.holder(cell).map(|base| &mut self.schema.records[base.index()].variants);
                let known =
                    base.and_then(|variants| variants.iter_mut().find(|(known, _)| *known == variant));
                known.into_iter().for_each(|(_, known)| _ = known.get_or_insert(tag.clone()));
            }
        }
    }
}

/// Whether the block whose count is raised is one that the caller has, or is stored or returned here.
fn gains_a_holder(body: &Body, activity: &Activity, count: ValueId) -> bool {
    let evidence = body.evidence();
    let mut passed_on: Vec<ValueId> = activity.kept.iter().map(|(root, ..)| *root).collect();
    evidence
        .returned
        .iter()
        .flat_map(|&value| activity.roots(value))
        .for_each(|&root| add_new(&mut passed_on, root));
    let is_old = |root: &&ValueId| !body.local(**root).contains(&Origin::Fresh);
    activity
        .roots(count)
        .iter()
        .filter(is_old)
        .any(|root| root.0 < evidence.params || passed_on.contains(root))
}
