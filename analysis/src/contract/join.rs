//! One state for two. It always exists: where the two disagree on which pointers are equal, the nodes
//! of the result may be aliases of each other.

use super::bits::{Id, Ids};
use super::node::{Cell, Elements, Fill, Kind, Life, Node, Null, Value, View, Written};
use super::numbers::range_of;
use super::state::{Loss, State};
use super::witness::Way;
use crate::heap::{INFINITE, Range};
use crate::schema::Hold;

/// What one of the two states has where the result has a node.
#[derive(Clone, Copy, PartialEq)]
enum Side {
    Node(Id),
    /// It has not looked there.
    Unread,
    Plain(Value),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Growth {
    Exact,
    /// A range that has grown since the first state is given up.
    Widened,
}

struct Join<'a> {
    sides: [&'a State; 2],
    growth: Growth,
    joined: State,
    /// By node of the result.
    pairs: Vec<[Side; 2]>,
    /// For each node of each side, the nodes of the result that it went into.
    images: [Vec<Ids>; 2],
    /// Nodes whose cell on that side is not in the result, each with its holder there.
    dropped: Vec<(usize, Id, Id, Written)>,
    filled: usize,
}

pub(super) fn join(first: &State, second: &State, growth: Growth) -> State {
    let images = [first, second]
        .map(|side| vec![Ids::default(); side.ids().last().map_or(0, |id| usize::from(id) + 1)]);
    let mut join = Join {
        sides: [first, second],
        growth,
        joined: State::default(),
        pairs: Vec::new(),
        images,
        dropped: Vec::new(),
        filled: 0,
    };
    join.pair_origins(|node| node.is_root() || node.is_changed(), true);
    let mut variables: Vec<u32> =
        first.variables.iter().chain(&second.variables).map(|(variable, _)| *variable).collect();
    crate::sets::sort(&mut variables);
    for variable in variables {
        let value = join.value([first, second].map(|side| side.variable(variable).unwrap_or(Value::Junk)));
        join.joined.variables.push((variable, value));
    }
    join.fill();
    join.pair_origins(|_| true, false);
    join.pair_views();
    join.fill();
    join.finish()
}

impl Join<'_> {
    fn is_paired(&self, side: usize, id: Id) -> bool {
        self.images[side][usize::from(id)].len() > 0
    }

    fn pair_origins(&mut self, is_wanted: impl Fn(&Node) -> bool, even_alone: bool) {
        let wanted =
            self.sides.iter().flat_map(|side| side.ids().map(|id| &side[id]).filter(|node| is_wanted(node)));
        let mut keys: Vec<u64> = wanted.filter_map(Node::key).collect();
        crate::sets::sort(&mut keys);
        for key in keys {
            let ids = self.sides.map(|side| side.with_key(key));
            let is_free = (0..2).all(|side| ids[side].map_or(even_alone, |id| !self.is_paired(side, id)));
            if is_free {
                self.node(ids.map(|id| id.map_or(Side::Unread, Side::Node)));
            }
        }
    }

    /// The elements that both remember, although no variable points at them.
    fn pair_views(&mut self) {
        let [first, second] = self.sides;
        for (left, own) in first.ids().filter_map(|id| Some((id, first[id].view?))) {
            let is_same = |right: &Id| {
                second[*right].view.is_some_and(|other| {
                    let is_pair = |ids: [Option<Id>; 2]| {
                        self.pairs.contains(&ids.map(|id| id.map_or(Side::Unread, Side::Node)))
                    };
                    (own.start, own.stride) == (other.start, other.stride)
                        && is_pair([Some(own.base), Some(other.base)])
                        && (is_pair([own.index.node(), other.index.node()])
                            || is_pair(
                                [&first[left], &second[*right]]
                                    .map(|view| view.cells.iter().find_map(|cell| cell.value.node())),
                            ))
                        && !self.is_paired(1, *right)
                })
            };
            if let Some(right) = second.ids().find(is_same).filter(|_| !self.is_paired(0, left)) {
                self.node([Side::Node(left), Side::Node(right)]);
            }
        }
    }

