//! What each function frees, keeps and links together, by itself and through its callees.

use std::collections::VecDeque;
use std::rc::Rc;

use crate::schema::evidence::{Item, Number, Term, ValueId};
use crate::schema::flows::{Body, Cell, CellId, CodeId, Flows, Origin, addressed};
use crate::sets::{add_new, sort};

/// `value` is stored in a cell of `holder`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Link {
    pub holder: ValueId,
    pub cell: CellId,
    pub value: ValueId,
    /// The cell is not the holder's own, but one that the holder leads to.
    pub is_beyond: bool,
    pub item: Item,
}

#[derive(Default)]
pub(super) struct Activity {
    /// With the call, and whether that is all the call does to it.
    pub freed: Vec<(ValueId, u32, bool)>,
    /// What this cell of this holder points at is released, by this call.
    pub emptied: Vec<(ValueId, CellId, u32)>,
    pub kept: Vec<(ValueId, CellId, Item)>,
    pub links: Vec<Link>,
    /// Some number in it is raised by one.
    pub raised: Vec<ValueId>,
    /// By value: the parameters, loads and results that it points into.
    roots: Vec<Rc<[ValueId]>>,
}

/// A parameter, or else the result.
type Port = Option<u32>;

/// What a caller needs of an activity.
#[derive(Clone, Default, PartialEq, Eq)]
struct Summary {
    releases: Vec<(u32, Option<CellId>)>,
    keeps: Vec<(Port, CellId)>,
    raises: Vec<u32>,
    links: Vec<(Port, CellId, Port, bool)>,
}

pub(super) fn activities(flows: &Flows, cancel: &dyn Fn()) -> Vec<Activity> {
    let new = |body: &Body| Activity {
        roots: body.evidence().ids().map(|value| roots(flows, body, value)).collect(),
        ..Activity::default()
    };
    let mut activities: Vec<Activity> = flows.bodies.iter().map(new).collect();
    let mut summaries = vec![Summary::default(); activities.len()];
    let mut pending: VecDeque<CodeId> = flows.each_body().map(|(id, _)| id).collect();
    let mut is_pending = vec![true; activities.len()];
    while let Some(id) = pending.pop_front() {
        cancel();
        is_pending[id.index()] = false;
        let (body, activity) = (&flows.bodies[id.index()], &mut activities[id.index()]);
        activity.update(flows, body, &summaries);
        let summary = activity.summary(body);
        if summary != summaries[id.index()] {
            summaries[id.index()] = summary;
            pending.extend(
                body.callers
                    .iter()
                    .filter(|caller| !std::mem::replace(&mut is_pending[caller.index()], true)),
            );
        }
    }
    activities
}

fn roots(flows: &Flows, body: &Body, value: ValueId) -> Rc<[ValueId]> {
    let evidence = body.evidence();
    let (mut seen, mut roots, mut next) = (vec![value], Vec::new(), 0);
    while let Some(&value) = seen.get(next) {
        next += 1;
        let mut reach = |inner: ValueId| add_new(&mut seen, inner);
        match *evidence.term(value) {
            ref term if !term.parts().is_empty() => term.parts().iter().copied().for_each(reach),
            Term::Null | Term::Literal | Term::Opaque | Term::Function(_) => {}
            Term::Load { from, .. } if matches!(evidence.term(from), Term::Variable(..)) => {
                roots.push(value);
                evidence.stores.iter().filter(|store| store.to == from).for_each(|store| reach(store.value));
            }
            Term::Result(call) => {
                roots.push(value);
                for &target in &body.targets[call as usize] {
                    let passes = |at: usize| match flows.body(target) {
                        Some(callee) => callee.result.contains(&Origin::Param(at as u32)),
                        None => flows.library(target).is_some_and(|library| library.returns == Some(at)),
                    };
                    let args = evidence.calls[call as usize].args.iter().enumerate();
                    args.filter(|(at, _)| passes(*at)).filter_map(|(_, arg)| *arg).for_each(&mut reach);
                }
            }
            _ => roots.push(value),
        }
    }
    roots.into()
}

