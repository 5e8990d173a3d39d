//! Folding: every tree of nodes that no root names below its top becomes one summary. See Guo, section 4.2.

mod describe;
mod forest;
mod lazy;
mod plan;

use describe::Description;
use forest::{Arrow, Forest, Seat};
use plan::{Plan, Snag, can_weaken, first_fates};
use rustc_hash::FxHashMap;

use super::{Edge, Imprecise, Kind, Link, Node, NodeId, Origin, Port, Precision, State, Summary, Value};
use crate::heap::{region, table};
use crate::limits::LIMITS;

/// How urgently the number of states must come down.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Pressure {
    Low,
    /// Fold every block of the heap, so that more states have the same outline.
    High,
    /// Also turn all sharing into regions.
    Extreme,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Abstraction<'a> {
    pub precision: Precision,
    /// Fields that the program walks along; they are preferred as the backbone.
    pub walked: &'a Walked,
}

/// Fields, each with its rank: the least is walked most.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Walked(FxHashMap<Edge, usize>);

impl Walked {
    fn rank(&self, edge: Edge) -> Option<usize> {
        self.0.get(&edge).copied()
    }

    fn has(&self, arrow: Arrow) -> bool {
        arrow.edge.is_some_and(|edge| self.0.contains_key(&edge))
    }
}

impl FromIterator<Edge> for Walked {
    fn from_iter<I: IntoIterator<Item = Edge>>(edges: I) -> Self {
        let mut ranks = FxHashMap::default();
        edges.into_iter().zip(0..).for_each(|(edge, rank)| _ = ranks.entry(edge).or_insert(rank));
        Self(ranks)
    }
}

enum Attempt {
    Folded(State),
    /// These arrows must become weak first; each comes with the nodes of its target's tree.
    Weaken(Vec<(Arrow, Vec<NodeId>)>),
}

impl State {
    /// The state must hold no garbage. The result covers it, and is canonical.
    pub fn fold(&mut self, abstraction: Abstraction, pressure: Pressure) -> Result<(), Imprecise> {
        self.facts.formulas.clear();
        self.simplify_ports();
        lazy::forget_pristine(self);
        self.uncover_single_blocks();
        for id in self.nodes().map(|(id, _)| id).collect::<Vec<_>>() {
            table::drop_empty_runs(self, id);
            if self
                .get(id)
                .and_then(Node::block)
                .and_then(|block| block.string)
                .is_some_and(|string| string.origin == Origin::Guessed)
            {
                self.block_mut(id).string = None;
            }
        }
        let mut weak: Vec<Edge> = Vec::new();
        loop {
            match self.attempt(abstraction, pressure, &weak)? {
                Attempt::Folded(state) => break *self = state,
                Attempt::Weaken(arrows) => {
                    weak.extend(arrows.iter().filter_map(|(arrow, _)| arrow.edge));
                    arrows.iter().try_for_each(|(arrow, relatives)| self.weaken_arrow(*arrow, relatives))?;
                }
            }
        }
        table::merge_runs(self, abstraction.precision)?;
        if pressure > Pressure::Low {
            self.fold_inert();
        }
        self.canonicalise();
        let changing = self.nodes().filter(|(_, node)| node.any_header(|header| !header.storage.is_inert()));
        if changing.count() > LIMITS.nodes + self.globals.len() + self.variables.len() {
            return Err(Imprecise("the heap does not fold into few enough parts"));
        }
        Ok(())
    }

