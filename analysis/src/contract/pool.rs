//! The states at one point. Those that differ in who owns what are kept apart longest, so that branches
//! which have nothing to do with ownership cost nothing (Das, Lerner and Seigle's property simulation).

use super::bits::digest;
use super::join::{Growth, join};
use super::node::{Kind, Life, Null, Value, Written};
use super::numbers::range_of;
use super::state::State;
use super::tidy;
use crate::limits::LIMITS;

/// Joining across a difference of this weight is likely to cost the proof.
const GRAVE: u32 = 1000;

/// What a variable, a cell or a part of the entry heap holds, as far as it is worth a state of its own.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Trait {
    Null,
    Junk,
    Positive,
    Negative,
    /// The same as a parameter or an earlier variable; or a member, at its offset.
    Same(u64),
    Owned,
    NotHeap,
    Freed,
    Kept,
}

fn weight(traits: [Option<Trait>; 2]) -> u32 {
    let is_grave = |own: Option<Trait>| own >= Some(Trait::Owned);
    match traits {
        [left, right] if left == right => 0,
        [Some(Trait::Null), other] | [other, Some(Trait::Null)] => {
            if is_grave(other) {
                8
            } else {
                4
            }
        }
        [Some(Trait::NotHeap), None] | [None, Some(Trait::NotHeap)] => 4,
        [left, right] if is_grave(left) || is_grave(right) => GRAVE,
        [Some(Trait::Junk), _] | [_, Some(Trait::Junk)] => 6,
        [Some(Trait::Same(_)), _] | [_, Some(Trait::Same(_))] => 5,
        _ => 3,
    }
}

/// By place, each with how much that place counts.
struct Outline(Vec<(u64, Trait, u32)>);

impl Outline {
    fn of(state: &State) -> Self {
        let trait_of = |value: Value| match (state.block(value).map(|id| &state[id]), range_of(state, value))
        {
            _ if state.is_null(value) => Some(Trait::Null),
            (Some(node), _) if node.life > Life::Exposed => Some(Trait::Freed),
            (Some(node), _) if node.duty.is_some() && node.kind == Kind::Fresh => Some(Trait::Owned),
            (Some(node), _) if matches!(node.kind, Kind::Stack | Kind::Static) => Some(Trait::NotHeap),
            (Some(node), _) if node.is_root() => node.key().map(Trait::Same),
            (Some(node), _) => match value {
                Value::At(id, offset)
                    if offset != 0 && node.record().is_some() && state[id].view.is_none() =>
                {
                    Some(Trait::Same(offset as u64))
                }
                _ => None,
            },
            (_, Some(range)) if range.least > 0 => Some(Trait::Positive),
            (_, Some(range)) if range.most < 0 => Some(Trait::Negative),
            (_, Some(range)) if range.single() == Some(0) => Some(Trait::Null),
            _ if value == Value::Text => Some(Trait::NotHeap),
            _ => (value == Value::Junk).then_some(Trait::Junk),
        };
        let (mut traits, mut holders) = (Vec::new(), Vec::new());
        for id in state.such(|node| node.origin.is_some() && !node.is_number()) {
            let (node, key) = (&state[id], state[id].key().unwrap_or_default());
            let own = match node.null {
                Null::Yes => Some(Trait::Null),
                Null::Quietly => None,
                _ if node.life > Life::Exposed => Some(Trait::Freed),
                _ => node.is_kept.then_some(Trait::Kept),
            };
            traits.extend(own.map(|own| (key, own, 1)));
            holders.push((id, key));
        }
        for (at, &(variable, value)) in state.variables.iter().enumerate() {
            let (key, block) = (digest((3, variable)), state.block(value));
            traits.extend(trait_of(value).map(|own| (key, own, 3)));
            let Some(block) = block.filter(|_| !state.is_null(value)) else { continue };
            let earlier = state.variables[..at].iter().find(|(_, other)| state.block(*other) == Some(block));
            match earlier {
                Some((other, _)) if state[block].duty.is_some() => {
                    traits.push((key + 1, Trait::Same((*other).into()), 3))
                }
                None if state[block].origin.is_none() => holders.push((block, key)),
                _ => {}
            }
        }
        for (id, key) in holders {
            for cell in state[id].cells.iter().filter(|cell| cell.written != Written::No) {
                let own = trait_of(cell.value).filter(|_| cell.is_pointer || state[id].kind == Kind::Stack);
                let is_taken = state
                    .block(cell.value)
                    .is_some_and(|target| state[target].is_root() && state[target].kind == Kind::Outer);
                let own = if is_taken && cell.hold.owns() && own != Some(Trait::Null) {
                    Some(Trait::Kept)
                } else {
                    own
                };
                traits.extend(own.map(|own| (digest((key, cell.start, 4)), own, 1)));
            }
        }
        traits.extend(state.lost.map(|_| (0, Trait::Junk, 3)));
        traits.extend(state.handler.map(|point| (digest(point), Trait::Kept, 1)));
        traits.sort_unstable();
        Self(traits)
    }

