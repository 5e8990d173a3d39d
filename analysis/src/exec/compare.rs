//! Branches.

use smallvec::{SmallVec, smallvec};

use super::{Cursor, Event, Halt, Journal, Path, Premise, numbers};
use crate::heap::{Header, Lin, Node, NodeId, Pointer, Storage, Value};
use crate::ir::{Comparison, Operand};
use crate::limits::LIMITS;

/// Paths, each with the answer that the comparison has on it.
pub(super) type Answers = SmallVec<[(Path, bool); 2]>;

struct Comparer<'m, 'a, 'db> {
    at: Cursor<'a>,
    journal: &'m mut Journal<'a, 'db>,
}

pub(super) fn branch<'a>(
    at: Cursor<'a>,
    journal: &mut Journal<'a, '_>,
    path: Path,
    test: Comparison,
    operands: [Operand; 2],
) -> Result<Answers, Halt> {
    let mut answers = Answers::new();
    for path in at.present(path, operands[0])? {
        for path in at.present(path, operands[1])? {
            answers.extend(Comparer { at, journal }.compare(
                path,
                test,
                operands,
                LIMITS.unfoldings_to_compare,
            )?);
        }
    }
    if answers.len() > 1 || operands.iter().any(|&operand| at.function.is_pointer(operand)) {
        let pointer = operands[0].local().filter(|_| at.function.is_pointer(operands[0]));
        for (path, answer) in &mut answers {
            path.log(Event::Branched(*answer));
            if pointer.is_some_and(|pointer| path.state.variables[at.slot(pointer)] == Value::NULL) {
                path.history.push(Event::FoundNull);
            }
        }
    }
    Ok(answers)
}

