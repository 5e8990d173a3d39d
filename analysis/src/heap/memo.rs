//! Remembers recent results of the costly operations on predicates. The same few predicates meet
//! again and again, and a result that is handed out twice compares by its address.

use std::cell::RefCell;
use std::hash::Hash;

use rustc_hash::FxHashMap;

use crate::limits::LIMITS;

pub(super) struct Memo<K, V>(RefCell<FxHashMap<K, V>>);

impl<K: Hash + Eq, V: Clone> Memo<K, V> {
    pub fn new() -> Self {
        Self(RefCell::default())
    }

    /// `compute` must depend on the key alone.
    pub fn recall(&self, key: K, compute: impl FnOnce() -> V) -> V {
        if let Some(known) = self.0.borrow().get(&key) {
            return known.clone();
        }
        let value = compute();
        let mut known = self.0.borrow_mut();
        if known.len() >= LIMITS.memo_entries {
            known.clear();
        }
        known.insert(key, value.clone());
        value
    }
}
