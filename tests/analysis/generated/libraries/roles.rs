//! Compares the roles that are claimed for fields with one concrete heap.

use std::collections::HashSet;

use super::claims::{FieldClaim, Promise};
use super::heap::Heap;
use crate::generated::syntax::slot_of;

/// The first claim that fails, and why.
pub fn refute<'c>(claims: &'c [FieldClaim], heap: &Heap) -> Option<(&'c FieldClaim, &'static str)> {
    let owners = claims.iter().filter(|claim| claim.promise == Promise::Owns);
    let owning_slots: Vec<_> = owners.clone().filter_map(|claim| slot_of(&claim.field)).collect();
    let owned: Vec<_> = owners.flat_map(|claim| heap.links(&claim.field)).map(|(_, target)| target).collect();
    claims.iter().find_map(|claim| {
        let why = match &claim.promise {
            Promise::Owns => refute_owner(&claim.field, &owned, &owning_slots, heap),
            Promise::OwnsRing => refute_ring(&claim.field, &owned, heap),
            Promise::BackLinkOf(of) => refute_back_link(&claim.field, of, heap),
            Promise::LastOf(of) => refute_last(&claim.field, of, heap),
            // It takes more than one heap to see a payload passed and then freed.
            Promise::Borrows => None,
        };
        Some((claim, why?))
    })
}

fn refute_owner(field: &str, owned: &[usize], owning_slots: &[usize], heap: &Heap) -> Option<&'static str> {
    heap.links(field).into_iter().find_map(|(holder, target)| {
        if owned.iter().filter(|block| **block == target).count() > 1 {
            return Some("a block has two owners");
        }
        heap.memory.reachable(vec![target], owning_slots).contains(&holder).then_some("it is on a cycle")
    })
}

/// A root may hold a node of the ring as well. A node that nothing holds and that has no link is on no ring.
fn refute_ring(field: &str, owned: &[usize], heap: &Heap) -> Option<&'static str> {
    let slots = Vec::from_iter(slot_of(field));
    let mut on_it = heap.holders(field);
    on_it.retain(|node| owned.contains(node) || heap.target(*node, field).is_some());
    on_it
        .iter()
        .any(|node| !heap.memory.is_on_cycle(*node, &slots))
        .then_some("a node does not get back to itself")
}

fn refute_back_link(field: &str, of: &[String], heap: &Heap) -> Option<&'static str> {
    let inverted: HashSet<_> =
        of.iter().flat_map(|link| heap.links(link)).map(|(from, to)| (to, from)).collect();
    let back: HashSet<_> = heap.links(field).into_iter().collect();
    if !inverted.is_subset(&back) {
        return Some("a node does not point back at its holder");
    }
    (!back.is_subset(&inverted)).then_some("it points at a block that does not hold the node")
}

fn refute_last(field: &str, of: &[String], heap: &Heap) -> Option<&'static str> {
    let is_last_of =
        |holder: usize, start: &str| match (heap.target(holder, start), heap.target(holder, field)) {
            (Some(first), Some(last)) => {
                // A doubly linked list is as well a chain from its tail, which ends at its head.
                let link = if matches!(start, "tail" | "last") { "back" } else { "next" };
                heap.memory.reachable(vec![first], &Vec::from_iter(slot_of(link))).contains(&last)
                    && heap.target(last, link).is_none_or(|next| next == first)
            }
            (first, last) => first == last,
        };
    let is_wrong = |holder| !of.iter().any(|start| is_last_of(holder, start));
    heap.holders(field).into_iter().any(is_wrong).then_some("it is not the last node")
}
