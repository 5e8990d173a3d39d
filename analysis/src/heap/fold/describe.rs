//! The exact grammar of the nodes that a plan puts into one summary.

use smallvec::{SmallVec, smallvec};

use super::forest::{Arrow, Seat};
use super::plan::{Fate, Plan, Snag, can_weaken, is_popular};
use crate::heap::{
    Block, Edge, Facts, Form, Forms, Kind, KindId, KindIds, Lin, Link, Node, NodeId, Pointer, Port, Provider,
    Slot, Spine, Summary, Value, unfold,
};
use crate::limits::LIMITS;

pub(super) struct Description<'a> {
    plan: &'a Plan<'a>,
    root: NodeId,
    kinds: Vec<Kind>,
    bindings: Vec<(Link, Value)>,
}

/// Where in the tree a pointer stands.
#[derive(Clone, Copy)]
struct Position<'a> {
    arrow: Arrow,
    /// The field that holds it.
    edge: Edge,
    /// The summary that it is somewhere inside of; `None` in a block or a summary's first block.
    deep_in: Option<&'a Summary>,
}

impl<'a> Description<'a> {
    pub fn of(plan: &'a Plan<'a>, root: NodeId) -> Result<Summary, Snag> {
        let mut description = Self { plan, root, kinds: Vec::new(), bindings: Vec::new() };
        let start = description.node(root)?;
        let nullable = plan.forest.state.node(root).summary().is_some_and(|summary| summary.nullable);
        description.bindings.sort_unstable_by_key(|(link, _)| *link);
        Ok(Summary {
            grammar: description.kinds.into(),
            start,
            nullable,
            normal: false,
            bindings: description.bindings,
        })
    }

    fn node(&mut self, id: NodeId) -> Result<KindIds, Snag> {
        match self.plan.forest.state.node(id) {
            Node::Block(block) => Ok(smallvec![self.block(id, block)?]),
            Node::Summary(summary) => self.summary(id, summary),
            Node::Withheld { .. } => unreachable!("withheld nodes stay concrete"),
        }
    }

    fn push(&mut self, kind: Kind) -> KindId {
        self.kinds.push(kind);
        self.kinds.len() as KindId - 1
    }

    fn block(&mut self, id: NodeId, block: &Block) -> Result<KindId, Snag> {
        let (state, mut slots) = (self.plan.forest.state, Vec::with_capacity(block.cells.len()));
        for cell in &block.cells {
            let forms = match cell.value {
                Value::Pointer(to) if !state.node(to.node).is_inert() => {
                    let edge = block.header.class.edge(cell.start);
                    let arrow = Arrow { from: id, seat: Seat::Cell(cell.start), edge: Some(edge), to };
                    self.pointer(Position { arrow, edge, deep_in: None })?
                }
                _ if block.header.pristine => smallvec![Form::Lazy(Provider::Caller)],
                value => smallvec![self.plain(value)],
            };
            slots.push(Slot { start: cell.start, end: cell.end, signed: cell.signed, stride: 0, forms });
        }
        for table in &block.tables {
            let mut forms = Forms::new();
            for run in &table.runs {
                forms.extend(self.node(run.node)?.into_iter().map(|kind| Form::Child { kind, offset: 0 }));
            }
            slots.push(Slot {
                start: table.start,
                end: table.end,
                signed: false,
                stride: table.stride,
                forms,
            });
        }
        slots.sort_unstable_by_key(|slot| slot.start);
        let size = bounds(&state.facts, block.size);
        Ok(self.push(Kind { header: block.header.clone(), spine: self.plan.spine[id.index()], size, slots }))
    }

    /// The form of a value that leads to no node of the tree.
    fn plain(&mut self, value: Value) -> Form {
        let state = self.plan.forest.state;
        match value {
            Value::Uninitialised => Form::Uninitialised,
            Value::Data => Form::Data,
            Value::Lazy(provider) => Form::Lazy(provider),
            Value::Function(symbol) => Form::Function(symbol),
            Value::Weak { region, offset } => Form::Weak { region, offset },
            Value::Int(term) => {
                let (least, most) = bounds(&state.facts, term);
                Form::Int { least, most }
            }
            Value::Pointer(pointer) => {
                Form::Child { kind: self.push(Kind::inert(state.block(pointer.node))), offset: 0 }
            }
        }
    }

