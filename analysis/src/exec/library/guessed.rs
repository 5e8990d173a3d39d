//! A function that only its prototype or the settings describe. It is assumed to read what it gets as a
//! pointer to const, and to write or keep the rest. Where that would hide a fault of the caller's, there is
//! a gap.

use super::{Authority, Call};
use crate::exec::machine::Access;
use crate::exec::{Event, Halt, Obstacle, Path, Paths, Tenure};
use crate::heap::{Form, Lin, Node, Storage, Touch, Value, escape};
use crate::ir::{self, Operand, Passed, Place, Pointee};
use crate::libc::{Null, Param, Returns};

impl Call<'_, '_, '_> {
    /// Passes a pointer of which it is not known how many bytes are used, if any.
    pub(super) fn show(&mut self, path: Path, param: Param, arg: Operand) -> Result<Paths, Halt> {
        let mut paths = Paths::new();
        for mut path in self.at.focused(path, arg)? {
            let value = self.at.value(&mut path, arg)?;
            value.node().map_or(Ok(()), |node| path.require(node))?;
            let storage = value.node().map(|node| path.state.block(node).header.storage);
            let is_bad = storage.is_some_and(Storage::is_dead)
                || value == Value::Uninitialised && self.at.function.is_pointer(arg)
                || value == Value::NULL && matches!(param, Param::Reads(_, Null::Forbidden));
            if is_bad {
                // It may only want the address, as a key or to print it.
                let mut faulty = path.clone();
                let is_unsure = param == Param::Keeps || value != Value::NULL && self.is_untyped(arg);
                if is_unsure {
                    faulty.log(Event::Guessed);
                }
                let access = Access { length: Lin::of(1), touch: Touch::Read, pointer: false };
                self.machine.locate(faulty, Place::at(arg), access)?;
                if !is_unsure {
                    continue;
                }
            }
            // A function that frees through a pointer to const mostly takes any type.
            if storage == Some(Storage::Heap) && param != Param::Keeps && self.is_untyped(arg) {
                path.log(Event::PointerHidden);
            }
            self.hand_over(&mut path, value, param == Param::Keeps)?;
            paths.push(path);
        }
        Ok(paths)
    }

    /// Whether all that is known is that it is passed as a pointer to `void`.
    fn is_untyped(&self, arg: Operand) -> bool {
        self.authority == Authority::Prototype
            && ir::prototype(self.machine.journal.db, self.symbol).is_some_and(|prototype| {
                (1..).zip(&prototype.params).any(|(count, param)| {
                    matches!(param, Passed::Pointer { to: Pointee::Void, .. })
                        && prototype.place_of(count).is_some_and(|place| self.arg(place) == arg)
                })
            })
    }

    fn hand_over(&mut self, path: &mut Path, value: Value, keeps: bool) -> Result<(), Halt> {
        let (db, seen) = (self.machine.journal.db, escape::seen_from(&path.state, value));
        let has_body = |function| ir::function(db, function).is_some();
        let is_code = |value: Value| matches!(value, Value::Function(function) if has_body(function));
        let holds_code = |node: &Node| match node {
            Node::Block(block) => block.cells.iter().any(|cell| is_code(cell.value)),
            Node::Summary(summary) => (summary.kinds().flat_map(|kind| kind.forms()))
                .any(|form| matches!(form, Form::Function(function) if has_body(function))),
            Node::Withheld { .. } => false,
        };
        let calls_back = is_code(value) || seen.iter().any(|&id| holds_code(path.state.node(id)));
        let changes = keeps && seen.iter().any(|&id| !path.state.node(id).is_inert());
        if changes && !calls_back {
            seen.iter().try_for_each(|&id| path.require(id))?;
        }
        let is_lent = self.machine.journal.mode.heap == Tenure::Lent;
        // The result would pass for a block of its own, but may lead into one that is freed later.
        let may_return = self.returns_pointer
            && matches!(self.model.result, Returns::Foreign(_))
            && seen.iter().any(|&id| path.state.node(id).any_header(escape::may_end));
        if calls_back || may_return || changes && (is_lent || escape::hides_sharing(&path.state, &seen)) {
            self.machine.escape(path, &[value], Obstacle::External(Some(self.symbol)));
        } else if changes {
            path.escape(&[value]);
        }
        Ok(())
    }
}