impl Comparer<'_, '_, '_> {
    fn compare(
        &mut self,
        mut path: Path,
        test: Comparison,
        operands: [Operand; 2],
        unfoldings: u32,
    ) -> Result<Answers, Halt> {
        let values = [self.at.value(&mut path, operands[0])?, self.at.value(&mut path, operands[1])?];
        let equality = matches!(test, Comparison::Eq | Comparison::Ne);
        let is_pointer = |side: usize| {
            self.at
                .function
                .scalar(operands[side])
                .is_some_and(|scalar| !matches!(scalar, crate::ir::Scalar::Int(_)))
        };
        if let Some(side) = (0..2)
            .find(|&side| matches!(values[side], Value::Uninitialised | Value::Lazy(_)) && is_pointer(side))
            .filter(|_| equality)
        {
            // Junk is most likely unequal, and stays junk.
            let mut equal = path.clone();
            equal.log(if values[side] == Value::Uninitialised {
                Event::Guessed
            } else {
                Event::CallerGaveNull
            });
            operands[side]
                .local()
                .into_iter()
                .for_each(|local| self.at.assign(&mut equal, local, values[1 - side]));
            return Ok(smallvec![(equal, test == Comparison::Eq), (path, test == Comparison::Ne)]);
        }
        if let (Some(left), Some(right)) =
            (self.at.integer(&mut path, operands[0])?, self.at.integer(&mut path, operands[1])?)
        {
            return Ok(self.compare_terms(path, test, left, right));
        }
        // These need the first block's own header.
        let telling = |header: &Header| {
            header.untested || header.storage.is_inert() || header.storage == Storage::Assumed
        };
        let folded = |value: Value| {
            value
                .node()
                .and_then(|node| path.state.node(node).summary())
                .is_some_and(|summary| summary.first_kinds().any(|kind| telling(&kind.header)))
        };
        if let Some(side) = (0..2).find(|&side| {
            folded(values[side])
                && (values[1 - side].is_address()
                    || values[side].node().is_some_and(|node| path.state.may_be_null(node)))
        }) {
            let Some(unfoldings) = unfoldings.checked_sub(1) else { return Ok(self.guess(path)) };
            let mut answers = Answers::new();
            for path in self.at.focused(path, operands[side])? {
                answers.extend(self.compare(path, test, operands, unfoldings)?);
            }
            return Ok(answers);
        }
        let equal: Answers = match values {
            [Value::Pointer(left), Value::Pointer(right)]
                if left.node == right.node && !self.is_anonymous(&path, left.node) =>
            {
                return Ok(self.compare_terms(path, test, left.offset, right.offset));
            }
            _ if !equality => return Ok(self.guess(path)),
            [Value::Pointer(left), Value::Pointer(right)] => self.compare_blocks(path, left, right),
            [Value::Pointer(pointer), Value::Int(term)] | [Value::Int(term), Value::Pointer(pointer)]
                if path.state.facts.settled(term).unknown == 0 =>
            {
                self.compare_with_number(path, pointer, term)
            }
            [Value::Function(left), Value::Function(right)] => smallvec![(path, left == right)],
            [Value::Function(_) | Value::Weak { .. }, Value::NULL]
            | [Value::NULL, Value::Function(_) | Value::Weak { .. }] => smallvec![(path, false)],
            _ => self.guess(path),
        };
        Ok(equal.into_iter().map(|(path, equal)| (path, equal == (test == Comparison::Eq))).collect())
    }

    /// Whether one inert node may stand for several blocks, or several for one.
    fn is_anonymous(&self, path: &Path, node: NodeId) -> bool {
        path.state.node(node).block().is_some_and(|block| {
            block.header.storage.is_inert() && (!path.is_exact() || !block.header.storage.is_dead())
        })
    }

    fn guess(&self, mut path: Path) -> Answers {
        path.log(Event::Guessed);
        smallvec![(path.clone(), true), (path, false)]
    }

    fn compare_terms(&self, path: Path, test: Comparison, left: Lin, right: Lin) -> Answers {
        if let Some(answer) = path.state.facts.decide(test, left, right) {
            return smallvec![(path, answer)];
        }
        let opposite = match test {
            Comparison::Eq => (Comparison::Ne, left, right),
            Comparison::Ne => (Comparison::Eq, left, right),
            Comparison::Lt => (Comparison::Le, right, left),
            Comparison::Le => (Comparison::Lt, right, left),
        };
        let cases = [(path.clone(), (test, left, right), true), (path, opposite, false)];
        let possible = |(mut path, (test, left, right), answer)| {
            numbers::assume(&mut path, test, left, right).then_some((path, answer))
        };
        cases.into_iter().filter_map(possible).collect()
    }

    /// Answers whether they are equal.
    fn compare_with_number(&self, mut path: Path, pointer: Pointer, number: Lin) -> Answers {
        let header = path.state.node(pointer.node).block().map(|block| &block.header);
        let Some(storage) = header
            .filter(|header| header.untested && path.state.facts.proves_eq(pointer.offset, number))
            .map(|header| header.storage)
        else {
            return smallvec![(path, false)];
        };
        let mut null = path.clone();
        null.state.nullify_block(pointer.node);
        null.dropped = true;
        match storage {
            Storage::Heap => null.log(Event::AllocationFailed(pointer.node)),
            Storage::Assumed => {
                null.log(Event::CallerGaveNull);
                let mut variables = self.at.function.locals.iter().zip(self.at.variables(&path));
                let named = variables
                    .any(|(local, value)| local.name.is_some() && value.node() == Some(pointer.node));
                if !named && !self.at.flow.block(self.at.point.block).in_loop {
                    null.log(Event::UnlikelyNull);
                }
            }
            _ => {}
        }
        path.state.block_mut(pointer.node).header.untested = false;
        smallvec![(path, false), (null, true)]
    }

    /// Answers whether pointers into two nodes are equal.
    fn compare_blocks(&mut self, path: Path, left: Pointer, right: Pointer) -> Answers {
        let header = |pointer: Pointer| path.state.node(pointer.node).block().map(|block| &block.header);
        let withheld = |pointer: Pointer| matches!(path.state.node(pointer.node), Node::Withheld { .. });
        if self.is_anonymous(&path, left.node) && self.is_anonymous(&path, right.node) {
            return self.guess(path);
        }
        // An assumed block that was only looked at may be one that is already known.
        let is_known = |pointer: Pointer| {
            withheld(pointer) && self.journal.mode.is_open()
                || header(pointer)
                    .is_some_and(|header| matches!(header.storage, Storage::Assumed | Storage::Static))
        };
        let mut orders = [(left, right), (right, left)];
        orders.sort_by_key(|(fresh, _)| {
            (
                path.state.node(fresh.node).block().map(|block| block.cells.len()),
                std::cmp::Reverse(fresh.node),
            )
        });
        let alias = orders
            .into_iter()
            .find(|&(fresh, known)| header(fresh).is_some_and(|header| header.pristine) && is_known(known));
        let Some((fresh, shift, known)) = alias
            .and_then(|(fresh, known)| Some((fresh.node, known.offset.minus(fresh.offset)?, known.node)))
        else {
            return smallvec![(path, false)];
        };
        self.journal.rely_on(Premise::Entry);
        let mut same = path.clone();
        same.state.identify(fresh, Value::to(known).moved(shift));
        same.dropped = true;
        same.log(Event::CallerGaveAlias);
        smallvec![(path, false), (same, true)]
    }
}
