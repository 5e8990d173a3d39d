//! What a function's own tests, stores and frees say of its pointers, on every path to a point.

use super::Key;
use super::points_to::targets;
use crate::db::Db;
use crate::ir::{
    self, BlockId, Comparison, Function, Instr, LocalId, Member, Operand, Place, Point, Rvalue, Symbol,
    Terminator,
};
use crate::libc::{self, Param};
use crate::limits::LIMITS;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    Null,
    NotNull,
    /// Unless it was NULL.
    Freed,
}

/// A register, or a pointer in the record or variable that an operand points at.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Name {
    Register(LocalId),
    Cell(Operand, i64, Option<Member>),
}

/// Names that hold one value.
#[derive(Clone, PartialEq, Eq)]
struct Class {
    names: Vec<Name>,
    status: Option<Status>,
}

#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct Known {
    classes: Vec<Class>,
}

fn cell(place: Place) -> Name {
    Name::Cell(place.base, place.offset, place.member.map(|used| used.member))
}

impl Known {
    pub fn status(&self, operand: Operand) -> Option<Status> {
        match operand {
            Operand::Local(local) => self.class(Name::Register(local))?.status,
            Operand::Int(value) => (value == 0).then_some(Status::Null),
            _ => Some(Status::NotNull),
        }
    }

    /// Whether a member of what `holder` points at is NULL.
    pub fn is_null_at(&self, holder: Operand, member: Member) -> bool {
        let own = holder.local().and_then(|local| self.class(Name::Register(local)));
        let is_holder = |base: Operand| {
            base == holder
                || own.zip(base.local()).is_some_and(|(own, base)| own.names.contains(&Name::Register(base)))
        };
        let mut names = self
            .classes
            .iter()
            .filter(|class| class.status == Some(Status::Null))
            .flat_map(|class| &class.names);
        names.any(
            |name| matches!(*name, Name::Cell(base, _, Some(known)) if known == member && is_holder(base)),
        )
    }

    fn class(&self, name: Name) -> Option<&Class> {
        self.classes.iter().find(|class| class.names.contains(&name))
    }

    fn class_mut(&mut self, name: Name) -> &mut Class {
        let at = self.classes.iter().position(|class| class.names.contains(&name)).unwrap_or_else(|| {
            self.classes.push(Class { names: vec![name], status: None });
            self.classes.len() - 1
        });
        &mut self.classes[at]
    }

    fn forget(&mut self, is_gone: impl Fn(&Name) -> bool) {
        self.classes.iter_mut().for_each(|class| class.names.retain(|name| !is_gone(name)));
        self.classes.retain(|class| class.names.len() + usize::from(class.status.is_some()) > 1);
    }

    fn set(&mut self, operand: Operand, status: Status) {
        if let Some(local) = operand.local() {
            let known = &mut self.class_mut(Name::Register(local)).status;
            *known =
                known.filter(|&known| known == Status::Freed && status == Status::NotNull).or(Some(status));
        }
    }

    /// `to` gets the value of `from`, or else one with this status.
    fn assign(&mut self, to: Name, from: Option<Name>, status: Option<Status>) {
        const NEW: Name = Name::Register(LocalId(u32::MAX));
        match from {
            Some(from) => self.class_mut(from).names.push(NEW),
            None => self.classes.push(Class { names: vec![NEW], status }),
        }
        self.forget(|name| match (to, *name) {
            (Name::Register(local), Name::Cell(base, ..)) => base == Operand::Local(local),
            (Name::Cell(..), Name::Cell(..)) => true,
            _ => *name == to,
        });
        self.classes
            .iter_mut()
            .flat_map(|class| &mut class.names)
            .filter(|name| **name == NEW)
            .for_each(|name| *name = to);
    }

    fn copy(&mut self, to: Name, from: Operand) {
        self.assign(to, from.local().map(Name::Register), self.status(from));
    }

