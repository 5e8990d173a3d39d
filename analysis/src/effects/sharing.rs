//! Dependences that a separate heap hides. Where the schema lets a field's target be shared, or has
//! not proved that it is not, two turns that each follow that field may meet in one block.

use rustc_hash::FxHashMap;

use super::SiteId;
use crate::db::Db;
use crate::ir::{self, BlockId, Function, Instr, Member, Name, Operand, Place, Point, Symbol, Terminator};
use crate::libc;
use crate::prepass;
use crate::schema;
use crate::sets::{add_new, sort};

/// How a pointer was come by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Route {
    /// From this parameter of the function at hand, along owners alone.
    Param(u32),
    /// Along this field, which in every turn gives the same block.
    Fixed(Name),
    /// Along this field of a block that differs from turn to turn.
    Shared(Name),
    /// From a global, along owners alone.
    Global,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Access {
    route: Route,
    member: Option<Member>,
    writes: bool,
}

#[derive(Clone, Default, PartialEq, Eq)]
struct Conduct {
    accesses: Vec<Access>,
    result: Vec<Route>,
}

/// A field through which two turns, or two calls, may get at the same memory while one writes it.
pub(super) fn shared_field(db: &dyn Db, function: &Function, site: SiteId) -> Option<Name> {
    // The schema's check is slow, and a site that only reads does not need it.
    accesses(db, function, site, Owners::Doubted).iter().find(|access| access.writes)?;
    meeting(&accesses(db, function, site, Owners::Checked))
}

#[derive(Clone, Copy, PartialEq)]
enum Owners {
    /// Every field may be shared.
    Doubted,
    Checked,
}

fn accesses(db: &dyn Db, function: &Function, site: SiteId, owners: Owners) -> Vec<Access> {
    let blocks = match site {
        SiteId::Loop(at) => function.loops[at].head..function.loops[at].exit,
        SiteId::Calls { count, .. } => site.borders(function)[0]..site.borders(function)[count],
    };
    let mut conducts: FxHashMap<Symbol, Conduct> = FxHashMap::default();
    let mut callees: Vec<&Function> = Vec::new();
    let mut next = 0;
    add_callees(db, function, blocks.clone(), &mut callees);
    while let Some(&callee) = callees.get(next) {
        add_callees(db, callee, everywhere(callee), &mut callees);
        next += 1;
    }
    let mut is_changing = true;
    while std::mem::take(&mut is_changing) {
        for &callee in callees.iter().rev() {
            let conduct = Reader { db, function: callee, conducts: &conducts, turn: None, owners }
                .read(everywhere(callee));
            is_changing |= conducts.insert(callee.symbol, conduct.clone()) != Some(conduct);
        }
    }
    let turn = matches!(site, SiteId::Loop(_)).then(|| blocks.clone());
    Reader { db, function, conducts: &conducts, turn, owners }.read(blocks).accesses
}

fn meeting(accesses: &[Access]) -> Option<Name> {
    accesses.iter().find_map(|access| {
        let is_same_memory =
            |other: &Access| (other.writes || access.writes) && other.member == access.member;
        match access.route {
            Route::Shared(field) => accesses
                .iter()
                .any(|other| is_same_memory(other) && (other.member.is_some() || other.route == access.route))
                .then_some(field),
            Route::Fixed(field) => accesses
                .iter()
                .any(|other| is_same_memory(other) && other.member.is_some() && other.route != access.route)
                .then_some(field),
            Route::Param(_) | Route::Global => None,
        }
    })
}

fn everywhere(function: &Function) -> std::ops::Range<BlockId> {
    BlockId(0)..BlockId(function.blocks.len() as u32)
}

fn targets(db: &dyn Db, function: &Function, callee: Operand) -> Vec<Symbol> {
    let is_it = |(register, _): &&(u32, Vec<Symbol>)| callee == Operand::Local(ir::LocalId(*register));
    match callee {
        Operand::Function(symbol) => vec![symbol],
        _ => prepass::targets(db, function.symbol)
            .iter()
            .find(is_it)
            .map(|(_, all)| all.clone())
            .unwrap_or_default(),
    }
}

