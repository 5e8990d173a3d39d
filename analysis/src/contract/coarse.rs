//! The contract that always exists: which arguments a function may free or keep, and which members it may
//! write, whatever its paths. It serves where a run gives up, and for calls that have too many targets.

use rustc_hash::FxHashMap;

use super::bits::{Roots, Sieve, parameter};
use super::node::{Fill, Kind, Life, Node, Value};
use super::origin::Origin;
use super::run::RESULT;
use super::state::State;
use super::{Contract, Effects, Need};
use crate::db::Db;
use crate::ir::{self, BlockId, Function, Instr, LocalId, Operand, Rvalue, Scalar, Symbol, Terminator};
use crate::libc::{self, Control, Param, Returns};
use crate::prepass::{self, Key};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Coarse {
    frees: Roots,
    keeps: Roots,
    written: Sieve,
    returns: bool,
    jumps: bool,
}

impl Coarse {
    /// For a function that cannot be read.
    const ANYTHING: Self =
        Self { frees: 0, keeps: Roots::MAX, written: Sieve::ALL, returns: true, jumps: false };

    fn or(mut self, other: Self) -> Self {
        self.written |= other.written;
        Self {
            frees: self.frees | other.frees,
            keeps: self.keeps | other.keeps,
            returns: self.returns || other.returns,
            jumps: self.jumps || other.jumps,
            ..self
        }
    }
}

/// The functions that the call graph says a call may reach.
pub(super) fn targets(db: &dyn Db, caller: Symbol, callee: Operand) -> &[Symbol] {
    let through = callee
        .local()
        .and_then(|register| prepass::targets(db, caller).iter().find(|(known, _)| *known == register.0));
    through.map_or(&[], |(_, targets)| targets)
}

fn of_outside(db: &dyn Db, function: Symbol) -> Coarse {
    let model = libc::outside(db, function).model;
    let mut coarse = Coarse {
        returns: model.result != Returns::Never,
        jumps: libc::control(&function.name) == Some(Control::LongJump),
        ..Coarse::default()
    };
    for (index, param) in model.params.iter().enumerate() {
        match param {
            Param::Frees => coarse.frees |= parameter(index),
            Param::Keeps => coarse.keeps |= parameter(index),
            _ if !param.only_reads() => coarse.written |= Sieve::member(None, false),
            _ => {}
        }
    }
    coarse.frees |= Roots::from(matches!(model.result, Returns::Reallocation(_)));
    coarse
}

fn survey(db: &dyn Db, function: &Function, of: &dyn Fn(Symbol) -> Coarse) -> Coarse {
    let mut copies: Vec<Roots> = (0..function.locals.len())
        .map(|at| if at < function.params as usize { parameter(at) } else { 0 })
        .collect();
    let roots = |copies: &[Roots], operand: Operand| {
        operand.local().map_or(0, |LocalId(local)| copies[local as usize])
    };
    let mut coarse = Coarse::default();
    for (_, instr) in function.instrs().chain(function.instrs()) {
        match *instr {
            Instr::Assign {
                to,
                value: ref value @ (Rvalue::Use(_) | Rvalue::Retype { .. } | Rvalue::Offset { .. }),
            } => {
                copies[to.0 as usize] |= roots(&copies, value.operands()[0]);
            }
            Instr::Store { to, value, scalar }
                if function.scalar(to.base).is_some() || to.base.local().is_none() =>
            {
                coarse.keeps |= if function.is_pointer(value) { roots(&copies, value) } else { 0 };
                coarse.written |= Sieve::member(
                    to.member.map(|used| used.member),
                    matches!(scalar, Scalar::Pointer { .. } | Scalar::FunctionPointer { .. }),
                );
            }
            Instr::Copy { to, .. } | Instr::Zero { to, .. } if function.scalar(to.base).is_some() => {
                coarse.written = Sieve::ALL
            }
            Instr::Call { callee, ref args, .. } => {
                let direct = if let Operand::Function(symbol) = callee { Some(symbol) } else { None };
                for inner in
                    direct.iter().chain(targets(db, function.symbol, callee)).map(|&callee| of(callee))
                {
                    for (index, &arg) in args.iter().enumerate() {
                        coarse.frees |=
                            if inner.frees & parameter(index) != 0 { roots(&copies, arg) } else { 0 };
                        coarse.keeps |=
                            if inner.keeps & parameter(index) != 0 { roots(&copies, arg) } else { 0 };
                    }
                    coarse = coarse.or(Coarse { frees: 0, keeps: 0, returns: false, ..inner });
                }
            }
            _ => {}
        }
    }
    let ends = |instr: &Instr| matches!(*instr, Instr::Call { callee: Operand::Function(callee), .. } if !of(callee).returns);
    let (mut pending, mut seen) = (vec![BlockId(0)], vec![false; function.blocks.len()]);
    while let Some(id) = pending.pop() {
        let block = function.block(id);
        if !std::mem::replace(&mut seen[id.0 as usize], true) && !block.instrs.iter().any(ends) {
            coarse.returns |= matches!(block.end, Terminator::Return(_));
            pending.extend(block.end.successors());
        }
    }
    coarse
}