    /// Copies a summary's kinds into their new place: apart for its first block and for its spine.
    fn summary(&mut self, id: NodeId, summary: &'a Summary) -> Result<KindIds, Snag> {
        let (state, place) = (self.plan.forest.state, self.plan.spine[id.index()]);
        let recurring: SmallVec<[Link; 4]> = (summary.bindings.iter().map(|(link, _)| *link))
            .filter(|link| link.edge().is_some_and(|edge| summary.contains(edge)))
            .collect();
        recurring.iter().try_for_each(|&link| self.keep(id, summary, link))?;
        let mut copies: Vec<[[Option<KindId>; 2]; 2]> = vec![Default::default(); summary.grammar.len()];
        let mut copy = |this: &mut Self, old: KindId, first: bool, on_spine: bool| {
            let key = (old, first, on_spine && summary.kind(old).spine != Spine::Off);
            let known = &mut copies[old as usize][usize::from(first)][usize::from(key.2)];
            known.map(|new| (new, None)).unwrap_or_else(|| {
                let new = *known.insert(this.push(summary.kind(old).clone()));
                (new, Some((key, new)))
            })
        };
        let (start, pending): (KindIds, Vec<_>) =
            summary.start.iter().map(|&old| copy(self, old, true, true)).unzip();
        let mut pending: Vec<_> = pending.into_iter().flatten().collect();
        // Many kinds hold the same link, and an owned exit is described only once.
        let mut described: Vec<(_, Forms)> = Vec::new();
        while let Some(((old, first, on_spine), new)) = pending.pop() {
            let mut kind = summary.kind(old).clone();
            let onward = kind.spine_slot().filter(|_| on_spine).map(|slot| slot.start);
            for slot in &mut kind.slots {
                for form in std::mem::take(&mut slot.forms) {
                    let link =
                        form.link().filter(|link| *link != Link::Itself && (first || *link != Link::Parent));
                    let link = link.filter(|link| link.edge().is_none_or(|edge| !summary.contains(edge)));
                    match (form, link.map(|link| (link, summary.binding(link)))) {
                        (Form::Child { kind, offset }, _) => {
                            let (kind, fresh) = copy(self, kind, false, onward == Some(slot.start));
                            pending.extend(fresh);
                            slot.forms.push(Form::Child { kind, offset });
                        }
                        // No heap has a block with an unbound link, so it may come to mean anything.
                        (_, None | Some((_, None))) => slot.forms.push(form),
                        (_, Some((link, Some(Value::Pointer(to))))) if !state.node(to.node).is_inert() => {
                            let mut arrows = self.plan.forest.arrows_from(id);
                            let arrow =
                                arrows.find(|arrow| arrow.seat == Seat::Binding(link)).expect("surveyed");
                            let position = Position {
                                arrow,
                                edge: kind.header.class.edge(slot.start),
                                deep_in: (!first).then_some(summary),
                            };
                            let owned = link == Link::Exit && self.plan.forest.owns(arrow);
                            let key = (link, (!owned).then_some((position.edge, first)));
                            let forms = match described.iter().find(|(known, _)| *known == key) {
                                Some((_, forms)) => forms.clone(),
                                None => {
                                    let forms = self.pointer(position)?;
                                    described.push((key, forms.clone()));
                                    forms
                                }
                            };
                            slot.forms.extend(forms.into_iter().map(|target| displaced(target, form)));
                        }
                        (_, Some((_, Some(value)))) => slot.forms.push(displaced(self.plain(value), form)),
                    }
                }
            }
            kind.spine = match (kind.spine, place) {
                (Spine::Off, Spine::End { .. }) if first => place,
                (unchanged, _) if !on_spine => unchanged,
                (_, Spine::Off) => Spine::Off,
                (Spine::End { .. }, Spine::End { .. }) => place,
                (_, Spine::Via { main, .. } | Spine::End { main }) => {
                    Spine::Via { field: onward.unwrap_or(0), main }
                }
            };
            self.kinds[new as usize] = kind;
        }
        Ok(start)
    }

