//! The laws of the domain, on random concrete heaps. A state stands for a heap if unfolding it
//! along that heap's pointers can arrive at that very heap.

use super::*;
use crate::heap::unfold;
use crate::ir::{Field, LayoutData, Name, Scalar};

const FIELDS: usize = 3;
const VARIABLES: usize = 2;

/// `None` is null.
#[derive(Clone, Debug)]
struct Concrete {
    variables: Vec<Option<usize>>,
    nodes: Vec<[Option<usize>; FIELDS]>,
}

/// A tree whose spare fields point at parents, at the root, or now and then anywhere.
fn random_heap(random: &mut fastrand::Rng, style: u64) -> Concrete {
    let mut nodes = vec![[None; FIELDS]];
    for _ in 0..random.usize(..7) {
        let (parent, field) = (random.usize(..nodes.len()), random.usize(..1 + style as usize % 2));
        if nodes[parent][field].is_none() {
            nodes[parent][field] = Some(nodes.len());
            nodes.push([None, None, [None, Some(parent), Some(0)][style as usize / 2 % 3]]);
        }
    }
    for _ in 0..style / 6 % 3 {
        let (from, to) = (random.usize(..nodes.len()), random.usize(..nodes.len()));
        nodes[from][random.usize(..FIELDS)].get_or_insert(to);
    }
    Concrete { variables: vec![Some(0), random.bool().then(|| random.usize(..nodes.len()))], nodes }
}

fn exact(heap: &Concrete) -> State {
    let name = Name::from_ref("struct n");
    let field = |at: u64| Field {
        name: Name::new(format!("f{at}")),
        offset: 8 * at,
        scalar: Scalar::Pointer { bytes: 8 },
        pointee: Some(name),
        is_untyped: false,
        repeat: None,
        part: None,
    };
    let class =
        Class::of(LayoutData { name, size: 24, fields: (0..FIELDS as u64).map(field).collect() }.into());
    let value = |target: &Option<usize>| target.map_or(Value::NULL, |node| Value::to(NodeId(node as u32)));
    let mut state = State::default();
    state.variables = heap.variables.iter().map(value).collect();
    for fields in &heap.nodes {
        let mut block = Block::new(Storage::Heap, class, Lin::of(24), Value::Uninitialised);
        (0..).zip(fields).for_each(|(at, target)| block.write(Cell::new(8 * at, 8 * at + 8, value(target))));
        state.add_block(block);
    }
    state
}

fn folded(heap: &Concrete, precision: Precision) -> Option<State> {
    let mut state = exact(heap);
    state.fold(Abstraction { precision, walked: &Walked::default() }, Pressure::Low).ok()?;
    Some(state)
}

/// `None` if the domain gave up on the way. `pending` pairs variables with the nodes that they must
/// be, and `found` has the variable that holds each node already met.
fn matches(
    state: State,
    heap: &Concrete,
    mut pending: Vec<(usize, Option<usize>)>,
    found: Vec<Option<usize>>,
) -> Option<bool> {
    let Some((variable, wanted)) = pending.pop() else {
        return Some(true);
    };
    for mut state in unfold::focus(state, variable).ok()? {
        let (value, mut pending, mut found) = (state.variables[variable], pending.clone(), found.clone());
        // Junk stands for any pointer, but cannot be followed.
        (value != Value::Data).then_some(())?;
        let fits = match (wanted, value.node()) {
            (None, _) => value == Value::NULL,
            (Some(_), None) => false,
            (Some(node), Some(block)) => match found[node] {
                Some(holder) => state.variables[holder] == value,
                None if found.iter().flatten().any(|&holder| state.variables[holder] == value) => false,
                None => {
                    found[node] = Some(variable);
                    for (at, target) in (0..).zip(heap.nodes[node]) {
                        pending.push((state.variables.len(), target));
                        state.variables.push(state.block(block).read(8 * at, 8 * at + 8).value);
                    }
                    true
                }
            },
        };
        if fits && matches(state, heap, pending, found)? {
            return Some(true);
        }
    }
    Some(false)
}

fn stands_for(state: &State, heap: &Concrete) -> Option<bool> {
    matches(
        state.clone(),
        heap,
        (0..VARIABLES).zip(heap.variables.iter().copied()).collect(),
        vec![None; heap.nodes.len()],
    )
}

#[test]
fn folding_then_unfolding_finds_the_heap_again() {
    let mut checked = 0;
    for seed in 0..900 {
        let heap = random_heap(&mut fastrand::Rng::with_seed(seed), seed);
        for precision in [Precision::Loose, Precision::Coarse, Precision::Fine, Precision::Counting] {
            let answer = folded(&heap, precision).and_then(|state| stands_for(&state, &heap));
            assert_ne!(answer, Some(false), "seed {seed}, {precision:?}: {heap:?}");
            checked += usize::from(answer.is_some());
        }
    }
    assert!(checked > 3000, "only {checked} heaps could be checked");
}

#[test]
fn a_join_stands_for_the_heaps_of_both_sides() {
    let mut joined = 0;
    for seed in 0..1800 {
        let mut random = fastrand::Rng::with_seed(seed);
        let heaps = [random_heap(&mut random, seed), random_heap(&mut random, seed)];
        let [Some(left), Some(right)] = heaps.each_ref().map(|heap| folded(heap, Precision::Coarse)) else {
            continue;
        };
        let how = Joining { precision: Precision::Coarse, thresholds: (seed % 2 == 0).then_some(&[]) };
        let Some((join, differences)) = left.join(&right, how) else { continue };
        joined += 1;
        heaps
            .iter()
            .for_each(|heap| assert_ne!(stands_for(&join, heap), Some(false), "seed {seed}: {heap:?}"));
        assert!(
            differences.grew[0] || stands_for(&left, &heaps[1]) != Some(false),
            "seed {seed}: a false entailment"
        );
    }
    assert!(joined > 200, "only {joined} pairs had a join");
}

#[test]
fn a_folded_list_stands_for_longer_lists_but_for_no_ring() {
    let list = |length: usize, end: Option<usize>| Concrete {
        variables: vec![Some(0), None],
        nodes: (1..=length).map(|next| [if next < length { Some(next) } else { end }, None, None]).collect(),
    };
    let state = folded(&list(4, None), Precision::Coarse).unwrap();
    assert_eq!(stands_for(&state, &list(9, None)), Some(true));
    assert_eq!(stands_for(&state, &list(4, Some(0))), Some(false));
}
