//! Arrays under variable indices, as runs of elements between symbolic bounds.

use smallvec::smallvec;

use super::{
    Block, Cell, ENDLESS, Form, Imprecise, Kind, Lin, Node, NodeId, Precision, Slot, Spine, State, Storage,
    Stretch, Summary, Table, Value, unfold,
};
use crate::ir::{Comparison, Layout};
use crate::limits::LIMITS;

/// Turns the cells from `start` to `end` into a table.
pub(crate) fn tabulate(
    state: &mut State,
    id: NodeId,
    start: i64,
    end: i64,
    stride: i64,
    element: Option<Layout>,
) -> Result<(), Imprecise> {
    let block = state.block(id).clone();
    if block.tables.iter().any(|table| table.start < end && start < table.end) {
        return Err(Imprecise("an array is indexed with two element sizes"));
    }
    let class = block.header.class.element(start, element);
    let count = if end == ENDLESS { i64::MAX } else { (end - start) / stride };
    let (mut runs, mut index) = (Vec::new(), 0);
    while index < count {
        let at = start + index * stride;
        let mut element = Block::new(Storage::Element, class, Lin::of(stride), Value::Uninitialised);
        element.header.marks = block.header.marks.within(at, at + stride);
        element.cells = block
            .slice(at, at + stride)
            .map(|cell| Cell { start: cell.start - at, end: cell.end - at, ..cell })
            .collect();
        if block
            .overlapping(at, at + stride)
            .iter()
            .any(|cell| cell.value.is_address() && (cell.start < at || cell.end > at + stride))
        {
            return Err(Imprecise("a pointer lies across two elements of an array"));
        }
        // The same bytes go on to the end of a uniform cell, or to the next cell.
        let until = match block.overlapping(at, end).first() {
            None => end,
            Some(cell) if cell.start > at => cell.start,
            Some(cell) => {
                if cell.value.is_uniform() {
                    cell.end.min(end)
                } else {
                    at
                }
            }
        };
        let length = (until - at) / stride;
        let first = Lin::of(index);
        let node = if length > 1 {
            element.header.marks = block.header.marks.spread(at, until, stride);
            Node::Summary(uniform(&element))
        } else {
            Node::Block(element)
        };
        runs.push(Stretch { first, node: state.add(node), single: length <= 1 });
        index = if until == ENDLESS { count } else { index + length.max(1) };
        if runs.len() > LIMITS.first_stretches {
            return Err(Imprecise("a large array with mixed contents is indexed by a variable"));
        }
    }
    let block = state.block_mut(id);
    block.write(Cell::new(start, end, Value::Uninitialised));
    block.header.marks.remove_within(start, end);
    block.tables.push(Table { start, end, stride, runs });
    block.tables.sort_unstable_by_key(|table| table.start);
    Ok(())
}

/// The cases in which element `index` of a table is a block, with its id.
pub(crate) fn element(
    state: State,
    id: NodeId,
    table: usize,
    index: Lin,
) -> Result<Vec<(State, NodeId)>, Imprecise> {
    let mut cases = Vec::new();
    let runs = &state.block(id).tables[table].runs;
    for (at, &run) in runs.iter().enumerate() {
        let next = runs.get(at + 1).map(|next| next.first);
        if state.facts.excess(index, run.first) < 0
            || next.is_some_and(|next| state.facts.proves_le(next, index))
        {
            continue;
        }
        let mut case = state.clone();
        let test = if run.single { Comparison::Eq } else { Comparison::Le };
        if !case.facts.assume(test, run.first, index)
            || next.is_some_and(|next| !case.facts.assume(Comparison::Lt, index, next))
        {
            continue;
        }
        let mut node = run.node;
        if !run.single {
            node = case.duplicate(run.node);
            let after = Stretch { first: index.shifted(1), node: case.duplicate(run.node), single: false };
            let runs = &mut case.block_mut(id).tables[table].runs;
            runs.splice(at + 1..at + 1, [Stretch { first: index, node, single: true }, after]);
            drop_empty_runs(&mut case, id);
        }
        match case.node(node) {
            Node::Summary(_) => {
                cases.extend(unfold::unfold(case, node)?.into_iter().map(|case| (case, node)))
            }
            _ => cases.push((case, node)),
        }
    }
    Ok(cases)
}

/// The block and the bytes of the table that an element belongs to.
pub(crate) fn array_of(state: &State, element: NodeId) -> Option<(NodeId, i64, i64)> {
    state.nodes().find_map(|(id, node)| {
        let table =
            node.block()?.tables.iter().find(|table| table.runs.iter().any(|run| run.node == element))?;
        Some((id, table.start, table.end))
    })
}

/// Fits the tables of a block, not yet in the state, whose size has changed from `old`.
pub(crate) fn resize_tables(state: &mut State, block: &mut Block, old: Lin) -> Result<(), Imprecise> {
    let size = block.size;
    let Some(table) = block.tables.last_mut() else { return Ok(()) };
    if table.end < old.constant().unwrap_or(ENDLESS) - table.stride + 1
        && size.constant().is_none_or(|size| table.end <= size)
    {
        return Ok(());
    }
    // From now on it ends with its block, so that states with different sizes can be joined.
    table.end = ENDLESS;
    if old == Lin::of(ENDLESS) {
        return Ok(());
    }
    let cut_off = Imprecise("an array of pointers is reallocated to a size that may be smaller");
    let (mut first, new) = table.count(old).zip(table.count(size)).ok_or(cut_off)?;
    let (last, mut rest) = (table.runs[table.runs.len() - 1], Value::Uninitialised);
    // What may be cut off must hold no pointer.
    while !state.facts.proves_le(first, new) {
        let run = table.runs.pop().filter(|run| !holds_pointers(state, run.node)).ok_or(cut_off)?;
        (first, rest) = (run.first, Value::Data);
    }
    let class = match state.node(last.node) {
        Node::Summary(summary) => summary.first_kinds().next().map(|kind| kind.header.class),
        node => node.block().map(|element| element.header.class),
    };
    let junk = Block::new(Storage::Element, class.unwrap_or(block.header.class), Lin::of(table.stride), rest);
    table.runs.push(Stretch { first, node: state.add(Node::Summary(uniform(&junk))), single: false });
    Ok(())
}

