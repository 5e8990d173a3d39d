//! A structure as a reader is told of it: its kind, its backbone, and what its other fields hold.

use super::api::{Answer, End, Note, Role, ShapeKind};
use super::words::{place_of, record_title, some_of};
use crate::db::Db;
use crate::heap::Spot;
use crate::ir;
use crate::schema::{self, Cell, CellId, Fact, Flows, RecordId, Schema, Step, Unchecked, View};
use crate::sets::add_new;

#[derive(Clone, Debug)]
pub(super) struct Part {
    pub name: String,
    pub role: Role,
    /// As in "a list", where it holds more than one block.
    pub holds: Option<String>,
    /// The field whose last node it keeps.
    pub last_of: Option<String>,
}

#[derive(Clone, Debug)]
pub(super) struct Outline {
    /// The type of a node or element.
    pub title: String,
    pub kind: ShapeKind,
    pub end: End,
    pub acyclic: Answer,
    pub shared: Answer,
    pub backbone: Vec<String>,
    /// Each node of a chain points back at the one before it.
    pub is_doubly_linked: bool,
    /// The backbone's nodes count their holders.
    pub is_counted: bool,
    pub parts: Vec<Part>,
    /// The other structures that a node is in, each as "a list along `next`".
    pub also: Vec<String>,
    /// The records that the nodes are embedded in.
    pub containers: Vec<String>,
    /// A writer that was not checked, of a fact that this rests on.
    pub unchecked: Option<Unchecked>,
    /// A function whose callers the proof trusts.
    pub trusting: Option<ir::Symbol>,
}

impl Outline {
    pub fn bare(title: String, kind: ShapeKind) -> Self {
        Self {
            title,
            kind,
            end: End::Null,
            acyclic: Answer::Yes,
            shared: Answer::No,
            backbone: Vec::new(),
            is_doubly_linked: false,
            is_counted: false,
            parts: Vec::new(),
            also: Vec::new(),
            containers: Vec::new(),
            unchecked: None,
            trusting: None,
        }
    }

    pub fn names(&self, roles: &[Role]) -> Vec<String> {
        let mut names = Vec::new();
        self.parts
            .iter()
            .filter(|part| roles.contains(&part.role))
            .for_each(|part| add_new(&mut names, part.name.clone()));
        names
    }
}

/// The schema, ready to be put into words.
#[derive(Clone, Copy)]
pub(super) struct Atlas<'db> {
    pub db: &'db dyn Db,
    pub flows: &'db Flows,
    pub schema: &'db Schema,
}

impl<'db> Atlas<'db> {
    pub fn new(db: &'db dyn Db) -> Self {
        Self { db, flows: schema::flows(db), schema: schema::schema(db) }
    }

    pub fn title(self, record: RecordId) -> String {
        record_title(self.flows.cells.record(record))
    }

    /// A cell as the record or the file that has it names it.
    pub fn name(self, cell: CellId) -> String {
        match self.flows.cells.get(cell) {
            Cell::Member(member) => member.name.to_string(),
            Cell::Global(symbol) => symbol.name.to_string(),
            Cell::Elements(array) => self.name(array) + "[]",
            _ => "the caller's pointer".to_owned(),
        }
    }

    pub fn kind(self, view: &View) -> ShapeKind {
        let Some(structure) = view.structure.map(|at| &self.schema.structures[at]) else {
            let is_acyclic = || schema::unchecked(self.db, &Fact::Acyclic(view.links())).is_none();
            return match &view.backbone[..] {
                [] => ShapeKind::Cell,
                _ if view.is_part_of_graph || !is_acyclic() => ShapeKind::Graph,
                [only] if !self.flows.cells.is_repeated(only.cell) => ShapeKind::List,
                _ => ShapeKind::Dag,
            };
        };
        match (structure.end, structure.branches, structure.shares) {
            (End::Ring, ..) => ShapeKind::Ring,
            (_, false, _) => ShapeKind::List,
            (_, true, false) => ShapeKind::Tree,
            (_, true, true) => ShapeKind::Dag,
        }
    }

    /// All but what only the check can tell.
    pub fn sketch(self, record: RecordId, view: &View) -> Outline {
        let mut outline = Outline::bare(self.title(record), self.kind(view));
        view.backbone.iter().for_each(|step| add_new(&mut outline.backbone, step.name.clone()));
        outline.is_doubly_linked =
            view.backbone.iter().any(|step| self.schema.is_doubly_linked(self.flows, step.cell));
        outline.is_counted = view.backbone.iter().any(|step| step.role == Role::Counted);
        outline.parts = self.parts(&view.fields);
        outline.end = view.structure.map_or(End::Null, |at| self.schema.structures[at].end);
        for (structure, backbone) in &view.others {
            let kind = structure
                .map_or(ShapeKind::Graph, |_| self.kind(&View { structure: *structure, ..View::default() }));
            let is_doubly_linked =
                backbone.iter().any(|step| self.schema.is_doubly_linked(self.flows, step.cell));
            let names: Vec<&String> = backbone.iter().map(|step| &step.name).collect();
            outline.also.push(format!(
                "a {} along {}",
                super::sentence::noun(kind, is_doubly_linked),
                some_of(&names)
            ));
        }
        let embeddings = &self.schema.record(record).embeddings;
        embeddings
            .iter()
            .for_each(|embedding| add_new(&mut outline.containers, self.title(embedding.container)));
        outline
    }

