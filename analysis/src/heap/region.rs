//! Regions, for sharing that no predicate describes. Each block keeps its one owner and its exact
//! place in a predicate; a pointer that does not own it says only which region it points into.

use smallvec::smallvec;

use super::{
    Block, Class, Form, Imprecise, Kind, KindId, KindIds, Lin, Node, NodeId, Pointer, Port, Regions, Spine,
    State, Storage, Summary, Value, split, unfold,
};
use crate::limits::LIMITS;

/// The cases in which a weak pointer in `variable` points at one node of its region.
pub(super) fn pick(
    state: State,
    variable: usize,
    region: Regions,
    offset: i32,
) -> Result<Vec<State>, Imprecise> {
    if state.regions.incomplete & region != 0 {
        return Err(Imprecise("a shared node has lost its owner"));
    }
    let mut cases = Vec::new();
    for (id, _) in state.nodes().filter(|(_, node)| node.any_header(|header| header.regions & region != 0)) {
        pick_within(&state, id, region, LIMITS.pick_depth, &mut cases)?;
    }
    if state.regions.freed & region != 0 {
        let mut case = state;
        let freed = case.add_block(Block::dead(Storage::Freed));
        cases.push((case, freed));
    }
    let point = |(mut case, target): (State, Value)| {
        case.variables[variable] = target.moved(Lin::of(offset.into()));
        case
    };
    Ok(cases.into_iter().map(point).collect())
}

fn pick_within(
    state: &State,
    id: NodeId,
    region: Regions,
    depth: usize,
    cases: &mut Vec<(State, Value)>,
) -> Result<(), Imprecise> {
    let Node::Summary(summary) = state.node(id) else {
        cases.push((state.clone(), Value::to(id)));
        return Ok(());
    };
    let tables = state.nodes().filter_map(|(_, node)| node.block()).flat_map(|block| &block.tables);
    if depth == 0 || tables.flat_map(|table| &table.runs).any(|run| run.node == id && !run.single) {
        return Err(Imprecise("a shared node lies deep in another structure"));
    }
    let member = |kind: &Kind| kind.header.regions & region != 0;
    let mut present = state.clone();
    if !summary.has_spine() {
        present.set(id, Node::Summary(summary.with_spine_to(member)));
        cases.push((present, Value::at(id, Port::End)));
        return Ok(());
    }
    present.summary_mut(id).nullable = false;
    for kind in summary.spine_kinds() {
        let lower = Summary { start: smallvec![kind], nullable: false, normal: false, ..summary.clone() };
        let on_spine: KindIds = summary.successors(summary.kind(kind)).collect();
        let start =
            summary.kind(kind).forms().filter_map(Form::child).filter(|id| !on_spine.contains(id)).collect();
        if !member(summary.kind(kind)) && !(Summary { start, ..lower.clone() }).kinds().any(member) {
            continue;
        }
        for (case, block) in split::cut_spine(&present, id, kind, lower)? {
            let known = case.capacity();
            for case in unfold::unfold(case, block)? {
                let rest = summary
                    .kind(kind)
                    .spine_slot()
                    .and_then(|slot| case.block(block).read(slot.start, slot.end).value.node());
                for (child, node) in
                    case.nodes().filter(|(child, _)| child.index() >= known && Some(*child) != rest)
                {
                    if node.any_header(|header| header.regions & region != 0) {
                        pick_within(&case, child, region, depth - 1, cases)?;
                    }
                }
                if member(summary.kind(kind)) {
                    cases.push((case, Value::to(block)));
                }
            }
        }
    }
    Ok(())
}

