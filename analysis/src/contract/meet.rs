//! Holds a caller to its callee's precondition.

use super::apply::Call;
use super::bits::{Ids, Sieve};
use super::node::{Kind, Life, Null, Value};
use super::numbers::{self};
use super::origin::{Origin, Step};
use super::run::Run;
use super::state::State;
use super::{Guard, Need};
use crate::fault::{Fault, Premise};
use crate::heap::Range;

impl Run<'_> {
    pub fn peek(&mut self, state: &mut State, origin: &Origin, call: &Call) -> Option<Peeked> {
        Some(match *origin.step {
            Step::Parameter(index) => Peeked::Known(*call.args.get(index)?),
            Step::Global(_) => state
                .with_key(origin.key)
                .map_or(Peeked::Given(origin.clone()), |id| Peeked::Known(Value::At(id, 0))),
            Step::Load { ref from, offset, access } => {
                let (holder, offset) = match self.peek(state, from, call)? {
                    Peeked::Known(holder) => {
                        let (id, offset) = state.place(holder.shifted(offset))?;
                        match state[id].read(offset, offset + access.bytes()) {
                            None => (state[id].origin.clone(), offset),
                            Some(Value::Unread | Value::Owed | Value::Data) => return Some(Peeked::Unknown),
                            Some(value) => return Some(Peeked::Known(value)),
                        }
                    }
                    Peeked::Given(holder) => (Some(holder), offset),
                    Peeked::Unknown => (None, offset),
                };
                let is_as_given = !state.blurred.meets(Sieve::member(access.member, true));
                holder
                    .filter(|_| is_as_given)
                    .and_then(|holder| holder.then(offset, access))
                    .map_or(Peeked::Unknown, Peeked::Given)
            }
        })
    }

    fn may_hold(&mut self, state: &mut State, guard: &Guard, call: &Call) -> bool {
        let Some(Peeked::Known(value)) = self.peek(state, &guard.origin, call) else { return true };
        match numbers::range_of(state, value) {
            _ if guard.is_nonzero && state.is_null(value) => false,
            Some(range) => range.least <= guard.range.most && guard.range.least <= range.most,
            None => {
                guard.range != Range::new(0, 0)
                    || value != Value::Text && state.block(value).is_none_or(|id| state[id].null != Null::No)
            }
        }
    }

    /// Holds the caller to a precondition.
    pub fn meet(&mut self, state: &mut State, needs: &[Need], call: &Call) {
        let (mut freed, mut touched) = (Ids::default(), Ids::default());
        let mut twice = Ids::default();
        for need in needs {
            if let (true, Step::Load { from, offset, access }) = (need.is_discarded, &*need.origin.step)
                && let Some(Peeked::Known(holder)) = self.peek(state, from, call)
                && let Some((id, offset)) = state.place(holder.shifted(*offset))
            {
                if needs.iter().any(|holder| holder.is_freed && holder.origin.key == from.key) {
                    self.check_discard(state, id, offset, *access);
                }
                continue;
            }
            let (point, peeked) = (self.outer_point(), self.peek(state, &need.origin, call));
            let is_present = matches!(peeked, Some(Peeked::Known(value)) if state.block(value).is_some_and(|id| state[id].null == Null::No));
            let is_not_null = need.is_not_null
                && !is_present
                && need.guards.iter().all(|guard| self.may_hold(state, guard, call));
            match peeked {
                Some(Peeked::Known(value)) => {
                    if is_not_null && !need.guards.is_empty() {
                        // The call may yet take another path, so nothing is learnt.
                        self.require_present(&mut state.clone(), value, call.cause);
                    } else if is_not_null {
                        self.require_present(state, value, call.cause);
                    } else if value == Value::Junk && need.is_used && !need.is_not_null {
                        self.doubt(Fault::JunkDeref, call.cause);
                    }
                    let (Some(block), Value::At(id, offset)) =
                        (state.block(value).filter(|_| !state.is_null(value)), value)
                    else {
                        continue;
                    };
                    if need.is_used && need.origin.depth > 0 && state[block].life == Life::Freed {
                        // Which paths of the callee get that far is not known.
                        self.doubt(Fault::UseAfterFree, call.cause);
                    } else if need.is_used && !need.is_freed {
                        self.require_live(state, block, Fault::UseAfterFree, call.cause);
                    }
                    if need.bytes > 0
                        && (state[id].size.is_some()
                            || state[id].view.is_some()
                            || state[id].kind == Kind::Fresh)
                    {
                        self.require_room(state, id, offset, Some(need.bytes), call.cause);
                    }
                    twice = twice | touched.and(state[block].aliases | Ids::of(block));
                    touched.add(block);
                    freed = if need.is_freed { freed | state[block].aliases | Ids::of(block) } else { freed };
                }
                Some(Peeked::Given(origin)) => {
                    let own = self.ledger.need(&origin, point);
                    if is_not_null {
                        own.require(state.guards());
                    }
                    own.is_used |= need.is_used;
                    own.bytes = own.bytes.max(need.bytes);
                }
                Some(Peeked::Unknown) if is_not_null => self.assume(Premise::Present),
                Some(Peeked::Unknown) | None => {}
            }
        }
        // A contract is for arguments that are separate.
        if twice.meets(freed) {
            self.doubt(Fault::UseAfterFree, call.cause);
        }
    }
}

/// What a path leads to, as far as the caller has looked.
pub(super) enum Peeked {
    Known(Value),
    /// The same is asked of the caller's caller.
    Given(Origin),
    Unknown,
}