    fn node(&mut self, pair: [Side; 2]) -> Id {
        let is_shared = pair.iter().any(|side| matches!(side, Side::Node(_)));
        if let Some(known) = self.pairs.iter().position(|known| is_shared && *known == pair) {
            return known as Id;
        }
        let nodes = [0, 1].map(|side| self.source(pair, side));
        let mut node = attributes(&nodes[0], &nodes[1], self.growth);
        let is_second = |side: usize| matches!(pair[side], Side::Node(id) if self.is_paired(side, id));
        if is_second(0) || is_second(1) {
            let duty = |side: usize| nodes[side].duty.filter(|_| !is_second(side));
            (node.origin, node.duty, node.is_kept) = (None, duty(0).or(duty(1)), false);
            node.is_loose |= node.duty.is_none() && !node.is_number();
            node.is_unsettled = !node.is_number();
        }
        if node.origin.is_none() && node.fill == Fill::Given {
            node.fill = Fill::Unknown;
        }
        let id = self.joined.add(node);
        if !self.joined.has_overflowed {
            self.pairs.push(pair);
            for (side, images) in pair.iter().zip(&mut self.images) {
                if let Side::Node(own) = side {
                    images[usize::from(*own)].add(id);
                }
            }
        }
        id
    }

    /// One side of a pair as a node, without its cells.
    fn source(&self, pair: [Side; 2], side: usize) -> Node {
        let own =
            |side: usize| if let Side::Node(id) = pair[side] { Some(&self.sides[side][id]) } else { None };
        let bare = |node: &Node| Node {
            cells: Vec::new(),
            origin: node.origin.clone(),
            heir_of: node.heir_of.clone(),
            differs_from: node.differs_from.clone(),
            ..*node
        };
        match (own(side), pair[side], own(1 - side)) {
            (Some(node), ..) => bare(node),
            (_, Side::Unread, Some(other)) if other.is_number() => {
                Node { origin: other.origin.clone(), is_vague: other.is_vague, ..Node::number(Range::ALL) }
            }
            (_, Side::Unread, Some(other)) => {
                let kind = if other.is_root() { other.kind } else { Kind::Outer };
                let fill = if other.origin.is_some() { Fill::Given } else { Fill::Unknown };
                let elements = Elements { are_owned: other.elements.are_owned, ..Elements::default() };
                Node {
                    origin: other.origin.clone(),
                    size: other.size.filter(|_| other.is_root()),
                    elements,
                    ..Node::new(kind, other.layout, fill)
                }
            }
            (_, Side::Plain(Value::NULL), _) => {
                Node { null: Null::Yes, ..Node::new(Kind::Outer, None, Fill::Unknown) }
            }
            (_, Side::Plain(Value::Text | Value::Function(_)), _) => {
                Node::new(Kind::Static, None, Fill::Unknown)
            }
            (_, Side::Unread, None) => Node::new(Kind::Outer, None, Fill::Unknown),
            _ => Node { null: Null::Unset, ..Node::new(Kind::Outer, None, Fill::Unknown) },
        }
    }

    fn value(&mut self, values: [Value; 2]) -> Value {
        let blocks = [0, 1].map(|side| self.sides[side].block(values[side]));
        let is_address =
            |side: usize| blocks[side].is_some() || matches!(values[side], Value::Text | Value::Function(_));
        match values {
            [left, right] if left == right && left.node().is_none() => return left,
            _ if is_address(0) || is_address(1) => {}
            [Value::Owed, _] | [_, Value::Owed] => return Value::Owed,
            [Value::Unread, _] | [_, Value::Unread] => return Value::Unread,
            [Value::At(left, offset), Value::At(right, same)] if offset == same => {
                return Value::At(self.node([Side::Node(left), Side::Node(right)]), offset);
            }
            [Value::Junk, Value::NULL] | [Value::NULL, Value::Junk] => return Value::Junk,
            _ => return self.number(values),
        }
        let side = |value: Value, id: Option<Id>| match value {
            Value::Unread | Value::Owed => Side::Unread,
            _ => id.map_or(Side::Plain(value), Side::Node),
        };
        let places = [0, 1].map(|at| match values[at] {
            Value::At(id, offset) if blocks[at].is_some() => {
                Some((offset, self.sides[at][id].view.is_some()))
            }
            _ => None,
        });
        match places {
            [Some(left), Some(right)] if left == right => {
                Value::At(self.node([0, 1].map(|at| side(values[at], values[at].node()))), left.0)
            }
            [Some((offset, false)), None] | [None, Some((offset, false))] => {
                Value::At(self.node([0, 1].map(|at| side(values[at], blocks[at]))), offset)
            }
            [None, None] => Value::At(self.node(values.map(|value| side(value, None))), 0),
            _ => self.view(values, [0, 1].map(|at| side(values[at], blocks[at]))),
        }
    }

