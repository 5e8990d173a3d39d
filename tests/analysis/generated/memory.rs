//! Concrete memory: blocks of slots, whose numbers are never used twice.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Address {
    pub block: usize,
    pub slot: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value {
    Uninitialised,
    Number(i64),
    Pointer(Address),
}

pub const NULL: Value = Value::Number(0);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Storage {
    Heap,
    Stack,
    Static,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Record {
    Node,
    Header,
    /// A payload.
    Item,
}

pub struct Block {
    /// Set on the heap.
    pub record: Option<Record>,
    pub storage: Storage,
    pub live: bool,
    pub slots: Vec<Value>,
}

#[derive(Default)]
pub struct Memory {
    pub blocks: Vec<Block>,
}

impl Memory {
    pub fn allocate(&mut self, storage: Storage, slots: Vec<Value>) -> Address {
        self.blocks.push(Block { record: None, storage, live: true, slots });
        Address { block: self.blocks.len() - 1, slot: 0 }
    }

    pub fn allocate_record(&mut self, record: Record, contents: Value) -> Address {
        let address = self.allocate(Storage::Heap, vec![contents; ALL_SLOTS.len()]);
        self.blocks[address.block].record = Some(record);
        address
    }

    pub fn live_target(&self, value: Value) -> Option<usize> {
        match value {
            Value::Pointer(Address { block, .. }) if self.blocks[block].live => Some(block),
            _ => None,
        }
    }

    /// The live blocks that these slots of a block point at.
    pub fn successors(&self, block: usize, slots: &[usize]) -> impl Iterator<Item = usize> {
        slots.iter().filter_map(move |slot| self.live_target(*self.blocks[block].slots.get(*slot)?))
    }

    /// The roots, and what they lead to through these slots.
    pub fn reachable(&self, mut found: Vec<usize>, slots: &[usize]) -> Vec<usize> {
        let mut seen = vec![false; self.blocks.len()];
        found.retain(|block| !std::mem::replace(&mut seen[*block], true));
        let mut done = 0;
        while let Some(&block) = found.get(done) {
            found.extend(
                self.successors(block, slots).filter(|next| !std::mem::replace(&mut seen[*next], true)),
            );
            done += 1;
        }
        found
    }

    pub fn is_on_cycle(&self, block: usize, slots: &[usize]) -> bool {
        self.reachable(self.successors(block, slots).collect(), slots).contains(&block)
    }

    /// The blocks that some variable leads to.
    pub fn in_use(&self) -> Vec<usize> {
        let is_variable =
            |block: &usize| self.blocks[*block].live && self.blocks[*block].storage != Storage::Heap;
        self.reachable((0..self.blocks.len()).filter(is_variable).collect(), &ALL_SLOTS)
    }

    pub fn has_leak(&self) -> bool {
        self.in_use().len() < self.blocks.iter().filter(|block| block.live).count()
    }
}

pub const ALL_SLOTS: [usize; super::syntax::NODE_SLOTS] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10];
