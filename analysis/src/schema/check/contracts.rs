//! What each function needs of its caller in order to keep a claim.
//!
//! Every function starts with the best contract, and gets a worse one when its run shows that. Those
//! that used it then run again, so that recursion needs nothing more.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use fixedbitset::FixedBitSet;

use super::group::{Class, Group};
use super::invariant::{Rules, bit, single};
use super::relevance::Code;
use super::run::{Run, TOO_INTRICATE};
use super::state::{Content, Place, State, Sum, Value, Var};
use super::writers::{Writers, with_callers};
use super::{Moment, Unchecked};
use crate::db::Db;
use crate::ir::{LocalId, Operand, Point, Probe, Symbol};
use crate::schema::evidence::{Call, Term, ValueId};
use crate::schema::flows::{Body, Cell, CellId, CodeId, Flows, Library, flows};
use crate::schema::model::Schema;
use crate::sets::add_new;

/// How many callers up a helper may be mended.
const MOST_LIFTS: u32 = 5;
/// For all the functions of one group.
const MOST_STEPS: u64 = 400_000;
/// Of more pointer parameters than this, only the first may be handed over.
const MOST_HANDED: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Needs {
    Nothing,
    /// Its arguments are whole trees that nothing else holds, and it touches nothing else.
    Trees(Unchecked),
    /// It keeps the claim, if at all, only as its callers use it.
    Caller(Unchecked),
}

/// Each allows those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Returned {
    Null,
    /// A new block without links.
    Blank,
    /// A structure of new nodes.
    Apart,
    /// A node that nothing holds.
    Detached,
    Any,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Contract {
    pub needs: Needs,
    pub result: Returned,
    /// One bit for each argument that it may return instead.
    pub passes: u32,
    pub has_escaped: bool,
    /// It changes only nodes that it has made or consumed.
    pub is_local: bool,
}

impl Contract {
    const BEST: Self =
        Self { needs: Needs::Nothing, result: Returned::Null, passes: 0, has_escaped: false, is_local: true };

    pub fn unknown(is_local: bool) -> Self {
        Self { result: Returned::Any, is_local, ..Self::BEST }
    }

    fn or(self, other: Self) -> Self {
        Self {
            needs: other.needs,
            result: self.result.max(other.result),
            passes: self.passes | other.passes,
            has_escaped: self.has_escaped || other.has_escaped,
            is_local: self.is_local && other.is_local,
        }
    }
}

/// What a run takes its arguments to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Start {
    Any,
    Consuming,
    /// As a caller outside the project must pass them. Those with a bit in `handed` are in no
    /// structure, and other nodes are in that of the header that comes with them.
    Proper {
        handed: u32,
        are_single: bool,
    },
}

impl Start {
    pub fn hands(self, param: Option<usize>) -> bool {
        matches!((self, param), (Self::Proper { handed, .. }, Some(param)) if handed & bit(param) != 0)
    }
}

/// What a run has relied on and come across.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Trace {
    pub inlines_freely: bool,
    pub has_stepped_over: bool,
    pub is_local: bool,
    /// One bit for each argument that was given to an owner.
    pub stored: u32,
    pub inlined: Vec<CodeId>,
    /// Callees that may read the structure while it is broken.
    pub exposed: Vec<CodeId>,
    /// The callees whose contracts it used, and whether it needs them worked out.
    used: Vec<(CodeId, bool)>,
    watched: Option<Watched>,
}

