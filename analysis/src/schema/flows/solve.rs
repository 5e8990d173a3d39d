//! Works out all origins, by running over a function again whenever something that it read has grown.

use std::collections::VecDeque;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Body, Cell, CellId, Cells, CodeId, Flows, Library, Origin, Origins, addressed, typed};
use crate::db::Db;
use crate::ir::{self, Layout, Symbol};
use crate::schema::evidence::{Call, Evidence, Source, Term, ValueId, is_linked};
use crate::sets::{add_new, sort};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Watched {
    Result(CodeId),
    Contents(CellId),
    Homes(CellId),
}

struct Solver<'db> {
    db: &'db dyn Db,
    flows: Flows,
    /// For an array that was allocated into a variable: the slots that it has been stored in.
    homes: FxHashMap<CellId, Vec<CellId>>,
    readers: FxHashMap<Watched, Vec<CodeId>>,
    watching: FxHashSet<(Watched, CodeId)>,
    pending: VecDeque<CodeId>,
    is_pending: Vec<bool>,
    current: CodeId,
}

pub(super) fn solve<'a>(db: &dyn Db, sources: impl Iterator<Item = &'a Source>) -> Flows {
    let mut flows = Flows {
        cells: Cells::default(),
        bodies: Vec::new(),
        outside: Vec::new(),
        ids: FxHashMap::default(),
        contents: Vec::new(),
    };
    for source in sources {
        let id = CodeId(flows.bodies.len() as u32);
        if *flows.ids.entry(source.symbol).or_insert(id) == id {
            flows.bodies.push(Body::new(source.clone()));
        }
    }
    add_types(&mut flows);
    let mut solver = Solver {
        db,
        pending: flows.each_body().map(|(id, _)| id).collect(),
        is_pending: vec![true; flows.bodies.len()],
        flows,
        homes: FxHashMap::default(),
        readers: FxHashMap::default(),
        watching: FxHashSet::default(),
        current: CodeId(0),
    };
    solver.run();
    solver.admit_outside_callers();
    solver.run();
    solver.flows
}

fn add_types(Flows { cells, bodies, .. }: &mut Flows) {
    let record = |layout: Option<Layout>| layout.filter(|layout| layout.is_record());
    for evidence in bodies.iter().map(Body::evidence) {
        for value in &evidence.values {
            if let Term::Cast(from, to) = value.term
                && let Some((from, to)) = record(evidence.values[from.index()].pointee).zip(record(Some(to)))
            {
                cells.share_prefix(from, to);
            }
        }
    }
    for Body { source, .. } in bodies {
        source
            .variable
            .into_iter()
            .for_each(|layout| _ = cells.add(Cell::Global(source.symbol), Some(layout)));
        let layouts = source.evidence.values.iter().filter_map(|value| record(value.pointee));
        layouts.for_each(|layout| _ = cells.add_record(layout));
    }
}

/// Whether anything was new.
fn absorb(known: &mut Origins, more: &[Origin]) -> bool {
    let grows = more.iter().any(|origin| known.binary_search(origin).is_err());
    if grows {
        known.extend(more);
        known.sort();
        known.dedup();
    }
    grows
}

impl Body {
    fn new(source: Source) -> Self {
        let evidence = &source.evidence;
        Self {
            origins: vec![Vec::new(); evidence.values.len()],
            given: vec![Vec::new(); evidence.params as usize],
            result: Vec::new(),
            targets: vec![Vec::new(); evidence.calls.len()],
            cells: FxHashMap::default(),
            callers: Vec::new(),
            is_open: false,
            source,
        }
    }
}

