//! States cut down to what a reader cares about: named pointers, and what they reach.

use crate::heap::{Abstraction, Joining, NodeId, Precision, Pressure, State, Value, Walked};

/// A variable's name, whether it lives in memory, and whether it is a pointer.
pub(super) type Named = Option<(String, bool, bool)>;

pub(super) struct Scene {
    pub state: State,
    /// A variable in memory stands here as `&name`.
    pub variables: Vec<(String, Value)>,
    pub highlighted: Vec<NodeId>,
}

impl Scene {
    pub fn of(state: State, names: &[Named], highlighted: Vec<NodeId>) -> Self {
        let locals = names.iter().zip(&state.variables).filter_map(|(named, value)| {
            let (name, in_memory, pointer) = named.as_ref()?;
            let shown = value.is_address() || *pointer && *value == Value::NULL;
            shown.then(|| (if *in_memory { format!("&{name}") } else { name.clone() }, *value))
        });
        let globals = state.globals.iter().map(|(symbol, address)| (format!("&{}", symbol.name), *address));
        let mut variables: Vec<(String, Value)> = Vec::new();
        for (name, value) in globals.chain(locals) {
            let block =
                value.node().and_then(|node| state.get(node)?.block()).filter(|_| name.starts_with('&'));
            let layout = block.and_then(|block| block.header.class.layout);
            let has_pointers = layout.is_some_and(|layout| {
                layout.fields.iter().any(|field| matches!(field.scalar, crate::ir::Scalar::Pointer { .. }))
            });
            let pointed_at = || value.node().is_some_and(|node| state.is_held_by_heap(node));
            match (block, layout) {
                (Some(_), _) if !has_pointers && !pointed_at() => {}
                // A pointer variable whose address nobody holds is shown like any other.
                (Some(block), Some(layout))
                    if layout.fields.len() == 1
                        && layout.fields[0].name.is_empty()
                        && !pointed_at()
                        && state.roots().filter(|root| root.node() == value.node()).count() == 1 =>
                {
                    let held = block.read(0, layout.size as i64).value;
                    variables.extend(
                        (held.is_address() || held == Value::NULL).then(|| (name[1..].to_owned(), held)),
                    );
                }
                _ => variables.push((name, value)),
            }
        }
        // An early step of a path comes before the blocks that its finding is about.
        let exists = |id: &NodeId| state.nodes().any(|(known, _)| known == *id);
        let highlighted = highlighted.into_iter().filter(exists).collect();
        Self { state, variables, highlighted }
    }

    /// The fewest scenes that cover the states, the most telling first.
    pub fn summarise(states: Vec<State>, names: &[Named], walked: &Walked) -> Vec<Self> {
        let mut kept: Vec<State> = Vec::new();
        for mut state in states {
            state.held.clear();
            state.variables.resize(names.len(), Value::Uninitialised);
            for (value, named) in state.variables.iter_mut().zip(names) {
                if !named.as_ref().is_some_and(|(_, _, pointer)| value.is_address() || *pointer) {
                    *value = Value::Uninitialised;
                }
            }
            state.collect();
            if state.fold(Abstraction { precision: Precision::Coarse, walked }, Pressure::Low).is_err() {
                continue;
            }
            let how = Joining { precision: Precision::Coarse, thresholds: None };
            let joined = kept.iter().enumerate().find_map(|(at, known)| {
                Some((at, known.join(&state, how).filter(|(_, differences)| differences.presence <= 1)?.0))
            });
            match joined {
                Some((at, joined)) => {
                    kept[at] = joined;
                    kept[at].canonicalise();
                }
                None => kept.push(state),
            }
        }
        kept.sort_by_key(|state| std::cmp::Reverse(state.weight()));
        kept.into_iter().map(|state| Self::of(state, names, Vec::new())).collect()
    }

    /// The nodes that the variables reach, then the highlighted ones and what those reach.
    pub fn nodes(&self) -> Vec<NodeId> {
        let mut order: Vec<NodeId> = Vec::new();
        for start in self
            .variables
            .iter()
            .filter_map(|(_, value)| value.node())
            .chain(self.highlighted.iter().copied())
        {
            let mut pending = vec![start];
            while let Some(id) = pending.pop() {
                if let Some(node) = self.state.get(id).filter(|_| !order.contains(&id)) {
                    order.push(id);
                    let mut targets = Vec::new();
                    node.each_value(|value| targets.extend(value.node()));
                    pending.extend(targets.into_iter().rev());
                }
            }
        }
        order
    }
}
