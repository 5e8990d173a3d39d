//! One copy of each item of a header, however many units include it.

use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use rustc_hash::FxHashSet;

use super::Item;

#[derive(Default)]
struct Pool {
    items: FxHashSet<Arc<Item>>,
    /// The size after unused items were last dropped.
    swept: usize,
}

static POOL: LazyLock<Mutex<Pool>> = LazyLock::new(Mutex::default);

pub(super) fn share(items: &mut [Arc<Item>]) {
    let mut pool = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    for item in items {
        match pool.items.get(item) {
            Some(known) => *item = Arc::clone(known),
            None => _ = pool.items.insert(Arc::clone(item)),
        }
    }
    if pool.items.len() > pool.swept + pool.swept / 4 {
        pool.items.retain(|item| Arc::strong_count(item) > 1);
        pool.swept = pool.items.len();
    }
}
