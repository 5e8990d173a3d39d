//! Taking the first block out of a summary. See Guo, section 4.1.

use smallvec::{SmallVec, smallvec};

use super::{
    Block, Cell, ENDLESS, Edge, Form, INFINITE, Imprecise, Kind, KindIds, Lin, Link, Node, NodeId, Port,
    Range, Slot, Spine, State, Stretch, Summary, Table, Value, region, split,
};
use crate::ir::Comparison;
use crate::limits::LIMITS;

/// One way to fill a slot. Children and null need no case split: they make a nullable summary.
enum Filling {
    Plain(Form),
    Children { kinds: KindIds, offset: i32, nullable: bool },
}

type Fillings = SmallVec<[Filling; 1]>;

/// The cases in which `variable` holds no pointer into a summary or a region.
pub(crate) fn focus(state: State, variable: usize) -> Result<Vec<State>, Imprecise> {
    let (mut done, mut pending) = (Vec::new(), vec![state]);
    while let Some(case) = pending.pop() {
        match case.variables[variable] {
            Value::Weak { region, offset } => pending.extend(region::pick(case, variable, region, offset)?),
            Value::Pointer(pointer) => match (case.node(pointer.node), pointer.port) {
                (Node::Summary(Summary { nullable: true, .. }), _) => {
                    pending.extend(presence(case, pointer.node))
                }
                (Node::Summary(_), Port::Root) => pending.extend(unfold(case, pointer.node)?),
                (Node::Summary(_), Port::End) => pending.extend(split::unfold_end(case, pointer.node)?),
                (Node::Summary(_), Port::Above(edge)) => {
                    pending.extend(split::unfold_above(case, pointer.node, edge)?)
                }
                _ => done.push(case),
            },
            _ => done.push(case),
        }
        if done.len() + pending.len() > LIMITS.unfolding_cases {
            return Err(Imprecise("a pointer has too many possible targets"));
        }
    }
    Ok(done)
}

/// The two cases of a nullable summary: absent, and present.
pub(crate) fn presence(mut state: State, id: NodeId) -> [State; 2] {
    let mut absent = state.clone();
    absent.nullify(id);
    state.summary_mut(id).nullable = false;
    [absent, state]
}

/// The cases in which a summary, taken to be present, has become a block with summaries below.
pub(super) fn unfold(mut state: State, id: NodeId) -> Result<Vec<State>, Imprecise> {
    let summary = state.summary(id).clone();
    let mut cases: SmallVec<[(&Kind, Vec<Fillings>, usize); 4]> = SmallVec::new();
    for kind in summary.first_kinds() {
        let fillings: Vec<_> = kind.slots.iter().map(|slot| fillings(&summary, slot)).collect();
        let count = fillings.iter().fold(1, |count: usize, ways| count.saturating_mul(ways.len()));
        cases.push((kind, fillings, count));
    }
    let mut left = cases.iter().fold(0, |sum: usize, case| sum.saturating_add(case.2));
    if left > LIMITS.unfolding_cases {
        return Err(Imprecise("a node has too many alternatives"));
    }
    let ports = if summary.has_spine() { ports_of(&state, id) } else { SmallVec::new() };
    let mut states = Vec::with_capacity(left);
    for (kind, fillings, count) in &cases {
        for mut choice in 0..*count {
            left -= 1;
            let mut case = if left == 0 { std::mem::take(&mut state) } else { state.clone() };
            let chosen = fillings.iter().map(|ways| {
                let way = &ways[choice % ways.len()];
                choice /= ways.len();
                way
            });
            let opening = Opening { state: &mut case, id, summary: &summary, kind, rest: None };
            if opening.build(chosen, &ports).is_some() {
                states.push(case);
            }
        }
    }
    Ok(states)
}

/// The ports of a summary, other than its root, that something points at.
pub(super) fn ports_of(state: &State, id: NodeId) -> SmallVec<[Port; 2]> {
    let mut ports = SmallVec::new();
    state.each_value(|value| {
        if let Some(pointer) = value.pointer().filter(|pointer| pointer.node == id)
            && pointer.port != Port::Root
            && !ports.contains(&pointer.port)
        {
            ports.push(pointer.port);
        }
    });
    ports
}