impl Trace {
    pub fn is_watching(&self, code: CodeId, local: LocalId) -> bool {
        self.watched
            .as_ref()
            .is_some_and(|watched| (watched.code, watched.value) == (code, Operand::Local(local)))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Watched {
    code: CodeId,
    point: Point,
    value: Operand,
    class: Class,
    /// For each case that gets there with a node: why it is not settled, and whether it is detached.
    seen: Vec<(Option<&'static str>, bool)>,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Report {
    pub unchecked: Option<Unchecked>,
    contracts: BTreeMap<CodeId, Contract>,
    /// The runs that the proof consists of.
    runs: BTreeMap<CodeId, (Start, Trace)>,
}

pub(super) struct Checker<'db> {
    pub db: &'db dyn Db,
    pub schema: &'db Schema,
    pub writers: Writers,
    /// The functions that may end in `longjmp`.
    pub jumping: FixedBitSet,
    pub freeing: FixedBitSet,
    pub is_traced: bool,
    rules: Rules<'db>,
    contracts: BTreeMap<CodeId, Contract>,
    codes: RefCell<BTreeMap<CodeId, Option<Rc<Code<'db>>>>>,
    keeping: RefCell<BTreeMap<(CodeId, usize), bool>>,
    writing: RefCell<BTreeMap<CellId, FixedBitSet>>,
    steps: std::cell::Cell<u64>,
}

pub(super) fn check(db: &dyn Db, group: &Group) -> Report {
    let mut report = Report::default();
    match Checker::new(db, group) {
        Ok(mut checker) => {
            report.unchecked = checker.settle(&mut report.runs).err();
            report.contracts = checker.contracts;
        }
        Err(unchecked) => report.unchecked = Some(unchecked),
    }
    report
}

impl<'db> Checker<'db> {
    fn new(db: &'db dyn Db, group: &'db Group) -> Result<Self, Unchecked> {
        let (flows, schema): (&Flows, _) = (flows(db), crate::schema::schema(db));
        let calling = |is_it: &dyn Fn(Library) -> bool| {
            let calls_it = |body: &Body| {
                body.targets.iter().flatten().any(|&target| flows.library(target).is_some_and(is_it))
            };
            with_callers(flows, flows.each_body().filter(|(_, body)| calls_it(body)).map(|(id, _)| id))
        };
        Ok(Self {
            db,
            schema,
            writers: Writers::of(db, flows, schema, group)?,
            jumping: calling(&|library| library.jumps),
            freeing: calling(&|library| library.frees.is_some()),
            is_traced: false,
            rules: Rules { group, flows },
            contracts: BTreeMap::new(),
            codes: RefCell::default(),
            keeping: RefCell::default(),
            writing: RefCell::default(),
            steps: std::cell::Cell::new(0),
        })
    }

    pub fn code(&self, id: CodeId) -> Option<Rc<Code<'db>>> {
        let make = || Code::of(self.db, self.rules.flows, self.rules.group, &self.writers, id).map(Rc::new);
        self.codes.borrow_mut().entry(id).or_insert_with(make).clone()
    }

    /// Whether a function, or one that it calls, may store to a cell outside the group.
    pub fn may_write(&self, id: CodeId, cell: CellId) -> bool {
        let flows = self.rules.flows;
        let holds_it = |layout| {
            flows
                .cells
                .record_id(layout)
                .is_none_or(|record| flows.cells.pointers(record).any(|(_, path)| path.contains(&cell)))
        };
        let writes = |body: &Body| {
            let evidence = body.evidence();
            evidence.stores.iter().any(|store| body.cells_at(store.to).contains(&cell))
                || evidence.copies.iter().any(|copy| copy.layout.is_some_and(holds_it))
        };
        let make =
            || with_callers(flows, flows.each_body().filter(|(_, body)| writes(body)).map(|(id, _)| id));
        self.writing.borrow_mut().entry(cell).or_insert_with(make).contains(id.index())
    }

    /// Whether a pointer into an argument may outlast the call. A recursion is taken to keep it.
    pub fn may_keep(&self, id: CodeId, param: usize) -> bool {
        let flows = self.rules.flows;
        let Some(body) = flows.body(id) else {
            return flows
                .library(id)
                .is_none_or(|library| library.is_opaque || library.returns == Some(param));
        };
        if let Some(&known) = self.keeping.borrow().get(&(id, param)) {
            return known;
        }
        self.keeping.borrow_mut().insert((id, param), true);
        let evidence = body.evidence();
        let is_into_it =
            |value: ValueId| evidence.leaves(value, Term::parts).contains(&ValueId(param as u32));
        let passes_it = |(call, targets): (&Call, &Vec<CodeId>)| {
            let mut passed = call.args.iter().enumerate().filter(|(_, arg)| arg.is_some_and(is_into_it));
            passed
                .any(|(at, _)| targets.is_empty() || targets.iter().any(|&target| self.may_keep(target, at)))
        };
        let keeps = param >= evidence.params as usize
            || evidence
                .stores
                .iter()
                .map(|store| store.value)
                .chain(evidence.returned.iter().copied())
                .any(is_into_it)
            || evidence.calls.iter().zip(&body.targets).any(passes_it);
        self.keeping.borrow_mut().insert((id, param), keeps);
        keeps
    }

    pub fn contract(&self, id: CodeId, is_needed: bool, trace: &mut Trace) -> Contract {
        add_new(&mut trace.used, (id, is_needed));

        let otherwise = if is_needed { Contract::BEST } else { Contract::unknown(false) };
        let contract = self.contracts.get(&id).copied().unwrap_or(otherwise);
        Contract { is_local: contract.is_local || !self.writers.touching.contains(id.index()), ..contract }
    }

    fn class_of(&self, pointee: Option<crate::ir::Layout>) -> Option<Class> {
        Some(self.rules.group.class_of(self.rules.flows.cells.record_id(pointee?)?))
    }

    pub fn result_class(&self, code: &Code) -> Option<Class> {
        let group = self.rules.group;
        if group.is_payload() {
            Some(Class::Block)
        } else {
            self.class_of(code.function.result_pointee).filter(|&class| group.is_node(class))
        }
    }

    pub fn node_params(&self, code: &Code) -> Vec<(usize, Class)> {
        let params = code.function.locals[..code.function.params as usize].iter().enumerate();
        params
            .filter_map(|(at, param)| Some((at, self.class_of(param.pointee)?)))
            .filter(|(_, class)| self.rules.group.is_node(*class))
            .collect()
    }

    fn settle(&mut self, runs: &mut BTreeMap<CodeId, (Start, Trace)>) -> Result<(), Unchecked> {
        // The functions that must keep the claim, each with how far above a writer it is.
        let mut required: BTreeMap<CodeId, u32> = self.writers.direct.iter().map(|&id| (id, 0)).collect();
        let mut users: BTreeMap<CodeId, BTreeSet<CodeId>> = BTreeMap::new();
        let mut pending: BTreeSet<CodeId> = required.keys().copied().collect();
        while let Some(id) = pending.pop_first() {
            let Some(code) = self.code(id) else { continue };
            let old = *self.contracts.entry(id).or_insert(Contract::BEST);
            let mut used = Vec::new();
            self.is_traced = std::env::var("HS_TRACE").is_ok_and(|name| name == **code.function.symbol.name);
            let (new, run) = self.examine(&code, old, required.contains_key(&id), &mut used);
            for (callee, is_needed) in used {
                users.entry(callee).or_default().insert(id);
                pending.extend((is_needed && !self.contracts.contains_key(&callee)).then_some(callee));
            }
            let lifts = required.get(&id).copied().unwrap_or(0);
            if let Needs::Caller(unchecked) = new.needs
                && (code.body.is_open && run.is_none()
                    || lifts >= MOST_LIFTS
                    || code.body.callers.contains(&id)
                    || unchecked.why == TOO_INTRICATE)
            {
                return Err(unchecked);
            } else if self.steps.get() > MOST_STEPS {
                return Err(Unchecked {
                    function: Some(code.function.symbol),
                    point: None,
                    why: TOO_INTRICATE,
                });
            }
            runs.remove(&id);
            runs.extend(run.map(|run| (id, run)));
            if new != old {
                pending.extend(matches!(new.needs, Needs::Trees(_)).then_some(id));
                self.contracts.insert(id, new);
                pending.extend(users.get(&id).into_iter().flatten());
            }
            for &caller in code.body.callers.iter().filter(|_| new.needs != Needs::Nothing) {
                if let std::collections::btree_map::Entry::Vacant(entry) = required.entry(caller) {
                    entry.insert(lifts + 1);
                    pending.insert(caller);
                }
            }
        }
        Ok(())
    }

    /// The contract, and the run that keeps the claim if there is one.
    fn examine(
        &self,
        code: &Rc<Code<'db>>,
        old: Contract,
        is_required: bool,
        used: &mut Vec<(CodeId, bool)>,
    ) -> (Contract, Option<(Start, Trace)>) {
        let mut attempt = |start: Start| {
            let (mut outcome, mut trace) = self.run(code, start, Trace::default());
            if outcome.is_err_and(|unchecked| unchecked.why != TOO_INTRICATE) && trace.has_stepped_over {
                used.append(&mut trace.used);
                let (closer, closer_trace) =
                    self.run(code, start, Trace { inlines_freely: true, ..Trace::default() });
                (outcome, trace) = (closer.or(outcome), closer_trace);
            }
            used.append(&mut trace.used);
            outcome.map(|contract| (contract, (start, trace)))
        };
        let first = match old.needs {
            Needs::Caller(unchecked) => unchecked,
            Needs::Nothing => match attempt(Start::Any) {
                Ok((contract, run)) => return (old.or(contract), Some(run)),
                Err(_) if !is_required => return (old.or(Contract::unknown(false)), None),
                Err(unchecked)
                    if code.is_recursive
                        && !self.node_params(code).is_empty()
                        && !self.rules.group.is_ring =>
                {
                    return (Contract { needs: Needs::Trees(unchecked), ..Contract::BEST }, None);
                }
                Err(unchecked) => unchecked,
            },
            Needs::Trees(unchecked) => match attempt(Start::Consuming) {
                Ok((contract, run)) if self.may_consume(code, &run.1) || !code.body.is_open => {
                    return (old.or(Contract { needs: old.needs, ..contract }), Some(run));
                }
                _ => unchecked,
            },
        };
        let mut starts = self.proper_starts(code).into_iter().filter(|_| code.body.is_open);
        let fits = |(start, trace): &(Start, Trace)| match *start {
            Start::Proper { handed, .. } => {
                handed & !trace.stored == 0 || !self.writers.readers.contains(code.id.index())
            }
            _ => self.may_consume(code, trace),
        };
        let run = starts.find_map(|start| attempt(start).ok().map(|(_, run)| run).filter(fits));
        (Contract { needs: Needs::Caller(first), ..Contract::unknown(false) }, run)
    }

    /// A caller expects to give up its trees only to a function that returns one, or that links none.
    fn may_consume(&self, code: &Code, trace: &Trace) -> bool {
        self.result_class(code).is_some() || trace.stored == 0
    }

    fn proper_starts(&self, code: &Code) -> Vec<Start> {
        let pointers = (0..code.function.params)
            .filter(|&param| code.function.is_pointer(Operand::Local(LocalId(param))) && param < 31);
        let pointers: Vec<u32> = pointers.take(MOST_HANDED).collect();
        let mut masks: Vec<u32> = (0..1 << pointers.len())
            .map(|mask: u32| {
                pointers.iter().enumerate().fold(0, |all, (at, param)| all | (mask >> at & 1) << param)
            })
            .collect();
        masks.sort_by_key(|mask| mask.count_ones());
        let has_trees = |handed: u32| {
            !self.rules.group.is_ring
                && self.node_params(code).iter().any(|(param, _)| handed & bit(*param) != 0)
        };
        let starts = masks.into_iter().flat_map(|handed| {
            [false, true]
                .into_iter()
                .filter(move |&are_single| are_single || has_trees(handed))
                .map(move |are_single| Start::Proper { handed, are_single })
        });
        starts
            .chain(
                (!self.rules.group.is_ring && !self.node_params(code).is_empty()).then_some(Start::Consuming),
            )
            .collect()
    }

    fn run(&self, code: &Rc<Code<'db>>, start: Start, trace: Trace) -> (Result<Contract, Unchecked>, Trace) {
        let mut run = Run {
            checker: self,
            rules: self.rules,
            start,
            params: code.function.params as usize,
            frames: Vec::new(),
            trace: Trace { is_local: true, ..trace },
            steps: 0,
        };
        let outcome = run.whole(code);
        self.steps.set(self.steps.get() + u64::from(run.steps));
        if std::env::var("HS_TRACE").is_ok() {
            eprintln!(
                "RUN {:?} {:?} {} {start:?} free={} steps={} -> {:?}",
                self.rules.group.claim,
                self.rules.group.owners[0].cell.0,
                code.function.symbol.name,
                run.trace.inlines_freely,
                run.steps,
                outcome
                    .map_err(|u| (u.function.map(|f| f.name), u.point.map(|p| (p.block.0, p.index)), u.why))
                    .map(|c| (c.result, c.passes, c.is_local))
            );
        }
        let blamed = outcome.map_err(|unchecked| Unchecked {
            function: unchecked.function.or(Some(code.function.symbol)),
            ..unchecked
        });
        (blamed, run.trace)
    }
}

impl<'db> Run<'_, 'db> {
    fn whole(&mut self, code: &Rc<Code<'db>>) -> Result<Contract, Unchecked> {
        let (params, mut contract) = (code.function.params as usize, Contract::BEST);
        for mut state in self.starts(code) {
            state.registers.extend_from_within(..params);
            for mut exit in self.enter(Rc::clone(code), state, params, true)? {
                contract = contract.or(self.returned(exit.clone(), code));
                exit.escape(exit.get(params).at);
                self.checkpoint(&exit)?;
            }
        }
        Ok(Contract { is_local: self.trace.is_local, ..contract })
    }