fn holds_pointers(state: &State, element: NodeId) -> bool {
    match state.node(element) {
        Node::Summary(summary) => !summary.first_kinds().flat_map(Kind::forms).all(Form::is_scalar),
        node => node.block().is_none_or(|block| block.cells.iter().any(|cell| cell.value.is_address())),
    }
}

pub(super) fn drop_empty_runs(state: &mut State, id: NodeId) {
    let Some(Node::Block(block)) = state.get(id) else { return };
    let mut empty = Vec::new();
    for table in &block.tables {
        let ends = table.runs[1..].iter().map(|run| Some(run.first)).chain([table.count(block.size)]);
        let is_empty = |(run, end): &(&Stretch, Option<Lin>)| {
            !run.single && end.is_some_and(|end| state.facts.proves_le(end, run.first))
        };
        let runs: Vec<NodeId> =
            table.runs.iter().zip(ends).filter(is_empty).map(|(run, _)| run.node).collect();
        empty.extend(runs.into_iter().take(table.runs.len() - 1));
    }
    if !empty.is_empty() {
        for table in &mut state.block_mut(id).tables {
            table.runs.retain(|run| !empty.contains(&run.node));
            table.runs[0].first = Lin::ZERO;
        }
        empty.into_iter().for_each(|run| state.remove(run));
    }
}

/// Joins neighbouring runs that are alike, or whose border nothing else knows.
pub(super) fn merge_runs(state: &mut State, precision: Precision) -> Result<(), Imprecise> {
    let arrays: Vec<NodeId> = state
        .nodes()
        .filter(|(_, node)| node.block().is_some_and(|block| !block.tables.is_empty()))
        .map(|(id, _)| id)
        .collect();
    if arrays.is_empty() {
        return Ok(());
    }
    let mut known: Vec<u32> = vec![0];
    let blocks = state.nodes().filter_map(|(_, node)| node.block());
    let inner =
        blocks.flat_map(|block| block.cells.iter().map(|cell| cell.value).chain([Value::Int(block.size)]));
    known.extend(
        state.roots().chain(inner).filter_map(Value::term).map(|term| state.facts.settled(term).unknown),
    );
    for id in arrays {
        for table in 0..state.block(id).tables.len() {
            let mut runs = state.block(id).tables[table].runs.clone();
            for crowded in [false, true] {
                let mut at = 1;
                while at < runs.len() {
                    let anonymous = !known.contains(&state.facts.settled(runs[at].first).unknown);
                    let forced = anonymous || crowded && runs.len() > LIMITS.stretches;
                    match merged(state, runs[at - 1].node, runs[at].node, forced, precision)? {
                        Some(summary) => {
                            state.remove(runs.remove(at).node);
                            state.set(runs[at - 1].node, Node::Summary(summary));
                            runs[at - 1].single = false;
                        }
                        None => at += 1,
                    }
                }
            }
            state.block_mut(id).tables[table].runs = runs;
        }
    }
    Ok(())
}

/// Makes one run of all that the first `count` elements may lie in; `None` if some must stay apart.
pub(crate) fn mix_runs(
    state: &mut State,
    id: NodeId,
    table: usize,
    count: Lin,
    precision: Precision,
) -> Option<()> {
    let mut runs = state.block(id).tables[table].runs.clone();
    state.node(runs[0].node).summary().filter(|first| !first.has_spine())?;
    while runs.get(1).is_some_and(|next| !state.facts.proves_le(count, next.first)) {
        let summary = merged(state, runs[0].node, runs[1].node, true, precision).ok()??;
        state.remove(runs.remove(1).node);
        state.set(runs[0].node, Node::Summary(summary));
        runs[0].single = false;
    }
    state.block_mut(id).tables[table].runs = runs;
    Some(())
}

fn merged(
    state: &State,
    left: NodeId,
    right: NodeId,
    forced: bool,
    precision: Precision,
) -> Result<Option<Summary>, Imprecise> {
    let (Node::Summary(left), Node::Summary(right)) = (state.node(left), state.node(right)) else {
        return Ok(None);
    };
    let agree =
        right.bindings.iter().all(|&(link, value)| left.binding(link).is_none_or(|known| known == value));
    if left.has_spine() || right.has_spine() || !agree || !forced && left.grammar != right.grammar {
        return Ok(None);
    }
    let mut merged = left.clone();
    merged.unite(right, precision)?;
    right.bindings.iter().for_each(|&(link, value)| merged.bind(link, value));
    Ok(Some(merged))
}

/// The summary of an element whose bytes are all alike.
fn uniform(element: &Block) -> Summary {
    let slot = |cell: &Cell| {
        let form = match cell.value {
            Value::NULL => Form::NULL,
            Value::Lazy(provider) => Form::Lazy(provider),
            _ => Form::Data,
        };
        Slot { start: cell.start, end: cell.end, signed: false, stride: 0, forms: smallvec![form] }
    };
    let size = (element.size.add, element.size.add);
    let kind = Kind {
        header: element.header.clone(),
        spine: Spine::Off,
        size,
        slots: element.cells.iter().map(slot).collect(),
    };
    Summary {
        grammar: vec![kind].into(),
        start: smallvec![0],
        nullable: false,
        normal: true,
        bindings: Vec::new(),
    }
}