    fn step(&mut self, function: &Function, instr: &Instr, frees: &dyn Fn(Operand, usize) -> bool) {
        let is_pointer = |local: LocalId| function.is_pointer(Operand::Local(local));
        if let Instr::Load { from: place, .. } | Instr::Store { to: place, .. } = *instr {
            self.set(place.base, Status::NotNull);
        }
        match *instr {
            Instr::Assign { to, ref value } if is_pointer(to) => match value.copied() {
                Some(from) => self.copy(Name::Register(to), from),
                None => self.assign(
                    Name::Register(to),
                    None,
                    matches!(value, Rvalue::Offset { bytes: 1.., .. }).then_some(Status::NotNull),
                ),
            },
            Instr::Load { to, from, .. } if is_pointer(to) => {
                self.assign(Name::Register(to), Some(cell(from)), None)
            }
            Instr::Store { to, value, scalar: ir::Scalar::Pointer { .. } } => self.copy(cell(to), value),
            Instr::Store { to: Place { member: Some(used), .. }, .. } if !used.member.is_overlaid() => {}
            Instr::Call { to, callee, ref args } => {
                let freed = args
                    .iter()
                    .enumerate()
                    .filter(|&(at, &arg)| self.status(arg) != Some(Status::Null) && frees(callee, at));
                freed
                    .map(|(_, &arg)| arg)
                    .collect::<Vec<_>>()
                    .into_iter()
                    .for_each(|arg| self.set(arg, Status::Freed));
                self.forget(|name| matches!(name, Name::Cell(..)));
                to.into_iter().for_each(|to| self.assign(Name::Register(to), None, None));
            }
            Instr::Enter(local) => self.assign(
                Name::Register(local),
                None,
                function.scalar(Operand::Local(local)).is_none().then_some(Status::NotNull),
            ),
            Instr::Assign { .. } | Instr::Load { .. } | Instr::Leave(_) => {}
            _ => self.forget(|name| matches!(name, Name::Cell(..))),
        }
    }

    /// What both know. A pointer that is NULL on one path and freed on the other has nothing behind it.
    fn meet(&self, other: &Self) -> Self {
        let mut met = Self::default();
        for (left, right) in
            self.classes.iter().flat_map(|left| other.classes.iter().map(move |right| (left, right)))
        {
            let status = match (left.status, right.status) {
                (Some(Status::Null), Some(Status::Freed)) | (Some(Status::Freed), Some(Status::Null)) => {
                    Some(Status::Freed)
                }
                (left, right) => left.filter(|_| left == right),
            };
            let names = left.names.iter().copied().filter(|name| right.names.contains(name)).collect();
            met.classes.push(Class { names, status });
        }
        met.forget(|_| false);
        met.classes.retain(|class| !class.names.is_empty());
        met
    }

    fn size(&self) -> (usize, Vec<Option<Status>>) {
        (
            self.classes.iter().map(|class| class.names.len()).sum(),
            self.classes.iter().map(|class| class.status).collect(),
        )
    }
}

/// By block; `None` where no path leads.
fn entering(db: &dyn Db, function: &Function, depth: u32) -> Vec<Option<Known>> {
    let mut entering: Vec<Option<Known>> = vec![None; function.blocks.len()];
    entering[0] = Some(Known::default());
    let mut pending = std::collections::BTreeSet::from([BlockId(0)]);
    while let Some(block) = pending.pop_first() {
        let end = Point { block, index: function.block(block).instrs.len() as u32 };
        let Some(known) = run_to(db, function, &entering, end, depth) else { continue };
        for next in function.block(block).end.successors() {
            let mut known = known.clone();
            if let Terminator::Branch {
                test: test @ (Comparison::Eq | Comparison::Ne),
                left,
                right,
                then,
                otherwise,
            } = function.block(block).end
                && let (tested, Operand::Int(0)) | (Operand::Int(0), tested) = (left, right)
                && function.is_pointer(tested)
                && then != otherwise
            {
                known.set(
                    tested,
                    if (test == Comparison::Eq) == (next == then) { Status::Null } else { Status::NotNull },
                );
            }
            let is_dead = |local: LocalId| {
                function.local(local).name.is_none()
                    && super::flow(db, function.symbol)
                        .is_some_and(|flow| !flow.block(next).live[local.0 as usize])
            };
            known.forget(|name| matches!(*name, Name::Register(local) if is_dead(local)));
            let old = &mut entering[next.0 as usize];
            let met = old.as_ref().map_or(known.clone(), |old| old.meet(&known));
            if old.as_ref().is_none_or(|old| old.size() != met.size()) {
                *old = Some(met);
                pending.insert(next);
            }
        }
    }
    entering
}

