//! A block of the caller's that one field alone owns is the run's to lose: overwriting the field, or
//! freeing its holder, without releasing or moving the block is a leak. Only an exact run from an entry
//! point with duties (`schema::duties`) looks for that.

use super::{Check, Loss, Onward, Release, Target};
use crate::exec::{Event, Fault, Journal, Path};
use crate::heap::{Block, Cell, Lin, Node, NodeId, Provider, Storage, Touch, Value};
use crate::ir::{self, Member};
use crate::schema::{self, Duty};

pub(super) struct Ownership;

/// The cells of one of the caller's records on which a duty lies.
pub(in crate::exec) fn owed(duties: &[(Member, Duty)], holder: &Block) -> Vec<(Cell, Member, Duty)> {
    let is_owed = holder.header.storage == Storage::Assumed && holder.tables.is_empty() && !duties.is_empty();
    let Some(layout) = holder.header.class.layout.filter(|_| is_owed) else { return Vec::new() };
    let pointers = layout.as_ref().fields.iter().filter(|field| field.is_pointer() && field.repeat.is_none());
    let owed = |field: &'static ir::Field| {
        let members = ir::members_to(layout, field);
        let &(member, duty) = duties.iter().find(|(member, _)| members.last() == Some(member))?;
        let start = field.offset as i64;
        let cell = holder.read(start, start + i64::from(field.scalar.bytes()));
        members.iter().all(|outer| !outer.is_overlaid()).then_some((cell, member, duty))
    };
    pointers.filter_map(owed).collect()
}

fn owed_by(journal: &mut Journal, path: &Path, holder: NodeId) -> Vec<(Cell, Member, Duty)> {
    journal.exact().map_or(Vec::new(), |exact| owed(&exact.duties, path.state.block(holder)))
}

impl Check for Ownership {
    fn access(&self, journal: &mut Journal, path: &mut Path, target: Target) -> Onward {
        let holder = target.pointer().node;
        let owed = owed_by(journal, path, holder);
        let bytes = target.pointer().offset.constant().zip(target.length.constant());
        let Some((start, length)) = bytes.filter(|_| !owed.is_empty()) else { return Onward::Continue(()) };
        if target.touch == Touch::Read {
            if path.state.block(holder).read(start, start + length).value == Value::Lazy(Provider::Caller) {
                path.history.push(Event::Consulted(holder));
            }
            return Onward::Continue(());
        }
        for (cell, member, duty) in owed {
            if start <= cell.start && cell.end <= start + length {
                // A record that is only written may be raw memory, which this function sets up.
                let is_presumed = matches!(duty, Duty::Keep { is_filled: true, .. })
                    && path.history.any(|event| *event == Event::Consulted(holder));
                detach(journal, path, cell.value, member, is_presumed);
            }
        }
        Onward::Continue(())
    }

    fn release(&self, journal: &mut Journal, path: &mut Path, value: Value, how: Release) -> Onward {
        let holder = value.pointer().filter(|holder| holder.offset == Lin::ZERO && how == Release::Ends);
        let Some(holder) = holder.map(|holder| holder.node) else { return Onward::Continue(()) };
        for (cell, member, duty) in owed_by(journal, path, holder) {
            if let Duty::Keep { is_filled, is_released } = duty {
                // A caller that has the record in hand may have had the other function empty it.
                let is_argument = path.state.held.iter().any(|held| held.node() == Some(holder));
                let is_presumed = if is_released {
                    is_filled && !is_argument
                } else {
                    is_filled || !path.history.caller_chose()
                };
                detach(journal, path, cell.value, member, is_presumed);
            }
        }
        Onward::Continue(())
    }

    fn lose(&self, journal: &mut Journal, Loss { path, left, .. }: Loss) {
        let Some(duties) = journal.exact().map(|exact| &exact.duties).filter(|duties| !duties.is_empty())
        else {
            return;
        };
        let lost = path.history.newest_first().find_map(|(_, event)| {
            let Event::Detached { block, member, is_presumed } = *event else { return None };
            let header = &path.state.get(block).and_then(Node::block)?.header;
            let is_stored =
                |event: &Event| matches!(event, Event::Linked { value, .. } if value.node() == Some(block));
            let is_lost = left.get(block).is_none()
                && header.storage == Storage::Assumed
                && (is_presumed || !header.untested)
                && !duties.contains(&(member, Duty::Renew))
                && !path.history.any(is_stored);
            is_lost.then_some((block, member))
        });
        if let Some((block, member)) = lost {
            leak(journal, path, member, &[block]);
        }
    }
}

/// A field stops holding `old`. If `is_presumed`, that is a block even though the path has not used it.
fn detach(journal: &mut Journal, path: &mut Path, old: Value, member: Member, is_presumed: bool) {
    match old.node() {
        Some(block) => {
            path.history.push(Event::Detached { block, member, is_presumed });
        }
        None if old == Value::Lazy(Provider::Caller) && is_presumed => leak(journal, path, member, &[]),
        None => {}
    }
}

/// Unseen code may have released the block, or kept it.
fn leak(journal: &mut Journal, path: &Path, member: Member, blocks: &[NodeId]) {
    if !path.history.any(|event| matches!(event, Event::Escaped | Event::Unseen { .. }))
        && schema::is_proved_owner(journal.db, member)
    {
        journal.fault(path, Fault::Leak, blocks);
    }
}
