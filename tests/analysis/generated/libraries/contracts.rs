//! A function that is called `safe` must not fault in a call that keeps to its listed assumptions.

use heapshape_analysis::{Assumption, AssumptionKind, Code, FunctionReport, Verdict};
use regex_lite::Regex;

use super::claims::FieldClaim;
use super::heap::Heap;
use super::library::LINKS;
use super::roles;
use crate::generated::memory::{NULL, Value};
use crate::generated::syntax::slot_of;

#[derive(Default)]
pub struct Contracts {
    pub functions: Vec<FunctionReport>,
    /// All of the schema, proved or not, as that is what a function may assume.
    pub schema: Vec<FieldClaim>,
    /// The pointer fields of its records.
    pub fields: Vec<&'static str>,
}

/// A call of a safe function, on a heap that meets its preconditions.
pub struct Promised<'c> {
    assumptions: &'c [Assumption],
    is_block_passed_twice: bool,
    /// The schema says that a link owns nothing, so the caller should have kept the nodes. The driver never does.
    are_nodes_lent: bool,
}

impl Contracts {
    pub fn promise(&self, function: &str, arguments: &[(&str, Value)], heap: &Heap) -> Option<Promised<'_>> {
        let report = self.functions.iter().find(|report| report.name == function)?;
        let assumptions = &report.assumptions[..];
        let is_null = |path: &str| follow(path, arguments, heap) == Some(NULL);
        let is_promised = report.verdict == Verdict::Safe
            && assumptions.iter().all(|assumption| assumption.kind != AssumptionKind::Callee)
            && !heap.has_stray_pointer()
            && !self.fields.iter().any(|field| heap.is_unset(field))
            && roles::refute(&self.schema, heap).is_none()
            && !assumptions.iter().flat_map(never_null).any(is_null);
        let blocks: Vec<_> =
            arguments.iter().filter_map(|(_, value)| heap.memory.live_target(*value)).collect();
        let is_block_passed_twice = (1..blocks.len()).any(|at| blocks[..at].contains(&blocks[at]));
        let is_lent =
            |link: &&str| LINKS.contains(link) && self.schema.iter().all(|claim| claim.field != *link);
        is_promised.then_some(Promised {
            assumptions,
            is_block_passed_twice,
            are_nodes_lent: self.fields.iter().any(is_lent),
        })
    }
}

impl Promised<'_> {
    /// Whether the function lists an assumption that this kind of fault would break.
    pub fn excuses(&self, fault: Code) -> bool {
        let words = match fault {
            Code::NullDeref | Code::InvalidDeref => "taken not to be NULL",
            Code::Leak => "nothing here that only it owns",
            _ => "not to be one of the blocks that were freed",
        };
        let is_it = |assumption: &Assumption| {
            [words, "takes for granted more of the heap"]
                .iter()
                .any(|words| assumption.message.contains(words))
        };
        self.is_block_passed_twice
            || fault == Code::Leak && self.are_nodes_lent
            || self.assumptions.iter().any(is_it)
    }
}

/// The paths that a precondition says are not NULL.
fn never_null(assumption: &Assumption) -> Vec<&str> {
    let Some((root, rest)) = assumption.message.split_once(" is taken to be as the schema describes, and ")
    else {
        return Vec::new();
    };
    let quoted = Regex::new("`([^`]*)`").unwrap();
    let paths = quoted.captures_iter(if rest == "not NULL" { root } else { rest });
    paths.map(|found| found.get(1).unwrap().as_str()).collect()
}

fn follow(path: &str, arguments: &[(&str, Value)], heap: &Heap) -> Option<Value> {
    let mut parts = path.split("->");
    let root = parts.next()?;
    let start = arguments.iter().find(|(name, _)| *name == root).map(|(_, value)| *value);
    parts.try_fold(start.or_else(|| heap.value_of_global(root))?, |value, field| {
        Some(heap.memory.blocks[heap.memory.live_target(value)?].slots[slot_of(field)?])
    })
}
