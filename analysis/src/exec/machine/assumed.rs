//! Unfolds the heap of a caller that is not known, one load at a time, as the schema describes it.

use super::access::Bytes;
use super::{Machine, class_of};
use crate::exec::{Path, Premise};
use crate::heap::{Block, Cell, Class, Lin, NodeId, Provider, Storage, Value};
use crate::ir::LocalId;
use crate::limits::LIMITS;
use crate::prepass;
use crate::schema::{self, Found};

impl Machine<'_, '_> {
    fn found(&self) -> Option<Found> {
        Some(schema::load_at(self.journal.db, self.at.function.symbol, self.at.point)?.found)
            .filter(|_| self.journal.mode.is_open())
    }

    /// A block of its own for a pointer that has not been looked at yet.
    pub(super) fn assume_target(&mut self, path: &mut Path, bytes: Bytes, to: LocalId) -> Value {
        self.journal.rely_on(Premise::Entry);
        let holder = &path.state.block(bytes.node).header;
        let mut target = Block::assumed(class_of(self.at.function.local(to).pointee));
        target.header.marks = holder.marks.inherited();
        let is_followed = |offset: i64| {
            prepass::footprint(self.journal.db, self.at.function.symbol)
                .followed
                .as_ref()
                .is_none_or(|followed| followed.contains(&offset))
        };
        let known = match self.found() {
            Some(Found::Child { link, back })
                if bytes.whole && holder.storage != Storage::Element && is_followed(back) =>
            {
                Some((back, Value::to(bytes.node).moved(Lin::of(bytes.start - link))))
            }
            Some(Found::Last { link }) => Some((link, Value::NULL)),
            _ => None,
        };
        if let Some((offset, value)) = known {
            target.write(Cell::new(offset, offset + bytes.end - bytes.start, value));
            target.header.pristine = false;
        }
        path.state.add_block(target)
    }

    /// The further cases of a load in which a shared pointer is a record that the function already has.
    /// A path that needs such luck is no definite finding, so an exact run leaves them out.
    pub(super) fn aliased(&mut self, path: &Path, bytes: Bytes, to: LocalId) -> Vec<Path> {
        let is_unread = |node: NodeId, start: i64| {
            path.state.block(node).read(start, start + bytes.end - bytes.start).value
                == Value::Lazy(Provider::Caller)
        };
        let class = self.at.function.local(to).pointee.filter(|layout| layout.is_record()).map(Class::of);
        if class.is_none()
            || !bytes.whole
            || self.journal.mode.is_marking()
            || !is_unread(bytes.node, bytes.start)
            || self.found() != Some(Found::Shared)
        {
            return Vec::new();
        }
        let is_alike =
            |block: &Block| block.header.storage == Storage::Assumed && Some(block.header.class) == class;
        let alike =
            path.state.nodes().filter(|(id, node)| *id != bytes.node && node.block().is_some_and(is_alike));
        let aliases: Vec<NodeId> = alike.map(|(id, _)| id).take(LIMITS.aliases).collect();
        if path.is_exact() {
            if !aliases.is_empty() {
                self.journal.prune();
            }
            return Vec::new();
        }
        let case = |alias: NodeId| {
            let mut path = path.clone();
            path.state.block_mut(bytes.node).write(Cell::new(bytes.start, bytes.end, Value::to(alias)));
            self.at.assign(&mut path, to, Value::to(alias));
            path
        };
        aliases.into_iter().map(case).collect()
    }
}
