//! Synthesis. An exact grammar has a kind for each block; merging the kinds that look alike turns it into a
//! recursive predicate. A merge only adds alternatives, so the result always covers the heaps it was made
//! from, whatever counts as alike. It stands in for Guo's inductive recursion synthesis (section 3.1).

use std::hash::{Hash, Hasher};

use rustc_hash::FxHasher;
use smallvec::smallvec;

use super::memo::Memo;
use super::value::digest;
use super::{Class, Form, Forms, Imprecise, Kind, KindId, Predicate, Slot, Spine, Storage, Summary};
use crate::limits::LIMITS;

/// How many differences between blocks, and between states, are kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Precision {
    /// As `Coarse`, but all sharing that no predicate describes goes into regions at once.
    Loose,
    Coarse,
    /// Also constant tags, which fields are null, and what follows a block.
    Fine,
    /// As `Coarse`, but short structures keep their height.
    Counting,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Likeness {
    inner: bool,
    spine: Spine,
    class: Class,
    storage: Storage,
    arrays: Vec<(i64, i64, i64)>,
    details: u64,
}

type Merged = Result<Predicate, Imprecise>;

thread_local! {
    static NORMAL_FORMS: Memo<(Predicate, Precision), Merged> = Memo::new();
    static UNIONS: Memo<([Predicate; 2], Precision), Merged> = Memo::new();
}

impl Summary {
    /// Merges like kinds, drops those out of reach, and puts the rest in a fixed order.
    pub(super) fn normalise(&mut self, precision: Precision) -> Result<(), Imprecise> {
        (self.grammar, self.start) = NORMAL_FORMS
            .with(|memo| memo.recall((self.predicate(), precision), || self.merged(precision)))?;
        self.normal = true;
        Ok(())
    }

    /// The predicate that covers both; the bindings stay those of `self`.
    pub(super) fn unite(&mut self, other: &Self, precision: Precision) -> Result<(), Imprecise> {
        self.nullable |= other.nullable;
        if self.start == other.start && self.grammar == other.grammar {
            return Ok(());
        }
        let union = || {
            let mut both = self.clone();
            both.edit(|kinds, start| {
                let shift = kinds.len() as KindId;
                kinds.extend(other.grammar.iter().cloned());
                kinds[shift as usize..].iter_mut().for_each(|kind| kind.rename(|child| child + shift));
                start.extend(other.start.iter().map(|id| id + shift));
            });
            both.merged(precision)
        };
        let key = ([self.predicate(), other.predicate()], precision);
        (self.grammar, self.start) = UNIONS.with(|memo| memo.recall(key, union))?;
        self.normal = true;
        Ok(())
    }

    fn merged(&self, precision: Precision) -> Merged {
        // The first block is described apart from the others, even where they share a kind.
        let mut inner = self.clone();
        inner.start = self.first_kinds().flat_map(Kind::forms).filter_map(Form::child).collect();
        inner.start.sort_unstable();
        inner.start.dedup();
        let inner = inner.reach(|_, _| true);
        let tags = (precision == Precision::Fine).then(|| self.below(|kind| 1 << (kind.tag() % 61)));
        let tags = tags.or_else(|| (precision == Precision::Counting).then(|| self.heights()));
        let marked = self.grammar.iter().any(|kind| !kind.header.marks.is_empty());
        let ages = marked.then(|| self.below(|kind| kind.header.marks.ages().into()));
        let members = self.start.iter().map(|&id| (false, id)).chain(inner.iter().map(|&id| (true, id)));
        let mut members: Vec<(Likeness, KindId)> = members
            .map(|(inner, id)| {
                (
                    self.likeness(
                        id,
                        inner,
                        precision,
                        [&tags, &ages].map(|each| each.as_ref().map_or(0, |each| each[id as usize])),
                    ),
                    id,
                )
            })
            .collect();
        members.sort_unstable();
        let groups: Vec<_> = members.chunk_by(|left, right| left.0 == right.0).collect();
        if precision >= Precision::Fine && groups.len() > LIMITS.fine_kinds {
            return self.merged(Precision::Coarse);
        } else if groups.len() > LIMITS.kinds {
            return Err(Imprecise("a structure has too many kinds of node"));
        }
        let mut renamed = vec![0; self.grammar.len()];
        for (new, group) in (0..).zip(&groups).filter(|(_, group)| group[0].0.inner) {
            group.iter().for_each(|(_, old)| renamed[*old as usize] = new);
        }
        let mut kinds = Vec::with_capacity(groups.len());
        for group in &groups {
            let mut members = group.iter().map(|(_, old)| {
                let mut kind = self.kind(*old).clone();
                kind.rename(|child| renamed[child as usize]);
                kind
            });
            let mut kind = members.next().expect("groups are not empty");
            members.try_for_each(|other| kind.absorb(&other))?;
            kind.tidy(precision);
            kinds.push(kind);
        }
        let start = (0..).zip(&groups).filter(|(_, group)| !group[0].0.inner).map(|(id, _)| id).collect();
        Ok((if kinds == *self.grammar { self.grammar.clone() } else { kinds.into() }, start))
    }

