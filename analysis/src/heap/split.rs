//! Unfolding a summary elsewhere than at its root: cut the spine in two, and unfold the lower part. This is
//! unfolding at a truncation point (Guo, section 4.1).

use smallvec::smallvec;

use super::{
    Edge, Form, Forms, Imprecise, Kind, KindId, KindIds, Link, Node, NodeId, Port, Spine, State, Summary,
    Value, unfold,
};

pub(super) fn unfold_end(state: State, id: NodeId) -> Result<Vec<State>, Imprecise> {
    let summary = state.summary(id);
    let mut states = Vec::new();
    for kind in summary.spine_kinds() {
        if matches!(summary.kind(kind).spine, Spine::End { .. }) {
            let lower = Summary { start: smallvec![kind], normal: false, ..summary.clone() };
            for (case, block) in cut_spine(&state, id, kind, lower)? {
                states.extend(unfold::unfold(case, block)?);
            }
        }
    }
    Ok(states)
}

pub(super) fn unfold_above(state: State, id: NodeId, edge: Edge) -> Result<Vec<State>, Imprecise> {
    let summary = state.summary(id);
    let mut states = Vec::new();
    for kind in summary.spine_kinds() {
        if summary.kind(kind).spine_edge() == Some(edge)
            && let Some(lower) = summary.avoiding(edge, Some(kind))
        {
            for (case, block) in cut_spine(&state, id, kind, lower)? {
                states.extend(unfold::unfold(case, block)?);
            }
        }
    }
    if let Some((avoiding, above)) = summary.avoiding(edge, None).zip(summary.binding(Link::Above(edge))) {
        let mut case = state.clone();
        case.set(id, Node::Summary(avoiding));
        case.redirect(id, |pointer| {
            if pointer.port == Port::Above(edge) { above } else { Value::at(id, pointer.port) }
        });
        states.push(case);
    }
    Ok(states)
}

/// The cases in which a block of `kind` on the spine has become the root of `lower`, with its id.
pub(super) fn cut_spine(
    state: &State,
    id: NodeId,
    kind: KindId,
    mut lower: Summary,
) -> Result<Vec<(State, NodeId)>, Imprecise> {
    let summary = state.summary(id);
    let mut cases = Vec::new();
    if summary.start.contains(&kind) {
        let mut case = state.clone();
        case.set(id, Node::Summary(lower.clone()));
        cases.push((case, id));
    }
    let Some(mut upper) = summary.down_to(kind)? else { return Ok(cases) };
    let mut case = state.clone();
    let below = case.reserve();
    let mut links = lower.open_links();
    links.extend(unfold::ports_of(state, id).iter().filter_map(|port| match *port {
        Port::Above(edge) => Some(Link::Above(edge)),
        _ => None,
    }));
    // Pointers to the old end follow it down, before the new end gets its own.
    case.redirect(id, |pointer| Value::at(if pointer.port == Port::Root { id } else { below }, pointer.port));
    let outer = case.summary(id).clone();
    lower.bindings.clear();
    let mut kept = upper.open_links();
    for link in links {
        let inside = match link {
            Link::Parent => Some(Value::at(id, Port::End)),
            Link::Above(edge) => {
                let port = upper.port_above(id, edge);
                kept.extend((port == Some(Value::at(id, Port::Above(edge)))).then_some(link));
                port
            }
            Link::Below(edge) => match upper.port_above(id, edge) {
                None => None,
                Some(end) if end == Value::at(id, Port::End) => Some(Value::to(below)),
                Some(_) => return Err(Imprecise("a nested structure is entered in the middle")),
            },
            _ => None,
        };
        if let Some(value) = inside.or_else(|| outer.binding(link)) {
            lower.bind(link, value);
        }
    }
    upper.bindings = outer.bindings;
    upper.bindings.retain(|(link, _)| kept.contains(link));
    upper.bind(Link::Exit, Value::to(below));
    case.set(id, Node::Summary(upper));
    case.set(below, Node::Summary(lower));
    cases.push((case, below));
    Ok(cases)
}