    fn starts(&self, code: &Code) -> Vec<State> {
        let (mut state, nodes) = (State::default(), self.checker.node_params(code));
        for param in 0..code.function.params as usize {
            let id =
                if self.start.hands(Some(param)) { state.allocate(true) } else { state.add_var(Var::Old) };
            state.push(id.into());
        }
        let mut states = vec![state];
        let header = self.header(code);
        for (param, class) in nodes {
            let is_tree = self.start == Start::Consuming
                || self.start.hands(Some(param))
                    && matches!(self.start, Start::Proper { are_single: false, .. });
            for mut state in std::mem::take(&mut states) {
                match header.filter(|_| !self.start.hands(Some(param))) {
                    _ if is_tree => {
                        let mut null = state.clone();
                        null.registers[param] = Some(Value::default());
                        let id = state.allocate(false);
                        let node = state.add_node(id, class, Place::None);
                        (state.nodes[node].is_apart, state.registers[param]) = (true, Some(id.into()));
                        states.extend([null, state]);
                    }
                    Some((header, holder)) => {
                        states.extend(self.as_member(state, param, class, header, holder))
                    }
                    None => states.push(state),
                }
            }
        }
        states
    }

    /// The one parameter, or else the one global, whose structure the nodes that are passed belong to.
    fn header(&self, code: &Code) -> Option<(Option<usize>, Class)> {
        let (group, cells) = (self.rules.group, &self.rules.flows.cells);
        let roots = || {
            group.owners.iter().filter(|owner| !owner.is_link && matches!(self.start, Start::Proper { .. }))
        };
        let holder_of = |(at, param): (usize, &crate::ir::Local)| {
            let is_it = |root: &&super::group::Owner| {
                Some(root.holder) == self.checker.class_of(param.pointee)
                    || param.pointee.is_some_and(|pointee| cells.get(root.cell) == Cell::Callers(pointee))
            };
            Some((Some(at), roots().find(is_it)?.holder))
        };
        let mut headers: Vec<_> = code.function.locals[..code.function.params as usize]
            .iter()
            .enumerate()
            .filter_map(holder_of)
            .collect();
        if headers.is_empty() && roots().count() == 1 {
            headers.extend(
                roots()
                    .filter(|root| matches!(cells.get(root.cell), Cell::Global(_)))
                    .map(|root| (None, root.holder)),
            );
        }
        if let [only] = headers[..] { Some(only) } else { None }
    }