    fn likeness(&self, id: KindId, inner: bool, precision: Precision, below: [u64; 2]) -> Likeness {
        let kind = self.kind(id);
        let mut details = FxHasher::default();
        (kind.header.marks.ages(), below, kind.header.pristine).hash(&mut details);
        if kind.header.class.layout.is_some() && kind.size.0 == kind.size.1 {
            kind.size.hash(&mut details);
        }
        for slot in &kind.slots {
            let shows = |form: &&Form| match **form {
                Form::Link { .. } | Form::Last { .. } => true,
                Form::Child { kind, .. } => self.kind(kind).header.storage.is_dead(),
                _ => false,
            };
            match slot.forms.iter().find(shows) {
                Some(Form::Child { .. }) => slot.start.hash(&mut details),
                Some(form) => (slot.start, form).hash(&mut details),
                None => {}
            }
        }
        for field in kind.header.class.pointer_fields() {
            let forms = kind.slot_at(field).map_or(&[Form::Uninitialised][..], |slot| &slot.forms);
            let junk = |form: &Form| form.is_scalar() && !matches!(*form, Form::NULL | Form::Lazy(_));
            (forms.iter().any(junk), precision == Precision::Fine && forms == [Form::NULL])
                .hash(&mut details);
        }
        if precision == Precision::Fine {
            kind.tag().hash(&mut details);
        }
        let arrays = kind.slots.iter().filter(|slot| slot.stride != 0);
        Likeness {
            inner,
            spine: kind.spine,
            class: kind.header.class,
            storage: kind.header.storage,
            arrays: arrays.map(|slot| (slot.start, slot.end, slot.stride)).collect(),
            details: details.finish(),
        }
    }

    /// For each kind, the longest path down from it, up to a limit.
    fn heights(&self) -> Vec<u64> {
        let mut heights = vec![0; self.grammar.len()];
        for _ in 0..LIMITS.counted_height {
            let height = |kind: &Kind| {
                kind.forms()
                    .filter_map(Form::child)
                    .map(|child| heights[child as usize] + 1)
                    .max()
                    .unwrap_or(0)
            };
            heights = self.grammar.iter().map(height).collect();
        }
        heights
    }

    /// For each kind, the union of the bits of the kinds that it reaches.
    fn below(&self, bits: impl Fn(&Kind) -> u64) -> Vec<u64> {
        let mut tags: Vec<u64> = self.grammar.iter().map(bits).collect();
        loop {
            let before = tags.clone();
            for (id, kind) in self.grammar.iter().enumerate().rev() {
                tags[id] = kind
                    .forms()
                    .filter_map(Form::child)
                    .fold(tags[id], |set, child| set | tags[child as usize]);
            }
            if tags == before {
                return tags;
            }
        }
    }
}

impl Kind {
    pub(super) fn rename(&mut self, new: impl Fn(KindId) -> KindId) {
        for form in self.slots.iter_mut().flat_map(|slot| &mut slot.forms) {
            if let Form::Child { kind, .. } = form {
                *kind = new(*kind);
            }
        }
    }

    /// A digest of the integer fields that hold one value.
    fn tag(&self) -> u64 {
        let Some(layout) = self.header.class.layout else { return 0 };
        let integers = (layout.fields.iter())
            .filter(|field| field.repeat.is_none() && matches!(field.scalar, crate::ir::Scalar::Int(_)));
        integers.fold(0, |tag, field| match self.slot_at(field.offset as i64).map(|slot| &slot.forms[..]) {
            Some(&[Form::Int { least, most }]) if least == most => digest(&(tag, field.offset, least)),
            _ => tag,
        })
    }

    fn absorb(&mut self, other: &Self) -> Result<(), Imprecise> {
        self.header.absorb(&other.header);
        self.size = hull(self.size, other.size);
        if self.slots == other.slots {
            return Ok(());
        }
        let mut slots = Vec::with_capacity(self.slots.len());
        for pair in aligned(&self.slots, &other.slots) {
            let (mut slot, other) = pair.ok_or(Imprecise("pointers overlap in nodes of one type"))?;
            let small = |slot: &Slot| matches!(slot.forms[..], [Form::Int { least: 0.., most: ..128 }]);
            if slot.signed != other.signed && small(&slot) {
                slot.signed = other.signed;
            } else if slot.signed != other.signed
                && !small(&other)
                && other.forms.iter().all(|form| form.is_scalar())
            {
                slot.forms.push(Form::Data);
            }
            slot.forms.extend(other.forms);
            slots.push(slot);
        }
        self.slots = slots;
        Ok(())
    }