/// The records that an address lies in or is read from, and whether it is the latter.
pub(super) fn holders(body: &Body, address: ValueId) -> Vec<(ValueId, bool)> {
    let evidence = body.evidence();
    let steps = evidence.leaves(address, |term| match term {
        Term::Cast(inner, _) | Term::Element(inner) => std::slice::from_ref(inner),
        Term::Merge(values) => values,
        _ => &[],
    });
    let holder = |step: ValueId| match *evidence.term(step) {
        Term::Member(..) => Some((evidence.object(step), false)),
        Term::Load { from, .. } => evidence.member_at(from).map(|_| (evidence.object(from), true)),
        Term::Global(_) => Some((step, false)),
        _ => None,
    };
    steps.into_iter().filter_map(holder).collect()
}

impl Activity {
    pub fn roots(&self, value: ValueId) -> &[ValueId] {
        &self.roots[value.index()]
    }

    fn update(&mut self, flows: &Flows, body: &Body, summaries: &[Summary]) {
        let evidence = body.evidence();
        let (mut freed, mut emptied, mut kept, mut links) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::<Link>::new());
        for (item, store) in
            (0..).map(Item::Store).zip(&evidence.stores).filter(|(_, store)| !body.is_null(store.value))
        {
            for &cell in body.cells_at(store.to).iter().filter(|&&cell| flows.cells.is_slot(cell)) {
                if !is_address_of_link(flows, body, store.value)
                    && evidence.object(store.to) != evidence.object(store.value)
                {
                    kept.extend(self.roots(store.value).iter().map(|&root| (root, cell, item)));
                }
                let link = |(holder, is_beyond)| Link { holder, cell, value: store.value, is_beyond, item };
                links.extend(holders(body, store.to).into_iter().map(link));
            }
        }
        // A record that is built in a variable and then copied is linked where it is copied to.
        for (to, from) in
            evidence.copies.iter().filter_map(|copy| Some((evidence.object(copy.to), copy.from?)))
        {
            let is_built = matches!(evidence.term(from), Term::Variable(..));
            let moved: Vec<Link> = links
                .iter()
                .filter(|link| is_built && link.holder == from)
                .map(|link| Link { holder: to, ..*link })
                .collect();
            links.extend(moved);
        }
        let counts = evidence
            .numbers
            .iter()
            .filter_map(|number| if let Number::Raised(count) = number { Some(*count) } else { None });
        let mut raised: Vec<ValueId> = counts.flat_map(|count| self.roots(count)).copied().collect();
        let mut results = vec![None; evidence.calls.len()];
        for value in evidence.ids() {
            if let Term::Result(call) = *evidence.term(value) {
                results[call as usize] = Some(value);
            }
        }
        for (index, call) in (0..).zip(&evidence.calls) {
            let (item, targets) = (Item::Call(index), &body.targets[index as usize]);
            let at = |port: Port| {
                port.map_or(results[index as usize], |param| call.args.get(param as usize).copied().flatten())
            };
            let roots_at = |port: Port| at(port).map_or(&[][..], |value| self.roots(value)).iter().copied();
            for &target in targets {
                let Some((callee, summary)) = flows.body(target).zip(summaries.get(target.index())) else {
                    let param = flows.library(target).and_then(|library| library.frees);
                    freed.extend(
                        param
                            .into_iter()
                            .flat_map(|param| roots_at(Some(param as u32)))
                            .map(|root| (root, index, true)),
                    );
                    continue;
                };
                for &(param, cell) in &summary.releases {
                    let is_untyped = callee.evidence().values[param as usize]
                        .pointee
                        .is_none_or(|pointee| !pointee.is_record());
                    match cell {
                        None => freed.extend(roots_at(Some(param)).map(|root| (root, index, is_untyped))),
                        Some(cell) => emptied.extend(roots_at(Some(param)).map(|root| (root, cell, index))),
                    }
                }
                raised.extend(summary.raises.iter().flat_map(|&param| roots_at(Some(param))));
                for &(port, cell) in &summary.keeps {
                    let roots = port.map_or(Vec::from_iter(at(None)), |_| roots_at(port).collect());
                    kept.extend(roots.into_iter().map(|root| (root, cell, item)));
                }
                for &(holder, cell, value, is_beyond) in summary.links.iter().filter(|_| targets.len() == 1) {
                    let ends = at(holder).zip(at(value)).filter(|(_, value)| !body.is_null(*value));
                    links.extend(ends.map(|(holder, value)| Link {
                        holder: evidence.object(holder),
                        cell,
                        value,
                        is_beyond,
                        item,
                    }));
                }
            }
        }
        sort(&mut freed);
        for &(root, call, _) in &freed {
            emptied.extend(
                body.loaded(root)
                    .flat_map(|cell| self.read_from(body, root).map(move |holder| (holder, cell, call))),
            );
        }
        sort(&mut emptied);
        // What empties an array's elements empties those of the array's holder.
        let of_arrays =
            emptied.iter().filter(|(_, cell, _)| matches!(flows.cells.get(*cell), Cell::Elements(_)));
        let outer: Vec<_> = of_arrays
            .flat_map(|&(array, cell, call)| {
                self.read_from(body, array).map(move |holder| (holder, cell, call))
            })
            .collect();
        emptied.extend(outer);
        sort(&mut kept);
        sort(&mut raised);
        self.raised = raised;
        (self.freed, self.emptied, self.kept, self.links) = (freed, emptied, kept, links);
    }

    /// The roots of what a value was loaded from, or of what the function that returned it was given.
    fn read_from(&self, body: &Body, value: ValueId) -> impl Iterator<Item = ValueId> {
        let sources = match *body.evidence().term(value) {
            Term::Load { from, .. } => vec![from],
            Term::Result(call) => {
                body.evidence().calls[call as usize].args.iter().flatten().copied().collect()
            }
            _ => Vec::new(),
        };
        sources.into_iter().flat_map(|source| self.roots(source).iter().copied())
    }

    fn summary(&self, body: &Body) -> Summary {
        let evidence = body.evidence();
        let param = |value: ValueId| (value.0 < evidence.params).then_some(value.0);
        let mut returned: Vec<ValueId> =
            evidence.returned.iter().flat_map(|&value| self.roots(value)).copied().collect();
        returned.retain(|&root| body.local(root).contains(&Origin::Fresh));
        let port =
            |value: ValueId| if returned.contains(&value) { Some(None) } else { param(value).map(Some) };
        let mut summary = Summary::default();
        summary.releases.extend(self.freed.iter().filter_map(|&(root, ..)| Some((param(root)?, None))));
        summary
            .releases
            .extend(self.emptied.iter().filter_map(|&(root, cell, _)| Some((param(root)?, Some(cell)))));
        summary.keeps.extend(self.kept.iter().filter_map(|&(root, cell, _)| Some((port(root)?, cell))));
        summary.raises.extend(self.raised.iter().filter_map(|&root| param(root)));
        for link in &self.links {
            let ends = port(link.holder).zip(port(evidence.object(link.value)));
            let is_node = evidence.member_at(link.value).is_none_or(|(_, member)| !member.holds_pointer());
            summary.links.extend(
                ends.filter(|_| is_node).map(|(holder, value)| (holder, link.cell, value, link.is_beyond)),
            );
        }
        sort(&mut summary.releases);
        sort(&mut summary.keeps);
        sort(&mut summary.links);
        summary
    }
}

fn is_address_of_link(flows: &Flows, body: &Body, value: ValueId) -> bool {
    let is_link = |cell: CellId| flows.cells.is_slot(cell) && !flows.cells.is_repeated(cell);
    addressed(body.local(value)).any(is_link)
}
