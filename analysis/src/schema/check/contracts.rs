//! What a function needs of its caller in order to keep a claim, and what it gives back.

use std::collections::BTreeMap;

use super::Unchecked;
use super::group::Class;
use super::invariant::bit;
use crate::ir::{LocalId, Operand, Point, Symbol};
use crate::schema::flows::{CodeId, Flows};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Needs {
    Nothing,
    /// The nodes that it is given are in the structure of the header that it is given.
    Members(Unchecked),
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
    pub may_be_null: bool,
    /// It changes only nodes that it has made or consumed.
    pub is_local: bool,
    /// The header's structure has the nodes that it had, and the result is NULL or one of them.
    pub keeps_members: bool,
}

impl Contract {
    pub const BEST: Self = Self {
        needs: Needs::Nothing,
        result: Returned::Null,
        passes: 0,
        has_escaped: false,
        may_be_null: false,
        is_local: true,
        keeps_members: true,
    };

    pub fn unknown(is_local: bool) -> Self {
        Self { result: Returned::Any, may_be_null: true, is_local, keeps_members: false, ..Self::BEST }
    }

    pub fn or(self, other: Self) -> Self {
        Self {
            needs: other.needs,
            result: self.result.max(other.result),
            passes: self.passes | other.passes,
            may_be_null: self.may_be_null || other.may_be_null,
            has_escaped: self.has_escaped || other.has_escaped,
            is_local: self.is_local && other.is_local,
            keeps_members: self.keeps_members && other.keeps_members,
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
    pub const MEMBERS: Self = Self::Proper { handed: 0, are_single: true };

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
    pub has_linked: bool,
    pub has_freed: bool,
    pub inlined: Vec<CodeId>,
    /// Callees that may read the structure while it is broken.
    pub exposed: Vec<CodeId>,
    /// The callees whose contracts it used, and whether it needs them worked out.
    pub used: Vec<(CodeId, bool)>,
    pub watched: Option<Watched>,
}

impl Trace {
    pub fn is_watching(&self, code: CodeId, local: LocalId) -> bool {
        self.watched
            .as_ref()
            .is_some_and(|watched| (watched.code, watched.value) == (code, Operand::Local(local)))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Watched {
    pub code: CodeId,
    pub point: Point,
    pub value: Operand,
    pub class: Class,
    /// For each case that gets there with a node: why it is not settled, and whether it is detached.
    pub seen: Vec<(Option<&'static str>, bool)>,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Report {
    pub unchecked: Option<Unchecked>,
    pub contracts: BTreeMap<CodeId, Contract>,
    /// The runs that the proof consists of.
    pub runs: BTreeMap<CodeId, (Start, Trace)>,
}

impl Report {
    /// An exported function that keeps the claim only if its callers pass what it is meant for.
    pub fn trusting(&self, flows: &Flows) -> Option<Symbol> {
        let mut runs = self
            .runs
            .iter()
            .filter(|(id, (start, _))| *start != Start::Any && flows.bodies[id.index()].is_open);
        runs.next().map(|(&id, _)| flows.symbol(id))
    }
}