    /// The cases in which a parameter is NULL or some node below a header.
    fn as_member(
        &self,
        state: State,
        param: usize,
        class: Class,
        header: Option<usize>,
        holder: Class,
    ) -> Vec<State> {
        let (rules, mut cases) = (self.rules, Vec::new());
        let id = header.map_or(Sum::ZERO, |header| state.get(header).at);
        for (state, top) in rules.resolve(state, id, holder) {
            let mut states = vec![state];
            for last in rules
                .group
                .lasts
                .iter()
                .filter(|last| rules.group.holder_of(rules.flows, last.cell) == holder)
            {
                states = states
                    .into_iter()
                    .flat_map(|state| rules.open(state, single(top, last.cell)))
                    .map(|(state, _)| state)
                    .collect();
            }
            for (state, content) in
                states.into_iter().flat_map(|state| self.targets(state.clone(), state.get(param), class))
            {
                let inside = rules.below(&state, top) | bit(top);
                match content {
                    Content::Node(node) if state.nodes[node].place == Place::Any => {
                        let is_taken = |above: usize| {
                            rules.group.links().count() == 1
                                && state.nodes.iter().any(|other| other.place == Place::Under(above))
                                && !rules
                                    .group
                                    .owners
                                    .iter()
                                    .any(|owner| rules.flows.cells.is_repeated(owner.cell))
                        };
                        for above in (0..state.nodes.len()).filter(|&above| {
                            inside & bit(above) != 0 && rules.has_unopened(&state, above) && !is_taken(above)
                        }) {
                            let mut state = state.clone();
                            rules.put_under(&mut state, above, node);
                            cases.push(state);
                        }
                    }
                    _ => cases.push(state),
                }
            }
        }
        cases
    }

