//! The queries. A group of functions that call one another is solved in one query.
//! Callers read only the small result for one function, so most edits stop there.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::sync::Arc;

use petgraph::graph::{DiGraph, NodeIndex};
use rustc_hash::{FxHashMap, FxHashSet};

use super::ledger::Proof;
use super::pool::Pool;
use super::run::{Care, analyse};
use super::{Contract, coarse};
use crate::db::Db;
use crate::fault::{Assumption, Ground, Obstacle, Premise};
use crate::ir::{self, BlockId, Instr, Operand, Point, Symbol};
use crate::limits::LIMITS;
use crate::prepass::{self, Key};
use crate::sets::sort;

/// Whether a call through a pointer can use its target's contract without waiting for its own.
pub(super) fn is_below(db: &dyn Db, target: Symbol, caller: Symbol) -> bool {
    let component = prepass::component(db, caller);
    component.is_none() || component != prepass::component(db, target)
}

#[salsa::tracked(returns(deref))]
fn direct_callees<'db>(db: &'db dyn Db, key: Key<'db>) -> Vec<Symbol> {
    let instrs = ir::function(db, key.symbol(db))
        .and_then(Result::ok)
        .into_iter()
        .flat_map(|function| function.instrs());
    let mut callees = instrs
        .filter_map(|(_, instr)| {
            if let Instr::Call { callee: Operand::Function(callee), .. } = instr {
                Some(*callee)
            } else {
                None
            }
        })
        .collect();
    sort(&mut callees);
    callees
}

/// Function pointers tie much of a program into one component. These are its parts that are recursive by
/// name, each with callees first.
#[salsa::tracked]
fn groups<'db>(db: &'db dyn Db, leader: Key<'db>) -> FxHashMap<Symbol, Arc<[Symbol]>> {
    let members = prepass::members(db, leader);
    let mut graph = DiGraph::<(), ()>::new();
    members.iter().for_each(|_| _ = graph.add_node(()));
    for (at, &member) in members.iter().enumerate() {
        for callee in direct_callees(db, Key::new(db, member))
            .iter()
            .filter_map(|callee| members.binary_search(callee).ok())
        {
            graph.add_edge(NodeIndex::new(at), NodeIndex::new(callee), ());
        }
    }
    let (mut ranks, mut search) = (vec![0; members.len()], petgraph::visit::DfsPostOrder::empty(&graph));
    let mut finished = 0..;
    for start in graph.node_indices() {
        search.move_to(start);
        while let Some(at) = search.next(&graph) {
            ranks[at.index()] = finished.next().unwrap_or_default();
        }
    }
    let mut found = FxHashMap::default();
    for mut part in petgraph::algo::kosaraju_scc(&graph) {
        part.sort_by_key(|&at| ranks[at.index()]);
        let group: Arc<[Symbol]> = part.into_iter().map(|at| members[at.index()]).collect();
        found.extend(group.iter().map(|&member| (member, Arc::clone(&group))));
    }
    found
}

#[salsa::tracked]
fn group<'db>(db: &'db dyn Db, key: Key<'db>) -> Arc<[Symbol]> {
    let function = key.symbol(db);
    prepass::component(db, function)
        .map_or_else(|| [function].into(), |leader| Arc::clone(&groups(db, Key::new(db, leader))[&function]))
}

fn coarse_contract(db: &dyn Db, function: Symbol) -> Contract {
    let params = ir::function(db, function)
        .and_then(Result::ok)
        .map_or(LIMITS.contracts.unread_parameters, |function| function.params as usize);
    coarse::of_any(db, &[function], params)
}

type Row = (Arc<Contract>, Arc<Proof>);

/// The contracts of a group while they are being found.
struct Group<'db> {
    db: &'db dyn Db,
    members: &'db [Symbol],
    places: FxHashMap<Symbol, usize>,
    rows: Vec<Row>,
    /// The members whose contracts go back to coarse ones.
    inexact: FxHashSet<Symbol>,
}

#[salsa::tracked]
fn solved<'db>(db: &'db dyn Db, first: Key<'db>) -> FxHashMap<Symbol, Row> {
    let members = group(db, first);
    let places = members.iter().copied().zip(0..).collect();
    let mut group = Group {
        db,
        members,
        places,
        rows: vec![Row::default(); members.len()],
        inexact: FxHashSet::default(),
    };
    if members.len() <= LIMITS.contracts.exact_group {
        group.ascend()
    } else {
        group.descend()
    }
    group.vouch();
    members.iter().copied().zip(group.rows).collect()
}