/// Where an element starts in its array's block.
pub(super) fn element_offset(state: &State, element: NodeId) -> Option<Lin> {
    state.nodes().filter_map(|(_, node)| node.block()).flat_map(|block| &block.tables).find_map(|table| {
        let run = table.runs.iter().find(|run| run.node == element && run.single)?;
        Some(run.first.times(table.stride)?.shifted(table.start))
    })
}

fn fillings(summary: &Summary, slot: &Slot) -> Fillings {
    if slot.stride != 0 {
        return smallvec![Filling::Plain(Form::Data)];
    }
    let mut ways: Fillings = SmallVec::new();
    let on_spine = |id: u16| summary.kind(id).spine != Spine::Off;
    for &form in &slot.forms {
        let Form::Child { kind, offset } = form else {
            ways.extend((form != Form::NULL).then_some(Filling::Plain(form)));
            continue;
        };
        let group = ways.iter_mut().find_map(|way| match way {
            Filling::Children { kinds, offset: same, .. }
                if *same == offset && on_spine(kinds[0]) == on_spine(kind) =>
            {
                Some(kinds)
            }
            _ => None,
        });
        match group {
            Some(kinds) => kinds.push(kind),
            None => ways.push(Filling::Children { kinds: smallvec![kind], offset, nullable: false }),
        }
    }
    if slot.forms.contains(&Form::NULL) {
        match ways.iter_mut().find(|way| matches!(way, Filling::Children { .. })) {
            Some(Filling::Children { nullable, .. }) => *nullable = true,
            _ => ways.push(Filling::Plain(Form::NULL)),
        }
    }
    ways
}

/// One case of an unfolding. Its methods give `None` if the case needs a link that is not bound.
struct Opening<'a> {
    state: &'a mut State,
    id: NodeId,
    summary: &'a Summary,
    kind: &'a Kind,
    /// Where the spine goes on.
    rest: Option<NodeId>,
}