/// A weak pointer for `pointer`. Its target joins a region that its `relatives` are in, or a new one.
pub(super) fn weaken(
    state: &mut State,
    pointer: Pointer,
    relatives: &[NodeId],
    cyclic: bool,
) -> Result<Value, Imprecise> {
    let offset = pointer.offset.constant().and_then(|offset| i32::try_from(offset).ok());
    let offset = offset.ok_or(Imprecise("nodes are shared at varying offsets"))?;
    let classes: Vec<Class> = match state.node(pointer.node) {
        Node::Block(block) => vec![block.header.class],
        Node::Summary(summary) if !summary.nullable => {
            let kinds =
                if pointer.port == Port::Root { summary.start.clone() } else { summary.spine_kinds() };
            kinds.iter().map(|&kind| summary.kind(kind).header.class).collect()
        }
        _ => return Err(Imprecise("nodes are shared in a way that no region describes")),
    };
    let mut bits = (0..Regions::BITS).map(|bit| 1 << bit);
    let shared = bits.clone().find(|&bit| {
        let member = |header: &super::Header| header.regions & bit != 0 && classes.contains(&header.class);
        relatives.iter().any(|&id| state.node(id).any_header(member))
    });
    let region = shared.or_else(|| bits.find(|bit| state.regions.used & bit == 0)).unwrap_or(1);
    state.regions.used |= region;
    state.regions.cyclic |= if cyclic { region } else { 0 };
    match state.node_mut(pointer.node) {
        Node::Block(block) => block.header.regions |= region,
        Node::Summary(summary) => summary.edit(|kinds, _| {
            let members = kinds.iter_mut().filter(|kind| classes.contains(&kind.header.class));
            members.for_each(|kind| kind.header.regions |= region);
        }),
        Node::Withheld { .. } => {}
    }
    Ok(Value::Weak { region, offset })
}

/// Keeps the regions' facts true when `value` is stored in `block`.
pub(crate) fn note_store(state: &mut State, block: NodeId, value: Value) {
    if state.regions.used & !state.regions.cyclic != 0 && state.may_reach([value], |_| true)[block.index()] {
        state.regions.cyclic = state.regions.used;
    }
}

impl Node {
    /// The regions that it may point into.
    pub(super) fn weak_targets(&self) -> Regions {
        let mut regions = 0;
        self.each_value(|value| regions |= if let Value::Weak { region, .. } = value { region } else { 0 });
        let forms = self.summary().into_iter().flat_map(Summary::kinds).flat_map(Kind::forms);
        forms.fold(
            regions,
            |regions, form| if let Form::Weak { region, .. } = form { regions | region } else { regions },
        )
    }
}

impl Summary {
    /// The same trees, each with a spine to any one block that passes `test`.
    fn with_spine_to(&self, test: impl Fn(&Kind) -> bool) -> Self {
        let reachable = self.reach(|_, _| true);
        let mut leads: Vec<bool> = self.grammar.iter().map(&test).collect();
        while let Some(&id) = (reachable.iter()).find(|&&id| {
            !leads[id as usize]
                && self.kind(id).forms().filter_map(Form::child).any(|child| leads[child as usize])
        }) {
            leads[id as usize] = true;
        }
        let mut kinds = self.grammar.to_vec();
        let mut copies = vec![KindIds::new(); kinds.len()];
        for &id in &reachable {
            // A block can lie on one spine only, so other spines through it are forgotten.
            let mut kind = self.kind(id).clone();
            let last = |form: &&mut Form| matches!(form, Form::Last { .. });
            kind.slots
                .iter_mut()
                .flat_map(|slot| &mut slot.forms)
                .filter(last)
                .for_each(|form| *form = Form::Data);
            let fields = kind.slots.iter().filter(|slot| slot.children().any(|child| leads[child as usize]));
            let spines = fields.map(|slot| Spine::Via { field: slot.start, main: true });
            for spine in spines.chain(test(&kind).then_some(Spine::End { main: true })) {
                copies[id as usize].push(kinds.len() as KindId);
                kinds.push(Kind {
                    spine,
                    ..if matches!(spine, Spine::End { .. }) { self.kind(id) } else { &kind }.clone()
                });
            }
        }
        for kind in &mut kinds[self.grammar.len()..] {
            let Spine::Via { field, .. } = kind.spine else { continue };
            for slot in kind.slots.iter_mut().filter(|slot| slot.start == field) {
                let onward = slot.forms.iter().flat_map(|&form| match form {
                    Form::Child { kind, offset } => {
                        copies[kind as usize].iter().map(|&kind| Form::Child { kind, offset }).collect()
                    }
                    _ => Vec::new(),
                });
                slot.forms = slot.forms.iter().copied().filter(|_| slot.stride != 0).chain(onward).collect();
            }
        }
        let start = self.start.iter().flat_map(|&id| copies[id as usize].clone()).collect();
        Self { grammar: kinds.into(), start, nullable: false, normal: false, bindings: self.bindings.clone() }
    }
}