impl Group<'_> {
    /// Runs one member. Gives its contract unless the run gave up, and the members whose contracts it read.
    fn run(&mut self, at: usize) -> (Option<Contract>, Vec<usize>) {
        let read = RefCell::new(Vec::new());
        let lookup = |callee: Symbol| match self.places.get(&callee) {
            Some(&place) => {
                read.borrow_mut().push(place);
                Arc::clone(&self.rows[place].0)
            }
            None => Arc::clone(contract(self.db, callee)),
        };
        let (found, proof) = match ir::function(self.db, self.members[at]) {
            Some(Ok(function)) => analyse(self.db, function, &lookup, Care::Modular),
            _ => {
                let gap = (Point { block: BlockId(0), index: 0 }, Obstacle::Unreadable(self.members[at]));
                (None, Proof { gap: Some(gap), ..Proof::default() })
            }
        };
        let found = found.filter(|_| proof.gap.is_none());
        self.rows[at].1 = Arc::new(proof);
        (found, read.into_inner())
    }

    /// From contracts that never return, until none grows.
    fn ascend(&mut self) {
        let count = self.members.len();
        let (mut readers, mut rounds) = (vec![BTreeSet::new(); count], vec![0; count]);
        let (mut pending, mut next): (BTreeSet<usize>, usize) = ((0..count).collect(), 0);
        while let Some(&at) = pending.range(next..).next().or(pending.first()) {
            pending.remove(&at);
            next = at + 1;
            let (found, read) = self.run(at);
            read.into_iter().for_each(|place| _ = readers[place].insert(at));
            let new = match found {
                Some(found) if rounds[at] < LIMITS.contracts.exact_rounds => found,
                Some(found) if rounds[at] < LIMITS.contracts.rounds => self.rows[at].0.widened(found),
                _ => {
                    rounds[at] = LIMITS.contracts.rounds;
                    coarse_contract(self.db, self.members[at])
                }
            };
            if new != *self.rows[at].0 {
                pending.extend(&readers[at]);
                (self.rows[at].0, rounds[at]) = (Arc::new(new), rounds[at] + 1);
            }
        }
        // A contract that was found with a coarse one is as true as that, and says more.
        for at in (0..count).filter(|&at| rounds[at] > LIMITS.contracts.rounds && !readers[at].is_empty()) {
            self.improve(at);
        }
    }

    /// From coarse contracts, twice through. A large group would take too many rounds to come to rest.
    fn descend(&mut self) {
        for (row, &member) in self.rows.iter_mut().zip(self.members) {
            row.0 = Arc::new(coarse_contract(self.db, member));
        }
        (0..self.members.len()).chain(0..self.members.len()).for_each(|at| self.improve(at));
    }

    fn improve(&mut self, at: usize) {
        if let (Some(mut found), _) = self.run(at) {
            coarse::temper(self.db, self.members[at], &mut found);
            self.rows[at].0 = Arc::new(found);
        }
        self.inexact.insert(self.members[at]);
    }

    /// Says which contracts are proved. The runs took each call within the group for an assumption, which
    /// it is not if the contracts have come to rest and the callee keeps to its own.
    fn vouch(&mut self) {
        let is_exact = |callee: Symbol| {
            self.places.get(&callee).is_some_and(|&at| self.rows[at].1.holds())
                && !self.inexact.contains(&callee)
        };
        let is_lifted = |assumption: &Assumption| matches!(assumption.premise, Premise::Callee(Some(callee)) if is_exact(callee));
        let made = |proof: &Proof| {
            proof
                .assumptions
                .iter()
                .filter(|assumption| !is_lifted(assumption))
                .fold(0, |all, assumption| all | assumption.premise.ground().bit())
        };
        let shared = self.rows.iter().fold(0, |all, (_, proof)| all | made(proof));
        let vouched = |(contract, proof): &Row, member: Symbol| {
            let replaced = |assumption: &Assumption| match assumption.premise {
                Premise::Callee(Some(callee)) if callee == member && is_exact(callee) => Vec::new(),
                Premise::Callee(Some(callee)) if is_exact(callee) => Ground::among(shared)
                    .map(|ground| Assumption { premise: Premise::Below(ground, callee), ..*assumption })
                    .collect(),
                _ => vec![*assumption],
            };
            let proof = Proof {
                assumptions: proof.assumptions.iter().flat_map(replaced).collect(),
                ..(**proof).clone()
            };
            let mut contract =
                Contract { is_proved: proof.holds(), rests_on: made(&proof), ..(**contract).clone() };
            if !contract.is_proved {
                coarse::temper(self.db, member, &mut contract);
            }
            (Arc::new(contract), Arc::new(proof))
        };
        self.rows = self.rows.iter().zip(self.members).map(|(row, &member)| vouched(row, member)).collect();
    }
}

