//! Which links belong to one structure. A record may be on two lists, or on a list and in a tree.

use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::unionfind::UnionFind;

use super::Guess;
use super::clues::Release;
use crate::schema::flows::{CellId, Origin, RecordId, addressed};
use crate::schema::model::{End, Role, Structure};
use crate::schema::view::{Step, steps};
use crate::sets::{add_new, sort};

/// Ownership that takes more records than this to come round is told as structures inside each other.
const LONGEST_CYCLE: usize = 3;

impl Guess<'_> {
    pub(super) fn group_links(&mut self) {
        // A `void *` with several kinds of target joins records that have nothing to do with each other.
        let is_way = |step: &Step| {
            step.holds
                && (step.targets.len() == 1 || !self.cells.is_slot(step.cell) || self.is_link(step.cell))
        };
        let ways: Vec<Vec<Step>> = self
            .cells
            .records()
            .map(|record| steps(self.flows, &self.schema, record).into_iter().filter(is_way).collect())
            .collect();
        let mut graph = DiGraph::<RecordId, Option<CellId>>::new();
        self.cells.records().for_each(|record| _ = graph.add_node(record));
        for record in self.cells.records() {
            let node = |record: RecordId| NodeIndex::new(record.index());
            for (cell, &target) in ways[record.index()]
                .iter()
                .flat_map(|step| step.targets.iter().map(|target| (step.cell, target)))
            {
                if self.leads_back(&ways, target, record, LONGEST_CYCLE - 1) {
                    graph.add_edge(node(record), node(target), Some(cell));
                }
            }
            for &(variant, _) in &self.schema.record(record).variants {
                graph.add_edge(node(record), node(variant), None);
            }
        }
        let mut components = petgraph::algo::kosaraju_scc(&graph);
        components.iter_mut().for_each(|component| component.sort());
        components.sort();
        for component in components {
            let edges = component.iter().flat_map(|&node| graph.edges(node));
            let inner = edges.filter(|edge| component.contains(&petgraph::visit::EdgeRef::target(edge)));
            let mut links: Vec<CellId> = inner.filter_map(|edge| *edge.weight()).collect();
            sort(&mut links);
            let records: Vec<RecordId> = component.iter().map(|&node| graph[node]).collect();
            self.split(&links).into_iter().for_each(|links| self.add_structure(links, &records));
        }
        for cell in
            self.slots().filter(|&cell| self.schema.slot(cell).structure.is_none()).collect::<Vec<_>>()
        {
            let structure = self.entered_by(cell);
            self.slot_mut(cell).structure = structure;
            if let Some(structure) =
                structure.filter(|_| self.role(cell) == Role::Owns && !self.schema.slot(cell).is_array)
            {
                self.schema.structures[structure].roots.push(cell);
            }
        }
    }

    fn leads_back(&self, ways: &[Vec<Step>], from: RecordId, to: RecordId, steps: usize) -> bool {
        let mut kinds = self.schema.record(from).variants.iter().map(|(variant, _)| *variant).chain([from]);
        kinds.any(|kind| {
            let mut onward =
                ways[kind.index()].iter().flat_map(|step| &step.targets).filter(|&&next| next != from);
            kind == to || steps > 0 && onward.any(|&next| self.leads_back(ways, next, to, steps - 1))
        })
    }

    /// The back link that only this link, and the roots of its chain, have.
    fn own_back_link(&self, link: CellId) -> Option<CellId> {
        self.slots().find(|&back| {
            let slot = self.schema.slot(back);
            slot.role == Role::BackLink
                && slot.of.iter().filter(|&&forward| self.is_link(forward)).eq([&link])
                && (slot.is_to_link || self.is_recursive(back))
        })
    }

    fn split(&self, links: &[CellId]) -> Vec<Vec<CellId>> {
        let mut sets = UnionFind::<usize>::new(links.len());
        let backs: Vec<Option<CellId>> = links.iter().map(|&link| self.own_back_link(link)).collect();
        for (left, right) in (0..links.len()).flat_map(|left| (0..left).map(move |right| (left, right))) {
            let (a, b) = (links[left], links[right]);
            let have_one_back_link = || {
                let is_both = |back: CellId| {
                    self.is_recursive(back)
                        && [a, b].iter().all(|link| self.schema.slot(back).of.contains(link))
                };
                self.slots().any(|back| self.role(back) == Role::BackLink && is_both(back))
            };
            let are_mates = self.clues.of(a).mates.contains(&b) || self.clues.of(b).mates.contains(&a);
            let is_root = self.roots.contains(&(a, b)) || self.roots.contains(&(b, a));
            if is_root
                || (backs[left].is_none() || backs[right].is_none()) && (are_mates || have_one_back_link())
            {
                sets.union(left, right);
            }
        }
        // What is not built from a root of its own is all one structure.
        let labels = sets.into_labeling();
        let is_held = |label: usize| {
            let mut members =
                links.iter().zip(&labels).filter(|(_, own)| **own == label).map(|(link, _)| *link);
            members.clone().all(|link| self.is_link(link))
                && members.any(|link| {
                    self.roots.iter().any(|&(root, held)| held == link && !links.contains(&root))
                        || self.is_inverted(link)
                })
        };
        let mut groups: Vec<(Option<usize>, Vec<CellId>)> = Vec::new();
        for (&link, &label) in links.iter().zip(&labels) {
            let key = is_held(label).then_some(label);
            match groups.iter_mut().find(|(known, _)| *known == key) {
                Some((_, group)) => group.push(link),
                None => groups.push((key, vec![link])),
            }
        }
        groups.into_iter().map(|(_, group)| group).collect()
    }

    fn add_structure(&mut self, links: Vec<CellId>, component: &[RecordId]) {
        let steps_of = |record: RecordId| {
            let mut steps = steps(self.flows, &self.schema, record);
            steps.retain(|step| links.contains(&step.cell));
            steps
        };
        let mut records: Vec<RecordId> = Vec::new();
        for &record in component {
            for step in steps_of(record) {
                step.targets
                    .into_iter()
                    .chain([record])
                    .filter(|record| component.contains(record))
                    .for_each(|record| add_new(&mut records, record));
            }
        }
        let has_many = |link: &CellId| self.cells.is_repeated(*link) || self.schema.slot(*link).is_array;
        let branches = links.iter().any(has_many) || records.iter().any(|&record| steps_of(record).len() > 1);
        // What a destructor descends into has one owner, whatever else points at it.
        let is_shared =
            |link: CellId| self.clues.of(link).shares && self.clues.of(link).release < Release::WithHolder;
        let shares = links.iter().any(|&link| {
            is_shared(link) || self.clues.of(link).interleaves || self.role(link) == Role::Counted
        });
        let end = self.end(&links, branches);
        let structure = Some(self.schema.structures.len());
        links.iter().for_each(|&link| self.slot_mut(link).structure = structure);
        self.schema.structures.push(Structure { links, records, roots: Vec::new(), end, branches, shares });
    }

    fn end(&self, links: &[CellId], branches: bool) -> End {
        let is_static = |cell: CellId| matches!(self.cells.get(cell), crate::schema::flows::Cell::Global(_));
        let has_sentinel = |&link: &CellId| {
            addressed(self.flows.contents(link)).any(is_static) && !self.clues.of(link).is_tested_for_null
        };
        let is_ring = |&link: &CellId| {
            let clues = self.clues.of(link);
            let is_endless = !clues.is_tested_for_null
                && !self.flows.contents(link).contains(&Origin::Null)
                && clues.walks > 0
                && clues.is_rewired;
            clues.loops && (!clues.ends_in_null || self.is_inverted(link))
                || clues.loops_statically && self.is_inverted(link)
                || is_endless && !has_sentinel(&link)
        };
        match () {
            () if !branches && links.iter().all(is_ring) => End::Ring,
            () if links.iter().all(has_sentinel) => End::Sentinel,
            () => End::Null,
        }
    }

    /// The structure that a slot other than a link leads into.
    fn entered_by(&self, cell: CellId) -> Option<usize> {
        let slot = self.schema.slot(cell);
        let held =
            |root: CellId| self.roots.iter().filter(move |(known, _)| *known == root).map(|(_, link)| *link);
        let near = slot
            .of
            .iter()
            .flat_map(|&owner| held(owner).chain([owner]))
            .chain(held(cell))
            .chain(self.clues.of(cell).starts.iter().copied());
        let is_link = |link: &CellId| {
            self.schema
                .slot(*link)
                .structure
                .is_some_and(|at| self.schema.structures[at].links.contains(link))
        };
        let fits = |link: &CellId| slot.is_to_link || self.share_a_target(cell, *link);
        let told = near.filter(is_link).find(fits).and_then(|link| self.schema.slot(link).structure);
        told.or_else(|| {
            let is_of_target =
                |structure: &Structure| slot.targets.iter().any(|target| structure.records.contains(target));
            let mut all =
                self.schema.structures.iter().enumerate().filter(|(_, structure)| is_of_target(structure));
            all.next().map(|(at, _)| at).filter(|_| slot.role != Role::BackLink && all.next().is_none())
        })
    }
}