    /// For pointers at different offsets.
    fn view(&mut self, values: [Value; 2], bases: [Side; 2]) -> Value {
        let extents = (0..2).filter_map(|side| {
            let (state, Value::At(id, offset)) = (self.sides[side], values[side]) else { return None };
            Some(state[id].view.map_or_else(|| state.extent(id, offset), |view| (view.start, view.end)))
        });
        let (start, end) =
            extents.reduce(|left, right| (left.0.min(right.0), left.1.max(right.1))).unwrap_or_default();
        let base = self.node(bases);
        let view =
            View { start: if start < 0 { -super::node::FAR } else { start }, end, ..View::anywhere(base) };
        let id = self.joined.add(Node { view: Some(view), ..Node::new(Kind::Static, None, Fill::Unknown) });
        if !self.joined.has_overflowed {
            self.pairs.push([Side::Unread; 2]);
        }
        Value::At(id, 0)
    }

    fn number(&mut self, values: [Value; 2]) -> Value {
        let [Some(left), Some(right)] = [0, 1].map(|side| range_of(self.sides[side], values[side])) else {
            return Value::Data;
        };
        let is_nonzero = |side: usize| super::numbers::differs(self.sides[side], values[side], 0);
        let range = hull(left, right, self.growth);
        let unequal = (is_nonzero(0) && is_nonzero(1) && Range::new(0, 0).within(range)).then_some(0);
        let id = self.joined.add(Node { unequal, ..Node::number(range) });
        if !self.joined.has_overflowed {
            self.pairs.push([Side::Unread; 2]);
        }
        Value::At(id, 0)
    }

    /// Gives the new nodes their cells, which may make more nodes.
    fn fill(&mut self) {
        while let Some(&pair) = self.pairs.get(self.filled) {
            let id = self.filled as Id;
            self.filled += 1;
            let sides = self.sides;
            let nodes = [0, 1]
                .map(|side| if let Side::Node(own) = pair[side] { Some(&sides[side][own]) } else { None });
            if let [Some(Some(left)), Some(Some(right))] = nodes.map(|node| node.map(|node| node.view)) {
                let base = self.node([Side::Node(left.base), Side::Node(right.base)]);
                let is_alike = (left.start, left.stride) == (right.start, right.stride);
                let (index, stride) = if is_alike {
                    (self.value([left.index, right.index]), left.stride)
                } else {
                    (Value::Data, 0)
                };
                let start = if is_alike || left.start.min(right.start) >= 0 {
                    left.start.min(right.start)
                } else {
                    -super::node::FAR
                };
                let is_in_bounds = left.is_in_bounds && right.is_in_bounds;
                self.joined[id].view =
                    Some(View { base, start, end: left.end.max(right.end), index, stride, is_in_bounds });
            }
            let is_absent = |side: usize| match pair[side] {
                Side::Plain(value) => !matches!(value, Value::Text),
                _ => nodes[side].is_some_and(|node| node.null.is_null() || node.life == Life::Freed),
            };
            let absent = [is_absent(0), is_absent(1)];
            let present =
                [0, 1].map(|side| nodes[side].filter(|_| !absent[side]).map_or(&[][..], |node| &node.cells));
            let mut cells = Vec::with_capacity(present[0].len().max(present[1].len()));
            for piece in pieces(present) {
                cells.extend(self.cell(id, nodes, absent, piece));
            }
            self.joined[id].cells = cells;
        }
    }

