//! The part of the heap that a run has looked at. All the rest satisfies the claim.

use super::group::Class;
use crate::ir::{BinaryOp, Point, Symbol};
use crate::schema::flows::CellId;

/// An unknown plus a constant, as a number or an address. Unknown 0 is zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Sum {
    pub var: u32,
    pub offset: i64,
}

impl Sum {
    pub const ZERO: Self = Self { var: 0, offset: 0 };

    pub fn plus(self, by: i64) -> Self {
        Self { offset: self.offset.wrapping_add(by), ..self }
    }

    pub fn constant(self) -> Option<i64> {
        (self.var == 0).then_some(self.offset)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Value {
    pub at: Sum,
    /// It is this element of the array at `at`.
    pub index: Option<Sum>,
    /// The cell that it is the address of, where that is known.
    pub cell: Option<CellId>,
}

impl From<Sum> for Value {
    fn from(at: Sum) -> Self {
        Self { at, index: None, cell: None }
    }
}

/// What is known of an unknown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Var {
    /// It may be anything that existed before the run.
    Old,
    /// It may be anything at all.
    Late,
    /// A block that was made in the run, and that no slot held then. A blank one had no links either.
    New {
        is_blank: bool,
        has_escaped: bool,
    },
    Static(Option<Symbol>),
    Freed,
}

/// Which cells that have not been opened may hold a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Place {
    None,
    /// One, at the end of a path of such cells from this node, with no other known node on it.
    Under(usize),
    Any,
}

/// Different nodes are different blocks.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Node {
    pub id: Sum,
    pub class: Class,
    pub place: Place,
    /// One bit for each node that led to it when the heap was last known to be acyclic.
    pub above: u32,
    /// The cells that have not been opened are NULL.
    pub is_blank: bool,
    /// No pointer from before the run leads to it, or to what its unopened cells hold.
    pub is_apart: bool,
    pub was_held: bool,
    /// The elements before this index are stale.
    pub spent: Option<Sum>,
}

/// One cell of one node. A cell that is not repeated has the index 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Spot {
    pub holder: usize,
    pub cell: CellId,
    pub index: Sum,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Content {
    /// NULL, or not set.
    Empty,
    Node(usize),
    Address(Spot),
    /// Static memory, which nothing owns.
    Static,
    Dangling,
    /// Its target has moved on, so it must be set again before anything reads it.
    Stale,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Entry {
    pub spot: Spot,
    pub content: Content,
    pub is_written: bool,
}

/// What gives the same value when it is asked for again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Memo {
    /// From a cell outside the group.
    Load(Value),
    /// Until any number is stored, or anything is called.
    Number(Value),
    Binary(BinaryOp, Sum, Sum),
}

/// The last store to the group, which is of no account when states are compared.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Blame(pub Option<(Symbol, Point)>);

impl PartialEq for Blame {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Blame {}

impl std::hash::Hash for Blame {
    fn hash<H: std::hash::Hasher>(&self, _: &mut H) {}
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct State {
    /// The registers of all frames, and above them what an instruction is working on.
    pub registers: Vec<Option<Value>>,
    pub vars: Vec<Var>,
    pub nodes: Vec<Node>,
    pub entries: Vec<Entry>,
    pub memos: Vec<(Memo, Value)>,
    pub unequal: Vec<(Sum, Sum)>,
    /// Pointers that have not been looked at, each NULL or a node below this header.
    pub members: Vec<(Sum, Sum, Class)>,
    /// Some node has been freed, or dropped with nothing to hold it.
    pub has_lost: bool,
    /// A node that was there before the run has been changed.
    pub has_written: bool,
    pub blame: Blame,
}

/// The operations that pick the other of two sides.
pub(super) fn evaluate(op: BinaryOp, left: Sum, right: Sum) -> Option<Sum> {
    let (left, right) = left
        .constant()
        .zip(right.constant())
        .filter(|(left, right)| [left, right].iter().all(|side| (0..=1).contains(*side)))?;
    match op {
        BinaryOp::Sub if left >= right => Some(Sum::ZERO.plus(left - right)),
        BinaryOp::Xor => Some(Sum::ZERO.plus(left ^ right)),
        _ => None,
    }
}

/// `above` has a bit for each.
pub(super) const MOST_NODES: usize = 16;

impl Default for State {
    fn default() -> Self {
        let (registers, nodes, entries, memos, unequal) = Default::default();
        Self {
            registers,
            vars: vec![Var::Static(None)],
            nodes,
            entries,
            memos,
            unequal,
            members: Vec::new(),
            has_lost: false,
            has_written: false,
            blame: Blame::default(),
        }
    }
}

impl State {
    pub fn var(&self, sum: Sum) -> Var {
        self.vars[sum.var as usize]
    }

