//! What is said of a pointer: what every run gives it in a closed program, and otherwise its schema.

use super::api::{Answer, Certainty, Hover, Role, Shape, ShapeKind};
use super::hover::{Subject, plain};
use super::outline::{Atlas, Outline, Part};
use super::words::{quote, record_title};
use super::{schematic, sentence};
use crate::db::Db;
use crate::ir::{Function, Probe, Scalar};
use crate::prepass::{Known, Status};
use crate::schema::{self, Cell, Pointer, View};

/// An outline, with what holds at one point.
pub(super) struct Told {
    outline: Outline,
    null: Answer,
    /// From the runs of a closed program, which have their own predicates.
    exact: Option<Shape>,
    remarks: Vec<&'static str>,
    /// How it is held, where that is all there is to say of its block.
    holder: Option<String>,
}

pub(super) fn told(db: &dyn Db, function: &Function, probe: &Probe, known: &Known) -> Told {
    let atlas = Atlas::new(db);
    let pointer = schema::pointer(atlas.flows, atlas.schema, function, probe);
    let view = pointer.as_ref().and_then(|pointer| {
        let record = pointer.record?;
        Some((record, schema::view(atlas.flows, atlas.schema, record, &pointer.context)))
    });
    let exact = Subject::closed(db, function).and_then(|subject| subject.shape(probe));
    if let Some(shape) = exact.clone().filter(|shape| shape.kind != ShapeKind::Unknown) {
        // The runs know better than a guess that a field borrows what some function releases.
        let is_doubtful = |cell| {
            let slot = atlas.schema.slot(cell);
            slot.role == Role::Borrowed && slot.release.is_some()
        };
        let sketch = view.map(|(record, mut view)| {
            view.fields.retain(|step| !is_doubtful(step.cell));
            atlas.sketch(record, &view)
        });
        return of_runs(shape, sketch, probe);
    }
    let status = known.status(probe.value);
    let title = probe.pointee.map(record_title).unwrap_or_default();
    let mut told = Told {
        outline: Outline::bare(title, ShapeKind::Unknown),
        null: Answer::Maybe,
        exact: None,
        remarks: Vec::new(),
        holder: None,
    };
    match (status, pointer, view) {
        (Some(Status::Null), ..) => (told.outline.kind, told.null) = (ShapeKind::Null, Answer::Yes),
        (Some(Status::Freed), ..) => told.outline.kind = ShapeKind::Dangling,
        // The runs have seen it freed or unset on some path, which no schema mends.
        _ if exact.is_some() => {}
        (_, Some(pointer), Some((record, view))) if pointer.is_array => {
            let elements = View { fields: [view.backbone, view.fields].concat(), ..View::default() };
            told.outline = Outline { kind: ShapeKind::Array, ..atlas.outline(record, &elements) };
        }
        (_, _, Some((record, view))) => {
            told.outline = atlas.outline(record, &view);
            told.sharpen(atlas, &view, function, probe, known);
        }
        (_, Some(pointer), None) => told.of_plain_block(atlas, &pointer, probe),
        (_, None, _) => {}
    }
    if status == Some(Status::NotNull) {
        told.null = Answer::No;
    }
    if matches!(told.outline.kind, ShapeKind::Unknown | ShapeKind::Dangling) {
        (told.outline.acyclic, told.outline.shared) = (Answer::Maybe, Answer::Maybe);
    }
    told
}

/// The runs show which blocks hang from a node; the schema, which of them are the node's to free.
fn of_runs(shape: Shape, sketch: Option<Outline>, probe: &Probe) -> Told {
    let title = sketch.as_ref().map(|sketch| sketch.title.clone()).or(probe.pointee.map(record_title));
    let mut outline = Outline::bare(title.unwrap_or_default(), shape.kind);
    let known = sketch
        .filter(|_| !matches!(shape.kind, ShapeKind::Null | ShapeKind::Dangling))
        .map_or(Vec::new(), |sketch| sketch.parts);
    let is_lent = |part: &&Part| {
        matches!(part.role, Role::Borrowed | Role::Shortcut) && !shape.backbone.contains(&part.name)
    };
    let lent = known
        .iter()
        .filter(is_lent)
        .filter(|part| part.role == Role::Shortcut || !shape.back_links.contains(&part.name));
    for (names, role) in [(&shape.back_links, Role::BackLink), (&shape.owns, Role::Owns)] {
        for name in names.iter().filter(|&name| lent.clone().all(|part| part.name != *name)) {
            let holds = known.iter().find(|part| part.name == *name).and_then(|part| part.holds.clone());
            outline.parts.push(Part { name: name.clone(), role, holds, last_of: None });
        }
    }
    outline.parts.extend(lent.cloned());
    outline.is_doubly_linked = !outline.names(&[Role::BackLink]).is_empty();
    (outline.backbone, outline.acyclic, outline.shared) =
        (shape.backbone.clone(), shape.acyclic, shape.shared);
    Told { outline, null: shape.null, exact: Some(shape), remarks: Vec::new(), holder: None }
}

impl Told {
    fn sharpen(&mut self, atlas: Atlas, view: &View, function: &Function, probe: &Probe, known: &Known) {
        if view.backbone.is_empty() || self.outline.kind == ShapeKind::Graph {
            return;
        }
        let is_null = |step: &schema::Step| matches!(atlas.flows.cells.get(step.cell), Cell::Member(member) if known.is_null_at(probe.value, member));
        if view.backbone.iter().all(|step| is_null(step) && !atlas.flows.cells.is_repeated(step.cell)) {
            self.remarks.push(if self.outline.kind == ShapeKind::List { "the last node" } else { "a leaf" });
        }
        let moment = match view.structure {
            Some(structure) => schema::moment(atlas.db, structure, function.symbol, probe),
            None => schema::borrowed_moment(atlas.db, &view.links(), function.symbol, probe),
        };
        self.remarks.extend(moment.is_detached.then_some("just detached"));
        if moment.unsettled.is_some() {
            (self.outline.acyclic, self.outline.shared) = (Answer::Maybe, Answer::Maybe);
            self.outline.unchecked = self.outline.unchecked.or(moment.unsettled);
        }
    }