    fn cell(&mut self, holder: Id, nodes: [Option<&Node>; 2], absent: [bool; 2], like: Cell) -> Option<Cell> {
        let read = |side: usize| {
            let node = nodes[side].filter(|_| !absent[side])?;
            let cells = &node.cells[node.overlapping(like.start, like.end)];
            let written = cells.iter().map(|cell| cell.written).max().unwrap_or(Written::No);
            Some((node.read(like.start, like.end).unwrap_or(Value::Unread), written))
        };
        let found = [read(0), read(1)];
        let mut values = found.map(|found| found.map_or(Value::Unread, |(value, _)| value));
        let written = match found.map(|found| found.map(|(_, written)| written)) {
            [Some(only), None] if absent[1] => only,
            [None, Some(only)] if absent[0] => only,
            [left, right] if left.unwrap_or(Written::No) == right.unwrap_or(Written::No) => {
                left.unwrap_or(Written::No)
            }
            _ => Written::Maybe,
        };
        if let Some(side) = (0..2).find(|&side| !absent[side] && absent[1 - side]) {
            let value = self.alone(side, values[side]);
            return Some(Cell { value, written, ..like });
        }
        let ids = [0, 1].map(|side| values[side].node());
        let pair = ids.map(|id| id.map_or(Side::Unread, Side::Node));
        let clashes = (0..2).any(|side| ids[side].is_some_and(|id| self.is_paired(side, id)))
            && !self.pairs.contains(&pair);
        let is_telling = (0..2).any(|side| {
            ids[side].is_some_and(|id| {
                let node = &self.sides[side][id];
                node.life > Life::Exposed || matches!(node.null, Null::Yes | Null::Maybe)
            })
        });
        let is_idle = values.contains(&Value::Unread)
            && !is_telling
            && !ids.iter().flatten().any(|_| self.pairs.contains(&pair));
        if written == Written::No && (clashes || is_idle) && like.value.node().is_some() {
            let dropped = (0..2)
                .filter_map(|side| Some((side, self.sides[side].block(values[side])?, holder, written)));
            self.dropped.extend(dropped.filter(|_| like.hold != Hold::Inner).collect::<Vec<_>>());
            let is_anonymous =
                (0..2).any(|side| ids[side].is_some_and(|id| self.sides[side][id].origin.is_none()));
            let is_given = self.joined[holder].fill == Fill::Given;
            return (is_anonymous && is_given || matches!(self.joined[holder].fill, Fill::Zero | Fill::Junk))
                .then_some(Cell { value: Value::Unread, written, ..like });
        }
        // A pointer that may have been cleared must not pass for an untested one.
        if like.is_pointer && values.contains(&Value::NULL) && values.contains(&Value::Unread) {
            let id = self.node([Side::Plain(Value::NULL), Side::Unread]);
            return Some(Cell { value: Value::At(id, 0), written, ..like });
        }
        if !like.is_pointer && values.contains(&Value::Junk) {
            values = values.map(|value| {
                if value == Value::Junk && like.value != Value::Junk { Value::Unread } else { value }
            });
        }
        let value = match self.value(values) {
            Value::Data => Value::Unread,
            value => value,
        };
        if value == Value::Unread
            && self.joined[holder].fill == Fill::Unknown
            && self.joined[holder].origin.is_none()
        {
            return None;
        }
        if values[0] != values[1] && (ids[0].is_none() || ids[1].is_none()) && !values.contains(&Value::NULL)
        {
            self.joined.unsettle(value);
        }
        Some(Cell { value, written, ..like })
    }

    /// A value in a block that the other side does not have.
    fn alone(&mut self, side: usize, value: Value) -> Value {
        let Value::At(own, offset) = value else { return value };
        let state = self.sides[side];
        if let Some(view) = state[own].view {
            let base = self.alone(side, Value::At(view.base, 0)).node().unwrap_or_default();
            let id = self.joined.add(Node {
                view: Some(View { base, index: Value::Data, stride: 0, ..view }),
                ..Node::new(Kind::Static, None, Fill::Unknown)
            });
            if !self.joined.has_overflowed {
                self.pairs.push([Side::Unread; 2]);
            }
            return Value::At(id, 0);
        }
        if let Some(known) = self.images[side][usize::from(own)].into_iter().next() {
            return Value::At(known, offset);
        }
        let mut pair = [Side::Plain(Value::NULL); 2];
        pair[side] = Side::Node(own);
        let id = self.node(pair);
        let node = &state[own];
        self.joined[id] = Node {
            cells: Vec::new(),
            aliases: Ids::default(),
            above: Ids::default(),
            origin: None,
            differs_from: None,
            heir_of: node.heir_of.clone(),
            fill: if node.fill == Fill::Given { Fill::Unknown } else { node.fill },
            ..*node
        };
        Value::At(id, offset)
    }