    pub fn add_var(&mut self, var: Var) -> Sum {
        self.vars.push(var);
        Sum { var: self.vars.len() as u32 - 1, offset: 0 }
    }

    /// A value from memory that is not followed, or from a call.
    pub fn unknown(&mut self) -> Sum {
        let is_late = self.vars.iter().any(|var| matches!(var, Var::New { has_escaped: true, .. }));
        self.add_var(if is_late { Var::Late } else { Var::Old })
    }

    pub fn allocate(&mut self, is_blank: bool) -> Sum {
        self.add_var(Var::New { is_blank, has_escaped: false })
    }

    /// The address of a node that is found next to this one.
    pub fn neighbour_of(&mut self, node: usize) -> Sum {
        let has_escaped = !self.is_private(self.nodes[node].id);
        self.add_var(if self.nodes[node].is_apart {
            Var::New { is_blank: false, has_escaped }
        } else {
            Var::Late
        })
    }

    pub fn global(&mut self, symbol: Symbol) -> Sum {
        let known = self.vars.iter().position(|var| *var == Var::Static(Some(symbol)));
        known
            .map_or_else(|| self.add_var(Var::Static(Some(symbol))), |var| Sum { var: var as u32, offset: 0 })
    }

    pub fn is_private(&self, sum: Sum) -> bool {
        matches!(self.var(sum), Var::New { has_escaped: false, .. })
    }

    /// Code that is not followed may now have this pointer, and those that are kept behind it.
    pub fn escape(&mut self, sum: Sum) {
        if let Var::New { has_escaped: has_escaped @ false, .. } = &mut self.vars[sum.var as usize] {
            *has_escaped = true;
            let is_behind =
                |(memo, _): &&(Memo, Value)| matches!(memo, Memo::Load(address) if address.at.var == sum.var);
            let behind: Vec<Sum> = self.memos.iter().filter(is_behind).map(|(_, value)| value.at).collect();
            behind.into_iter().for_each(|inner| self.escape(inner));
        }
    }

    pub fn forget_memos(&mut self, is_gone: impl Fn(&Self, Value) -> bool) {
        let is_lost =
            |(memo, _): &(Memo, Value)| matches!(*memo, Memo::Load(address) if is_gone(self, address));
        let (lost, kept): (Vec<_>, Vec<_>) = self.memos.iter().copied().partition(is_lost);
        self.memos = kept;
        lost.into_iter().for_each(|(_, value)| self.escape(value.at));
    }

    pub fn forget_numbers(&mut self) {
        self.memos.retain(|(memo, _)| !matches!(memo, Memo::Number(_)));
    }

    pub fn memo(&self, memo: Memo) -> Option<Value> {
        self.memos.iter().find(|(known, _)| *known == memo).map(|(_, value)| *value)
    }

    pub fn push(&mut self, value: Value) -> usize {
        self.registers.push(Some(value));
        self.registers.len() - 1
    }

    pub fn get(&self, register: usize) -> Value {
        self.registers[register].unwrap_or_default()
    }

    pub fn node(&self, id: Sum, class: Class) -> Option<usize> {
        self.nodes.iter().position(|node| {
            node.class == class && (node.id == id || class == Class::Block && node.id.var == id.var)
        })
    }

    pub fn has_nodes(&self, sum: Sum) -> bool {
        self.nodes.iter().any(|node| node.id.var == sum.var)
    }

    pub fn add_node(&mut self, id: Sum, class: Class, place: Place) -> usize {
        let above = 1 << self.nodes.len().min(31);
        self.nodes.push(Node {
            id,
            class,
            place,
            above,
            is_blank: false,
            is_apart: false,
            was_held: false,
            spent: None,
        });
        self.nodes.len() - 1
    }

    pub fn content(&self, spot: Spot) -> Option<Content> {
        self.entries.iter().find(|entry| entry.spot == spot).map(|entry| entry.content)
    }

    /// Says what a cell has held all along.
    pub fn reveal(&mut self, spot: Spot, content: Content) {
        self.entries.push(Entry { spot, content, is_written: false });
    }

    pub fn set(&mut self, spot: Spot, content: Content) {
        self.entries.retain(|entry| entry.spot != spot);
        self.entries.push(Entry { spot, content, is_written: true });
    }

