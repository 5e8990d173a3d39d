//! Dependences by marks on the heap (Tineo, chapter 4): marks accesses, and notes those that meet the marks of an earlier turn.

use super::machine::Bytes;
use super::{Journal, Marking, Path};
use crate::heap::{Lin, Mark, Node, NodeId, Spot, Storage, Touch, table};
use crate::ir::{BinaryOp, Layout, Name};
use crate::sets::add_new;

/// Two accesses to the same bytes, of which at least one changes them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Conflict {
    pub earlier: Mark,
    pub later: Spot,
    pub touch: Touch,
    /// The field or global, where the heap can name it.
    pub name: Option<Name>,
    /// The bytes were not placed exactly, so the two may never meet.
    pub vague: bool,
    /// They lie in an element of an array, whose marks may be those of its neighbours.
    pub in_array: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Effect {
    /// An access to a part of the heap that was labelled on entry.
    Labelled {
        label: u32,
        touch: Touch,
        field: Option<Name>,
    },
    /// Input, output, or the C library's own state: what it is, in a few words.
    Hidden {
        what: &'static str,
        spot: Spot,
    },
    WritesAssumed,
    /// A load, from an assumed block, of a pointer to a record of the same type.
    FollowsAssumed {
        field: Name,
        offset: i64,
    },
}

impl Path {
    /// Whether an element was reached by an index like `i * n + j`, or under a bound like `n / 2`, which
    /// the facts cannot tell from others.
    fn has_intricate_index(&self, element: NodeId) -> bool {
        let Some((array, ..)) = table::array_of(&self.state, element) else { return false };
        let facts = &self.state.facts;
        let runs = self.state.block(array).tables.iter().flat_map(|table| &table.runs);
        runs.filter(|run| run.node == element).any(|run| {
            facts.formulas.iter().any(|&(formula, result)| {
                let result = Lin::bare(result);
                matches!(formula.op, BinaryOp::Div | BinaryOp::Shr) && !facts.proves_eq(result, run.first)
                    || matches!(formula.op, BinaryOp::Add | BinaryOp::Sub | BinaryOp::Mul)
                        && facts.excess(result, run.first) == -facts.excess(run.first, result)
            })
        })
    }
}

#[derive(Clone, Copy)]
pub(super) struct Marker {
    pub spot: Spot,
    /// The age that new marks get.
    pub age: u8,
}

impl Marker {
    pub fn mark(
        self,
        journal: &mut Journal,
        path: &mut Path,
        bytes: Bytes,
        touch: Touch,
        member: Option<(Layout, i64)>,
    ) {
        if !journal.mode.is_marking() {
            return;
        }
        let header = &path.state.block(bytes.node).header;
        if header.storage.is_inert() {
            if header.storage == Storage::Library && touch != Touch::Read {
                journal.hidden("the C library's own memory");
            }
            return;
        }
        if header.storage == Storage::Assumed {
            let recursive = member.and_then(|(record, offset)| {
                let field = record
                    .fields_at(u64::try_from(offset).ok()?)
                    .find(|field| field.pointee == Some(record.name))?;
                Some(Effect::FollowsAssumed { field: field.name, offset })
            });
            let effect = if touch == Touch::Read { recursive } else { Some(Effect::WritesAssumed) };
            effect.into_iter().for_each(|effect| journal.effect(effect));
        }
        let global = path
            .state
            .globals
            .iter()
            .find(|(_, address)| address.node() == Some(bytes.node))
            .map(|(symbol, _)| symbol.name);
        let member = member.and_then(|(record, offset)| crate::heap::Class::of(record).field_name(offset));
        let field = member
            .or(header.class.field_name(bytes.start))
            .filter(|name| !name.is_empty() && touch != Touch::Free);
        let name = field.map(Name::from_ref).or(global);
        let mut nodes = vec![(bytes.node, bytes.start, bytes.end)];
        for table in path
            .state
            .block(bytes.node)
            .tables
            .iter()
            .filter(|table| table.start < bytes.end && bytes.start < table.end)
        {
            nodes.extend(table.runs.iter().map(|run| (run.node, 0, table.stride)));
        }
        let vague = !bytes.whole && touch != Touch::Free || path.has_intricate_index(bytes.node);
        for &(node, start, end) in &nodes {
            self.meet(journal, path, node, (start, end), (touch, name), vague);
        }
        // A mark on the whole array covers its elements too.
        if let Some((array, start, end)) = table::array_of(&path.state, bytes.node) {
            self.meet(journal, path, array, (start, end), (touch, name), true);
        }
        if journal.mode.marking == Marking::LastTurn {
            return;
        }
        let mark = Mark { start: bytes.start, end: bytes.end, touch, age: self.age, spot: self.spot };
        path.state.block_mut(bytes.node).header.marks.add(mark);
    }

    fn meet(
        self,
        journal: &mut Journal,
        path: &Path,
        node: NodeId,
        (start, end): (i64, i64),
        (touch, name): (Touch, Option<Name>),
        vague: bool,
    ) {
        let marks: Vec<Mark> = match path.state.node(node) {
            Node::Block(block) => block.header.marks.iter().copied().collect(),
            Node::Summary(summary) => {
                summary.first_kinds().flat_map(|kind| kind.header.marks.iter()).copied().collect()
            }
            Node::Withheld { .. } => Vec::new(),
        };
        for earlier in marks {
            if let Touch::Label(label) = earlier.touch {
                journal.effect(Effect::Labelled { label, touch, field: name });
            } else if earlier.age > 0
                && earlier.start < end
                && start < earlier.end
                && (earlier.touch, touch) != (Touch::Read, Touch::Read)
            {
                let vague = vague
                    || path.state.regions.used != 0
                    || touch != Touch::Free && earlier.end - earlier.start > end - start;
                let in_array = table::array_of(&path.state, node).is_some();
                let conflict = Conflict { earlier, later: self.spot, touch, name, vague, in_array };
                journal.conflict(conflict);
            }
        }
    }

    /// Takes a call to touch all of its entry heap, and clears the marks there, so that its ordinary
    /// summary serves. Gives the marks that all of its exit heap must get.
    pub fn mark_whole(
        self,
        journal: &mut Journal,
        entry: &mut crate::heap::State,
        touch: Touch,
    ) -> Vec<Mark> {
        let whole = Mark {
            start: -crate::heap::ENDLESS,
            end: crate::heap::ENDLESS,
            touch,
            age: self.age,
            spot: self.spot,
        };
        let mut marks = vec![whole];
        for earlier in entry.take_marks() {
            if earlier.age > 0 && (earlier.touch, touch) != (Touch::Read, Touch::Read) {
                journal.conflict(Conflict {
                    earlier,
                    later: whole.spot,
                    touch,
                    name: None,
                    vague: true,
                    in_array: false,
                });
            }
            add_new(&mut marks, Mark { touch: earlier.touch, age: earlier.age, ..whole });
        }
        marks
    }
}