    /// Puts the forms in their one order, and joins like neighbours.
    fn tidy(&mut self, precision: Precision) {
        let class = self.header.class;
        for slot in &mut self.slots {
            if slot.forms.len() > 1 {
                slot.forms = tidied(&slot.forms, || class.pointer_fields().any(|field| field == slot.start));
            }
            for form in slot.forms.iter_mut().filter(|_| precision != Precision::Fine) {
                if let Form::Int { least, most } = form
                    && least != most
                {
                    (*least, *most) = hull(((*least).min(0), *least), (*most, *most));
                }
            }
            slot.signed &=
                slot.forms.iter().any(|form| matches!(form, Form::Int { .. }) && *form != Form::NULL);
        }
        self.slots.retain(|slot| slot.forms[..] != [Form::Uninitialised]);
        self.slots.dedup_by(|later, earlier| {
            let same = earlier.end == later.start
                && earlier.forms == later.forms
                && matches!(later.forms[..], [Form::NULL | Form::Data | Form::Lazy(_)]);
            if same {
                earlier.end = later.end;
            }
            same
        });
    }
}

/// Both lists cut at each other's borders; `None` where that would cut a pointer or an array.
pub(super) fn aligned<'a>(
    mut left: &'a [Slot],
    mut right: &'a [Slot],
) -> impl Iterator<Item = Option<(Slot, Slot)>> {
    let mut at = i64::MIN;
    std::iter::from_fn(move || {
        let start = left.first().into_iter().chain(right.first()).map(|slot| slot.start.max(at)).min()?;
        let border = |slot: &Slot| if slot.start > start { slot.start } else { slot.end };
        let end = left.first().into_iter().chain(right.first()).map(border).min()?;
        at = end;
        let piece = |slots: &mut &'a [Slot]| {
            let Some(slot) = slots.first().filter(|slot| slot.start <= start) else {
                return Some(Slot {
                    start,
                    end,
                    signed: false,
                    stride: 0,
                    forms: smallvec![Form::Uninitialised],
                });
            };
            if slot.end == end {
                *slots = &slots[1..];
            }
            let mut piece = Slot { start, end, ..slot.clone() };
            if (slot.start, slot.end) != (start, end) {
                for form in &mut piece.forms {
                    match *form {
                        Form::NULL | Form::Uninitialised | Form::Data | Form::Lazy(_) => {}
                        Form::Int { .. } | Form::Function(_) => *form = Form::Data,
                        _ => return None,
                    }
                }
            }
            Some(piece)
        };
        Some(piece(&mut left).zip(piece(&mut right)).filter(|(left, right)| left.stride == right.stride))
    })
}

fn tidied(forms: &[Form], declared_pointer: impl FnOnce() -> bool) -> Forms {
    let mut kept: Forms = forms.iter().copied().filter(|form| !form.is_scalar()).collect();
    let null_apart = forms.contains(&Form::NULL) && (!kept.is_empty() || declared_pointer());
    let scalars =
        forms.iter().copied().filter(|&form| form.is_scalar() && !(null_apart && form == Form::NULL));
    let scalar = scalars.reduce(|left, right| match (left, right) {
        (Form::Int { least, most }, Form::Int { least: low, most: high }) => {
            let (least, most) = hull((least, most), (low, high));
            Form::Int { least, most }
        }
        _ if left == right => left,
        (Form::Lazy(_), Form::Int { .. } | Form::Data) => left,
        (Form::Int { .. } | Form::Data, Form::Lazy(_)) => right,
        _ => Form::Data,
    });
    kept.extend(scalar.into_iter().chain(null_apart.then_some(Form::NULL)));
    kept.sort_unstable();
    kept.dedup();
    kept
}

/// The least range around both whose ends come from a short ladder, so that merging comes to rest.
fn hull(left: (i64, i64), right: (i64, i64)) -> (i64, i64) {
    let (least, most) = (left.0.min(right.0), left.1.max(right.1));
    let least = if left.0 == right.0 {
        least
    } else {
        [1, 0, -1].into_iter().find(|&rung| rung <= least).unwrap_or(i64::MIN)
    };
    let most = if left.1 == right.1 {
        most
    } else {
        [-1, 0, 1].into_iter().find(|&rung| rung >= most).unwrap_or(i64::MAX)
    };
    (least, most)
}
