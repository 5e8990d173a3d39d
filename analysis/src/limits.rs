//! Every budget and limit of the analysis. Going past one costs precision or an answer, never soundness.

/// Work is counted in steps, never in time, so that the same text gives the same answer. A program
/// has one entry point, and a library one for each function, so an open run gets fewer.
#[derive(Clone, Copy)]
pub(crate) struct Steps {
    pub closed: u64,
    pub open: u64,
}

pub(crate) struct Contracts {
    /// The steps of one function, with each call taken by a contract.
    pub run: u64,
    /// The steps of the second try, with the callees that it enters.
    pub refined_run: u64,
    /// The states that are kept apart at one point, so that branches do not multiply.
    pub states: usize,
    pub refined_states: usize,
    /// The cases of a contract; each is tried at every call.
    pub cases: usize,
    /// A state with more nodes forgets the least telling. The rest is room for one call's cases.
    pub state_nodes: usize,
    pub case_nodes: usize,
    /// The integer members whose new values a case names; it only says that it writes the others.
    pub case_numbers: usize,
    /// The tests that a precondition is known to lie behind.
    pub guards: usize,
    /// The shortest paths of a precondition are checked at each call, and the others assumed.
    pub needs: usize,
    /// How many loads an access path may have.
    pub path_depth: u8,
    /// How far below a variable the blocks that a loop builds are told apart.
    pub fold_depth: usize,
    /// The owners of a record that are followed through a copy of it.
    pub copied_pointers: usize,
    /// A function that releases through more members is no destructor of one record.
    pub released_members: usize,
    /// A call through a pointer with more targets gets one coarse contract for all.
    pub targets: usize,
    /// The callees that the second try runs on the caller's heap: how deep, and of how many blocks.
    pub entered_depth: usize,
    pub entered_blocks: usize,
    /// How often a recursive function's contract is replaced before it only grows, and before it is given up.
    pub exact_rounds: u32,
    pub rounds: u32,
    /// A recursion of more functions is not run until it comes to rest.
    pub exact_group: usize,
    /// Those of a function that could not be read.
    pub unread_parameters: usize,
}

pub(crate) struct Limits {
    pub contracts: Contracts,

    /// One function in one context, with its callees.
    pub first_run: Steps,
    /// The same, once a short search has found nothing.
    pub second_run: Steps,
    /// For a loop or calls that a first run left open. Marks multiply the kinds and the states.
    pub second_marking_run: Steps,
    /// Most faults have a short path.
    pub first_search: Steps,
    /// The last resort, once no run has given a proof.
    pub second_search: Steps,

    // The abstract run.
    /// The instructions of a function and of all its callees, up to which it is run alone on exact heaps.
    pub small_function: usize,
    /// A function alone gets only its first run if calls nest deeper below it. Otherwise each function of a
    /// chain would search the rest of it.
    pub call_height: usize,
    /// The heaps with which one recursion may be entered; each is run in every round.
    pub recursion_entries: usize,
    /// More states than this are merged in the middle of a block.
    pub paths_in_block: usize,
    /// How often an unrolled run passes one block: enough for a mark to grow old.
    pub unrolled_turns: u32,
    /// Arrays of pointers up to this length keep a cell for each element, as the children of a node do.
    pub short_array: u64,
    /// The numbers in a larger initialiser are forgotten, as every state would carry them.
    pub initial_cells: usize,
    /// How far a pointer that is dropped is looked for, before the whole heap is searched.
    pub near_holders: usize,
    /// One for each side of a comparison. A side that is still folded then cannot be unfolded from there.
    pub unfoldings_to_compare: u32,
    /// An offset beyond a bound by less than this comes from the program's own numbers, not from a type's
    /// limits or from widening.
    pub placed_offset: i128,
    /// How many of the blocks at hand a shared pointer is tried as; each is a case.
    pub aliases: usize,

    // The witness search.
    /// An index with no more values than this is tried with each.
    pub index_cases: usize,
    /// The letters of a string are kept up to this length; each takes a cell.
    pub spelled_letters: usize,
    /// A path with more pending calls is left out, as each fork copies them.
    pub stack_depth: usize,
    /// How many paths to one fault are tried for inputs, before only ever fewer are.
    pub attempts: u32,
    /// A random walk gets more steps while its heap grows, up to so many blocks.
    pub walk_heap: usize,
    /// Further findings of one entry point are mostly consequences of these.
    pub witnesses: usize,
    /// No path is definite on which an allocator grants more bytes than this.
    pub granted_size: i64,
    /// A longer trace is not read.
    pub story_steps: usize,
    /// The values that are tried for the inputs of one path.
    pub input_tries: u32,

