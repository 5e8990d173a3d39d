//! What a function that only the outside calls owes to the records that it is given. Findings rest on
//! these duties, so each test here errs towards silence.

use rustc_hash::FxHashSet;

use super::Fact;
use super::evidence::{Term, ValueId};
use super::flows::{Body, Cell, CellId, CodeId, Flows, Origin, flows, loaded, typed};
use super::model::{Role, Schema};
use crate::db::Db;
use crate::ir::{self, Member, Symbol};
use crate::limits::LIMITS;
use crate::prepass::{self, Key};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Duty {
    /// The field is the only way to its block, and the function never releases it: it must stay there.
    Keep {
        /// Whatever makes a record gives it a block.
        is_filled: bool,
        /// Some other function releases it.
        is_released: bool,
    },
    /// The function both releases the field and sets it: it must leave no freed block there.
    Renew,
}

/// Empty unless the function is exported, and the project does not call it.
pub(crate) fn duties(db: &dyn Db, function: Symbol) -> &[(Member, Duty)] {
    #[salsa::tracked(returns(deref))]
    fn duties<'db>(db: &'db dyn Db, key: Key<'db>) -> Vec<(Member, Duty)> {
        let (flows, owners) = (flows(db), owners(db));
        let below: Vec<CodeId> = prepass::reachable(db, key.symbol(db))
            .into_iter()
            .filter_map(|symbol| flows.id(symbol))
            .collect();
        let deeds = || below.iter().filter_map(|id| owners.deeds.get(id.index()));
        let frees = deeds().any(|deeds| deeds.frees);
        let duty = |owner: &Owner| {
            let sets = deeds().any(|deeds| deeds.set.contains(&owner.cell));
            let duty = if deeds().any(|deeds| deeds.released.contains(&owner.cell)) {
                sets.then_some(Duty::Renew)
            } else {
                owner.keep.filter(|_| sets || frees)
            };
            Some((owner.member, duty?))
        };
        owners.fields.iter().filter_map(duty).collect()
    }
    let is_exported = ir::function(db, function).and_then(Result::ok).is_some_and(|code| code.exported);
    let is_open = is_exported && prepass::callers(db, function).iter().all(|&caller| caller == function);
    if is_open { duties(db, Key::new(db, function)) } else { &[] }
}

/// Evidence has no control flow, so only the check sees one block stored by a loop. It is too slow to
/// make for each duty, so a finding asks for it.
pub(crate) fn is_proved_owner(db: &dyn Db, member: Member) -> bool {
    let cell = flows(db).cells.find(Cell::Member(member));
    cell.is_some_and(|cell| super::unchecked(db, &Fact::Role(cell)).is_none())
}

/// Whether only a record's destructor can see to what a member owns: it is the one way to its block, and
/// whatever else releases that block puts in another.
pub(crate) fn must_release(db: &dyn Db, member: Member) -> bool {
    #[salsa::interned]
    struct MemberKey<'db> {
        #[returns(copy)]
        member: Member,
    }
    #[salsa::tracked(returns(copy))]
    fn must_release<'db>(db: &'db dyn Db, key: MemberKey<'db>) -> bool {
        let is_it =
            |owner: &Owner| owner.member == key.member(db) && owner.keep.is_some() && !owner.is_cleared;
        owners(db).fields.iter().any(is_it)
    }
    must_release(db, MemberKey::new(db, member))
}

/// A plain member that owns one block, which is no node of a structure.
#[derive(Debug, PartialEq, Eq)]
struct Owner {
    cell: CellId,
    member: Member,
    /// If it is the sole owner of fresh blocks.
    keep: Option<Duty>,
    /// Some function releases it, and puts in no other block.
    is_cleared: bool,
}

/// What one function does, itself or by handing a pointer to a callee. Unseen code may do anything.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Deeds {
    frees: bool,
    set: FxHashSet<CellId>,
    released: FxHashSet<CellId>,
    released_params: FxHashSet<u32>,
    kept_params: FxHashSet<u32>,
}

#[derive(Debug, PartialEq, Eq)]
struct Owners {
    fields: Vec<Owner>,
    /// By function.
    deeds: Vec<Deeds>,
}

#[salsa::tracked]
fn owners(db: &dyn Db) -> Owners {
    let mut project = Project::of(flows(db), super::schema(db));
    while project.learn_deeds() {
        db.unwind_if_revision_cancelled();
    }
    let census = project.census();
    let fields = project.flows.cells.ids().filter_map(|cell| project.owner(cell, &census)).collect();
    Owners { fields, deeds: project.deeds }
}

struct Project<'a> {
    flows: &'a Flows,
    schema: &'a Schema,
    deeds: Vec<Deeds>,
}

