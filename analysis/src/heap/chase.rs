//! Following one field for as long as it leads anywhere.

use super::{Form, Kind, Link, Node, NodeId, Port, Spine, State, Summary, Value};

/// One step of a walk: to the pointer of `bytes` bytes that lies `field` bytes past this one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Stride {
    pub field: i64,
    pub bytes: i64,
}

/// The cells of the cycle that a walk from `start` runs into, in a state without summaries.
pub(crate) fn cycle_from(state: &State, start: Value, stride: Stride) -> Option<Vec<(NodeId, i64)>> {
    let (mut path, mut at) = (Vec::new(), start);
    let mut seen = rustc_hash::FxHashMap::default();
    loop {
        let pointer = at.pointer()?;
        let cell = (pointer.node, pointer.offset.constant()? + stride.field);
        if let Some(first) = seen.insert(cell, path.len()) {
            return Some(path.split_off(first));
        }
        path.push(cell);
        at = state.node(cell.0).block()?.read(cell.1, cell.1 + stride.bytes).value;
    }
}

/// Whether a walk from `start` may come back to a block that it has passed.
pub(crate) fn may_cycle(state: &State, start: Value, stride: Stride) -> bool {
    walks_into(state, start, stride, &mut Vec::new())
}

fn walks_into(state: &State, at: Value, stride: Stride, path: &mut Vec<(NodeId, Port, i64)>) -> bool {
    let pointer = match at {
        Value::Pointer(pointer) => pointer,
        Value::Weak { region, .. } => return state.regions.cyclic & region != 0,
        _ => return false,
    };
    let Some(offset) = pointer.offset.constant() else { return false };
    let field = offset + stride.field;
    if path.contains(&(pointer.node, pointer.port, field)) {
        return true;
    }
    path.push((pointer.node, pointer.port, field));
    let next = match state.node(pointer.node) {
        Node::Block(block) => Some(vec![block.read(field, field + stride.bytes).value]),
        Node::Summary(summary) => summary.ways_out(pointer.port, field, stride.field),
        Node::Withheld { .. } => Some(Vec::new()),
    };
    let cycles = next.is_none_or(|next| next.into_iter().any(|next| walks_into(state, next, stride, path)));
    path.pop();
    cycles
}

impl Summary {
    /// Where a walk that enters at `port` may leave; `None` if it may circle inside.
    fn ways_out(&self, port: Port, field: i64, step: i64) -> Option<Vec<Value>> {
        let spine = self.spine_kinds();
        let entered = |&&id: &&u16| port != Port::End || matches!(self.kind(id).spine, Spine::End { .. });
        let first = if port == Port::Root {
            self.start.iter().collect::<Vec<_>>()
        } else {
            spine.iter().filter(entered).collect()
        };
        // Each visit: a kind, the field read, and whether the walk came down into it.
        let mut visits: Vec<(u16, i64, bool)> = first.into_iter().map(|&id| (id, field, false)).collect();
        let (mut out, mut next) = (Vec::new(), 0);
        while let Some(&(id, field, descended)) = visits.get(next) {
            next += 1;
            for &form in self.kind(id).slot_at(field).map_or(&[][..], |slot| &slot.forms) {
                let mut onward = Vec::new();
                match form {
                    Form::Child { kind, offset } => onward.push((kind, i64::from(offset) + step, true)),
                    Form::Link { link: Link::Itself, offset } if i64::from(offset) + step == field => {
                        return None;
                    }
                    Form::Link { link: Link::Parent, .. } if descended => return None,
                    Form::Link { link, offset } => {
                        let inside = link == Link::Parent && port != Port::Root
                            || link.edge().is_some_and(|edge| self.contains(edge));
                        let leaves_by = |kind: &Kind| {
                            link == Link::Parent && self.successors(kind).any(|next| next == id)
                                || link.edge().is_some_and(|edge| kind.spine_edge() == Some(edge))
                        };
                        if inside
                            && (matches!(link, Link::Below(_))
                                || descended && link.edge() == Some(self.kind(id).header.class.edge(field)))
                        {
                            return None;
                        } else if inside && descended {
                            // Up again to where the walk came from, or above it.
                            let back = visits.iter().any(|&(seen, field, _)| {
                                link.edge() == Some(self.kind(seen).header.class.edge(field))
                            });
                            (!back).then_some(())?;
                        }
                        let above = spine
                            .iter()
                            .filter(|&&up| inside && port != Port::Root && leaves_by(self.kind(up)));
                        onward.extend(above.map(|&up| (up, i64::from(offset) + step, false)));
                        out.extend(
                            self.binding(link).map(|value| value.moved(super::Lin::of(offset.into()))),
                        );
                    }
                    Form::Weak { region, offset } => out.push(Value::Weak { region, offset }),
                    Form::Last { offset, .. } => {
                        let ends = (0..)
                            .zip(self.grammar.iter())
                            .filter(|(_, kind)| kind.spine == Spine::End { main: false });
                        onward.extend(ends.map(|(end, _)| (end, i64::from(offset) + step, true)));
                    }
                    _ => {}
                }
                onward.retain(|visit| !visits.contains(visit));
                visits.extend(onward);
            }
        }
        out.sort_unstable();
        out.dedup();
        Some(out)
    }
}
