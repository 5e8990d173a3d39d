//! Entailment between predicates.

use super::memo::Memo;
use super::normalise::aligned;
use super::{Form, Kind, KindId, KindIds, Predicate, Slot, Summary};

thread_local! {
    static COVERS: Memo<[Predicate; 2], bool> = Memo::new();
}

impl Summary {
    /// Whether every tree of `other` is one of `self`, by a simulation between their kinds.
    pub(super) fn covers(&self, other: &Self) -> bool {
        if other.nullable && !self.nullable {
            return false;
        } else if self.grammar == other.grammar && other.start.iter().all(|id| self.start.contains(id)) {
            return true;
        }
        COVERS.with(|memo| memo.recall([self.predicate(), other.predicate()], || self.simulates(other)))
    }

    fn simulates(&self, other: &Self) -> bool {
        let (wide, narrow) = (self.reach(|_, _| true), other.reach(|_, _| true));
        let mut covering: Vec<KindIds> = vec![KindIds::new(); other.grammar.len()];
        for &id in &narrow {
            let fits = |&&candidate: &&KindId| self.kind(candidate).header_covers(other.kind(id));
            covering[id as usize] = wide.iter().filter(fits).copied().collect();
        }
        loop {
            let mut changed = false;
            for &id in narrow.iter().rev() {
                let mut kept = covering[id as usize].clone();
                kept.retain(|candidate| self.kind(*candidate).slots_cover(other.kind(id), &covering));
                changed |= kept.len() != covering[id as usize].len();
                covering[id as usize] = kept;
            }
            if !other.start.iter().all(|&id| covering[id as usize].iter().any(|id| self.start.contains(id))) {
                return false;
            } else if !changed {
                return true;
            }
        }
    }
}

impl Kind {
    fn header_covers(&self, other: &Self) -> bool {
        let (wide, narrow) = (&self.header, &other.header);
        (self.spine, wide.class, wide.storage) == (other.spine, narrow.class, narrow.storage)
            && (self.size.0 <= other.size.0 && other.size.1 <= self.size.1)
            && wide.covers(narrow)
    }

    fn slots_cover(&self, other: &Self, covering: &[KindIds]) -> bool {
        let slot_covers = |wide: &Slot, narrow: &Slot| {
            let covers = |wide_form: Form, form: Form| match (wide_form, form) {
                (Form::Child { kind, offset }, Form::Child { kind: narrow, offset: same }) => {
                    offset == same && covering[narrow as usize].contains(&kind)
                }
                (Form::Int { least, most }, Form::Int { least: low, most: high }) => {
                    least <= low && high <= most && (wide.signed == narrow.signed || 0 <= low && high < 128)
                }
                (Form::Data, Form::Int { .. } | Form::Uninitialised) => true,
                (Form::Lazy(_), Form::Int { .. } | Form::Data) => {
                    form != Form::NULL
                        || wide.forms.len() == 1 && {
                            !self.header.class.pointer_fields().any(|field| field == wide.start)
                        }
                }
                (
                    Form::Inside { link, step: step @ 1.., by },
                    Form::Inside { link: same, step: 0, by: exact },
                ) => link == same && (exact - by) % step == 0,
                _ => wide_form == form,
            };
            narrow.forms.iter().all(|&form| wide.forms.iter().any(|&wide_form| covers(wide_form, form)))
        };
        let borders = |slot: &Slot| (slot.start, slot.end, slot.stride);
        if self.slots.iter().map(borders).eq(other.slots.iter().map(borders)) {
            return self.slots.iter().zip(&other.slots).all(|(wide, narrow)| slot_covers(wide, narrow));
        }
        aligned(&self.slots, &other.slots)
            .all(|pair| pair.is_some_and(|(wide, narrow)| slot_covers(&wide, &narrow)))
    }
}