    /// What one exit says of the result.
    fn returned(&self, mut exit: State, code: &Code) -> Contract {
        let (rules, params) = (self.rules, code.function.params as usize);
        let is_pointer = matches!(code.function.result, Some(crate::ir::Scalar::Pointer { .. }));
        let Some(value) = exit.registers[params].filter(|_| is_pointer) else {
            return Contract::unknown(true);
        };
        let is_param = |param: &usize| {
            exit.get(*param) == value || rules.group.is_payload() && exit.get(*param).at.var == value.at.var
        };
        let passed = (0..params)
            .find(is_param)
            .filter(|_| self.start == Start::Any && value.at.var != 0 && !exit.has_nodes(value.at));
        let id = if rules.group.is_payload() { value.at } else { self.record_at(&mut exit, value) };
        let own = (0..exit.nodes.len()).filter(|&node| exit.nodes[node].id.var == id.var);
        let is_free = |node: usize| {
            exit.nodes[node].place == Place::None && rules.holding(&exit, node).next().is_none()
        };
        let is_blank = |node: usize| {
            exit.nodes[node].is_blank
                && exit
                    .entries
                    .iter()
                    .all(|entry| entry.spot.holder != node || entry.content == Content::Empty)
        };
        let top = self.checker.result_class(code).and_then(|class| exit.node(id, class));
        let is_apart = |top: usize| {
            (0..exit.nodes.len())
                .filter(|&node| (rules.below(&exit, top) | bit(top)) & bit(node) != 0)
                .all(|node| exit.nodes[node].is_apart && exit.nodes[node].place != Place::Any)
        };
        let result = match exit.var(id) {
            _ if id.var == 0 || passed.is_some() => Returned::Null,
            Var::Static(_) if rules.group.is_payload() => Returned::Detached,
            _ if !own.clone().all(is_free) => Returned::Any,
            Var::New { is_blank: true, .. } if own.clone().all(is_blank) => Returned::Blank,
            Var::New { .. } if rules.group.is_payload() => Returned::Detached,
            _ => top.map_or(
                Returned::Any,
                |top| if is_apart(top) { Returned::Apart } else { Returned::Detached },
            ),
        };
        let has_escaped = result != Returned::Null && !exit.is_private(id);
        Contract { result, passes: passed.map_or(0, bit), has_escaped, ..Contract::BEST }
    }