    // The heap domain.
    /// From so many states at one point on, they are folded and joined more readily.
    pub states_high_pressure: usize,
    /// From so many on, as far as they can be.
    pub states_extreme_pressure: usize,
    /// Each new state at a point is compared with all the others.
    pub states: usize,
    /// A heap that keeps more nodes than this, beyond one for each root, is not converging.
    pub nodes: usize,
    /// So many nodes may be kept apart by sharing through one field, before they become a region.
    pub shared_nodes: usize,
    /// The fixed blocks outside a summary that one field may lead to.
    pub arguments_per_field: u8,
    /// A fine predicate with more kinds of block is made coarse.
    pub fine_kinds: usize,
    /// A predicate with more kinds is given up, as entailment compares them in pairs.
    pub kinds: usize,
    /// The heights of structures are told apart up to this.
    pub counted_height: usize,
    /// The states that one unfolding may give.
    pub unfolding_cases: usize,
    /// How many summaries deep the target of a pointer into a region is looked for.
    pub pick_depth: usize,
    /// Past so many stretches of an array, neighbours are merged even if they differ.
    pub stretches: usize,
    /// The stretches that an array may start with, when a variable first indexes it.
    pub first_stretches: usize,
    /// Relations between more unknowns than this are not looked for, as each pair is tried.
    pub related_unknowns: usize,
    /// A larger number that is passed to a recursion is blurred, so that its calls share an entry.
    pub small_argument: i128,
    /// Past this many on a block, neighbouring marks of one instruction become one.
    pub marks: usize,
    /// The results that a thread remembers of each operation on predicates.
    pub memo_entries: usize,

    // The prepass.
    /// Each call passes its globals on, so a chain of calls costs the square of their number.
    pub globals: usize,
    /// Each function of a recursion runs through the others again.
    pub recursion_members: usize,
    /// How many wrappers may stand around `free`.
    pub free_wrappers: u32,
    /// How many wrappers a result is followed through, to see whether it is new, or tested.
    pub result_wrappers: u32,
}

pub(crate) const LIMITS: Limits = Limits {
    contracts: Contracts {
        run: 60_000,
        refined_run: 20_000,
        states: 5,
        refined_states: 12,
        cases: 5,
        state_nodes: 48,
        case_nodes: 20,
        case_numbers: 16,
        guards: 4,
        needs: 40,
        path_depth: 3,
        fold_depth: 2,
        copied_pointers: 12,
        released_members: 24,
        targets: 4,
        entered_depth: 3,
        entered_blocks: 200,
        exact_rounds: 2,
        rounds: 7,
        exact_group: 6,
        unread_parameters: 12,
    },

    first_run: Steps { closed: 60_000, open: 30_000 },
    second_run: Steps { closed: 1_500_000, open: 30_000 },
    second_marking_run: Steps { closed: 6_000_000, open: 150_000 },
    first_search: Steps { closed: 40_000, open: 2_000 },
    second_search: Steps { closed: 600_000, open: 6_000 },
    small_function: 300,
    call_height: 300,
    recursion_entries: 200,
    paths_in_block: 24,
    unrolled_turns: 4,
    short_array: 4,
    initial_cells: 24,
    near_holders: 8,
    unfoldings_to_compare: 2,
    placed_offset: 1 << 14,
    aliases: 3,
    index_cases: 12,
    spelled_letters: 64,
    stack_depth: 2000,
    attempts: 24,
    walk_heap: 150,
    witnesses: 16,
    granted_size: 1 << 40,
    story_steps: 14,
    input_tries: 4000,
    states_high_pressure: 48,
    states_extreme_pressure: 160,
    states: 400,
    nodes: 64,
    shared_nodes: 3,
    arguments_per_field: 3,
    fine_kinds: 40,
    kinds: 120,
    counted_height: 10,
    unfolding_cases: 256,
    pick_depth: 3,
    stretches: 7,
    first_stretches: 64,
    related_unknowns: 24,
    small_argument: 1 << 10,
    marks: 6,
    memo_entries: 2048,
    globals: 1000,
    recursion_members: 2000,
    free_wrappers: 4,
    result_wrappers: 3,
};