    pub fn each_sum(&mut self, mut visit: impl FnMut(&mut Sum)) {
        fn value(value: &mut Value, visit: &mut impl FnMut(&mut Sum)) {
            visit(&mut value.at);
            value.index.iter_mut().for_each(visit);
        }
        self.registers.iter_mut().flatten().for_each(|known| value(known, &mut visit));
        for node in &mut self.nodes {
            visit(&mut node.id);
            node.spent.iter_mut().for_each(&mut visit);
        }
        for entry in &mut self.entries {
            visit(&mut entry.spot.index);
            if let Content::Address(spot) = &mut entry.content {
                visit(&mut spot.index);
            }
        }
        for (memo, known) in &mut self.memos {
            match memo {
                Memo::Load(address) | Memo::Number(address) => value(address, &mut visit),
                Memo::Binary(_, left, right) => [left, right].into_iter().for_each(&mut visit),
            }
            value(known, &mut visit);
        }
        self.members.iter_mut().flat_map(|(member, header, _)| [member, header]).for_each(&mut visit);
        self.unequal.iter_mut().flat_map(|(left, right)| [left, right]).for_each(visit);
    }

    /// Learns that two sums are equal; false if they cannot be.
    #[must_use]
    pub fn equate(&mut self, left: Sum, right: Sum) -> bool {
        let is_fixed = |sum: Sum| matches!(self.var(sum), Var::New { .. } | Var::Static(_));
        let (gone, kept) = if is_fixed(left) || !is_fixed(right) && self.has_nodes(left) {
            (right, left)
        } else {
            (left, right)
        };
        if gone.var == kept.var {
            return gone == kept;
        }
        let is_literal = |sum: Sum| sum.var != 0 && self.var(sum) == Var::Static(None);
        let is_reachable = match self.var(kept) {
            Var::New { has_escaped, .. } => {
                has_escaped && self.var(gone) == Var::Late || self.var(gone) == Var::Freed
            }
            _ => kept.var != 0 || !self.has_nodes(gone),
        };
        if is_literal(gone) && is_literal(kept)
            || [gone, kept].iter().any(|&sum| self.var(sum) == Var::Freed) && kept.var != 0
        {
            return true;
        } else if is_fixed(gone) || !is_reachable {
            return false;
        }
        self.each_sum(|sum| {
            if sum.var == gone.var {
                *sum = kept.plus(sum.offset.wrapping_sub(gone.offset))
            }
        });
        let repeats = |at: usize| {
            self.nodes[..at]
                .iter()
                .any(|other| (other.id, other.class) == (self.nodes[at].id, self.nodes[at].class))
        };
        let collides = |at: usize| self.entries[..at].iter().any(|other| other.spot == self.entries[at].spot);
        self.unequal.iter().all(|(left, right)| left != right)
            && !(0..self.nodes.len()).any(repeats)
            && !(0..self.entries.len()).any(collides)
            && self.fold_memos()
    }

    /// Knowing `side` tells `1 - side`, and the other way round.
    fn fold_memos(&mut self) -> bool {
        let solved = self.memos.iter().enumerate().find_map(|(at, &(memo, result))| {
            let Memo::Binary(op, left, right) = memo else { return None };
            let forward = evaluate(op, left, right).map(|known| (result.at, known));
            let backward = match op {
                BinaryOp::Sub => evaluate(op, left, result.at).map(|known| (right, known)),
                _ => evaluate(op, result.at, right).map(|known| (left, known)),
            };
            Some((at, forward.or(backward)?))
        });
        solved.is_none_or(|(at, (sum, known))| {
            self.memos.remove(at);
            self.equate(sum, known) && self.fold_memos()
        })
    }

    /// Drops the nodes that are not wanted, with their cells. What pointed at them gets `orphan`.
    pub fn retain_nodes(&mut self, is_kept: impl Fn(usize) -> bool, orphan: Option<Content>) {
        let order: Vec<usize> = (0..self.nodes.len()).filter(|&at| is_kept(at)).collect();
        self.reorder_nodes(&order, orphan);
    }

    pub fn reorder_nodes(&mut self, order: &[usize], orphan: Option<Content>) {
        let new = |old: usize| order.iter().position(|&at| at == old);
        let moved = |spot: Spot| Some(Spot { holder: new(spot.holder)?, ..spot });
        let node = |old: &usize| {
            let node = &self.nodes[*old];
            let above = order
                .iter()
                .enumerate()
                .fold(0, |bits, (at, &old)| bits | (node.above >> old.min(31) & 1) << at.min(31));
            let place = if let Place::Under(holder) = node.place {
                new(holder).map_or(Place::Any, Place::Under)
            } else {
                node.place
            };
            Node { above, place, ..node.clone() }
        };
        self.nodes = order.iter().map(node).collect();
        let entry = |entry: &Entry| {
            let content = match entry.content {
                Content::Node(target) => new(target).map(Content::Node).or(orphan)?,
                Content::Address(spot) => moved(spot).map(Content::Address).or(orphan)?,
                other => other,
            };
            Some(Entry { spot: moved(entry.spot)?, content, ..*entry })
        };
        self.entries = self.entries.iter().filter_map(entry).collect();
    }
}