    /// Checks that a link which the summary resolves partly inside means the same in its new place.
    fn keep(&mut self, id: NodeId, summary: &Summary, link: Link) -> Result<(), Snag> {
        let value = summary.binding(link).expect("listed");
        let fits = match (self.inside(link, id), value) {
            (Some(place), _) => {
                place.zip(value.pointer()).is_some_and(|(place, to)| self.plan.forest.same_block(place, to))
            }
            (None, Value::Pointer(to)) => self.outside(id, to).is_some_and(|value| self.claim(link, value)),
            (None, _) => self.claim(link, value),
        };
        let apart = if id == self.root { value.node().unwrap_or(id) } else { id };
        fits.then_some(()).ok_or(Snag::Apart(apart, Fate::Root, None))
    }

    /// Where `link` leads from a node's first block, if that is settled inside this summary.
    fn inside(&self, link: Link, id: NodeId) -> Option<Option<Value>> {
        let (place, at) = self.plan.forest.resolve(link, self.plan.forest.owner[id.index()]?)?;
        (self.plan.cluster[at.from.index()] == Some(self.root)).then_some(place)
    }

    /// The start of a pointer's target, as a binding names it.
    fn outside(&self, from: NodeId, to: Pointer) -> Option<Value> {
        self.plan.view(Some(from), Pointer { offset: Lin::ZERO, ..to })
    }

    fn claim(&mut self, link: Link, value: Value) -> bool {
        match self.bindings.iter().find(|(known, _)| *known == link) {
            Some((_, known)) => *known == value,
            None => {
                self.bindings.push((link, value));
                true
            }
        }
    }

    fn pointer(&mut self, position: Position) -> Result<Forms, Snag> {
        let Position { arrow, edge, .. } = position;
        let (plan, to) = (self.plan, arrow.to);
        let offset = to.offset.constant().and_then(|offset| i32::try_from(offset).ok());
        let shared = Snag::Apart(to.node, Fate::Root, Some(arrow));
        if plan.exit[self.root.index()] == Some(arrow) {
            let value = self.outside(arrow.from, to).ok_or(shared)?;
            self.claim(Link::Exit, value);
            return Ok(smallvec![self.linked(Link::Exit, arrow)]);
        }
        if plan.forest.owns(arrow) && plan.cluster[to.node.index()] == Some(self.root) {
            let offset = offset.ok_or(shared)?;
            let nullable = plan.forest.state.node(to.node).summary().is_some_and(|summary| summary.nullable);
            let children = self.node(to.node)?.into_iter().map(|kind| Form::Child { kind, offset });
            return Ok(children.chain(nullable.then_some(Form::NULL)).collect());
        }
        if let Some((_, field)) = plan.lasts.iter().find(|(last, _)| *last == arrow) {
            let (field, offset) = i32::try_from(*field).ok().zip(offset).ok_or(shared)?;
            return Ok(smallvec![Form::Last { field, offset }]);
        }
        if let Some(link) = self.relative(position) {
            return Ok(smallvec![self.linked(link, arrow)]);
        }
        // A link to a like node may have to own it later, which an argument never can.
        if matches!(arrow.seat, Seat::Cell(_))
            && plan.forest.is_between_like_nodes(arrow)
            && plan.cluster[to.node.index()] != Some(self.root)
            && !is_popular(plan.forest, to.node)
            && can_weaken(plan.forest, arrow)
            && arrow.from == self.root
        {
            return Err(Snag::Apart(arrow.from, Fate::Concrete, None));
        }
        let value = self.outside(arrow.from, to).ok_or(shared)?;
        if value.node() == Some(self.root) && value != Value::to(self.root) && arrow.from != self.root {
            return Err(shared);
        }
        match (0..LIMITS.arguments_per_field)
            .map(|count| Link::Argument(edge, count))
            .find(|&link| self.claim(link, value))
        {
            Some(link) => Ok(smallvec![self.linked(link, arrow)]),
            None if can_weaken(plan.forest, arrow) && !plan.forest.owns(arrow) => Err(Snag::Weaken(arrow)),
            None if arrow.from != self.root => Err(Snag::Apart(arrow.from, Fate::Root, None)),
            None => Err(Snag::Apart(arrow.from, Fate::Concrete, None)),
        }
    }