/// The cells of which each thing is true somewhere in the project.
#[derive(Default)]
struct Census {
    /// It gets a block that something else may have, or its block gets somewhere else.
    shared: FxHashSet<CellId>,
    /// Its block is returned to a caller outside, who may take it over.
    shown: FxHashSet<CellId>,
    /// It is set to NULL, a record is made without it, or a caller can have it released and keep the record.
    emptied: FxHashSet<CellId>,
    /// It gets a block as its record is made.
    filled: FxHashSet<CellId>,
    released: FxHashSet<CellId>,
    cleared: FxHashSet<CellId>,
}

fn params(origins: &[Origin]) -> impl Iterator<Item = u32> {
    origins.iter().filter_map(|origin| if let Origin::Param(param) = origin { Some(*param) } else { None })
}

/// Each pointer that a function passes, with the indices of its call and of its place there.
fn arguments(body: &Body) -> impl Iterator<Item = (usize, usize, ValueId)> {
    body.evidence().calls.iter().enumerate().flat_map(|(call, passed)| {
        passed.args.iter().enumerate().filter_map(move |(at, arg)| Some((call, at, (*arg)?)))
    })
}

impl<'a> Project<'a> {
    fn of(flows: &'a Flows, schema: &'a Schema) -> Self {
        let own = |body: &Body| {
            let stores = &body.evidence().stores;
            Deeds {
                set: stores.iter().flat_map(|store| body.cells_at(store.to)).copied().collect(),
                kept_params: stores.iter().flat_map(|store| params(body.local(store.value))).collect(),
                ..Deeds::default()
            }
        };
        Self { flows, schema, deeds: flows.bodies.iter().map(own).collect() }
    }

    fn is_unseen(&self, body: &Body, call: usize) -> bool {
        let is_opaque = |&target: &CodeId| self.flows.library(target).is_some_and(|known| known.is_opaque);
        let is_direct = matches!(body.evidence().term(body.evidence().calls[call].callee), Term::Function(_));
        !is_direct || body.targets[call].iter().any(is_opaque)
    }

    fn releases(&self, body: &Body, call: usize, at: usize) -> bool {
        let releases = |&target: &CodeId| match self.flows.library(target) {
            Some(library) => library.frees == Some(at),
            None => self.deeds[target.index()].released_params.contains(&(at as u32)),
        };
        self.is_unseen(body, call) || body.targets[call].iter().any(releases)
    }

    fn keeps(&self, body: &Body, call: usize, at: usize) -> bool {
        let keeps = |target: &CodeId| {
            self.deeds.get(target.index()).is_some_and(|deeds| deeds.kept_params.contains(&(at as u32)))
        };
        self.is_unseen(body, call) || body.targets[call].iter().any(keeps)
    }

    /// Passes what callees do with their parameters on to their callers. Whether any parameter is new.
    fn learn_deeds(&mut self) -> bool {
        let mut grew = false;
        for (id, body) in self.flows.each_body() {
            for (call, at, arg) in arguments(body) {
                let (releases, keeps) = (self.releases(body, call, at), self.keeps(body, call, at));
                let deeds = &mut self.deeds[id.index()];
                deeds.frees |= releases;
                deeds.released.extend(body.loaded(arg).filter(|_| releases));
                for param in params(body.local(arg)) {
                    grew |= releases && deeds.released_params.insert(param);
                    grew |= keeps && deeds.kept_params.insert(param);
                }
            }
        }
        grew
    }

    /// Whether a value is NULL or a new block, and goes into no more than `homes` stores.
    fn is_unshared(&self, body: &Body, value: ValueId, homes: usize, depth: u32) -> bool {
        let evidence = body.evidence();
        let is_allocator = |&target: &CodeId| match self.flows.body(target) {
            Some(callee) => {
                let is_new = |&result: &ValueId| self.is_unshared(callee, result, 0, depth + 1);
                depth < LIMITS.result_wrappers && callee.evidence().returned.iter().all(is_new)
            }
            None => self.flows.library(target).is_some_and(|library| library.allocates),
        };
        evidence.alternatives(value).into_iter().all(|leaf| match *evidence.term(leaf) {
            Term::Null => true,
            Term::Result(call) => {
                let is_it = |other: ValueId| evidence.leaves(other, Term::parts).contains(&leaf);
                !self.is_unseen(body, call as usize)
                    && body.targets[call as usize].iter().all(is_allocator)
                    && evidence.stores.iter().filter(|store| is_it(store.value)).count() <= homes
                    && (homes == 0 || !evidence.returned.iter().any(|&result| is_it(result)))
                    && !arguments(body).any(|(call, at, arg)| self.keeps(body, call, at) && is_it(arg))
            }
            _ => false,
        })
    }

