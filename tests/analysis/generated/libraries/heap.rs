//! What a library's caller can still reach between two calls. Leaked blocks are left out.

use super::library::GLOBALS;
use crate::generated::interpret::Machine;
use crate::generated::memory::{ALL_SLOTS, Memory, Record, Storage, Value};
use crate::generated::syntax::slot_of;

/// The fields that lead from a header or a node to the rest of its structure.
const FORWARD: [&str; 4] = ["head", "next", "left", "right"];

pub struct Heap<'a> {
    pub memory: &'a Memory,
    globals: [usize; GLOBALS.len()],
    handles: &'a [usize],
    blocks: Vec<usize>,
}

impl<'a> Heap<'a> {
    pub fn new(machine: &'a Machine, handles: &'a [usize]) -> Self {
        let globals = GLOBALS.map(|name| machine.variable(name).block);
        let blocks = machine.memory.reachable([handles, &globals].concat(), &ALL_SLOTS);
        Self { memory: &machine.memory, globals, handles, blocks }
    }

    fn global(&self, name: &str) -> Option<usize> {
        GLOBALS.iter().position(|global| *global == name).map(|index| self.globals[index])
    }

    pub fn value_of_global(&self, name: &str) -> Option<Value> {
        Some(self.memory.blocks[self.global(name)?].slots[0])
    }

    /// Whether a field that the library has points at a freed block.
    pub fn has_stray_pointer(&self) -> bool {
        let is_stray = |value: &Value| match value {
            Value::Pointer(address) => !self.memory.blocks[address.block].live,
            _ => false,
        };
        self.blocks.iter().any(|block| self.memory.blocks[*block].slots.iter().any(is_stray))
    }

    /// Whether a record was handed out before this field of it was set.
    pub fn is_unset(&self, field: &str) -> bool {
        let slot = slot_of(field).filter(|_| self.global(field).is_none());
        slot.is_some_and(|slot| {
            self.holders(field)
                .iter()
                .any(|block| self.memory.blocks[*block].slots[slot] == Value::Uninitialised)
        })
    }

    /// The live blocks that are out of reach.
    pub fn lost(&self) -> Vec<usize> {
        let is_lost = |id: &usize| {
            let block = &self.memory.blocks[*id];
            block.live && block.storage == Storage::Heap && !self.blocks.contains(id)
        };
        (0..self.memory.blocks.len()).filter(is_lost).collect()
    }

    /// The blocks that have this field, or the global itself.
    pub fn holders(&self, field: &str) -> Vec<usize> {
        if let Some(global) = self.global(field) {
            return vec![global];
        }
        let record =
            if super::library::HEADER_FIELDS.contains(&field) { Record::Header } else { Record::Node };
        self.blocks
            .iter()
            .copied()
            .filter(|block| self.memory.blocks[*block].record == Some(record))
            .collect()
    }

    /// The live block that this field of `holder`, or this global, points at.
    pub fn target(&self, holder: usize, field: &str) -> Option<usize> {
        let (block, slot) = match self.global(field) {
            Some(global) => (global, 0),
            None => (holder, slot_of(field).unwrap_or_else(|| panic!("there is no field `{field}`"))),
        };
        self.memory.successors(block, &[slot]).next()
    }

    /// Each holder with its target.
    pub fn links(&self, field: &str) -> Vec<(usize, usize)> {
        self.holders(field)
            .into_iter()
            .filter_map(|holder| Some((holder, self.target(holder, field)?)))
            .collect()
    }

    /// The nodes in the structure of a header or a root node, or else of the global root.
    pub fn members(&self, handle: Option<usize>) -> Vec<usize> {
        let root = handle.or_else(|| self.target(0, GLOBALS[0]));
        let mut members =
            self.memory.reachable(Vec::from_iter(root), &FORWARD.map(|name| slot_of(name).unwrap()));
        members.retain(|block| self.memory.blocks[*block].record == Some(Record::Node));
        members
    }

    /// Whether no pointer joins this root's structure with another, and the caller has no other way into it.
    pub fn stands_apart(&self, root: usize) -> bool {
        let members = self.members(Some(root));
        let crosses = |source: &usize| {
            self.memory
                .successors(*source, &ALL_SLOTS)
                .filter(|target| self.memory.blocks[*target].record == Some(Record::Node))
                .any(|target| members.contains(source) != members.contains(&target))
        };
        !self.blocks.iter().any(crosses) && members[1..].iter().all(|member| !self.handles.contains(member))
    }
}
