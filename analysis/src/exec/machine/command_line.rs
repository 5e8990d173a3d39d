//! `argv` in an exact run: each argument is one string however often it is read, and NULL ends them.

use super::Machine;
use super::access::Bytes;
use crate::exec::{Path, Paths, Premise, numbers};
use crate::heap::{Block, Cell, Lin, Value};
use crate::ir::{Comparison, LocalId};
use crate::prepass::NullTest;

impl Machine<'_, '_> {
    /// `argc`, if the bytes are an element of `argv` that has not been read yet.
    pub(super) fn unread_argument(&mut self, path: &Path, bytes: Bytes) -> Option<Lin> {
        let (argv, argc) = self.journal.exact()?.command_line?;
        let unread = || matches!(path.state.block(argv).read(bytes.start, bytes.end).value, Value::Lazy(_));
        let is_element = bytes.whole && bytes.end - bytes.start == i64::from(self.at.function.pointer_bytes);
        (bytes.node == argv && is_element && unread()).then_some(argc)
    }

    pub(super) fn load_argument(&mut self, path: Path, to: LocalId, bytes: Bytes, argc: Lin) -> Paths {
        let index = Lin::of(bytes.start / (bytes.end - bytes.start));
        let tested = self.null_test(Some(to)) != NullTest::Missing;
        // Reading at or past the end is left out, unless the program looks for the end that way.
        if !path.state.facts.proves_le(index.shifted(1), argc) {
            self.journal.rely_on(Premise::Bounds);
        }
        let mut paths = Paths::new();
        for test in [Comparison::Lt, Comparison::Eq].into_iter().take(1 + usize::from(tested)) {
            let mut path = path.clone();
            if numbers::assume(&mut path, test, index, argc) {
                let value = match test {
                    Comparison::Lt => path.state.add_block(Block::of_input()),
                    _ => Value::NULL,
                };
                path.state.block_mut(bytes.node).write(Cell::new(bytes.start, bytes.end, value));
                self.at.assign(&mut path, to, value);
                paths.push(path);
            }
        }
        // The program goes on with what it reads there, so those paths are not run.
        if paths.is_empty() {
            self.journal.prune();
        }
        paths
    }
}
