//! What a callee does to the blocks that its contract does not name.

use super::Effects;
use super::apply::Call;
use super::bits::{GLOBALS, Ids, Sieve, VARIABLE_ARGUMENTS};
use super::node::{Cell, Fill, Life, Node, Value};
use super::run::Run;
use super::state::State;

impl Run<'_> {
    pub fn free_below(&mut self, state: &mut State, effects: &Effects, spared: Ids, call: &Call) {
        for &(root, kinds) in &effects.freed_below {
            if root == GLOBALS {
                self.thin(state, None, GLOBALS, kinds, spared);
            } else if root == VARIABLE_ARGUMENTS && call.args.len() <= call.named {
                self.ledger.effects.free_below(root, kinds);
            }
            for block in call.under(root).filter_map(|arg| state.block(arg)).collect::<Vec<_>>() {
                self.thin(state, Some(block), state[block].roots, kinds, spared);
                if root == VARIABLE_ARGUMENTS && kinds.meets(Sieve::kind(state[block].family())) {
                    state[block].life = state[block].life.max(Life::Doubtful);
                }
            }
        }
    }

    /// Forgets the cells that a callee may write without naming them.
    pub fn blur(&mut self, state: &mut State, effects: &Effects, call: &Call) {
        let Effects { written, written_below, .. } = *effects;
        if effects.keeps_variable_arguments {
            self.ledger.effects.keeps_variable_arguments |= call.args.len() <= call.named;
            call.under(VARIABLE_ARGUMENTS).for_each(|arg| state.surrender(arg));
        }
        if written.is_empty() {
            return;
        }
        self.ledger.severed |= written;
        let passed: Ids = call.under(written_below).filter_map(|arg| state.block(arg)).collect();
        let below = passed.fold(written_below & GLOBALS, |roots, id| roots | state[id].roots);
        self.ledger.effects.written_below |=
            below | if call.args.len() <= call.named { written_below & VARIABLE_ARGUMENTS } else { 0 };
        let is_public = below != 0 || passed.into_iter().any(|id| !state[id].is_private());
        let public = if is_public {
            state.such(|node| !node.is_private() && !node.is_number() && node.view.is_none())
        } else {
            Ids::default()
        };
        if is_public {
            state.blurred |= written;
        }
        for id in state
            .reach(passed | public)
            .filter(|&id| !state[id].is_number() && state[id].life != Life::Freed)
            .collect::<Ids>()
        {
            let is_hit = |cell: &Cell| {
                cell.value != Value::Unread
                    && (written.meets(Sieve::member(cell.member, cell.is_pointer))
                        || cell.member.is_none() && cell.value.is_uniform())
            };
            for at in
                (0..state[id].cells.len()).filter(|&at| is_hit(&state[id].cells[at])).collect::<Vec<_>>()
            {
                state.blur_cell(id, at);
            }
            let is_plain = |node: &Node| {
                written.meets(Sieve::member(None, true))
                    || written.meets(Sieve::member(None, false)) && node.record().is_none()
            };
            if matches!(state[id].fill, Fill::Junk | Fill::Zero) {
                let fields = state[id].record().map_or(&[][..], |record| &record.as_ref().fields);
                let is_written = |field: &'static crate::ir::Field| {
                    let member =
                        state[id].record().and_then(|record| crate::ir::members_to(record, field).pop());
                    written.meets(Sieve::member(member, field.is_pointer()))
                };
                let hit: Vec<_> = fields.iter().filter(|field| is_written(field)).collect();
                let is_crowded = hit.len() > crate::limits::LIMITS.contracts.case_numbers;
                for field in hit.into_iter().filter(|_| !is_crowded) {
                    let bytes = field.repeat.map_or(field.scalar.bytes().into(), |repeat| {
                        repeat.count.map_or(1 << 41, |count| count * repeat.stride)
                    });
                    state.cover(id, field.offset as i64, (field.offset + bytes) as i64);
                }
                if is_crowded || fields.is_empty() && is_plain(&state[id]) {
                    state[id].fill = Fill::Unknown;
                }
            }
        }
    }
}