impl Solver<'_> {
    fn run(&mut self) {
        while let Some(id) = self.pending.pop_front() {
            self.db.unwind_if_revision_cancelled();
            (self.is_pending[id.index()], self.current) = (false, id);
            let evidence = Arc::clone(&self.body().source.evidence);
            while self.evaluate(&evidence) {}
            self.apply(&evidence);
        }
    }

    /// A program's functions have only the callers that it shows, if it shows any.
    fn admit_outside_callers(&mut self) {
        let is_program = self.flows.bodies.iter().any(|body| *body.source.symbol.name == "main");
        for id in (0..self.flows.bodies.len() as u32).map(CodeId) {
            let body = &mut self.flows.bodies[id.index()];
            sort(&mut body.callers);
            body.is_open |=
                body.callers.iter().all(|&caller| caller == id) || body.evidence().exported && !is_program;
            if body.is_open {
                body.given.iter_mut().for_each(|given| _ = absorb(given, &[Origin::Outside]));
                self.wake(id);
            }
        }
    }

    fn body(&self) -> &Body {
        &self.flows.bodies[self.current.index()]
    }

    fn body_mut(&mut self) -> &mut Body {
        &mut self.flows.bodies[self.current.index()]
    }

    fn wake(&mut self, id: CodeId) {
        if !std::mem::replace(&mut self.is_pending[id.index()], true) {
            self.pending.push_back(id);
        }
    }

    fn watch(&mut self, watched: Watched) {
        if self.watching.insert((watched, self.current)) {
            self.readers.entry(watched).or_default().push(self.current);
        }
    }

    fn notify(&mut self, watched: Watched) {
        self.readers.get(&watched).cloned().into_iter().flatten().for_each(|reader| self.wake(reader));
    }

    fn code_id(&mut self, symbol: Symbol) -> CodeId {
        let Flows { ids, outside, bodies, .. } = &mut self.flows;
        *ids.entry(symbol).or_insert_with(|| {
            outside.push((symbol, Library::of(self.db, symbol)));
            CodeId((bodies.len() + outside.len() - 1) as u32)
        })
    }

    /// Whether some value has a new origin.
    fn evaluate(&mut self, evidence: &Evidence) -> bool {
        let mut changed = false;
        for value in evidence.ids() {
            let mut origins = self.origins_of(evidence, value);
            if let Some(pointee) = evidence.values[value.index()].pointee {
                if pointee.is_record() {
                    origins.retain(|origin| !matches!(origin, Origin::Typed(_)));
                    origins.push(Origin::Typed(self.flows.cells.add_record(pointee)));
                } else if pointee.has_pointers()
                    && origins.contains(&Origin::Fresh)
                    && self.is_new(evidence, value)
                {
                    origins
                        .push(Origin::Address(self.flows.cells.add(Cell::Block(self.current, value), None)));
                }
            }
            changed |= absorb(&mut self.body_mut().origins[value.index()], &origins);
        }
        changed
    }

    fn is_new(&self, evidence: &Evidence, value: ValueId) -> bool {
        matches!(evidence.term(value), Term::Result(_) | Term::Cast(..))
            && !addressed(self.body().local(value))
                .any(|cell| matches!(self.flows.cells.get(cell), Cell::Block(_, made) if made != value))
    }

    fn origins_of(&mut self, evidence: &Evidence, value: ValueId) -> Origins {
        let address = |this: &mut Self, cell, layout| Origin::Address(this.flows.cells.add(cell, layout));
        match *evidence.term(value) {
            Term::Null => vec![Origin::Null],
            Term::Literal => vec![Origin::Literal],
            Term::Opaque => vec![Origin::Foreign],
            Term::Carved(_) => vec![Origin::Fresh],
            Term::Param(param) => vec![Origin::Param(param)],
            Term::Function(symbol) => vec![Origin::Function(self.code_id(symbol))],
            Term::Global(symbol) => vec![address(self, Cell::Global(symbol), None)],
            Term::Variable(_, layout) => {
                vec![address(self, Cell::Variable(self.current, value), Some(layout))]
            }
            Term::Result(call) => self.result_of(&evidence.calls[call as usize], call),
            Term::Load { from, .. } if is_bumped(evidence, value, from) => {
                self.cells_at(evidence, from);
                vec![Origin::Fresh]
            }
            Term::Load { from, .. } => self.read(evidence, from),
            Term::Member(holder, member) => {
                let own = self.flows.cells.add(Cell::Member(member), None);
                let mut origins = vec![Origin::Address(own)];
                if !self.flows.cells.holds_addresses(own) {
                    origins.extend(self.whole_block(holder));
                }
                origins
            }
            Term::Back(inner, _) => self.whole_block(inner),
            Term::Element(inner) | Term::Cast(inner, _) => self.body().local(inner).to_vec(),
            Term::Merge(ref values) => {
                values.iter().flat_map(|&value| self.body().local(value)).copied().collect()
            }
        }
    }

    /// The origins of a pointer, less what they say of its place in its block.
    fn whole_block(&self, value: ValueId) -> Origins {
        let stays = |origin: &Origin| match *origin {
            Origin::Address(cell) => !matches!(self.flows.cells.get(cell), Cell::Member(_)),
            Origin::Typed(_) | Origin::Null => false,
            _ => true,
        };
        self.body().local(value).iter().copied().filter(stays).collect()
    }

    fn read(&mut self, evidence: &Evidence, from: ValueId) -> Origins {
        let mut origins = Vec::new();
        for cell in self.cells_at(evidence, from) {
            if self.flows.cells.is_slot(cell) {
                origins.push(Origin::Loaded(cell));
            } else {
                self.watch(Watched::Contents(cell));
                origins.extend(self.flows.contents(cell));
            }
        }
        origins
    }

    fn result_of(&mut self, call: &Call, index: u32) -> Origins {
        let passed = |this: &Self, at: usize| {
            call.args.get(at).copied().flatten().map_or(Vec::new(), |arg| this.body().local(arg).to_vec())
        };
        let mut origins = Vec::new();
        for target in self.targets(call, index) {
            match self.flows.library(target) {
                Some(Library { allocates: true, .. }) => origins.extend([Origin::Fresh, Origin::Null]),
                Some(Library { returns: Some(at), .. }) => origins.extend(passed(self, at)),
                Some(Library { frees: None, .. }) => origins.push(Origin::Foreign),
                Some(_) => {}
                None => {
                    self.watch(Watched::Result(target));
                    for &origin in &self.flows.bodies[target.index()].result {
                        match origin {
                            Origin::Param(param) => origins.extend(passed(self, param as usize)),
                            other => origins.push(other),
                        }
                    }
                }
            }
        }
        let is_supplied = |origin: &Origin| matches!(origin, Origin::Outside | Origin::Foreign);
        origins.extend(self.body().global(call.callee).iter().any(is_supplied).then_some(Origin::Foreign));
        origins
    }

    fn targets(&mut self, call: &Call, index: u32) -> Vec<CodeId> {
        let function = |origin: Origin| if let Origin::Function(id) = origin { Some(id) } else { None };
        let (mut targets, mut cells) = (Vec::new(), Vec::new());
        let mut pending = self.body().global(call.callee);
        while let Some(origin) = pending.pop() {
            targets.extend(function(origin));
            if let Origin::Loaded(cell) = origin
                && !cells.contains(&cell)
            {
                cells.push(cell);
                self.watch(Watched::Contents(cell));
                pending.extend(self.flows.contents(cell));
            }
        }
        sort(&mut targets);
        self.body_mut().targets[index as usize].clone_from(&targets);
        targets
    }

    /// The cells that an address may name.
    fn cells_at(&mut self, evidence: &Evidence, address: ValueId) -> Vec<CellId> {
        let named =
            evidence.member_at(address).map(|(_, member)| self.flows.cells.add(Cell::Member(member), None));
        let mut cells = Vec::from_iter(named.filter(|&cell| self.flows.cells.holds_addresses(cell)));
        let origins = if cells.is_empty() { self.body().global(address) } else { Vec::new() };
        let declared = evidence.values[address.index()]
            .pointee
            .filter(|layout| !layout.is_record() && layout.has_pointers());
        let mut pending: Vec<(Option<CellId>, Origin)> =
            origins.into_iter().map(|origin| (None, origin)).collect();
        let mut seen = FxHashSet::default();
        // A pointer to a record that is used as a pointer to a pointer names the record's own members.
        let is_moved = matches!(evidence.term(address), Term::Element(_))
            || matches!(*evidence.term(address), Term::Cast(inner, _) if matches!(evidence.term(inner), Term::Element(_)));
        let is_to_link = pending.iter().any(
            |(_, origin)| matches!(*origin, Origin::Address(cell) if self.flows.cells.holds_addresses(cell)),
        );
        for record in pending
            .iter()
            .filter_map(|(_, origin)| if let Origin::Typed(record) = origin { Some(*record) } else { None })
            .filter(|_| !is_to_link)
        {
            cells.extend(
                self.flows
                    .cells
                    .pointers(record)
                    .filter(|(field, _)| is_moved || field.offset == 0)
                    .filter_map(|(_, path)| path.last().copied()),
            );
        }
        while let Some((through, origin)) = pending.pop() {
            match (through, origin) {
                (_, Origin::Address(cell)) if self.flows.cells.holds_addresses(cell) => {
                    let is_block = matches!(self.flows.cells.get(cell), Cell::Block(..));
                    cells.extend((!is_block || through.is_none()).then_some(cell));
                    if is_block {
                        self.watch(Watched::Homes(cell));
                        let homes =
                            self.homes.get(&cell).cloned().filter(|_| through.is_none()).unwrap_or_default();
                        cells.extend(homes.into_iter().map(|home| self.elements(home)));
                    }
                }
                (_, Origin::Loaded(cell))
                    if self.flows.cells.field(cell).is_none_or(|field| field.pointee.is_none())
                        && seen.insert(cell) =>
                {
                    self.watch(Watched::Contents(cell));
                    let contents = self.flows.contents(cell).iter().map(|&origin| (Some(cell), origin));
                    pending.extend(contents);
                }
                (Some(array), Origin::Fresh | Origin::Foreign | Origin::Outside) => {
                    cells.push(self.elements(array))
                }
                (None, Origin::Outside) => {
                    cells.extend(declared.map(|layout| self.flows.cells.add(Cell::Callers(layout), None)))
                }
                _ => {}
            }
        }
        sort(&mut cells);
        self.body_mut().cells.insert(address, cells.clone());
        cells
    }

    /// Arrays are told apart two levels deep.
    fn elements(&mut self, array: CellId) -> CellId {
        let cells = &mut self.flows.cells;
        match cells.get(array) {
            Cell::Elements(outer) if matches!(cells.get(outer), Cell::Elements(_)) => array,
            _ => cells.add(Cell::Elements(array), None),
        }
    }

    fn write(&mut self, evidence: &Evidence, to: ValueId, origins: &[Origin]) {
        for cell in self.cells_at(evidence, to) {
            self.flows.contents.resize(self.flows.cells.len(), Vec::new());
            if absorb(&mut self.flows.contents[cell.index()], origins) {
                self.notify(Watched::Contents(cell));
            }
            for block in addressed(origins) {
                let is_home =
                    self.flows.cells.is_slot(cell) && matches!(self.flows.cells.get(block), Cell::Block(..));
                if is_home && !self.homes.entry(block).or_default().contains(&cell) {
                    self.homes.entry(block).or_default().push(cell);
                    self.notify(Watched::Homes(block));
                }
            }
        }
    }

    /// Passes on what the function stores, returns and gives to its callees.
    fn apply(&mut self, evidence: &Evidence) {
        let current = self.current;
        for store in &evidence.stores {
            let origins = self.body().global(store.value);
            self.write(evidence, store.to, &origins);
        }
        for copy in
            evidence.copies.iter().filter(|copy| copy.layout.is_some_and(|layout| !layout.is_record()))
        {
            copy.from.into_iter().for_each(|from| self.copy(evidence, copy.to, from));
        }
        for (index, call) in (0..).zip(&evidence.calls) {
            let arg = |at: usize| call.args.get(at).copied().flatten();
            let targets = self.targets(call, index);
            let has_body = targets.iter().any(|&target| self.flows.body(target).is_some());
            let passed: Vec<Origins> = call
                .args
                .iter()
                .map(|arg| arg.filter(|_| has_body).map_or(Vec::new(), |arg| self.body().global(arg)))
                .collect();
            for target in targets {
                let Some(library) = self.flows.library(target) else {
                    let callee = &mut self.flows.bodies[target.index()];
                    add_new(&mut callee.callers, current);
                    if callee
                        .given
                        .iter_mut()
                        .zip(&passed)
                        .fold(false, |grew, (given, more)| absorb(given, more) | grew)
                    {
                        self.wake(target);
                    }
                    continue;
                };
                for origin in call
                    .args
                    .iter()
                    .flatten()
                    .filter(|_| library.is_opaque)
                    .flat_map(|&arg| self.body().global(arg))
                    .collect::<Vec<_>>()
                {
                    if let Origin::Function(id) = origin
                        && let Some(callback) = self.flows.bodies.get_mut(id.index())
                    {
                        callback.is_open = true;
                    }
                }
                if let Some(to) = library.allocates_through.and_then(arg) {
                    self.write(evidence, to, &[Origin::Fresh]);
                }
                if let Some((to, from)) = library.copies.and_then(|(to, from)| arg(to).zip(arg(from))) {
                    self.copy(evidence, to, from);
                }
            }
        }
        let returned: Origins =
            evidence.returned.iter().flat_map(|&value| self.body().local(value)).copied().collect();
        if absorb(&mut self.body_mut().result, &returned) {
            self.notify(Watched::Result(current));
        }
    }

    /// Copies an array, if it is one of pointers.
    fn copy(&mut self, evidence: &Evidence, to: ValueId, from: ValueId) {
        let has_pointers = |value: ValueId| {
            let is_pointers = |layout: ir::Layout| !layout.is_record() && layout.has_pointers();
            let origins = self.body().local(value);
            let is_array =
                |cell: CellId| self.flows.cells.holds_addresses(cell) && self.flows.cells.is_repeated(cell);
            evidence.values[value.index()].pointee.is_some_and(is_pointers)
                || addressed(origins).any(is_array) && typed(origins).next().is_none()
        };
        if has_pointers(to) || has_pointers(from) {
            let origins = self.read(evidence, from);
            self.write(evidence, to, &origins);
        }
    }
}

/// As `next` is in `node = pool->next++`.
fn is_bumped(evidence: &Evidence, value: ValueId, from: ValueId) -> bool {
    evidence.values[value.index()].pointee.is_some_and(is_linked)
        && evidence.returned.iter().any(|&returned| evidence.alternatives(returned).contains(&value))
        && evidence
            .stores
            .iter()
            .any(|store| store.to == from && *evidence.term(store.value) == Term::Element(value))
}