    fn attempt(
        &self,
        abstraction: Abstraction,
        pressure: Pressure,
        weak: &[Edge],
    ) -> Result<Attempt, Imprecise> {
        let forest = Forest::of(self, abstraction.walked, weak);
        let mut fates = first_fates(&forest, pressure);
        let weaken = |arrows: &[Arrow]| {
            let tree = |arrow: &Arrow| {
                let top = forest.top(arrow.to.node);
                forest.order.iter().copied().filter(|&id| forest.top(id) == top).collect()
            };
            Ok(Attempt::Weaken(arrows.iter().map(|arrow| (*arrow, tree(arrow))).collect()))
        };
        let mut sharing: Vec<Arrow> = Vec::new();
        loop {
            let snag = match Plan::new(&forest, &fates).and_then(|plan| self.carry_out(&plan)) {
                Err(snag) => snag,
                Ok((mut state, summaries)) => {
                    // Nodes that many point at stand apart without having been a snag.
                    let apart = |arrow: &&Arrow| {
                        let target = arrow.to.node;
                        let hidden = if arrow.to.port == Port::Root {
                            !forest.named[target.index()] && state.get(target).is_some()
                        } else {
                            !forest.is_above(arrow.from, target)
                        };
                        hidden && !forest.is_above(target, arrow.from)
                    };
                    sharing.extend(forest.arrows.iter().filter(apart));
                    let has_owner = |arrow: &Arrow| {
                        arrow.to.port != Port::Root || forest.owner[arrow.to.node.index()].is_some()
                    };
                    sharing.retain(|arrow| {
                        can_weaken(&forest, *arrow) && !forest.owns(*arrow) && has_owner(arrow)
                    });
                    let allowed =
                        if pressure == Pressure::Extreme || abstraction.precision == Precision::Loose {
                            0
                        } else {
                            LIMITS.shared_nodes
                        };
                    if let Some(crowd) = commonest(&sharing, allowed) {
                        return weaken(&crowd);
                    }
                    for (id, mut summary) in summaries {
                        summary.normalise(abstraction.precision)?;
                        state.set(id, Node::Summary(summary));
                    }
                    state.simplify_ports();
                    return Ok(Attempt::Folded(state));
                }
            };
            match snag {
                Snag::Weaken(arrow) => return weaken(&[arrow]),
                Snag::Apart(id, fate, arrow) => {
                    let possible = fate == plan::Fate::Root || self.node(id).block().is_some();
                    if fates[id.index()] < fate && possible {
                        fates[id.index()] = fate;
                        sharing.extend(arrow);
                        let alike = |other: &&Arrow| {
                            arrow.is_some_and(|arrow| arrow.edge == other.edge)
                                && can_weaken(&forest, **other)
                                && !forest.owns(**other)
                        };
                        let mut crowd: Vec<Arrow> = sharing.iter().filter(alike).copied().collect();
                        crowd.dedup();
                        if crowd.len() > 2 * LIMITS.shared_nodes {
                            return weaken(&crowd);
                        }
                    } else if let Some(arrow) =
                        arrow.filter(|arrow| can_weaken(&forest, *arrow) && !forest.owns(*arrow))
                    {
                        return weaken(&[arrow]);
                    } else {
                        return Err(Imprecise("nodes are linked in a way that no predicate describes"));
                    }
                }
            }
        }
    }

    /// The folded state, and the summaries in it that have yet to be normalised.
    fn carry_out(&self, plan: &Plan) -> Result<(Self, Vec<(NodeId, Summary)>), Snag> {
        let mut summaries = Vec::new();
        for (id, _) in self.nodes().filter(|(id, _)| plan.cluster[id.index()] == Some(*id)) {
            summaries.push((id, Description::of(plan, id)?));
        }
        let mut state = self.clone();
        let view = |from: Option<NodeId>, value: Value| {
            value.pointer().and_then(|to| plan.view(from, to)).unwrap_or(value)
        };
        for (id, node) in self.nodes() {
            let mut changes = false;
            match plan.cluster[id.index()] {
                Some(root) if root != id => state.remove(id),
                Some(_) => {}
                None => node.each_value(|value| changes |= view(Some(id), value) != value),
            }
            if changes {
                state.node_mut(id).rewrite(&mut |value| view(Some(id), value));
            }
        }
        state.held.iter_mut().chain(&mut state.variables).for_each(|value| *value = view(None, *value));
        Ok((state, summaries))
    }

