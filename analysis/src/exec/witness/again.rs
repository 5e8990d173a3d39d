//! The second call. An entry point that leaves a freed block in an owning field on one path, although
//! it renews that field on another, breaks the schema. It is a fault when the same call then meets the block.

use crate::exec::checks::owed;
use crate::exec::{Event, Faulted, Path};
use crate::heap::{NodeId, Storage};
use crate::ir::Member;
use crate::schema::Duty;
use crate::sets::add_new;

#[derive(Default)]
pub(super) struct Exits {
    /// The fields whose block some path has freed and replaced.
    renewed: Vec<Member>,
    /// Paths that have left a freed block in a field that none has renewed yet.
    waiting: Vec<(Member, NodeId, Path)>,
}

impl Exits {
    /// Takes a path that has returned from the entry point. Gives the paths that are now due for a second
    /// call, each with the block that it is about.
    pub fn add(&mut self, duties: &[(Member, Duty)], path: &Path) -> Vec<(NodeId, Path)> {
        if path.history.any(|event| matches!(event, Event::CalledAgain { .. } | Event::Escaped)) {
            return Vec::new();
        }
        let was_callers = |block: NodeId| {
            path.history.any(|event| *event == Event::Freed(block))
                && !path.history.any(|event| *event == Event::Allocated(block))
        };
        let holders = path.state.nodes().filter_map(|(_, node)| node.block());
        let stale: Vec<(Member, NodeId)> = (holders.flat_map(|holder| owed(duties, holder)))
            .filter_map(|(cell, member, duty)| {
                Some((member, cell.value.node().filter(|_| duty == Duty::Renew)?))
            })
            .filter(|&(_, block)| path.state.block(block).header.storage == Storage::Freed)
            .collect();
        for (_, event) in path.history.newest_first().filter(|_| stale.is_empty()) {
            match *event {
                Event::Detached { block, member, .. } if was_callers(block) => {
                    add_new(&mut self.renewed, member)
                }
                _ => {}
            }
        }
        let first = stale.into_iter().find(|&(_, block)| was_callers(block));
        self.waiting.extend(first.map(|(member, block)| (member, block, path.clone())));
        let due = self.waiting.extract_if(.., |(member, ..)| self.renewed.contains(member));
        due.map(|(_, block, path)| (block, path)).collect()
    }
}

/// Whether a fault lies in a second call, but is not about the block that the first one left behind.
pub(super) fn is_beside_the_point(faulted: &Faulted) -> bool {
    faulted.path.history.any(|event| {
        matches!(event, Event::CalledAgain { stale, .. } if !faulted.blocks.contains(stale) || !faulted.suspicion.fault.is_dangling())
    })
}