impl Contract {
    /// One that covers both, and that a recursion cannot make grow for ever.
    fn widened(&self, next: Self) -> Self {
        let mut pool = Pool::holding(LIMITS.contracts.cases, self.cases.iter().cloned());
        next.cases.into_iter().for_each(|case| pool.add(case));
        let mut needs = self.needs.clone();
        for new in next.needs {
            let room = needs.len() < LIMITS.contracts.needs;
            match needs.iter_mut().find(|old| old.origin.key == new.origin.key) {
                Some(old) => {
                    (old.is_used, old.is_freed) = (old.is_used || new.is_used, old.is_freed || new.is_freed);
                    (old.bytes, old.is_discarded) =
                        (old.bytes.max(new.bytes), old.is_discarded || new.is_discarded);
                    if new.is_not_null {
                        old.require(new.guards);
                    }
                }
                None if room => needs.push(new),
                None => {}
            }
        }
        let mut effects = self.effects.clone();
        effects.written |= next.effects.written;
        effects.written_below |= next.effects.written_below;
        next.effects.freed_below.iter().for_each(|&(roots, kinds)| effects.free_below(roots, kinds));
        next.effects.released.iter().for_each(|&member| effects.release_through(member));
        effects.keeps_variable_arguments |= next.effects.keeps_variable_arguments;
        effects.jumps |= next.effects.jumps;
        let mut cases = pool.into_states();
        for case in &mut cases {
            super::tidy::shrink(case, LIMITS.contracts.case_nodes);
            effects.written |= std::mem::take(&mut case.blurred);
            case.lost = None;
        }
        Self { needs, cases, effects, ..Self::default() }
    }
}

fn row(db: &dyn Db, function: Symbol) -> &(Arc<Contract>, Arc<Proof>) {
    &solved(db, Key::new(db, group(db, Key::new(db, function))[0]))[&function]
}

/// For a function with a body.
pub(crate) fn contract(db: &dyn Db, function: Symbol) -> &Arc<Contract> {
    #[salsa::tracked]
    fn contract<'db>(db: &'db dyn Db, key: Key<'db>) -> Arc<Contract> {
        Arc::clone(&row(db, key.symbol(db)).0)
    }
    contract(db, Key::new(db, function))
}

/// How a function stands if each of its calls is taken by a contract.
pub(crate) fn proof(db: &dyn Db, function: Symbol) -> &Proof {
    #[salsa::tracked]
    fn proof<'db>(db: &'db dyn Db, key: Key<'db>) -> Arc<Proof> {
        Arc::clone(&row(db, key.symbol(db)).1)
    }
    proof(db, Key::new(db, function))
}

/// A second, more careful try. No contract depends on it.
pub(crate) fn refined_proof(db: &dyn Db, function: Symbol) -> Option<&Proof> {
    #[salsa::tracked(returns(as_ref))]
    fn refined_proof<'db>(db: &'db dyn Db, key: Key<'db>) -> Option<Proof> {
        let function = ir::function(db, key.symbol(db))?.ok()?;
        let care = if proof(db, function.symbol).is_worth_a_trial { Care::Trial } else { Care::Refined };
        let run = |care: Care| analyse(db, function, &|callee| Arc::clone(contract(db, callee)), care).1;
        let proof = run(care);
        Some(if care == Care::Trial && proof.gap.is_some() && proof.witnesses.is_empty() {
            run(Care::ShortTrial)
        } else {
            proof
        })
    }
    refined_proof(db, Key::new(db, function))
}
