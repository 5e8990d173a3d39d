//! Splits a heap into chains: runs of nodes that are drawn from left to right.

use heapshape_analysis::{HeapPicture, Node};

use super::target;

pub struct Chain {
    /// The node that the first one hangs from, which is in an earlier chain.
    pub parent: Option<usize>,
    /// Each but the last has a forward link to the next.
    pub nodes: Vec<usize>,
}

/// Every node is in one chain. Branches come in the order that keeps a tree's arrows from crossing:
/// those of a chain's last node first.
pub fn chains(heap: &HeapPicture) -> Vec<Chain> {
    let mut entered = vec![false; heap.nodes.len()];
    for child in heap.nodes.iter().flat_map(children) {
        entered[child] = true;
    }
    let named = heap.variables.iter().filter_map(target).map(|(node, _)| node);
    let mut roots: Vec<usize> = named.chain(0..heap.nodes.len()).collect();
    roots.sort_by_key(|&node| entered[node]);

    let mut pending: Vec<(Option<usize>, usize)> = roots.into_iter().rev().map(|root| (None, root)).collect();
    let mut placed = vec![false; heap.nodes.len()];
    let mut chains = Vec::new();
    while let Some((parent, first)) = pending.pop() {
        let mut nodes = Vec::new();
        let mut next = Some(first).filter(|&first| !placed[first]);
        while let Some(index) = next {
            placed[index] = true;
            nodes.push(index);
            let node = &heap.nodes[index];
            pending.extend(children(node).rev().map(|child| (Some(index), child)));
            // The backbone runs straight on; what a node owns branches off.
            next = children(node)
                .filter(|&child| !placed[child])
                .min_by_key(|&child| heap.nodes[child].title != node.title);
        }
        if !nodes.is_empty() {
            chains.push(Chain { parent, nodes });
        }
    }
    chains
}

fn children(node: &Node) -> impl DoubleEndedIterator<Item = usize> {
    node.fields.iter().filter_map(target).filter(|&(_, back_link)| !back_link).map(|(child, _)| child)
}