    /// A link by which the target is found from the pointer's place in the tree.
    fn relative(&mut self, Position { arrow, edge, deep_in }: Position) -> Option<Link> {
        let forest = self.plan.forest;
        if deep_in.is_none() && forest.same_block(Value::to(arrow.from), arrow.to) {
            return Some(Link::Itself);
        }
        let mut links = forest.links_to(arrow.to, forest.owner[arrow.from.index()]?);
        if let Some(summary) = deep_in {
            links.retain(|link| link.edge().is_some_and(|edge| !summary.contains(edge)));
        }
        // The end of a ring leads to its start however long it is, not to the node before.
        let entry = forest.owner[arrow.from.index()]?;
        if entry.edge == Some(edge) {
            let lasting = |link: &Link| link.edge().is_some_and(|other| other != edge);
            let is_member =
                self.plan.cluster[arrow.to.node.index()] == Some(self.root) && arrow.to.node != self.root;
            if !is_member || links.iter().any(lasting) {
                links.retain(|link| lasting(link));
            }
        }
        links.into_iter().find(|&link| {
            self.inside(link, arrow.from).is_some()
                || self.outside(arrow.from, arrow.to).is_some_and(|value| self.claim(link, value))
        })
    }

    fn linked(&self, link: Link, arrow: Arrow) -> Form {
        let (state, offset) = (self.plan.forest.state, arrow.to.offset);
        let in_own_array = link == Link::Parent && offset != Lin::ZERO && arrow.to.port == Port::Root;
        let own_start = in_own_array.then(|| unfold::element_offset(state, arrow.from)).flatten();
        let small = |value: i64| i32::try_from(value).ok();
        let near = own_start.and_then(|start| {
            small(state.facts.settled(offset).minus(state.facts.settled(start))?.constant()?)
        });
        match (near, offset.constant().and_then(small)) {
            (Some(by), _) => Form::Inside { link, step: 0, by },
            (None, Some(offset)) => Form::Link { link, offset },
            (None, None) => {
                let step = offset.scale.saturating_abs().max(1);
                Form::Inside { link, step, by: offset.add.rem_euclid(step.into()) as i32 }
            }
        }
    }
}

/// `target`, a form for the start of a block, moved as far into the block as `old` pointed.
fn displaced(target: Form, old: Form) -> Form {
    match (target, old) {
        (Form::Link { link, offset: base }, Form::Link { offset, .. }) => {
            Form::Link { link, offset: base + offset }
        }
        (Form::Link { link, .. }, Form::Inside { step, by, .. }) => Form::Inside { link, step, by },
        (Form::Child { kind, offset: base }, Form::Link { offset, .. }) => {
            Form::Child { kind, offset: base + offset }
        }
        (Form::Weak { region, offset: base }, Form::Link { offset, .. }) => {
            Form::Weak { region, offset: base + offset }
        }
        (Form::NULL, _) | (Form::Lazy(_), Form::Link { offset: 0, .. }) => target,
        _ => Form::Data,
    }
}

fn bounds(facts: &Facts, term: Lin) -> (i64, i64) {
    let range = facts.range(term);
    let clamp = |bound: i128| bound.clamp(i64::MIN.into(), i64::MAX.into()) as i64;
    (clamp(range.least).min(i64::MAX - 1), clamp(range.most).max(i64::MIN + 1))
}

impl Kind {
    /// Any block of the same inert storage.
    pub(in crate::heap) fn inert(block: &Block) -> Self {
        let block = block.generalised();
        let slots = block.cells.iter().map(|cell| {
            let form = if let Value::Lazy(provider) = cell.value { Form::Lazy(provider) } else { Form::Data };
            Slot { start: cell.start, end: cell.end, signed: false, stride: 0, forms: smallvec![form] }
        });
        let slots = slots.collect();
        Self { header: block.header, spine: Spine::Off, size: (block.size.add, block.size.add), slots }
    }
}