    fn weaken_arrow(&mut self, arrow: Arrow, relatives: &[NodeId]) -> Result<(), Imprecise> {
        let cyclic = self.may_reach([Value::Pointer(arrow.to)], |_| true)[arrow.from.index()];
        // No region holds just the ancestors, and such a pointer is mostly stale: it becomes junk.
        let weak = if matches!(arrow.to.port, Port::Above(_)) {
            Value::Data
        } else {
            region::weaken(self, arrow.to, relatives, cyclic)?
        };
        match (self.node_mut(arrow.from), arrow.seat) {
            (Node::Block(block), Seat::Cell(start)) => {
                block.cells.iter_mut().filter(|cell| cell.start == start).for_each(|cell| cell.value = weak);
            }
            (Node::Summary(summary), Seat::Binding(link)) => summary.bind(link, weak),
            _ => unreachable!("runs are never weakened"),
        }
        Ok(())
    }

    /// Gives each `Port::Above` its simplest form, and drops the bindings that nothing needs.
    fn simplify_ports(&mut self) {
        let mut ported: Vec<(NodeId, Edge)> = Vec::new();
        loop {
            ported.clear();
            self.each_value(|value| {
                if let Some(super::Pointer { node, port: Port::Above(edge), .. }) = value.pointer() {
                    ported.push((node, edge));
                }
            });
            let simpler = ported.iter().find_map(|&(id, edge)| {
                let summary = self.summary(id);
                let simplest = summary
                    .port_above(id, edge)
                    .or(summary.binding(Link::Above(edge)))
                    .unwrap_or(Value::Data);
                (simplest != Value::at(id, Port::Above(edge))).then_some((id, edge, simplest))
            });
            let Some((id, edge, simplest)) = simpler else { break };
            self.redirect(id, |pointer| {
                if pointer.port == Port::Above(edge) { simplest } else { Value::at(id, pointer.port) }
            });
        }
        for id in (0..self.capacity() as u32).map(NodeId) {
            let Some(Node::Summary(summary)) = self.get(id) else { continue };
            if summary.bindings.iter().any(|(link, _)| link.edge().is_some()) {
                let open = summary.open_links();
                let needed = |link: &Link| {
                    open.contains(link) || matches!(*link, Link::Above(edge) if ported.contains(&(id, edge)))
                };
                if !summary.bindings.iter().all(|(link, _)| needed(link)) {
                    self.summary_mut(id).bindings.retain(|(link, _)| needed(link));
                }
            }
        }
    }

    /// Points at a summary's root instead of its end where the two are one block, so that it can be owned.
    fn uncover_single_blocks(&mut self) {
        let single = |node: &Node| {
            node.summary().is_some_and(|summary| {
                summary.first_kinds().all(|kind| matches!(kind.spine, super::Spine::End { .. }))
            })
        };
        for id in self.nodes().filter(|(_, node)| single(node)).map(|(id, _)| id).collect::<Vec<_>>() {
            self.redirect(id, |pointer| {
                Value::at(id, if pointer.port == Port::End { Port::Root } else { pointer.port })
            });
        }
    }

    /// Makes summaries of the inert blocks, so that they can be joined with null and with others.
    fn fold_inert(&mut self) {
        let inert: Vec<NodeId> = self.nodes().filter(|(_, node)| node.is_inert()).map(|(id, _)| id).collect();
        for id in inert {
            let grammar = vec![Kind::inert(self.block(id))].into();
            let summary = Summary {
                grammar,
                start: smallvec::smallvec![0],
                nullable: false,
                normal: true,
                bindings: Vec::new(),
            };
            self.set(id, Node::Summary(summary));
        }
    }
}

/// The arrows of the field that shares the most nodes, if those are more than `allowed`.
fn commonest(sharing: &[Arrow], allowed: usize) -> Option<Vec<Arrow>> {
    let crowd = |arrow: &Arrow| {
        let mut crowd: Vec<Arrow> = Vec::new();
        for other in sharing.iter().filter(|other| other.edge == arrow.edge) {
            crowd.extend((!crowd.contains(other)).then_some(*other));
        }
        let mut targets: Vec<NodeId> = crowd.iter().map(|arrow| arrow.to.node).collect();
        targets.sort_unstable();
        targets.dedup();
        (targets.len(), crowd)
    };
    sharing
        .iter()
        .map(crowd)
        .max_by_key(|(targets, _)| *targets)
        .filter(|(targets, _)| *targets > allowed)
        .map(|(_, crowd)| crowd)
}