    fn finish(mut self) -> State {
        let [first, second] = self.sides;
        for side in 0..2 {
            let image =
                |ids: Ids| ids.fold(Ids::default(), |all, id| all | self.images[side][usize::from(id)]);
            for own in self.sides[side].ids() {
                let node = &self.sides[side][own];
                let (aliases, above) = (image(node.aliases | Ids::of(own)), image(node.above));
                for id in
                    self.images[side][usize::from(own)].filter(|_| !node.is_number() && !node.null.is_null())
                {
                    let joined = &mut self.joined[id];
                    joined.aliases = (joined.aliases | aliases).without(Ids::of(id));
                    joined.above = (joined.above | above).without(Ids::of(id));
                }
                // A node that the result does not have still holds what it held.
                if !self.is_paired(side, own) && node.life != Life::Freed {
                    for cell in node.cells.iter().filter(|cell| cell.hold != Hold::Inner) {
                        let holder = image(Ids::of(self.sides[side].base(own)) | node.above).next();
                        let target = self.sides[side].block(cell.value);
                        self.dropped.extend(
                            target.map(|target| (side, target, holder.unwrap_or(Id::MAX), cell.written)),
                        );
                    }
                }
            }
        }
        let owning = |node: &Node| {
            let holds = |cell: &&Cell| {
                cell.hold.owns()
                    || cell.hold != Hold::Inner
                        && cell.value.node().is_some_and(|id| self.joined[id].kind == Kind::Fresh)
            };
            node.cells.iter().filter(holds).filter_map(|cell| cell.value.node()).collect::<Ids>()
        };
        let held = self.joined.ids().fold(Ids::default(), |all, id| all | owning(&self.joined[id]));
        for &(side, own, holder, written) in &self.dropped {
            for id in self.images[side][usize::from(own)].without(held) {
                let other = if let Side::Node(other) = self.pairs[usize::from(id)][1 - side] {
                    Some(other)
                } else {
                    None
                };
                let is_held = |other: Id| {
                    self.dropped.iter().any(|dropped| (dropped.0, dropped.1) == (1 - side, other))
                };
                let duty = other.filter(|&other| !is_held(other)).and_then(|other| {
                    self.sides[1 - side][other].duty.filter(|_| !self.sides[1 - side][other].null.is_null())
                });
                if holder != Id::MAX {
                    self.joined.loosen(id, holder, written);
                }
                (self.joined[id].duty, self.joined[id].is_loose) = (duty, true);
                self.joined[id].is_unsettled |= duty.is_some();
            }
        }
        let mut joined = self.joined;
        joined.blurred = first.blurred;
        joined.blurred |= second.blurred;
        (joined.lost, joined.handler) =
            (Loss::either([first.lost, second.lost]), first.handler.or(second.handler));
        joined.way = Way::either(&first.way, &second.way);
        if let Some(loss) = &mut joined.lost {
            loss.is_sure = [first, second]
                .iter()
                .all(|side| side.lost.is_some_and(|own| own.is_sure && own.spot == loss.spot));
        }
        joined.has_overflowed |= first.has_overflowed || second.has_overflowed;
        joined
    }
}

/// The bytes that either side has a cell for, cut wherever one starts or ends. Each is like the shorter cell.
fn pieces(mut sides: [&[Cell]; 2]) -> Vec<Cell> {
    let (mut pieces, mut from) = (Vec::new(), i64::MIN);
    loop {
        let next = sides.map(<[Cell]>::first);
        let Some(start) = next.iter().flatten().map(|cell| cell.start.max(from)).min() else { return pieces };
        let end = next
            .iter()
            .flatten()
            .map(|cell| if cell.start > start { cell.start } else { cell.end })
            .min()
            .unwrap_or(start);
        let like = next
            .into_iter()
            .flatten()
            .filter(|cell| cell.start <= start)
            .min_by_key(|cell| (cell.end - cell.start, cell.value.node().is_none()));
        pieces.extend(like.map(|like| Cell { start, end, ..*like }));
        from = end;
        sides = sides
            .map(|cells| if cells.first().is_some_and(|cell| cell.end <= end) { &cells[1..] } else { cells });
    }
}

