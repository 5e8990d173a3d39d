//! Finds the contracts of the functions that write a group.
//!
//! Every function starts with the best contract, and gets a worse one when its run shows that. Those
//! that used it then run again, so that recursion needs nothing more.

use super::contracts::{Contract, Needs, Report, Start, Trace};
use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use fixedbitset::FixedBitSet;

use super::Unchecked;
use super::group::{Class, Group};
use super::invariant::{Rules, bit};
use super::relevance::Code;
use super::run::{Run, TOO_INTRICATE};
use super::writers::{Writers, with_callers};
use crate::db::Db;
use crate::ir::{LocalId, Operand};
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

pub(super) struct Checker<'db> {
    pub db: &'db dyn Db,
    pub schema: &'db Schema,
    pub writers: Writers,
    /// The functions that may end in `longjmp`.
    pub jumping: FixedBitSet,
    pub freeing: FixedBitSet,
    pub rules: Rules<'db>,
    pub contracts: BTreeMap<CodeId, Contract>,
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
    pub fn new(db: &'db dyn Db, group: &'db Group) -> Result<Self, Unchecked> {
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

    pub fn class_of(&self, pointee: Option<crate::ir::Layout>) -> Option<Class> {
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

    /// The one parameter, or else the one global, whose structure the nodes that are passed belong to.
    pub fn header(&self, code: &Code) -> Option<(Option<usize>, Class)> {
        let (group, cells) = (self.rules.group, &self.rules.flows.cells);
        let roots = || group.owners.iter().filter(|owner| !owner.is_link);
        let holder_of = |(at, param): (usize, &crate::ir::Local)| {
            let is_it = |root: &&super::group::Owner| {
                Some(root.holder) == self.class_of(param.pointee)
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

    fn settle(&mut self, runs: &mut BTreeMap<CodeId, (Start, Trace)>) -> Result<(), Unchecked> {
        // The functions that must keep the claim, each with how far above a writer it is.
        let mut required: BTreeMap<CodeId, u32> = self.writers.direct.iter().map(|&id| (id, 0)).collect();
        let mut users: BTreeMap<CodeId, BTreeSet<CodeId>> = BTreeMap::new();
        let mut pending: BTreeSet<CodeId> = required.keys().copied().collect();
        while let Some(id) = pending.pop_first() {
            let Some(code) = self.code(id) else { continue };
            let old = *self.contracts.entry(id).or_insert(Contract::BEST);
            let mut used = Vec::new();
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
                pending
                    .extend((new.needs != old.needs && !matches!(new.needs, Needs::Caller(_))).then_some(id));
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
        let has_nodes = !self.node_params(code).is_empty() && !self.rules.group.is_ring;
        let worse = |needs: Needs| (Contract { needs, ..Contract::BEST }, None);
        let first = match old.needs {
            Needs::Caller(unchecked) => unchecked,
            Needs::Nothing => match attempt(Start::Any) {
                Ok((contract, run)) => return (old.or(contract), Some(run)),
                Err(_) if !is_required => return (old.or(Contract::unknown(false)), None),
                Err(unchecked) if self.header(code).is_some() && has_nodes => {
                    return worse(Needs::Members(unchecked));
                }
                Err(unchecked) if code.is_recursive && has_nodes => return worse(Needs::Trees(unchecked)),
                Err(unchecked) => unchecked,
            },
            Needs::Members(unchecked) => match attempt(Start::MEMBERS) {
                Ok((contract, run)) => return (old.or(Contract { needs: old.needs, ..contract }), Some(run)),
                Err(_) if code.body.callers.contains(&code.id) => return worse(Needs::Trees(unchecked)),
                Err(_) => unchecked,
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

    /// A caller expects to give up its trees only to a function that returns one in their place, or that
    /// frees them. Where headers hold the trees, it has none to give.
    fn may_consume(&self, code: &Code, trace: &Trace) -> bool {
        let group = self.rules.group;
        let has_headers =
            group.owners.iter().any(|owner| !owner.is_link && matches!(owner.holder, Class::Record(_)));
        let only_frees = trace.has_freed && !trace.has_linked && self.header(code).is_none();
        only_frees
            || self.result_class(code).is_some()
                && !has_headers
                && self.header(code).is_none_or(|(param, _)| param.is_none())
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

    pub fn run(
        &self,
        code: &Rc<Code<'db>>,
        start: Start,
        trace: Trace,
    ) -> (Result<Contract, Unchecked>, Trace) {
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
        let blamed = outcome.map_err(|unchecked| Unchecked {
            function: unchecked.function.or(Some(code.function.symbol)),
            ..unchecked
        });
        (blamed, run.trace)
    }
}
