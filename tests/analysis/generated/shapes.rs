//! Compares what hover claims of a pointer with one concrete heap.

use heapshape_analysis::{Answer, Shape, ShapeKind};

use super::memory::{ALL_SLOTS, Memory, NULL, Record, Value};
use super::syntax::slot_of;

pub const SHARED_FROM_OUTSIDE: &str = "shared, from outside";

/// In a library, a pointer that is not to a live node says nothing about nodes.
pub fn refute_in_library(shape: &Shape, value: Value, memory: &Memory) -> Option<&'static str> {
    let mut shape = shape.clone();
    if memory.live_target(value).is_none_or(|block| memory.blocks[block].record != Some(Record::Node)) {
        (shape.kind, shape.acyclic, shape.shared) = (ShapeKind::Unknown, Answer::Maybe, Answer::Maybe);
    }
    // None of these makes a cell more than a cell.
    let payloads = ["data", "label"].map(String::from);
    shape.owns.extend([&shape.borrows[..], &shape.shortcuts, &payloads].concat());
    refute(&shape, value, memory, false)
}

/// The claim that fails, if any. Only in `main` does the analysis see links from outside the structure.
pub fn refute(shape: &Shape, value: Value, memory: &Memory, in_main: bool) -> Option<&'static str> {
    let contradicts = |claim, fact: bool| claim == if fact { Answer::No } else { Answer::Yes };
    if value != Value::Uninitialised && contradicts(shape.null, value == NULL) {
        return Some("null");
    }
    if value == NULL {
        return None;
    }
    let Some(root) = memory.live_target(value) else {
        return (!matches!(shape.kind, ShapeKind::Dangling | ShapeKind::Unknown)).then_some("kind");
    };

    let slots = |fields: &[String]| fields.iter().filter_map(|field| slot_of(field)).collect::<Vec<_>>();
    let backbone = slots(&shape.backbone);
    let nodes = memory.reachable(vec![root], &backbone);
    let cyclic = nodes.iter().any(|node| memory.is_on_cycle(*node, &backbone));
    let shared_from = |sources: &[usize]| {
        let targets: Vec<_> =
            sources.iter().flat_map(|source| memory.successors(*source, &backbone)).collect();
        nodes.iter().any(|node| targets.iter().filter(|target| *target == node).count() > 1)
    };
    let linear = nodes.iter().all(|node| memory.successors(*node, &backbone).count() <= 1);
    let fits_kind = match shape.kind {
        ShapeKind::Null | ShapeKind::Array => false,
        ShapeKind::Cell => {
            let told = [slots(&shape.owns), slots(&shape.back_links)].concat();
            let others: Vec<_> = ALL_SLOTS.into_iter().filter(|slot| !told.contains(slot)).collect();
            memory.successors(root, &others).all(|target| target == root)
        }
        ShapeKind::List => linear && (!cyclic || shape.acyclic != Answer::Yes),
        ShapeKind::Ring => linear && cyclic,
        ShapeKind::Tree => !cyclic && !shared_from(&nodes),
        ShapeKind::Dag => !cyclic,
        ShapeKind::Graph | ShapeKind::Dangling | ShapeKind::Unknown => true,
    };
    if contradicts(shape.acyclic, !cyclic) {
        return Some("acyclic");
    }
    let mut everywhere = memory.in_use();
    everywhere.retain(|block| memory.blocks[*block].slots.len() == ALL_SLOTS.len());
    match shape.shared {
        Answer::No if shared_from(&nodes) => Some("shared"),
        _ if !fits_kind => Some("kind"),
        Answer::Yes if in_main && !shared_from(&everywhere) => Some("shared"),
        Answer::No if in_main && shared_from(&everywhere) => Some(SHARED_FROM_OUTSIDE),
        _ => None,
    }
}