fn run_to(
    db: &dyn Db,
    function: &Function,
    entering: &[Option<Known>],
    point: Point,
    depth: u32,
) -> Option<Known> {
    let mut known = entering[point.block.0 as usize].clone()?;
    let frees = |callee: Operand, at: usize| {
        let through = || {
            targets(db, function.symbol)
                .iter()
                .find(|(register, _)| callee == Operand::Local(LocalId(*register)))
        };
        let callees = if let Operand::Function(symbol) = callee {
            vec![symbol]
        } else {
            through().map(|(_, all)| all.clone()).unwrap_or_default()
        };
        !callees.is_empty() && callees.iter().all(|&callee| always_frees(db, callee, depth).contains(&at))
    };
    function.block(point.block).instrs[..point.index as usize]
        .iter()
        .for_each(|instr| known.step(function, instr, &frees));
    Some(known)
}

/// The parameters that are freed, or NULL, at every return.
fn always_frees(db: &dyn Db, callee: Symbol, depth: u32) -> &[usize] {
    #[salsa::tracked(returns(deref))]
    fn always_frees<'db>(db: &'db dyn Db, key: Key<'db>, depth: u32) -> Vec<usize> {
        let Some(function) = ir::function(db, key.symbol(db)) else {
            let params = libc::model_of(db, key.symbol(db)).map_or(&[][..], |model| model.params);
            return params.iter().position(|param| *param == Param::Frees).into_iter().collect();
        };
        let frees = || {
            super::footprint(db, key.symbol(db))
                .outside
                .iter()
                .any(|&callee| !self::always_frees(db, callee, 0).is_empty())
        };
        let Some((function, depth)) = function.ok().zip(depth.checked_sub(1)).filter(|_| frees()) else {
            return Vec::new();
        };
        let entering = entering(db, function, depth);
        let returns = (0..)
            .map(BlockId)
            .zip(&function.blocks)
            .filter(|(_, code)| matches!(code.end, Terminator::Return(_)));
        let exits: Vec<Known> = returns
            .filter_map(|(block, code)| {
                run_to(db, function, &entering, Point { block, index: code.instrs.len() as u32 }, depth)
            })
            .collect();
        let is_freed = |&param: &LocalId| {
            let mut statuses = exits.iter().map(|exit| exit.status(Operand::Local(param)));
            function.instrs().all(|(_, instr)| instr.defined() != Some(param))
                && statuses.clone().any(|status| status == Some(Status::Freed))
                && statuses.all(|status| matches!(status, Some(Status::Freed | Status::Null)))
        };
        (0..function.params).map(LocalId).filter(is_freed).map(|param| param.0 as usize).collect()
    }
    always_frees(db, Key::new(db, callee), depth)
}

/// What is known just before each of some points.
pub(crate) fn known_at(db: &dyn Db, function: &Function, points: &[Point]) -> Vec<Known> {
    let entering = entering(db, function, LIMITS.free_wrappers);
    points
        .iter()
        .map(|&point| run_to(db, function, &entering, point, LIMITS.free_wrappers).unwrap_or_default())
        .collect()
}