impl Opening<'_> {
    fn build<'f>(mut self, chosen: impl Iterator<Item = &'f Filling>, ports: &[Port]) -> Option<()> {
        let size = self.integer(self.kind.size.0, self.kind.size.1);
        let header = self.kind.header.clone();
        let cells = Vec::with_capacity(self.kind.slots.len());
        let mut block = Block { header, size, cells, tables: Vec::new(), text: None, string: None };
        let mut lasts: SmallVec<[(Cell, i64, i32); 1]> = SmallVec::new();
        for (slot, filling) in self.kind.slots.iter().zip(chosen) {
            let cell = |value| Cell { start: slot.start, end: slot.end, signed: slot.signed, value };
            match *filling {
                _ if slot.stride != 0 => block.tables.push(self.table(slot)?),
                Filling::Children { ref kinds, offset, nullable } => {
                    let child = self.child(slot, kinds.clone(), nullable);
                    block.cells.push(cell(Value::to(child).moved(Lin::of(offset.into()))));
                }
                Filling::Plain(Form::Uninitialised) => {}
                Filling::Plain(Form::Last { field, offset }) => {
                    lasts.push((cell(Value::Data), field.into(), offset))
                }
                Filling::Plain(form) => block.cells.push(cell(self.value(form)?)),
            }
        }
        for (cell, field, offset) in lasts {
            let chain = block.overlapping(field, field + 1).first()?.value.node();
            let chain = chain.filter(|&chain| chain != self.id)?;
            self.state.node(chain).summary().filter(|chain| chain.has_spine())?;
            block.write(Cell { value: Value::at(chain, Port::End).moved(Lin::of(offset.into())), ..cell });
        }
        self.state.set(self.id, Node::Block(block));
        self.move_ports(ports)
    }

    fn move_ports(&mut self, ports: &[Port]) -> Option<()> {
        let id = self.id;
        let mut targets: SmallVec<[(Port, Value); 2]> = SmallVec::new();
        for &port in ports {
            let target = match port {
                Port::Above(edge) => self.above_exit(edge),
                _ => Some(self.rest.map_or(Value::to(id), |rest| Value::at(rest, Port::End))),
            };
            targets.push((port, target?));
        }
        if !targets.is_empty() {
            let target = |port| targets.iter().find(|(known, _)| *known == port).map(|(_, target)| *target);
            self.state.redirect(id, |pointer| target(pointer.port).unwrap_or(Value::to(id)));
        }
        Some(())
    }

    fn above_exit(&mut self, edge: Edge) -> Option<Value> {
        let link = Link::Above(edge);
        let here = if self.kind.spine_edge() == Some(edge) {
            Some(Value::to(self.id))
        } else {
            self.summary.binding(link)
        };
        let Some(rest) = self.rest else { return here };
        if let Some(here) = here {
            self.state.summary_mut(rest).bind(link, here);
        }
        self.state.summary(rest).port_above(rest, edge).or(here)
    }

    fn integer(&mut self, least: i64, most: i64) -> Lin {
        let bound = |value: i64| match value {
            i64::MIN => -INFINITE,
            i64::MAX => INFINITE,
            _ => value.into(),
        };
        self.state.facts.fresh(Range::new(bound(least), bound(most)))
    }

    fn value(&mut self, form: Form) -> Option<Value> {
        Some(match form {
            Form::Int { least, most } => Value::Int(self.integer(least, most)),
            Form::Lazy(provider) => Value::Lazy(provider),
            Form::Function(symbol) => Value::Function(symbol),
            Form::Weak { region, offset } => Value::Weak { region, offset },
            Form::Link { link: Link::Itself, offset } => Value::to(self.id).moved(Lin::of(offset.into())),
            Form::Link { link, offset } => self.summary.binding(link)?.moved(Lin::of(offset.into())),
            Form::Inside { link, step, by } => {
                let start = if step == 0 { element_offset(self.state, self.id) } else { None };
                let start = start.unwrap_or_else(|| Lin {
                    scale: step.max(1),
                    ..self.state.facts.fresh(Range::new(0, INFINITE))
                });
                let base =
                    if link == Link::Itself { Value::to(self.id) } else { self.summary.binding(link)? };
                base.moved(start.shifted(by.into()))
            }
            _ => Value::Data,
        })
    }

    fn child(&mut self, slot: &Slot, start: KindIds, nullable: bool) -> NodeId {
        let edge = self.kind.header.class.edge(slot.start);
        let id = self.state.reserve();
        let grammar = self.summary.grammar.clone();
        let mut child = Summary { grammar, start, nullable, normal: false, bindings: Vec::new() };
        for link in child.open_links() {
            let value = match link {
                Link::Parent => Some(Value::to(self.id)),
                Link::Above(same) if same == edge => Some(Value::to(self.id)),
                Link::Below(same) if same == edge => Some(Value::to(id)),
                _ => self.summary.binding(link),
            };
            child.bindings.extend(value.map(|value| (link, value)));
        }
        if child.has_spine() && matches!(self.kind.spine, Spine::Via { field, .. } if field == slot.start) {
            self.rest = Some(id);
        }
        self.state.set(id, Node::Summary(child));
        id
    }

    fn table(&mut self, slot: &Slot) -> Option<Table> {
        let (plain, spine): (KindIds, KindIds) =
            slot.children().partition(|&id| self.summary.kind(id).spine == Spine::Off);
        let mut runs = Vec::new();
        let mut many = |this: &mut Self, first: Lin, single: Option<KindIds>| {
            let (single, kinds) = (single.is_some(), single.unwrap_or_else(|| plain.clone()));
            if !kinds.is_empty() {
                runs.push(Stretch { first, node: this.child(slot, kinds, false), single });
            }
        };
        many(self, Lin::ZERO, None);
        if !spine.is_empty() {
            let last = if slot.end == ENDLESS {
                INFINITE
            } else {
                ((slot.end - slot.start) / slot.stride - 1).into()
            };
            let index = self.state.facts.fresh(Range::new(0, last));
            (!plain.is_empty() || self.state.facts.assume(Comparison::Eq, index, Lin::ZERO)).then_some(())?;
            many(self, index, Some(spine));
            many(self, index.shifted(1), None);
        }
        Some(Table { start: slot.start, end: slot.end, stride: slot.stride, runs })
    }
}