    pub fn outline(self, record: RecordId, view: &View) -> Outline {
        let mut outline = self.sketch(record, view);
        let unchecked = |fact: Fact| schema::unchecked(self.db, &fact);
        let told =
            |doubt: Option<Unchecked>, answer: Answer| if doubt.is_none() { answer } else { Answer::Maybe };
        match view.structure {
            Some(at) => {
                let (path, sharing) = (unchecked(Fact::Ends(at)), unchecked(Fact::Unshared(at)));
                outline.acyclic =
                    told(path, if outline.kind == ShapeKind::Ring { Answer::No } else { Answer::Yes });
                outline.shared = told(sharing, Answer::No);
                outline.trusting = schema::trusting(self.db, at);
                outline.unchecked = path.or(sharing.filter(|_| outline.kind == ShapeKind::Tree));
            }
            None if outline.kind == ShapeKind::Cell => {}
            None => {
                outline.acyclic = if outline.kind == ShapeKind::Graph { Answer::Maybe } else { Answer::Yes };
                outline.shared = Answer::Maybe;
            }
        }
        let mut shown = view.fields.iter().filter(|step| step.role != Role::Unknown);
        outline.unchecked = outline.unchecked.or_else(|| shown.find_map(|step| self.unchecked(step)));
        outline
    }

    /// An embedded copy of an owner that nothing is released through claims nothing that a writer could break.
    pub fn unchecked(self, step: &Step) -> Option<Unchecked> {
        (step.role == self.schema.slot(step.cell).role)
            .then(|| schema::unchecked(self.db, &Fact::Role(step.cell)))?
    }

    pub fn parts(self, steps: &[Step]) -> Vec<Part> {
        let beside = |cell: CellId| {
            steps.iter().find(|step| step.cell == cell).map_or_else(|| self.name(cell), Step::title)
        };
        // An owned array speaks for the elements that it owns.
        let is_told = |step: &Step| {
            step.depth > 0
                && steps.iter().any(|outer| {
                    outer.name == step.name
                        && outer.depth < step.depth
                        && (outer.role == step.role || !outer.holds)
                })
        };
        let part = |step: &Step| {
            let slot = self.schema.slot(step.cell);
            let last_of = slot.of.first().filter(|_| slot.is_last).map(|&first| beside(first));
            Part {
                name: step.title(),
                role: step.role,
                holds: self.contents(step.cell).filter(|_| step.holds),
                last_of,
            }
        };
        steps.iter().filter(|step| step.role != Role::Unknown && !is_told(step)).map(part).collect()
    }

    /// The structure or the array that a cell leads to, with its article.
    pub fn contents(self, cell: CellId) -> Option<String> {
        let slot = self.schema.slot(cell);
        let elements = self
            .flows
            .cells
            .find(Cell::Elements(cell))
            .filter(|&elements| slot.is_array && self.schema.slot(elements).holds());
        let noun = self.noun(elements.unwrap_or(cell));
        match noun {
            Some(noun)
                if elements.is_some()
                    || self.flows.cells.field(cell).is_some_and(|field| field.repeat.is_some()) =>
            {
                Some(format!("an array of {noun}s"))
            }
            _ if slot.is_array && (elements.is_some() || !slot.targets.is_empty()) => {
                Some("an array".to_owned())
            }
            _ => noun.map(|noun| format!("a {noun}")),
        }
    }

    pub fn noun(self, cell: CellId) -> Option<String> {
        if self.schema.heads.iter().any(|head| head.cell == cell) {
            let link = self.flows.cells.embedded(cell)?;
            let view = schema::view(self.flows, self.schema, link, &schema::Context::default());
            return Some(super::sentence::noun(self.kind(&view), false).to_owned());
        }
        let at = self.schema.slot(cell).structure?;
        let has_back_link = self.schema.structures[at]
            .links
            .iter()
            .any(|&link| self.schema.is_doubly_linked(self.flows, link));
        Some(
            super::sentence::noun(self.kind(&View { structure: Some(at), ..View::default() }), has_back_link)
                .to_owned(),
        )
    }

    /// The writer that stands in the way of a proof, and why.
    pub fn doubt(self, unchecked: Unchecked) -> (String, Option<Note>) {
        let Some(function) = unchecked.function else { return (unchecked.why.to_owned(), None) };
        let message = format!("`{}` {}", function.name, unchecked.why);
        let inside = unchecked
            .point
            .and_then(|point| place_of(self.db, Spot { function, point }))
            .map(|place| place.span);
        let span = inside.or_else(|| ir::definition_span(self.db, function));
        (message.clone(), span.map(|span| Note { span, message }))
    }
}
