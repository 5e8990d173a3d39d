//! The call graph, and what each function may touch through its callees.

use std::sync::Arc;

use petgraph::graph::{DiGraph, NodeIndex};
use rustc_hash::{FxHashMap, FxHashSet};

use super::points_to::indirect_targets;
use super::uses::{Uses, uses};
use super::{Key, Stop, sort};
use crate::db::Db;
use crate::ir::{self, Layout, Operand, Symbol};

/// What the analysis of one function must know of the whole project.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Outline {
    /// The first of the functions that it is mutually recursive with, if it is recursive.
    pub component: Option<Symbol>,
    /// By register: the functions that a call through it may reach.
    pub targets: Vec<(u32, Vec<Symbol>)>,
    pub footprint: Arc<Footprint>,
}

/// What a function and its callees may touch.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Footprint {
    pub globals: Vec<Symbol>,
    /// The functions without a body among its callees.
    pub outside: Vec<Symbol>,
    pub writes: bool,
    /// The offsets at which pointers are loaded from records; `None` for any.
    pub followed: Option<Vec<i64>>,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Program {
    pub outlines: FxHashMap<Symbol, Outline>,
    pub callers: FxHashMap<Symbol, Vec<Symbol>>,
    pub callees: FxHashMap<Symbol, Vec<Symbol>>,
    pub changed_globals: FxHashSet<Symbol>,
    pub walked: Vec<(Layout, i64, Stop)>,
}

#[salsa::tracked]
pub(super) fn program(db: &dyn Db) -> Program {
    let functions = ir::project_functions(db);
    let all: Vec<&Uses> = functions.iter().map(|&symbol| uses(db, Key::new(db, symbol))).collect();
    let mut program =
        Program { walked: all.iter().flat_map(|uses| &uses.walked).copied().collect(), ..Program::default() };
    // The most walked first.
    let mut counts: FxHashMap<(Layout, i64), usize> = FxHashMap::default();
    program.walked.iter().for_each(|&(record, field, _)| *counts.entry((record, field)).or_default() += 1);
    sort(&mut program.walked);
    program
        .walked
        .sort_by_key(|&(record, field, _)| (record.name, std::cmp::Reverse(counts[&(record, field)])));
    program.changed_globals.extend(all.iter().flat_map(|uses| &uses.changed_globals));
    let mut symbols: Vec<Symbol> =
        all.iter().flat_map(|uses| &uses.globals).chain(ir::project_globals(db)).copied().collect();
    sort(&mut symbols);
    let globals: Vec<_> = symbols.iter().filter_map(|&symbol| ir::global(db, symbol)).collect();
    let mut pointed_at: FxHashMap<Symbol, Vec<Symbol>> = FxHashMap::default();
    for global in &globals {
        for cell in global.initial.iter().flatten() {
            if let Some((Operand::Global(target), _)) = cell.value {
                pointed_at.entry(global.symbol).or_default().push(target);
                program.changed_globals.insert(target);
            }
        }
    }
    let mut targets = indirect_targets(&all, &globals);
    let index: FxHashMap<Symbol, usize> = functions.iter().copied().zip(0..).collect();
    let callees: Vec<Vec<Symbol>> = (all.iter().zip(&targets))
        .map(|(uses, targets)| {
            uses.callees.iter().chain(targets.iter().flat_map(|(_, targets)| targets)).copied().collect()
        })
        .collect();
    let mut graph = DiGraph::<(), ()>::new();
    functions.iter().for_each(|_| _ = graph.add_node(()));
    for (caller, callees) in callees.iter().enumerate() {
        for callee in callees.iter().filter(|callee| index.contains_key(callee)) {
            graph.add_edge(NodeIndex::new(caller), NodeIndex::new(index[callee]), ());
            program.callers.entry(*callee).or_default().push(functions[caller]);
        }
    }
    // Callees come first.
    for members in petgraph::algo::kosaraju_scc(&graph) {
        let mut footprint = Footprint { followed: Some(Vec::new()), ..Footprint::default() };
        for member in members.iter().map(|member| member.index()) {
            let own = all[member];
            footprint.add(&own.globals, own.writes || !own.indirect_calls.is_empty(), &own.followed);
            for callee in &callees[member] {
                if let Some(Outline { footprint: inner, .. }) = program.outlines.get(callee) {
                    footprint.add(&inner.globals, inner.writes, &inner.followed);
                    footprint.outside.extend(&inner.outside);
                }
                footprint.outside.extend((!index.contains_key(callee)).then_some(callee));
            }
        }
        footprint.close(&pointed_at);
        let recursive = members.len() > 1 || graph.contains_edge(members[0], members[0]);
        let component = members.iter().map(|member| functions[member.index()]).min().filter(|_| recursive);
        let footprint = Arc::new(footprint);
        for member in members.iter().map(|member| member.index()) {
            let outline = Outline {
                component,
                targets: std::mem::take(&mut targets[member]),
                footprint: Arc::clone(&footprint),
            };
            program.outlines.insert(functions[member], outline);
        }
    }
    program.callees = functions.iter().copied().zip(callees).collect();
    program
}

impl Footprint {
    fn add(&mut self, globals: &[Symbol], writes: bool, followed: &Option<Vec<i64>>) {
        self.globals.extend(globals);
        self.writes |= writes;
        self.followed =
            self.followed.take().zip(followed.as_ref()).map(|(own, more)| [&own[..], more].concat());
    }

    /// Adds the globals that the others start out pointing at.
    fn close(&mut self, pointed_at: &FxHashMap<Symbol, Vec<Symbol>>) {
        sort(&mut self.globals);
        let mut next = 0;
        while let Some(global) = self.globals.get(next) {
            let targets = pointed_at.get(global).into_iter().flatten();
            let new: Vec<Symbol> = targets.filter(|target| !self.globals.contains(target)).copied().collect();
            self.globals.extend(new);
            next += 1;
        }
        sort(&mut self.globals);
        sort(&mut self.outside);
        self.followed.iter_mut().for_each(sort);
    }
}