    /// Notes how the watched pointer stands, if the run is at its point.
    pub fn watch(&mut self, state: &State) {
        let is_here =
            |watched: &&Watched| (watched.code, watched.point) == (self.frame().code.id, self.frame().point);
        let Some(&Watched { value, class, .. }) = self.trace.watched.as_ref().filter(is_here) else { return };
        let (rules, mut state) = (self.rules, state.clone());
        let value = self.operand(&mut state, value);
        let sight = |(state, content): (State, Content)| {
            let Content::Node(node) = content else { return None };
            let is_free =
                state.nodes[node].place == Place::None && rules.holding(&state, node).next().is_none();
            let mut part = rules.below(&state, node) | bit(node);
            for top in (0..state.nodes.len())
                .filter(|&top| state.nodes[top].place == Place::Any && !state.nodes[node].is_apart)
            {
                part |= rules.below(&state, top) | bit(top);
            }
            let is_off_ring = rules.group.is_ring && is_free;
            let why = if rules.check(&state).is_ok() { None } else { rules.check_part(&state, part).err() };
            Some((why.or(is_off_ring.then_some("")), is_free && state.nodes[node].was_held))
        };
        let seen: Vec<_> = self.targets(state, value, class).into_iter().filter_map(sight).collect();
        self.trace.watched.iter_mut().for_each(|watched| watched.seen.extend(&seen));
    }
}

