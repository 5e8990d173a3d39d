//! Splits the cards into groups. Arrows are drawn only inside a group.

use super::Diagram;

/// Beyond this, arrows are too long and too many to follow.
const MOST_CARDS: usize = 16;

/// Joins cards along the closest ties first, as in Kruskal's algorithm, while the groups stay small.
/// Groups and their cards keep the order of the page.
pub fn groups(diagram: &Diagram) -> Vec<Vec<usize>> {
    let cards = 0..diagram.cards.len();
    if diagram.cards.iter().any(|card| card.is_focus) {
        return vec![cards.collect()];
    }
    let mut groups: Vec<Vec<usize>> = cards.clone().map(|card| vec![card]).collect();
    let mut group_of: Vec<usize> = cards.collect();
    let mut edges = diagram.edges.clone();
    edges.sort_by_key(|edge| edge.stroke);
    for edge in edges {
        let (one, other) = (group_of[edge.from], group_of[edge.to]);
        let (kept, joined) = (one.min(other), one.max(other));
        if kept != joined && groups[kept].len() + groups[joined].len() <= MOST_CARDS {
            let moved = std::mem::take(&mut groups[joined]);
            moved.iter().for_each(|&card| group_of[card] = kept);
            groups[kept].extend(moved);
        }
    }
    groups.retain(|group| !group.is_empty());
    groups.iter_mut().for_each(|group| group.sort());
    // Cards that stand alone fill the gaps that the others leave.
    groups.sort_by_key(|group| group.len() == 1);
    groups
}