fn add_callees<'db>(
    db: &'db dyn Db,
    function: &Function,
    blocks: std::ops::Range<BlockId>,
    callees: &mut Vec<&'db Function>,
) {
    for (_, instr) in function.instrs_in(blocks.start, blocks.end) {
        let Instr::Call { callee, .. } = *instr else { continue };
        for found in
            targets(db, function, callee).into_iter().filter_map(|symbol| ir::function(db, symbol)?.ok())
        {
            callees.extend(callees.iter().all(|known| known.symbol != found.symbol).then_some(found));
        }
    }
}

struct Reader<'a> {
    db: &'a dyn Db,
    function: &'a Function,
    conducts: &'a FxHashMap<Symbol, Conduct>,
    /// The loop whose turns are compared, if it is in this function.
    turn: Option<std::ops::Range<BlockId>>,
    owners: Owners,
}

impl Reader<'_> {
    fn read(&self, blocks: std::ops::Range<BlockId>) -> Conduct {
        let routes = self.routes();
        let of = |operand: Operand| routes_of(&routes, operand);
        let mut conduct = Conduct::default();
        let mut touch = |base: Operand, member: Option<Member>, writes: bool| {
            let is_variable = base.local().is_some() && self.function.scalar(base).is_none();
            conduct.accesses.extend(of(base).into_iter().filter(|_| !is_variable).map(|route| Access {
                route,
                member,
                writes,
            }));
        };
        let member = |place: Place| place.member.map(|used| used.member);
        let mut inner = Vec::new();
        for (_, instr) in self.function.instrs_in(blocks.start, blocks.end) {
            match *instr {
                Instr::Load { from, .. } => touch(from.base, member(from), false),
                Instr::Store { to, .. } | Instr::Zero { to, .. } => touch(to.base, member(to), true),
                Instr::Copy { to, from, .. } => [(to, true), (from, false)]
                    .into_iter()
                    .for_each(|(place, writes)| touch(place.base, None, writes)),
                Instr::Call { callee, ref args, .. } => {
                    for target in targets(self.db, self.function, callee) {
                        let Some(known) = self.conducts.get(&target) else {
                            let model = libc::model_of(self.db, target);
                            let param = |at: usize| {
                                model.map(|model| model.params.get(at).copied().unwrap_or(model.rest))
                            };
                            let used = args
                                .iter()
                                .enumerate()
                                .filter(|(at, _)| param(*at) != Some(libc::Param::Value));
                            used.for_each(|(at, &arg)| {
                                touch(arg, None, !param(at).is_some_and(libc::Param::only_reads))
                            });
                            continue;
                        };
                        for &access in &known.accesses {
                            inner.extend(
                                passed(&routes, args, access.route)
                                    .into_iter()
                                    .map(|route| Access { route, ..access }),
                            );
                        }
                    }
                }
                _ => {}
            }
        }
        conduct.accesses.extend(inner);
        for block in &self.function.blocks {
            if let Terminator::Return(Some(value)) = block.end {
                conduct.result.extend(of(value));
            }
        }
        sort(&mut conduct.accesses);
        sort(&mut conduct.result);
        conduct
    }

    /// By local: every route that it, or a pointer in it, may have.
    fn routes(&self) -> Vec<Vec<Route>> {
        let mut routes: Vec<Vec<Route>> = vec![Vec::new(); self.function.locals.len()];
        (0..self.function.params).for_each(|param| routes[param as usize].push(Route::Param(param)));
        let varies = self.varying();
        let mut is_changing = true;
        while std::mem::take(&mut is_changing) {
            for (point, instr) in self.function.instrs() {
                let (to, more) = match *instr {
                    Instr::Load { to, from, .. } => (
                        to,
                        self.loaded(
                            point,
                            routes_of(&routes, from.base),
                            from.base.local().is_some_and(|base| varies[base.0 as usize]),
                        ),
                    ),
                    Instr::Assign { to, ref value } => (
                        to,
                        value
                            .operands()
                            .into_iter()
                            .take(1)
                            .flat_map(|operand| routes_of(&routes, operand))
                            .collect(),
                    ),
                    Instr::Store { to: Place { base: Operand::Local(to), .. }, value, .. }
                        if self.function.scalar(Operand::Local(to)).is_none() =>
                    {
                        (to, routes_of(&routes, value))
                    }
                    Instr::Call { to: Some(to), callee, ref args } => {
                        let results = targets(self.db, self.function, callee)
                            .into_iter()
                            .filter_map(|target| self.conducts.get(&target));
                        (
                            to,
                            results
                                .flat_map(|conduct| &conduct.result)
                                .flat_map(|&route| passed(&routes, args, route))
                                .collect(),
                        )
                    }
                    _ => continue,
                };
                let known = &mut routes[to.0 as usize];
                let count = known.len();
                more.into_iter()
                    .filter(|_| self.function.is_pointer(Operand::Local(to)))
                    .for_each(|route| add_new(known, route));
                is_changing |= known.len() > count;
            }
        }
        routes
    }

    /// The routes of what is loaded through a pointer with the routes `holder`.
    fn loaded(&self, point: Point, holder: Vec<Route>, varies: bool) -> Vec<Route> {
        let is_step = || {
            let is_own = |walk: &prepass::Walk| {
                walk.head.is_some() && walk.head == self.turn.as_ref().map(|turn| turn.start)
            };
            let field = if let Some(Instr::Load { from, .. }) = self.function.instr(point) {
                Some(from.offset)
            } else {
                None
            };
            prepass::flow(self.db, self.function.symbol)
                .is_some_and(|flow| flow.walks.iter().any(|walk| is_own(walk) && Some(walk.field) == field))
        };
        // A walk that ends meets no node twice, whoever owns the nodes.
        let (db, function) = (self.db, self.function.symbol);
        let shared =
            schema::load_at(db, function, point).filter(|load| load.is_shared()).map(|load| load.field);
        let unproved = || match self.owners {
            Owners::Doubted => Some(function.name),
            Owners::Checked => schema::unproved_owner_at(db, function, point),
        };
        match shared.or_else(unproved).filter(|_| !is_step()) {
            Some(field) if varies => vec![Route::Shared(field)],
            Some(field) => vec![Route::Fixed(field)],
            None => holder,
        }
    }

    /// By local: whether it may differ from one turn to the next.
    fn varying(&self) -> Vec<bool> {
        let Some(turn) = &self.turn else { return vec![true; self.function.locals.len()] };
        let mut varies = vec![false; self.function.locals.len()];
        let instrs = || {
            self.function
                .instrs_in(turn.start, turn.end)
                .filter_map(|(_, instr)| Some((instr.defined()?, instr)))
        };
        let is_carried = |local: ir::LocalId| {
            prepass::flow(self.db, self.function.symbol)
                .is_none_or(|flow| flow.block(turn.start).live[local.0 as usize])
        };
        instrs().for_each(|(to, instr)| {
            varies[to.0 as usize] |= is_carried(to) || matches!(instr, Instr::Call { .. })
        });
        while let Some((to, _)) = instrs().find(|(to, instr)| {
            !varies[to.0 as usize]
                && instr
                    .operands()
                    .iter()
                    .filter_map(|operand| operand.local())
                    .any(|from| varies[from.0 as usize])
        }) {
            varies[to.0 as usize] = true;
        }
        varies
    }
}

fn routes_of(routes: &[Vec<Route>], operand: Operand) -> Vec<Route> {
    match operand {
        Operand::Local(local) => routes[local.0 as usize].clone(),
        Operand::Global(_) => vec![Route::Global],
        _ => Vec::new(),
    }
}

/// A callee's route, as its caller has it.
fn passed(routes: &[Vec<Route>], args: &[Operand], route: Route) -> Vec<Route> {
    match route {
        Route::Param(param) => args.get(param as usize).map_or(Vec::new(), |&arg| routes_of(routes, arg)),
        other => vec![other],
    }
}
