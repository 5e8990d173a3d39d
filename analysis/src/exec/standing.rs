//! What a run has come across, and what that leaves of a proof.

use super::{Conflict, Effect};
use crate::fault::{Assumption, Gap, Obstacle, Premise, Suspicion, Trouble};
use crate::sets::add_new;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Notes {
    pub suspicions: Vec<Suspicion>,
    pub gaps: Vec<Gap>,
    pub assumptions: Vec<Assumption>,
    pub conflicts: Vec<Conflict>,
    pub effects: Vec<Effect>,
    /// How the callees stand.
    pub below: Standing,
}

impl Notes {
    pub fn absorb(&mut self, other: &Self) {
        other.suspicions.iter().for_each(|item| add_new(&mut self.suspicions, *item));
        other.gaps.iter().for_each(|item| add_new(&mut self.gaps, *item));
        other.assumptions.iter().for_each(|item| add_new(&mut self.assumptions, *item));
        other.conflicts.iter().for_each(|item| add_new(&mut self.conflicts, *item));
        other.effects.iter().for_each(|item| add_new(&mut self.effects, *item));
        self.below = self.below.and(other.below);
    }

    /// A path was cut short for lack of knowledge, so its calls go unseen.
    pub(super) fn lose_track(&mut self) {
        self.below.calls = Calls::SomeUnseen;
    }
}

/// The notes of a context and of all below it. It is small, so that most edits leave it equal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Standing {
    /// A gap comes before a suspicion.
    pub trouble: Option<Trouble>,
    suspected: Suspected,
    calls: Calls,
    /// The kinds of assumption, a bit for each.
    premises: u8,
}

/// The worst suspicion, whether or not it is in the way of a proof.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Suspected {
    #[default]
    Nothing,
    Fault,
    Dangling,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Calls {
    #[default]
    AllSeen,
    SomeUnseen,
}

impl Standing {
    pub fn of(notes: &Notes) -> Self {
        let gaps = notes.gaps.iter().map(|&gap| Self {
            trouble: Some(Trouble::Gap(gap)),
            calls: if gap.obstacle.hides_calls() { Calls::SomeUnseen } else { Calls::AllSeen },
            ..Self::default()
        });
        let suspicions = notes.suspicions.iter().map(|&suspicion| Self {
            trouble: suspicion.fault.blocks_proof().then_some(Trouble::Suspicion(suspicion)),
            suspected: if suspicion.fault.is_dangling() { Suspected::Dangling } else { Suspected::Fault },
            ..Self::default()
        });
        gaps.chain(suspicions).fold(notes.below.and(Self::under(&notes.assumptions)), Self::and)
    }

    /// A proof under these assumptions.
    pub fn under(assumptions: &[Assumption]) -> Self {
        assumptions.iter().fold(Self::default(), |standing, assumption| standing.assuming(assumption.premise))
    }

    pub fn assuming(self, premise: Premise) -> Self {
        Self { premises: self.premises | premise.ground().bit(), ..self }
    }

    pub fn and(self, other: Self) -> Self {
        Self {
            trouble: self.trouble.into_iter().chain(other.trouble).min(),
            suspected: self.suspected.max(other.suspected),
            calls: self.calls.max(other.calls),
            premises: self.premises | other.premises,
        }
    }

    pub fn is_assumed(self) -> bool {
        self.premises != 0
    }

    pub fn is_suspect(self) -> bool {
        self.suspected != Suspected::Nothing
    }

    /// Whether a block may be used after its end, so that paths which show a dependence may have been cut short.
    pub fn dangles(self) -> bool {
        self.suspected == Suspected::Dangling
    }

    /// Whether some calls may not have been seen.
    pub fn is_partial(self) -> bool {
        self.calls == Calls::SomeUnseen
    }

    pub fn has_gap(self) -> bool {
        matches!(self.trouble, Some(Trouble::Gap(_)))
    }

    /// Whether the run gave up for lack of steps or of a fitting predicate.
    pub fn is_outgrown(self) -> bool {
        matches!(
            self.trouble,
            Some(Trouble::Gap(Gap { obstacle: Obstacle::Budget | Obstacle::Imprecise(_), .. }))
        )
    }
}
