//! Small sets, kept in vectors so that their order is the same in every run.

/// Sorts, and drops repeats.
pub(crate) fn sort<T: Ord>(items: &mut Vec<T>) {
    items.sort_unstable();
    items.dedup();
}

pub(crate) fn add_new<T: PartialEq>(items: &mut Vec<T>, item: T) {
    if !items.contains(&item) {
        items.push(item);
    }
}