impl Summary {
    /// The kinds of the spine that pass `test`, or lead to one that does through kinds that are `allowed`.
    fn leading_to(&self, test: impl Fn(&Kind) -> bool, allowed: impl Fn(&Kind) -> bool) -> KindIds {
        let mut spine = self.spine_kinds();
        spine.retain(|id| allowed(self.kind(*id)));
        let mut found = KindIds::new();
        while let Some(at) = spine.iter().position(|&id| {
            test(self.kind(id)) || self.successors(self.kind(id)).any(|next| found.contains(&next))
        }) {
            found.push(spine.remove(at));
        }
        found
    }

    /// The part above a block of kind `target`, with an exit in its place.
    fn down_to(&self, target: KindId) -> Result<Option<Self>, Imprecise> {
        let precedes = |kind: &Kind| self.successors(kind).any(|next| next == target);
        let above = self.leading_to(precedes, |_| true);
        let base = self.grammar.len() as KindId;
        // Each kind above has two copies: one that passes the spine on, and one that ends it.
        let copies = |id: KindId| {
            let at = above.iter().position(|&known| known == id).map(|at| base + 2 * at as KindId);
            let goes_on = self.successors(self.kind(id)).any(|next| above.contains(&next));
            [at.filter(|_| goes_on), at.filter(|_| precedes(self.kind(id))).map(|at| at + 1)]
                .into_iter()
                .flatten()
        };
        let start: KindIds = self.start.iter().flat_map(|&id| copies(id)).collect();
        if start.is_empty() {
            return Ok(None);
        }
        let mut kinds = self.grammar.to_vec();
        for kind in above.iter().map(|&id| self.kind(id)) {
            let Spine::Via { field, .. } = kind.spine else { continue };
            if precedes(kind) && kind.slot_at(field).is_some_and(|slot| slot.stride != 0) {
                return Err(Imprecise("an array of pointers is entered from below"));
            }
            kinds.push(self.respined(kind, Spine::Via { field, main: true }, |child, offset| {
                copies(child).map(|kind| Form::Child { kind, offset }).collect()
            }));
            kinds.push(self.respined(kind, Spine::End { main: true }, |child, offset| {
                (child == target).then_some(Form::Link { link: Link::Exit, offset }).into_iter().collect()
            }));
        }
        Ok(Some(Self { grammar: kinds.into(), start, nullable: false, normal: false, bindings: Vec::new() }))
    }

    /// The trees whose spine never follows `edge`; with `first`, those that start with that kind
    /// and never follow it afterwards.
    fn avoiding(&self, edge: Edge, first: Option<KindId>) -> Option<Self> {
        let ends = |kind: &Kind| matches!(kind.spine, Spine::End { .. });
        let kept = self.leading_to(ends, |kind| kind.spine_edge() != Some(edge));
        let base = self.grammar.len() as KindId;
        let copy = |id: KindId| kept.iter().position(|&known| known == id).map(|at| base + at as KindId);
        let mut kinds = self.grammar.to_vec();
        for kind in kept.iter().chain(&first).map(|&id| self.kind(id)) {
            if !ends(kind) && !self.successors(kind).any(|next| kept.contains(&next)) {
                return None;
            }
            kinds.push(self.respined(kind, kind.spine, |child, offset| {
                copy(child).map(|kind| Form::Child { kind, offset }).into_iter().collect()
            }));
        }
        let start: KindIds = match first {
            Some(_) => smallvec![kinds.len() as KindId - 1],
            None => self.start.iter().filter_map(|&id| copy(id)).collect(),
        };
        (!start.is_empty()).then(|| Self { grammar: kinds.into(), start, normal: false, ..self.clone() })
    }

    /// A copy of a kind with other forms in place of its successors on the spine.
    fn respined(&self, kind: &Kind, spine: Spine, replace: impl Fn(KindId, i32) -> Forms) -> Kind {
        let mut copy = Kind { spine, ..kind.clone() };
        let Spine::Via { field, .. } = kind.spine else { return copy };
        for slot in copy.slots.iter_mut().filter(|slot| slot.start == field) {
            slot.forms = (slot.forms.iter())
                .flat_map(|&form| match form {
                    Form::Child { kind, offset } if self.kind(kind).spine != Spine::Off => {
                        replace(kind, offset)
                    }
                    other => smallvec![other],
                })
                .collect();
        }
        copy
    }
}