    /// A pointer to something other than a record.
    fn of_plain_block(&mut self, atlas: Atlas, pointer: &Pointer, probe: &Probe) {
        let is_text = probe.pointee.is_some_and(|layout| matches!(layout.fields[..], [crate::ir::Field { scalar: Scalar::Int(ty), .. }] if ty.bytes == 1));
        let sources = &pointer.context.loaded_from;
        if probe.pointee.is_some() || !sources.is_empty() {
            self.outline.kind = if pointer.is_array || is_text { ShapeKind::Array } else { ShapeKind::Cell };
        }
        if let Some(&first) = pointer.reaches.first() {
            let name = if pointer.is_array { "[]" } else { "*" };
            let role = atlas.schema.slot(first).role;
            let agree = pointer.reaches.iter().all(|&cell| atlas.schema.slot(cell).role == role);
            let step = schema::step(atlas.schema, name.to_owned(), first, 0);
            self.outline.parts = atlas.parts(&Vec::from_iter(agree.then_some(step)));
            self.outline.parts.iter_mut().for_each(|part| {
                part.holds = part.holds.take().and_then(|_| atlas.noun(first)).map(|noun| format!("a {noun}"))
            });
            self.outline.unchecked = pointer
                .reaches
                .iter()
                .filter(|_| agree)
                .find_map(|&cell| schema::unchecked(atlas.db, &schema::Fact::Role(cell)));
        }
        if let [source] = sources[..] {
            let verb = match atlas.schema.slot(source).role {
                Role::Owns => "owns it",
                Role::Counted => "holds a counted reference to it",
                Role::Borrowed => "only borrows it",
                Role::Shortcut => "points into what another field owns",
                Role::BackLink => "points back with it",
                Role::Unknown => return,
            };
            self.holder = Some(format!("`{}` {verb}", atlas.name(source)));
            self.outline.unchecked =
                self.outline.unchecked.or_else(|| schema::unchecked(atlas.db, &schema::Fact::Role(source)));
        }
    }

    /// A word for an inlay hint.
    pub fn hint(&self) -> Option<String> {
        let optional = if self.null == Answer::No { "" } else { "?" };
        let word = match self.outline.kind {
            ShapeKind::Unknown | ShapeKind::Null => return None,
            ShapeKind::Dangling => "freed",
            kind => sentence::label(kind, self.outline.is_doubly_linked),
        };
        Some(format!("{word}{optional}"))
    }

    pub fn hover(self, db: &dyn Db, probe: &Probe) -> Hover {
        let expression = quote(db, &probe.expression)
            .or_else(|| quote(db, &probe.token))
            .unwrap_or_else(|| "p".to_owned());
        let (outline, is_known) = (&self.outline, self.outline.kind != ShapeKind::Unknown);
        let (predicate, definitions) = match &self.exact {
            Some(shape) => (shape.predicate.clone(), shape.definitions.clone()),
            None => sentence::predicate(outline, &expression, self.null),
        };
        let headline = [sentence::sentence(outline)]
            .into_iter()
            .chain(self.holder.clone())
            .collect::<Vec<_>>()
            .join("; ");
        let mut hover = plain(probe.token.clone(), headline);
        hover.details.extend(self.here());
        let is_of_schema = self.exact.is_none()
            && is_known
            && !matches!(outline.kind, ShapeKind::Null | ShapeKind::Dangling);
        if is_of_schema {
            super::types::add_details(Atlas::new(db), outline, &mut hover);
        }
        if is_known {
            hover.formulas = vec![predicate.clone()];
            hover.picture = Some(schematic::picture(outline, &expression));
        }
        hover.shape = Some(Shape {
            expression,
            kind: outline.kind,
            null: self.null,
            acyclic: outline.acyclic,
            shared: outline.shared,
            backbone: outline.backbone.clone(),
            back_links: outline.names(&[Role::BackLink]),
            owns: outline.names(&[Role::Owns, Role::Counted]),
            borrows: outline.names(&[Role::Borrowed]),
            shortcuts: outline.names(&[Role::Shortcut]),
            certainty: if outline.unchecked.is_none() && is_known {
                Certainty::Proved
            } else {
                Certainty::Likely
            },
            assumed: self.exact.as_ref().map_or(is_of_schema, |shape| shape.assumed),
            predicate,
            definitions,
        });
        hover
    }

    fn here(&self) -> Option<String> {
        if matches!(self.outline.kind, ShapeKind::Null | ShapeKind::Dangling | ShapeKind::Unknown) {
            return None;
        }
        let null = if self.null == Answer::No { "Not NULL here" } else { "May be NULL" };
        let shared = match self.outline.shared {
            _ if self.outline.backbone.is_empty() => None,
            Answer::No => Some("not shared"),
            Answer::Yes => Some("shared"),
            Answer::Maybe => Some("may be shared").filter(|_| self.outline.unchecked.is_none()),
        };
        Some(
            [null]
                .into_iter()
                .chain(self.remarks.iter().copied())
                .chain(shared)
                .collect::<Vec<_>>()
                .join(", ")
                + ".",
        )
    }
}