    fn census(&self) -> Census {
        let (mut census, cells) = (Census::default(), &self.flows.cells);
        let members = |origins: &[Origin]| -> Vec<CellId> {
            let pointers = typed(origins).flat_map(|record| cells.pointers(record));
            pointers.filter_map(|(_, path)| path.last().copied()).collect()
        };
        for cell in cells.ids().filter(|&cell| !matches!(cells.get(cell), Cell::Variable(..))) {
            census.shared.extend(loaded(self.flows.contents(cell)));
        }
        for ((_, body), deeds) in self.flows.each_body().zip(&self.deeds) {
            let evidence = body.evidence();
            census.released.extend(&deeds.released);
            let is_renewed = |cell: &CellId| {
                evidence
                    .stores
                    .iter()
                    .any(|store| body.cells_at(store.to).contains(cell) && !body.is_null(store.value))
            };
            census.cleared.extend(deeds.released.iter().filter(|cell| !is_renewed(cell)));
            census.shown.extend(loaded(&body.result).filter(|_| body.is_open));
            let outlives = |cell: &&CellId| {
                let is_holder = |&other: &CellId| {
                    cells
                        .holder(**cell)
                        .is_some_and(|holder| self.schema.slot(other).targets.contains(&holder))
                };
                deeds.released_params.is_empty()
                    && !deeds.set.contains(cell)
                    && !deeds.released.iter().any(is_holder)
            };
            census.emptied.extend(deeds.released.iter().filter(|_| body.is_open).filter(outlives));
            for store in &evidence.stores {
                let (set, holder) = (body.cells_at(store.to), body.local(evidence.object(store.to)));
                let is_plain = |&cell: &CellId| self.member(cell).is_some();
                if set.iter().any(is_plain) && !self.is_unshared(body, store.value, 1, 0) {
                    census.shared.extend(set);
                }
                if evidence.alternatives(store.value).into_iter().any(|value| body.is_null(value)) {
                    census.emptied.extend(set);
                } else if holder.contains(&Origin::Fresh) {
                    census.filled.extend(set);
                }
            }
            for value in evidence.ids().filter(|&value| matches!(evidence.term(value), Term::Member(..))) {
                let holder = body.local(evidence.object(value));
                if holder.contains(&Origin::Fresh) && self.allocates(body, evidence.object(value)) {
                    census.emptied.extend(members(holder).iter().filter(|cell| !deeds.set.contains(cell)));
                }
            }
            for copy in evidence.copies.iter().filter(|copy| copy.from.is_some()) {
                let record = copy.layout.and_then(|layout| cells.record_id(layout));
                census.shared.extend(members(record.map(Origin::Typed).as_slice()));
            }
            for (call, at, arg) in arguments(body) {
                let copies =
                    |&target: &CodeId| self.flows.library(target).is_some_and(|known| known.copies.is_some());
                if body.targets[call].iter().any(copies) {
                    census.shared.extend(members(&body.global(arg)));
                } else if self.keeps(body, call, at) {
                    census.shared.extend(body.loaded(arg));
                }
            }
        }
        census
    }

    /// Whether a record comes straight from a call that knows nothing of its members.
    fn allocates(&self, body: &Body, record: ValueId) -> bool {
        let is_bare =
            |&target: &CodeId| self.deeds.get(target.index()).is_none_or(|deeds| deeds.set.is_empty());
        body.evidence().alternatives(record).into_iter().any(|value| {
            matches!(*body.evidence().term(value), Term::Result(call) if body.targets[call as usize].iter().all(is_bare))
        })
    }

    fn member(&self, cell: CellId) -> Option<Member> {
        let (slot, Cell::Member(member)) = (self.schema.slot(cell), self.flows.cells.get(cell)) else {
            return None;
        };
        let is_link = slot.structure.is_some_and(|at| self.schema.structures[at].links.contains(&cell));
        let is_root = slot.structure.is_some() && !slot.is_array;
        let is_plain = slot.role == Role::Owns && slot.released_in.is_empty() && !is_link && !is_root;
        (is_plain && !self.flows.cells.is_repeated(cell) && !member.is_overlaid()).then_some(member)
    }

    fn owner(&self, cell: CellId, census: &Census) -> Option<Owner> {
        let (member, is_released) = (self.member(cell)?, census.released.contains(&cell));
        let is_sole = self.flows.contents(cell).contains(&Origin::Fresh)
            && self.schema.slot(cell).rivals.iter().all(|&rival| rival == cell)
            && !census.shared.contains(&cell)
            && (is_released || !census.shown.contains(&cell));
        let is_filled = census.filled.contains(&cell) && !census.emptied.contains(&cell);
        Some(Owner {
            cell,
            member,
            keep: is_sole.then_some(Duty::Keep { is_filled, is_released }),
            is_cleared: census.cleared.contains(&cell),
        })
    }
}