    fn distance(&self, other: &Self) -> u32 {
        let (mut left, mut right) = (self.0.iter().peekable(), other.0.iter().peekable());
        let mut sum = 0;
        while let Some(place) = [left.peek(), right.peek()].into_iter().flatten().map(|next| next.0).min() {
            let found = [left.next_if(|next| next.0 == place), right.next_if(|next| next.0 == place)];
            let count = found.iter().flatten().map(|found| found.2).max().unwrap_or(1);
            sum += count * weight(found.map(|found| found.map(|found| found.1)));
        }
        sum
    }
}

struct Member {
    state: State,
    outline: Outline,
    is_new: bool,
}

pub(super) struct Pool {
    members: Vec<Member>,
    /// How many states it keeps; twice as many while their differences are grave.
    room: usize,
    growth: Growth,
    /// What has been added stays covered, so a state that comes again is nothing new.
    added: Vec<State>,
    /// The work done, in steps.
    pub cost: u64,
}

impl Pool {
    /// With `Growth::Widened` it comes to rest, whatever is added.
    pub fn new(room: usize, growth: Growth) -> Self {
        Self { members: Vec::new(), room, growth, added: Vec::new(), cost: 0 }
    }

    /// A pool that has come to rest with these states.
    pub fn holding(room: usize, states: impl Iterator<Item = State>) -> Self {
        let members = states.map(|state| Member { outline: Outline::of(&state), state, is_new: false });
        Self { members: members.collect(), ..Self::new(room, Growth::Widened) }
    }

    pub fn into_states(self) -> Vec<State> {
        self.members.into_iter().map(|member| member.state).collect()
    }

    pub fn take_new(&mut self) -> Vec<State> {
        let new = self
            .members
            .iter_mut()
            .filter_map(|member| std::mem::take(&mut member.is_new).then_some(&member.state));
        new.cloned().collect()
    }

    fn joined(&mut self, first: usize, second: &State) -> State {
        self.cost += 1 + second.ids().len() as u64 / 2;
        let mut joined = join(&self.members[first].state, second, self.growth);
        if joined.ids().len() > LIMITS.contracts.state_nodes && !joined.has_overflowed {
            tidy::shrink(&mut joined, LIMITS.contracts.state_nodes);
        }
        if self.growth == Growth::Widened && !joined.has_overflowed {
            tidy::fold(&mut joined);
            // Joining a state with itself numbers its nodes in a way that depends on nothing else.
            joined = join(&joined, &joined, Growth::Exact);
        }
        joined
    }

    pub fn add(&mut self, mut state: State) {
        if self.growth == Growth::Widened {
            tidy::fold(&mut state);
            state = join(&state, &state, Growth::Exact);
            if self.added.contains(&state) {
                return;
            }
            self.added.push(state.clone());
        }
        let outline = Outline::of(&state);
        let mut nearest: Vec<(u32, usize)> =
            self.members.iter().map(|member| member.outline.distance(&outline)).zip(0..).collect();
        nearest.sort_unstable();
        for &(distance, at) in nearest.iter().take(2) {
            if distance > 0 && self.growth == Growth::Exact || distance >= GRAVE {
                break;
            }
            let joined = self.joined(at, &state);
            if joined == self.members[at].state {
                return;
            } else if distance == 0 {
                return self.replace(at, joined);
            }
        }
        self.members.push(Member { state, outline, is_new: true });
        self.narrow(self.room);
    }

    /// With no room, only one state is left.
    pub fn narrow(&mut self, room: usize) {
        self.room = room;
        while self.members.len() > room.max(1) && self.merge_nearest() {}
    }

    fn replace(&mut self, at: usize, state: State) {
        self.members[at] = Member { outline: Outline::of(&state), state, is_new: true };
    }

    fn merge_nearest(&mut self) -> bool {
        let count = self.members.len();
        // Only the newest is compared with all, unless the pool is small.
        let pairs = (if count > 8 { count - 1 } else { 1 }..count)
            .flat_map(|second| (0..second).map(move |first| (first, second)));
        let distance = |(first, second): (usize, usize)| {
            (self.members[first].outline.distance(&self.members[second].outline), first, second)
        };
        let Some((distance, first, second)) = pairs.map(distance).min() else { return false };
        let is_due = distance < GRAVE || count > 2 * self.room;
        if is_due {
            let other = self.members.remove(second).state;
            let joined = self.joined(first, &other);
            self.replace(first, joined);
        }
        is_due
    }
}
