//! Predicates. A summary stands for a tree of blocks; its grammar says, for each kind of block, which forms
//! each field may take. Pointers that own nothing are described by where they lead in that tree. These are
//! the recursive predicates of Guo, chapter 3, with the truncation points of chapter 4.

use std::hash::{Hash, Hasher};
use std::sync::{Arc, OnceLock};

use smallvec::SmallVec;

use super::{Edge, Header, NodeId, Port, Provider, Regions, Value};
use crate::ir::Symbol;

/// An index into a grammar.
pub(crate) type KindId = u16;
pub(crate) type KindIds = SmallVec<[KindId; 8]>;
pub(crate) type Forms = SmallVec<[Form; 2]>;

/// A pointer that is no part of the tree. Where it leads out of a summary, the summary binds it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Link {
    /// The truncation point: one pointer, in the last block of the spine.
    Exit,
    Itself,
    Parent,
    /// The nearest ancestor that the path to here leaves along this edge.
    Above(Edge),
    /// The nearest ancestor, or the block itself, that was entered along this edge.
    Below(Edge),
    /// A fixed block outside, named by the field that points at it and a counter.
    Argument(Edge, u8),
}

impl Link {
    pub fn edge(self) -> Option<Edge> {
        if let Self::Above(edge) | Self::Below(edge) = self { Some(edge) } else { None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Form {
    /// The ends of `i64` stand for no bound.
    Int {
        least: i64,
        most: i64,
    },
    Uninitialised,
    Data,
    Lazy(Provider),
    Function(Symbol),
    Child {
        kind: KindId,
        offset: i32,
    },
    Link {
        link: Link,
        offset: i32,
    },
    /// The end of the spine that starts at this block's `field`.
    Last {
        field: i32,
        offset: i32,
    },
    Weak {
        region: Regions,
        offset: i32,
    },
    /// In an array element: a pointer into the array that `link` names, `by` bytes from this
    /// element's start, or anywhere at `by` past a multiple of `step` if that is not 0.
    Inside {
        link: Link,
        step: i32,
        by: i32,
    },
}

impl Form {
    pub const NULL: Self = Self::Int { least: 0, most: 0 };

    pub fn is_scalar(self) -> bool {
        matches!(self, Self::Int { .. } | Self::Uninitialised | Self::Data | Self::Lazy(_))
    }

    pub fn child(self) -> Option<KindId> {
        if let Self::Child { kind, .. } = self { Some(kind) } else { None }
    }

    pub fn link(self) -> Option<Link> {
        if let Self::Link { link, .. } | Self::Inside { link, .. } = self { Some(link) } else { None }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Slot {
    pub start: i64,
    pub end: i64,
    pub signed: bool,
    /// Not 0 for an array: each element is then one of the children.
    pub stride: i64,
    /// The alternatives, in order.
    pub forms: Forms,
}

impl Slot {
    pub fn children(&self) -> impl Iterator<Item = KindId> {
        self.forms.iter().filter_map(|form| form.child())
    }
}

/// A spine is the path from a root to one marked block. `main` is the summary's own; the others
/// serve `Form::Last`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Spine {
    Off,
    Via { field: i64, main: bool },
    End { main: bool },
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Kind {
    pub header: Header,
    pub spine: Spine,
    pub size: (i64, i64),
    /// In order and disjoint. Bytes without a slot are uninitialised.
    pub slots: Vec<Slot>,
}

impl Kind {
    pub fn slot_at(&self, offset: i64) -> Option<&Slot> {
        self.slots.iter().find(|slot| (slot.start..slot.end).contains(&offset))
    }

    pub fn forms(&self) -> impl Iterator<Item = Form> {
        self.slots.iter().flat_map(|slot| slot.forms.iter().copied())
    }

    /// The field by which the spine goes on, or exits.
    pub fn spine_slot(&self) -> Option<&Slot> {
        match self.spine {
            Spine::Off => None,
            Spine::Via { field, .. } => self.slot_at(field),
            Spine::End { .. } => {
                self.slots.iter().find(|slot| slot.forms.iter().any(|form| form.link() == Some(Link::Exit)))
            }
        }
    }

    pub fn spine_edge(&self) -> Option<Edge> {
        self.spine_slot().map(|slot| self.header.class.edge(slot.start))
    }
}

/// Kinds that summaries share. They are hashed once, so that most comparisons need not read them.
#[derive(Clone, Debug)]
pub(crate) struct Grammar(Arc<(Vec<Kind>, OnceLock<u64>)>);

impl Grammar {
    fn digest(&self) -> u64 {
        *self.0.1.get_or_init(|| super::value::digest(&self.0.0))
    }

    fn kinds_mut(&mut self) -> &mut Vec<Kind> {
        let (kinds, digest) = Arc::make_mut(&mut self.0);
        digest.take();
        kinds
    }
}

impl From<Vec<Kind>> for Grammar {
    fn from(kinds: Vec<Kind>) -> Self {
        Self(Arc::new((kinds, OnceLock::new())))
    }
}

impl std::ops::Deref for Grammar {
    type Target = [Kind];

    fn deref(&self) -> &[Kind] {
        &self.0.0
    }
}

impl PartialEq for Grammar {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.digest() == other.digest() && **self == **other
    }
}

impl Eq for Grammar {}

impl Hash for Grammar {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(self.digest());
    }
}

/// A summary without its bindings: a grammar, and where it starts.
pub(super) type Predicate = (Grammar, KindIds);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Summary {
    pub grammar: Grammar,
    /// What the first block may be: all on a spine, or none.
    pub start: KindIds,
    /// It may be absent, and then every pointer to it is null. Never with an exit.
    pub nullable: bool,
    /// The grammar is as `normalise` left it.
    pub normal: bool,
    /// In order of link. A link that leads out and is not bound cannot occur.
    pub bindings: Vec<(Link, Value)>,
}

impl Summary {
    pub fn kind(&self, id: KindId) -> &Kind {
        &self.grammar[id as usize]
    }

    pub(super) fn predicate(&self) -> Predicate {
        (self.grammar.clone(), self.start.clone())
    }

    pub fn first_kinds(&self) -> impl Iterator<Item = &Kind> {
        self.start.iter().map(|&id| self.kind(id))
    }

    pub fn binding(&self, link: Link) -> Option<Value> {
        self.bindings.iter().find(|(known, _)| *known == link).map(|(_, value)| *value)
    }

    pub(super) fn bind(&mut self, link: Link, value: Value) {
        match self.bindings.binary_search_by_key(&link, |(known, _)| *known) {
            Ok(at) => self.bindings[at].1 = value,
            Err(at) => self.bindings.insert(at, (link, value)),
        }
    }

    pub(super) fn edit(&mut self, change: impl FnOnce(&mut Vec<Kind>, &mut KindIds)) {
        change(self.grammar.kinds_mut(), &mut self.start);
        self.normal = false;
    }

    /// The kinds that the start reaches through the slots that `follow` accepts.
    pub fn reach(&self, follow: impl Fn(&Kind, &Slot) -> bool) -> KindIds {
        let mut found = self.start.clone();
        let mut seen: SmallVec<[bool; 32]> = smallvec::smallvec![false; self.grammar.len()];
        found.iter().for_each(|&id| seen[id as usize] = true);
        let mut next = 0;
        while let Some(&id) = found.get(next) {
            let kind = self.kind(id);
            for child in kind.slots.iter().filter(|slot| follow(kind, slot)).flat_map(Slot::children) {
                if !std::mem::replace(&mut seen[child as usize], true) {
                    found.push(child);
                }
            }
            next += 1;
        }
        found
    }

    pub fn kinds(&self) -> impl Iterator<Item = &Kind> {
        let (all, reached) = match self.normal {
            true => (&self.grammar[..], KindIds::new()),
            false => (&[][..], self.reach(|_, _| true)),
        };
        all.iter().chain(reached.into_iter().map(|id| self.kind(id)))
    }

    pub fn has_spine(&self) -> bool {
        self.first_kinds().any(|kind| kind.spine != Spine::Off)
    }

    pub fn spine_kinds(&self) -> KindIds {
        let mut found =
            self.reach(|kind, slot| matches!(kind.spine, Spine::Via { field, .. } if field == slot.start));
        found.retain(|id| self.kind(*id).spine != Spine::Off);
        found
    }

    /// The kinds that may follow `kind` on its spine.
    pub fn successors<'a>(&'a self, kind: &'a Kind) -> impl Iterator<Item = KindId> {
        kind.spine_slot().into_iter().flat_map(Slot::children).filter(|&id| self.kind(id).spine != Spine::Off)
    }

    /// Whether a path inside it, or its exit, may follow this edge.
    pub(super) fn contains(&self, edge: Edge) -> bool {
        let leads_on = |form: &Form| form.child().is_some() || form.link() == Some(Link::Exit);
        self.kinds().any(|kind| {
            kind.slots
                .iter()
                .any(|slot| slot.forms.iter().any(leads_on) && kind.header.class.edge(slot.start) == edge)
        })
    }

    /// The links that may lead out of it.
    pub(super) fn open_links(&self) -> SmallVec<[Link; 4]> {
        let holds = |kind: &Kind, link: Link| kind.forms().any(|form| form.link() == Some(link));
        let mut links: SmallVec<[Link; 4]> =
            self.kinds().flat_map(Kind::forms).filter_map(Form::link).collect();
        links.sort_unstable();
        links.dedup();
        links.retain(|&mut link| match link {
            Link::Itself => false,
            Link::Exit | Link::Argument(..) => true,
            Link::Parent => self.first_kinds().any(|kind| holds(kind, link)),
            Link::Above(edge) | Link::Below(edge) => {
                let outer = self.reach(|kind, slot| kind.header.class.edge(slot.start) != edge);
                outer.iter().any(|&id| holds(self.kind(id), link))
            }
        });
        links
    }

    /// `Port::Above(edge)` of this summary, in its simplest terms; `None` if it lies above the summary.
    pub(super) fn port_above(&self, id: NodeId, edge: Edge) -> Option<Value> {
        let spine = self.spine_kinds();
        let spine = || spine.iter().map(|&id| self.kind(id));
        let leaves = |kind: &Kind| kind.spine_edge() == Some(edge);
        let port = if !spine().any(leaves) {
            return None;
        } else if spine().filter(|kind| matches!(kind.spine, Spine::End { .. })).all(leaves) {
            Port::End
        } else if self.first_kinds().all(leaves)
            && !spine().flat_map(|kind| self.successors(kind)).any(|next| leaves(self.kind(next)))
        {
            Port::Root
        } else {
            Port::Above(edge)
        };
        Some(Value::at(id, port))
    }

    /// Whether every heap that it stands for, if present, holds a pointer to what `link` is bound to.
    pub(super) fn surely_holds(&self, link: Link) -> bool {
        if link == Link::Exit {
            return true;
        }
        // Trees are finite, so a kind that only ever passes the duty on does hold the link.
        let mut holds = vec![true; self.grammar.len()];
        loop {
            let holds_in = |kind: &Kind, slot: &Slot| {
                let descends =
                    link != Link::Parent && link.edge() != Some(kind.header.class.edge(slot.start));
                let sure = |form: &Form| match form.child() {
                    Some(child) => descends && holds[child as usize],
                    None => form.link() == Some(link),
                };
                slot.stride == 0 && slot.forms.iter().all(sure)
            };
            let refuted = (self.grammar.iter().zip(&holds))
                .position(|(kind, &held)| held && !kind.slots.iter().any(|slot| holds_in(kind, slot)));
            match refuted {
                Some(id) => holds[id] = false,
                None => return self.start.iter().all(|&id| holds[id as usize]),
            }
        }
    }

    /// Whether the first block can surely be reached from any block of the spine.
    pub(super) fn climbs(&self) -> bool {
        let spine = self.spine_kinds();
        spine.iter().flat_map(|&id| self.successors(self.kind(id))).map(|id| self.kind(id)).all(|kind| {
            let up = |form: &Form| matches!(form.link(), Some(Link::Parent));
            kind.slots.iter().any(|slot| slot.forms.iter().all(up))
        })
    }
}
