//! The join of two states with the same outline, and what it costs.

mod ints;
mod tables;

use std::hash::{Hash, Hasher};

use ints::Terms;

use super::{
    Block, Cell, Class, Lin, Link, Measured, Node, NodeId, Pointer, Precision, State, Summary, Value,
};

#[derive(Clone, Copy)]
pub(crate) struct Joining<'a> {
    pub precision: Precision,
    /// Widen the left state, stopping growing integers at these values.
    pub thresholds: Option<&'a [i128]>,
}

/// How two states differ. If they differ in one place only, their join is their union.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Differences {
    /// Whether the join says less than the left, and than the right state.
    pub grew: [bool; 2],
    /// Places that are null on one side only.
    pub presence: u32,
    pub predicates: u32,
    pub integers: u32,
    /// Those of `integers` that have no value in common.
    pub flags: u32,
}

/// A node of the left (0) or right (1) state.
type Sided = (usize, NodeId);

/// A node's partner on the other side, and the node of the join that stands for it.
type Match = (Option<NodeId>, NodeId);

struct Join<'a> {
    sides: [&'a State; 2],
    how: Joining<'a>,
    out: State,
    /// By side and node.
    matched: [Vec<Option<Match>>; 2],
    pending: Vec<(NodeId, NodeId, NodeId)>,
    arrays: Vec<(NodeId, NodeId, NodeId)>,
    /// Bindings that only one side has; they are translated once every node has its match.
    borrowed: Vec<(NodeId, usize, Link, Value)>,
    terms: Terms<'a>,
    /// The lengths of arrays that differ by more than one element a step.
    leaping: Vec<[Lin; 2]>,
    /// The constant lengths of arrays, at which an index is likely to stop.
    lengths: Vec<i128>,
    differences: Differences,
}

impl State {
    /// A state that covers both, if their outlines agree. Both must be canonical; the result is not.
    pub fn join(&self, other: &Self, how: Joining) -> Option<(Self, Differences)> {
        let same_globals =
            self.globals.iter().map(|(symbol, _)| symbol).eq(other.globals.iter().map(|(symbol, _)| symbol));
        if (self.held.len(), self.variables.len()) != (other.held.len(), other.variables.len())
            || !same_globals
        {
            return None;
        }
        // A length that doubles must not be written as twice something: no index could be compared with it.
        let first = self.join_in(other, how, &[])?;
        match first.leaping.clone()[..] {
            [] => Some(first.conclude()),
            ref units => self.join_in(other, how, units).map(Join::conclude),
        }
    }

    fn join_in<'a>(&'a self, other: &'a Self, how: Joining<'a>, units: &'a [[Lin; 2]]) -> Option<Join<'a>> {
        let mut join = Join {
            sides: [self, other],
            how,
            out: self.blank(self.regions.or(other.regions)),
            matched: [vec![None; self.capacity()], vec![None; other.capacity()]],
            pending: Vec::with_capacity(self.capacity()),
            arrays: Vec::new(),
            borrowed: Vec::new(),
            terms: Terms::new(units),
            leaping: Vec::new(),
            lengths: Vec::new(),
            differences: Differences::default(),
        };
        join.differences.grew = [self.regions != join.out.regions, other.regions != join.out.regions];
        for ((symbol, left), (_, right)) in self.globals.iter().zip(&other.globals) {
            let address = join.value(*left, *right)?;
            join.out.globals.push((*symbol, address));
        }
        join.out.held = join.values(&self.held, &other.held)?;
        join.out.variables = join.values(&self.variables, &other.variables)?;
        join.finish()?;
        Some(join)
    }

    /// A number that is equal for any two states that have a join, and differs for most others.
    pub fn outline(&self) -> u64 {
        let mut hasher = rustc_hash::FxHasher::default();
        let mut order: smallvec::SmallVec<[NodeId; 16]> = smallvec::SmallVec::new();
        let mut meet = |place: i64, value: Value, order: &mut smallvec::SmallVec<[NodeId; 16]>| {
            let Some(pointer) = value.pointer() else { return };
            let storage = match self.node(pointer.node) {
                Node::Block(block) => Some(block.header.storage),
                // These may be joined with null.
                Node::Summary(summary) if summary.binding(Link::Exit).is_none() => return,
                _ => None,
            };
            let known = order.iter().position(|&known| known == pointer.node);
            let inert = storage.is_some_and(|storage| storage.is_inert());
            order.extend((known.is_none() && !inert).then_some(pointer.node));
            (place, pointer.port, storage, known).hash(&mut hasher);
        };
        (0..).zip(self.roots()).for_each(|(place, root)| meet(place, root, &mut order));
        let mut next = 0;
        while let Some(&id) = order.get(next) {
            next += 1;
            let place = (next as i64) << 32;
            match self.node(id) {
                Node::Block(block) => {
                    block.cells.iter().for_each(|cell| meet(place ^ cell.start, cell.value, &mut order))
                }
                Node::Summary(summary) => {
                    summary.binding(Link::Exit).into_iter().for_each(|exit| meet(place, exit, &mut order))
                }
                Node::Withheld { .. } => {}
            }
        }
        hasher.finish()
    }
}

