//! Joining arrays: a border stays where it moves with a variable, and runs between borders merge.

use super::Join;
use crate::heap::{Block, ENDLESS, Lin, Node, NodeId, Stretch, Summary, Table, Value};

const WIDEST_POINTER: i64 = 8;

impl Join<'_> {
    pub(super) fn tables(&mut self, left: NodeId, right: NodeId, id: NodeId) -> Option<()> {
        let sizes = [self.sides[0].block(left).size, self.sides[1].block(right).size];
        let (left, right) = (&self.sides[0].block(left).tables, &self.sides[1].block(right).tables);
        let outline = |table: &Table| (table.start, table.end, table.stride);
        left.iter().map(outline).eq(right.iter().map(outline)).then_some(())?;
        for (left, right) in left.iter().zip(right) {
            match [left.count(sizes[0]), right.count(sizes[1])] {
                [Some(left), Some(right)] if left == right && left.unknown == 0 => {
                    self.lengths.push(left.add.into())
                }
                [Some(left), Some(right)] if self.terms.pair(left, right).scale.abs() > 1 => {
                    self.leaping.push([left, right])
                }
                _ => {}
            }
            let (mut rest, mut runs) = ([&left.runs[..], &right.runs[..]], Vec::new());
            while !rest[0].is_empty() {
                let lengths = self.next_border(rest);
                runs.push(self.run(rest, lengths)?);
                rest = [0, 1].map(|side| &rest[side][lengths[side]..]);
            }
            self.out.block_mut(id).tables.push(Table { runs, ..*left });
        }
        Some(())
    }

    /// Whether both blocks are all zeroes, whatever their sizes. Such a block may yet become a table of
    /// pointers, whose length must then be comparable.
    pub(super) fn all_zeroes(&mut self, blocks: [&Block; 2], size: Lin) -> bool {
        let zeroed = |block: &&Block| {
            let end = block.size.constant().unwrap_or(ENDLESS);
            matches!(block.cells[..], [cell] if (cell.start, cell.end, cell.value) == (0, end, Value::NULL))
        };
        let both = blocks.iter().all(zeroed);
        if both
            && i64::from(size.scale).abs() > WIDEST_POINTER
            && let [Some((left, 0)), Some((right, 0))] =
                blocks.map(|block| block.size.divided(WIDEST_POINTER))
        {
            self.leaping.push([left, right]);
        }
        both
    }

    /// How many runs of each side lie before the next common border.
    fn next_border(&self, [left, right]: [&[Stretch]; 2]) -> [usize; 2] {
        let known = |&[a, b]: &[usize; 2]| self.terms.knows(left[a].first, right[b].first);
        let in_step = (left.len() == right.len() && left.len() > 1).then_some([1, 1]);
        let borders = (0..left.len()).flat_map(|a| (0..right.len()).map(move |b| [a, b])).skip(1);
        let nearest = || borders.filter(known).min_by_key(|[a, b]| (a + b, a.abs_diff(*b)));
        in_step.filter(known).or_else(nearest).or(in_step).unwrap_or([left.len(), right.len()])
    }

    fn run(&mut self, rest: [&[Stretch]; 2], lengths: [usize; 2]) -> Option<Stretch> {
        let first = self.terms.pair(rest[0][0].first, rest[1][0].first);
        let [left, right] = [0, 1].map(|side| &rest[side][..lengths[side]]);
        let plain = |side: usize, run: &Stretch| {
            self.sides[side].node(run.node).summary().filter(|summary| !summary.has_spine())
        };
        if let ([left], [right]) = (left, right) {
            let single = left.single && right.single;
            (single || plain(0, left).and(plain(1, right)).is_some()).then_some(())?;
            self.grow(left.single != single, right.single != single);
            return Some(Stretch { first, node: self.pair(left.node, right.node)?, single });
        }
        let members: Vec<(usize, &Stretch)> =
            left.iter().map(|run| (0, run)).chain(right.iter().map(|run| (1, run))).collect();
        let summaries: Vec<&Summary> =
            members.iter().map(|&(side, run)| plain(side, run)).collect::<Option<_>>()?;
        let mut merged = Summary { bindings: Vec::new(), ..summaries[0].clone() };
        let mut changed = !matches!(left, [Stretch { single: false, .. }]);
        for summary in &summaries[1..] {
            if !merged.covers(summary) {
                merged.unite(summary, self.how.precision).ok()?;
                changed |= merged.grammar != summaries[0].grammar;
            }
            changed |= summary.bindings.iter().any(|(link, _)| summaries[0].binding(*link).is_none());
        }
        self.grow(changed, true);
        // Runs that only one side tells apart are worth a state of their own, while there is room.
        self.differences.presence += u32::from(left.len() == 1 && right.len() > 1 && changed);
        self.differences.predicates += 1;
        let node = self.out.add(Node::Summary(merged));
        for (side, run) in members {
            self.matched[side][run.node.index()].is_none().then_some(())?;
            self.adopt((side, run.node), node);
        }
        Some(Stretch { first, node, single: false })
    }
}