fn hull(first: Range, second: Range, growth: Growth) -> Range {
    let Range { least, most } = first.hull(second);
    if growth == Growth::Exact {
        return Range::new(least, most);
    }
    Range::new(
        if least == first.least {
            least
        } else {
            [1, 0, -1].into_iter().find(|&bound| bound <= least).unwrap_or(-INFINITE)
        },
        if most == first.most {
            most
        } else {
            [-1, 0, 1].into_iter().find(|&bound| bound >= most).unwrap_or(INFINITE)
        },
    )
}

/// All but the cells and the relations to other nodes.
fn attributes(first: &Node, second: &Node, growth: Growth) -> Node {
    let origin = first.origin.clone().filter(|_| first.key() == second.key());
    if first.is_number() || second.is_number() {
        let lacks = |node: &Node, value: i64| {
            node.unequal == Some(value) || !Range::new(value.into(), value.into()).within(node.range)
        };
        let range = hull(first.range, second.range, growth);
        let is_inside = |value: &i64| Range::new((*value).into(), (*value).into()).within(range);
        let unequal = [first.unequal, second.unequal, Some(0)]
            .into_iter()
            .flatten()
            .find(|&value| is_inside(&value) && lacks(first, value) && lacks(second, value));
        let is_vague = first.is_vague || second.is_vague || origin.is_none() && first.range != second.range;
        return Node {
            origin,
            unequal,
            is_vague,
            was_read: first.was_read && second.was_read,
            ..Node::number(range)
        };
    }
    let (null, is_vague) = (first.null.or(second.null), first.is_vague || second.is_vague);
    let since =
        first.since.filter(|_| (first.life, first.null.is_null()) == (second.life, second.null.is_null()));
    let is_absent = |node: &Node| {
        node.null.is_null() || node.null == Null::Unset && node.layout.is_none() && node.duty.is_none()
    };
    let (first, second) = match (is_absent(first), is_absent(second)) {
        (true, false) => (second, second),
        (false, true) => (first, first),
        _ => (first, second),
    };
    let kind = match (first.kind, second.kind) {
        (left, right) if left == right => left,
        (Kind::Fresh, Kind::Outer) | (Kind::Outer, Kind::Fresh) => Kind::Outer,
        _ => Kind::Static,
    };
    let fill = match (first.life, second.life) {
        (Life::Freed, _) => second.fill,
        (_, Life::Freed) => first.fill,
        _ if first.fill == second.fill => first.fill,
        _ => Fill::Unknown,
    };
    let layout = [first.layout, second.layout]
        .into_iter()
        .flatten()
        .rev()
        .max_by_key(|layout| (layout.is_record(), layout.size));
    Node {
        origin,
        null,
        life: if first.life == second.life {
            first.life
        } else {
            first.life.max(second.life).min(Life::Doubtful)
        },
        duty: first.duty.or(second.duty),
        is_loose: first.is_loose || second.is_loose,
        is_kept: first.is_kept && second.is_kept,
        was_read: first.was_read || second.was_read,
        is_vague,
        is_unsettled: first.is_unsettled
            || second.is_unsettled
            || (first.duty.is_some(), first.is_kept, first.life)
                != (second.duty.is_some(), second.is_kept, second.life),
        since: since.or(first.since.filter(|_| first.life == Life::Freed && second.life == Life::Freed)),
        was_compared: first.was_compared && second.was_compared,
        differs_from: first.differs_from.clone().filter(|_| first.differs_from == second.differs_from),
        is_element: first.is_element || second.is_element,
        // What matters most of a source is whether a chain may end there.
        source: if second.null == Null::Maybe && first.null != Null::Maybe {
            second.source.or(first.source)
        } else {
            first.source.or(second.source)
        },
        owner: match (first.duty, second.duty) {
            (Some(_), None) => first.owner,
            (None, Some(_)) => second.owner,
            _ => first.owner.filter(|_| first.owner == second.owner),
        },
        size: first.size.filter(|_| first.size == second.size),
        elements: Elements {
            are_owned: first.elements.are_owned || second.elements.are_owned,
            are_drained: first.elements.are_drained || second.elements.are_drained,
            emptied: first.elements.emptied.or(second.elements.emptied),
        },
        heir_of: first.heir_of.clone().or(second.heir_of.clone()),
        roots: first.roots | second.roots,
        ..Node::new(kind, layout, fill)
    }
}