impl Join<'_> {
    fn conclude(mut self) -> (State, Differences) {
        self.lengths.extend(self.how.thresholds.unwrap_or_default());
        let thresholds = self.how.thresholds.map(|_| &self.lengths[..]);
        self.out.facts =
            self.terms.facts(self.sides.map(|side| &side.facts), thresholds, &mut self.differences);
        (self.out, self.differences)
    }

    fn finish(&mut self) -> Option<()> {
        loop {
            if let Some((left, right, id)) = self.pending.pop() {
                let node = self.node(left, right, id)?;
                self.out.set(id, node);
            } else if let Some((left, right, id)) = self.arrays.pop() {
                self.tables(left, right, id)?;
            } else {
                let unmatched = |side: usize| {
                    self.sides[side]
                        .nodes()
                        .map(|(id, _)| id)
                        .find(|id| self.matched[side][id.index()].is_none())
                };
                match (unmatched(0), unmatched(1)) {
                    (None, None) => break,
                    (left, right) => self.pair(left?, right?)?,
                };
            }
        }
        for (id, side, link, value) in std::mem::take(&mut self.borrowed) {
            let value = match value {
                Value::Pointer(pointer) => {
                    Value::Pointer(Pointer { node: self.matched[side][pointer.node.index()]?.1, ..pointer })
                }
                other => other,
            };
            match self.out.summary(id).binding(link) {
                Some(known) => (known == value).then_some(())?,
                None => self.out.summary_mut(id).bind(link, value),
            }
        }
        Some(())
    }

    fn grow(&mut self, left: bool, right: bool) {
        self.differences.grew[0] |= left;
        self.differences.grew[1] |= right;
    }

    fn values(&mut self, left: &[Value], right: &[Value]) -> Option<Vec<Value>> {
        let mut joined = left.to_vec();
        for (value, other) in joined.iter_mut().zip(right) {
            // Most variables are dead.
            if !matches!((&value, other), (Value::Uninitialised, Value::Uninitialised)) {
                *value = self.value(*value, *other)?;
            }
        }
        Some(joined)
    }

    fn value(&mut self, left: Value, right: Value) -> Option<Value> {
        let vague = |value: Value| matches!(value, Value::Uninitialised | Value::Data | Value::Int(_));
        Some(match (left, right) {
            (Value::Int(left), Value::Int(right)) => Value::Int(self.terms.pair(left, right)),
            (Value::Pointer(left), Value::Pointer(right)) => {
                (left.port == right.port && self.may_vary(left, right.offset)).then_some(())?;
                let node = self.pair(left.node, right.node)?;
                Value::Pointer(Pointer {
                    node,
                    port: left.port,
                    offset: self.terms.pair(left.offset, right.offset),
                })
            }
            (Value::Pointer(pointer), Value::NULL) => self.optional(0, pointer)?,
            (Value::NULL, Value::Pointer(pointer)) => self.optional(1, pointer)?,
            (Value::Weak { region, offset }, Value::Weak { region: other, offset: same })
                if offset == same =>
            {
                self.grow(other & !region != 0, region & !other != 0);
                Value::Weak { region: region | other, offset }
            }
            _ if left == right => left,
            _ if vague(left) && vague(right) => {
                self.grow(left != Value::Data, right != Value::Data);
                self.differences.integers += 1;
                self.differences.flags += u32::from(left != Value::Data && right != Value::Data);
                Value::Data
            }
            _ => return None,
        })
    }

    /// Whether two offsets may be one cursor moving through an array, rather than two fields.
    fn may_vary(&self, left: Pointer, right: Lin) -> bool {
        let class = match self.sides[0].node(left.node) {
            Node::Block(block) => block.header.class,
            Node::Summary(summary) => {
                summary.first_kinds().next().map_or(Class::UNTYPED, |kind| kind.header.class)
            }
            Node::Withheld { .. } => Class::UNTYPED,
        };
        let (Some(layout), Some(left), Some(right)) =
            (class.layout, left.offset.constant(), right.constant())
        else {
            return true;
        };
        let in_array = || {
            u64::try_from(left.min(right))
                .is_ok_and(|offset| layout.fields_at(offset).any(|field| field.repeat.is_some()))
        };
        left == right
            || left.abs_diff(right) % layout.size.max(1) == 0
            || left.min(right) >= layout.size as i64
            || in_array()
    }

    fn pair(&mut self, left: NodeId, right: NodeId) -> Option<NodeId> {
        match (self.matched[0][left.index()], self.matched[1][right.index()]) {
            (Some((partner, id)), _) if partner == Some(right) => return Some(id),
            (None, None) => {}
            // Who shares an inert block does not matter.
            _ if self.sides[0].node(left).is_inert() && self.sides[1].node(right).is_inert() => {}
            _ => return None,
        }
        let id = self.out.reserve();
        self.matched[0][left.index()] = Some((Some(right), id));
        self.matched[1][right.index()] = Some((Some(left), id));
        self.pending.push((left, right, id));
        Some(id)
    }

    /// A summary on one side where the other has null.
    fn optional(&mut self, side: usize, pointer: Pointer) -> Option<Value> {
        pointer.offset.constant()?;
        let node = match self.matched[side][pointer.node.index()] {
            Some((partner, id)) => partner.is_none().then_some(id)?,
            None => {
                let summary = self.sides[side].node(pointer.node).summary()?;
                summary.binding(Link::Exit).is_none().then_some(())?;
                self.differences.presence += 1;
                self.differences.grew[1 - side] = true;
                self.differences.grew[side] |= !summary.nullable;
                let id = self.out.add(Node::Summary(Summary {
                    nullable: true,
                    bindings: Vec::new(),
                    ..summary.clone()
                }));
                self.adopt((side, pointer.node), id);
                id
            }
        };
        Some(Value::Pointer(Pointer { node, ..pointer }))
    }

    /// Lets `id` stand for a summary that has no partner.
    fn adopt(&mut self, (side, old): Sided, id: NodeId) {
        self.matched[side][old.index()] = Some((None, id));
        self.borrowed.extend(
            self.sides[side].summary(old).bindings.iter().map(|&(link, value)| (id, side, link, value)),
        );
    }

    fn node(&mut self, left: NodeId, right: NodeId, id: NodeId) -> Option<Node> {
        // A node that was never touched should stay so while there is room.
        let touched =
            |side: usize, id: NodeId| self.sides[side].node(id).any_header(|header| !header.marks.is_empty());
        self.differences.presence += u32::from(touched(0, left) != touched(1, right));
        match (self.sides[0].node(left), self.sides[1].node(right)) {
            (Node::Block(a), Node::Block(b)) => {
                if !a.tables.is_empty() || !b.tables.is_empty() {
                    self.arrays.push((left, right, id));
                }
                self.block(a, b).map(Node::Block)
            }
            (Node::Summary(a), Node::Summary(b)) => self.summary(a, b, id).map(Node::Summary),
            (a, b) => (a == b).then(|| a.clone()),
        }
    }

    fn summary(&mut self, left: &Summary, right: &Summary, id: NodeId) -> Option<Summary> {
        let exits = [left, right].map(|summary| summary.binding(Link::Exit).is_some());
        (left.has_spine() == right.has_spine() && exits[0] == exits[1]).then_some(())?;
        let mut bindings = Vec::new();
        for &(link, value) in &left.bindings {
            match right.binding(link) {
                Some(other) if value.is_address() == other.is_address() => {
                    bindings.push((link, self.value(value, other)?))
                }
                Some(_) => return None,
                None => self.borrowed.push((id, 0, link, value)),
            }
        }
        for &(link, value) in right.bindings.iter().filter(|(link, _)| left.binding(*link).is_none()) {
            self.borrowed.push((id, 1, link, value));
            self.grow(true, false);
        }
        // Links that only one side has tell where in a tree it hangs, which its owner's summary must agree with.
        let placed =
            |summary: &Summary| summary.bindings.iter().filter(|(link, _)| link.edge().is_some()).count();
        let apart = placed(left) != placed(right)
            && left
                .binding(Link::Parent)
                .and_then(Value::pointer)
                .is_some_and(|parent| parent.port != super::Port::Root);
        self.differences.presence += u32::from(apart);
        let covers = [left.covers(right), right.covers(left)];
        // Taking the wider side as it is would let its integers grow for ever.
        let replaces = !covers[0] && covers[1] && self.how.thresholds.is_none();
        let mut summary = Summary { bindings, ..if replaces { right } else { left }.clone() };
        if !covers[0] && !replaces {
            summary.unite(right, self.how.precision).ok()?;
        }
        let unchanged = (summary.nullable, &summary.start, &summary.grammar)
            == (left.nullable, &left.start, &left.grammar);
        self.grow(!unchanged, !covers[1]);
        self.differences.presence += u32::from(left.nullable != right.nullable);
        self.differences.predicates += u32::from(covers != [true; 2] && left.nullable == right.nullable);
        Some(summary)
    }

    fn block(&mut self, left: &Block, right: &Block) -> Option<Block> {
        (left.header.storage == right.header.storage).then_some(())?;
        let mut header = left.header.clone();
        header.absorb(&right.header);
        if header.storage.is_inert() && left != right {
            let mut block = left.generalised();
            block.header.untested = header.untested;
            self.grow(block != *left, block != *right);
            return Some(block);
        }
        (left.header.class == right.header.class).then_some(())?;
        self.grow(!left.header.covers(&right.header), !right.header.covers(&left.header));
        let size = self.terms.pair(left.size, right.size);
        let mut block = Block {
            header,
            size,
            cells: Vec::with_capacity(left.cells.len()),
            tables: Vec::new(),
            text: left.text,
            string: self.string(left.string, right.string),
        };
        if size.unknown != 0 && self.all_zeroes([left, right], size) {
            block.cells.push(Cell::new(0, crate::heap::ENDLESS, Value::NULL));
            return Some(block);
        }
        let (mut rest, mut at) = ([&left.cells[..], &right.cells[..]], i64::MIN);
        while let [[first, more @ ..], [second, others @ ..]] = rest
            && (first.start, first.end) == (second.start, second.end)
        {
            let cell = self.cell([*first, *second], [left, right])?;
            if cell.value != Value::Uninitialised {
                block.cells.push(cell);
            }
            rest = [more, others];
        }
        // From here on the cells of one side cut those of the other.
        while let Some(start) =
            rest.iter().filter_map(|cells| cells.first()).map(|cell| cell.start.max(at)).min()
        {
            let border = |cell: &Cell| if cell.start > start { cell.start } else { cell.end };
            at = rest.iter().filter_map(|cells| cells.first()).map(border).min()?;
            let mut pieces = [Cell::new(start, at, Value::Uninitialised); 2];
            for (side, cells) in rest.iter_mut().enumerate() {
                let Some(cell) = cells.first().filter(|cell| cell.start <= start) else { continue };
                pieces[side] = cell.cropped(start, at);
                if pieces[side].value != cell.value {
                    (!cell.value.is_address()).then_some(())?;
                    self.differences.grew[side] = true;
                }
                *cells = &cells[usize::from(cell.end == at)..];
            }
            let cell = self.cell(pieces, [left, right])?;
            block.cells.extend((cell.value != Value::Uninitialised).then_some(cell));
        }
        block.coalesce();
        Some(block)
    }

    fn string(&mut self, left: Option<Measured>, right: Option<Measured>) -> Option<Measured> {
        let Some((left, right)) = left.zip(right).filter(|(left, right)| left.start == right.start) else {
            self.grow(left.is_some(), right.is_some());
            return None;
        };
        let (end, origin) = (left.end.max(right.end), left.origin.min(right.origin));
        self.grow((end, origin) != (left.end, left.origin), (end, origin) != (right.end, right.origin));
        Some(Measured { end, origin, length: self.terms.pair(left.length, right.length), ..left })
    }

    fn cell(&mut self, cells: [Cell; 2], blocks: [&Block; 2]) -> Option<Cell> {
        let [left, right] = cells;
        if let Some(lazy) = cells
            .iter()
            .position(|cell| matches!(cell.value, Value::Lazy(_)))
            .filter(|_| left.value != right.value)
        {
            // A null that the program stored must not pass for whatever the caller had there.
            let (other, header) = (cells[1 - lazy].value, &blocks[1 - lazy].header);
            let stored_null = other == Value::NULL
                && !header.pristine
                && header.class.pointer_fields().any(|field| field == left.start);
            (matches!(other, Value::Int(_) | Value::Data) && !stored_null).then_some(())?;
            self.differences.grew[1 - lazy] = true;
            self.differences.integers += 1;
            return Some(cells[lazy]);
        }
        let wide = left.end - left.start > 16 && left.value != right.value;
        let mixed = left.signed != right.signed && left.value != Value::NULL && right.value != Value::NULL;
        if (wide || mixed) && matches!((left.value, right.value), (Value::Int(_), Value::Int(_))) {
            self.grow(true, true);
            return Some(Cell { value: Value::Data, ..left });
        }
        Some(Cell {
            value: self.value(left.value, right.value)?,
            signed: left.signed || right.signed,
            ..left
        })
    }
}