/// Repeats the runs of a proof that pass through a function, to see a pointer there.
pub(super) fn observe(
    db: &dyn Db,
    group: &Group,
    report: &Report,
    function: Symbol,
    probe: &Probe,
) -> Moment {
    let (Ok(mut checker), None) = (Checker::new(db, group), report.unchecked) else {
        return Moment::default();
    };
    checker.contracts.clone_from(&report.contracts);
    let flows = checker.rules.flows;
    let Some(id) = flows.id(function) else { return Moment::default() };
    let blame =
        |function: Symbol, why: &'static str| Some(Unchecked { function: Some(function), point: None, why });
    let callers = with_callers(flows, [id]);
    if let Some((&writer, _)) = report
        .runs
        .iter()
        .find(|(_, (_, trace))| trace.exposed.iter().any(|callee| callers.contains(callee.index())))
    {
        return Moment {
            unsettled: blame(flows.symbol(writer), "calls this in the middle of a change"),
            is_detached: false,
        };
    }
    let class = checker
        .class_of(probe.pointee)
        .filter(|&class| group.is_node(class))
        .or(group.links().next().map(|link| link.target));
    let mut seen = Vec::new();
    for (&root, (start, trace)) in
        report.runs.iter().filter(|(root, (_, trace))| **root == id || trace.inlined.contains(&id))
    {
        let watched = class.map(|class| Watched {
            code: id,
            point: probe.point,
            value: probe.value,
            class,
            seen: Vec::new(),
        });
        let trace = Trace { inlines_freely: trace.inlines_freely, watched, ..Trace::default() };
        seen.extend(
            checker
                .code(root)
                .and_then(|code| checker.run(&code, *start, trace).1.watched)
                .into_iter()
                .flat_map(|watched| watched.seen),
        );
    }
    let is_unsettled = seen.iter().any(|(why, _)| why.is_some());
    let unsettled = blame(function, "is in the middle of changing it here").filter(|_| is_unsettled);
    let is_always_watched = report.runs.contains_key(&id)
        || report.contracts.get(&id).is_some_and(|contract| contract.needs != Needs::Nothing);
    Moment {
        unsettled: unsettled.map(|doubt| Unchecked { point: Some(probe.point), ..doubt }),
        is_detached: is_always_watched
            && !seen.is_empty()
            && seen.iter().all(|(_, is_detached)| *is_detached),
    }
}