fn of(db: &dyn Db, function: Symbol) -> Coarse {
    #[salsa::tracked(returns(copy))]
    fn of<'db>(db: &'db dyn Db, key: Key<'db>) -> Coarse {
        let function = key.symbol(db);
        match ir::function(db, function) {
            None => of_outside(db, function),
            Some(Err(_)) => Coarse::ANYTHING,
            Some(Ok(_)) => {
                of_component(db, Key::new(db, prepass::component(db, function).unwrap_or(function)))
                    [&function]
            }
        }
    }
    of(db, Key::new(db, function))
}

#[salsa::tracked]
fn of_component<'db>(db: &'db dyn Db, leader: Key<'db>) -> FxHashMap<Symbol, Coarse> {
    let members: Vec<&Function> =
        prepass::members(db, leader).iter().filter_map(|&member| ir::function(db, member)?.ok()).collect();
    let mut found: FxHashMap<Symbol, Coarse> =
        members.iter().map(|member| (member.symbol, Coarse::default())).collect();
    let mut pending: std::collections::BTreeSet<usize> = (0..members.len()).collect();
    while let Some(at) = pending.pop_first() {
        db.unwind_if_revision_cancelled();
        let symbol = members[at].symbol;
        let coarse =
            survey(db, members[at], &|callee| found.get(&callee).copied().unwrap_or_else(|| of(db, callee)));
        if found.insert(symbol, coarse) != Some(coarse) && prepass::component(db, symbol).is_some() {
            let callers = prepass::callers(db, symbol).iter();
            pending.extend(
                callers
                    .filter_map(|caller| members.binary_search_by_key(caller, |member| member.symbol).ok()),
            );
        }
    }
    found
}

/// A contract that any of these functions keeps to.
pub(super) fn of_any(db: &dyn Db, functions: &[Symbol], params: usize) -> Contract {
    contract_of(
        functions.iter().map(|&function| of(db, function)).fold(Coarse::default(), Coarse::or),
        params,
    )
}

/// Whoever starts a thread goes on, whatever becomes of it.
pub(super) fn of_thread(db: &dyn Db, start: Symbol) -> Contract {
    contract_of(Coarse { returns: true, jumps: false, ..of(db, start) }, 1)
}

fn contract_of(coarse: Coarse, params: usize) -> Contract {
    let mut case = State::default();
    for index in (0..params).filter(|&index| (coarse.frees | coarse.keeps) & parameter(index) != 0) {
        let life = if coarse.frees & parameter(index) != 0 { Life::Doubtful } else { Life::Live };
        case.add(Node {
            origin: Some(Origin::parameter(index)),
            life,
            is_kept: true,
            ..Node::new(Kind::Outer, None, Fill::Given)
        });
    }
    case.assign(RESULT, Value::Data);
    let used = |index: usize| Need { is_used: true, ..Need::of(Origin::parameter(index)) };
    Contract {
        needs: (0..params).map(used).collect(),
        cases: if coarse.returns { vec![case] } else { Vec::new() },
        effects: Effects {
            written: coarse.written,
            written_below: Roots::MAX,
            jumps: coarse.jumps,
            ..Effects::default()
        },
        is_proved: false,
        rests_on: 0,
    }
}

/// Where the run of an undecided function could not tell what became of an argument, its coarse contract does.
pub(super) fn temper(db: &dyn Db, function: Symbol, contract: &mut Contract) {
    let coarse = of(db, function);
    for case in &mut contract.cases {
        for id in case.such(|node| node.kind == Kind::Outer && node.is_root()) {
            let Some(index) = case[id].origin.as_ref().and_then(Origin::root_parameter) else { continue };
            let node = &mut case[id];
            if node.life == Life::Doubtful && coarse.frees & parameter(index) == 0 {
                node.life = Life::Live;
            }
            node.is_unsettled |=
                (coarse.keeps | coarse.frees) & parameter(index) != 0 && node.life != Life::Freed;
            node.is_kept |= node.aliases.len() > 0 && coarse.keeps & parameter(index) != 0;
        }
    }
}
