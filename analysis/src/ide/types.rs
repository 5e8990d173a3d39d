//! The schema of a record, a field or a global: for hover, and for the page of all types.

use super::api::{Certainty, FieldReport, Hover, Note, Role, Selector, ShapeKind, TypeReport, Variant};
use super::hover::plain;
use super::outline::{Atlas, Outline};
use super::words::{listed, place_of, quote, some_of};
use super::{schematic, sentence};
use crate::db::Db;
use crate::ir::{self, Named, Symbol};
use crate::schema::{self, Cell, CellId, Clue, Context, Reason, RecordId, Step, Tag, View};
use crate::source::Span;

/// How many lines of a record's hover lead to code.
const MOST_LINKS: usize = 10;

pub(super) fn types(db: &dyn Db) -> Vec<TypeReport> {
    let atlas = Atlas::new(db);
    let records = ir::defined_records(db)
        .into_iter()
        .filter(|(layout, _)| layout.has_pointers() || atlas.has_variants(*layout));
    let mut reports: Vec<TypeReport> = Vec::new();
    for (layout, span) in records {
        reports.push(match atlas.flows.cells.record_id(layout) {
            Some(record) => atlas.record_report(record, span),
            None => unused_record(layout, span),
        });
    }
    let globals = atlas.flows.bodies.iter().filter(|body| body.source.variable.is_some());
    reports.extend(globals.filter_map(|body| atlas.global_report(body.source.symbol)));
    reports.sort_by(|left, right| (left.is_global, &left.span).cmp(&(right.is_global, &right.span)));
    reports.dedup_by(|later, earlier| (&later.span, &later.name) == (&earlier.span, &earlier.name));
    reports
}

/// A record that no function mentions.
fn unused_record(layout: ir::Layout, span: Span) -> TypeReport {
    let unknown = |field: &ir::Field| FieldReport {
        name: field.name.replace("[]", ""),
        summary: NEVER_SET.to_owned(),
        ..FieldReport::default()
    };
    let fields = layout.fields.iter().filter(|field| field.is_pointer()).map(unknown).collect();
    let summary = "no function of the project uses it".to_owned();
    TypeReport {
        name: layout.name.to_string(),
        span,
        is_global: false,
        kind: ShapeKind::Unknown,
        summary,
        certainty: Certainty::Likely,
        fields,
        count: None,
        variants: Vec::new(),
        embedded_in: Vec::new(),
    }
}

const NEVER_SET: &str = "nothing in the project shows what it holds";

pub(super) fn hover(db: &dyn Db, span: Span, named: Named) -> Option<Hover> {
    let atlas = Atlas::new(db);
    match named {
        Named::Record(layout) => {
            let record = atlas.flows.cells.record_id(layout)?;
            let outline = atlas.outline(record, &atlas.main_view(record));
            let fields = atlas.fields(record);
            if fields.is_empty() && outline.backbone.is_empty() {
                return None;
            }
            let mut hover = plain(span, sentence::sentence(&outline));
            hover.picture = Some(schematic::picture(&outline, "p"));
            add_details(atlas, &outline, &mut hover);
            let cite = |field: &FieldReport| {
                Some(Note {
                    span: field.evidence.first()?.span.clone(),
                    message: format!("`{}` {}", field.name, field.summary),
                })
            };
            hover.links.extend(fields.iter().filter_map(cite).take(MOST_LINKS));
            Some(hover)
        }
        Named::Member(layout, word) => {
            let mut fields = atlas.fields(atlas.flows.cells.record_id(layout)?);
            fields.retain(|field| {
                field.name.trim_end_matches("[]").split('.').any(|part| part == word.as_str())
            });
            if fields.iter().any(|field| field.name == word.as_str()) {
                fields.retain(|field| field.name.trim_end_matches("[]") == word.as_str());
            }
            fields_hover(span, fields)
        }
        Named::Global(symbol) => fields_hover(span, atlas.global_report(symbol)?.fields),
    }
}

fn fields_hover(span: Span, fields: Vec<FieldReport>) -> Option<Hover> {
    let clauses: Vec<String> =
        fields.iter().take(MOST_LINKS).map(|field| format!("`{}` {}", field.name, field.summary)).collect();
    let (first, others) = clauses.split_first()?;
    let mut hover = plain(span, first.clone());
    hover.details.extend(others.iter().map(|clause| format!("{clause}.")));
    match fields.iter().find(|field| field.certainty == Certainty::Likely && field.role != Role::Unknown) {
        Some(FieldReport { unchecked: Some(note), .. }) => hover.links.push(likely(note.clone())),
        None if fields.iter().any(|field| field.role != Role::Unknown) => {
            hover.details.push(PROVED.to_owned())
        }
        _ => {}
    }
    hover.links.extend(fields.into_iter().flat_map(|field| field.evidence).take(MOST_LINKS));
    Some(hover)
}

const PROVED: &str = "Proved: every function that writes these fields keeps this.";

fn likely(note: Note) -> Note {
    Note { message: format!("Likely, but not proved: {}", note.message), ..note }
}

/// What follows the first sentence: where else the nodes are, and how sure all this is.
pub(super) fn add_details(atlas: Atlas, outline: &Outline, hover: &mut Hover) {
    hover.details.extend(sentence::elsewhere(outline));
    match outline.unchecked.map(|unchecked| atlas.doubt(unchecked)) {
        Some((_, Some(note))) => hover.links.push(likely(note)),
        Some((why, None)) => hover.details.push(format!("Likely, but not proved: {why}.")),
        None if outline.kind == ShapeKind::Graph
            || outline.backbone.is_empty() && outline.parts.is_empty() => {}
        None => hover.details.push(match outline.trusting {
            Some(function) => format!("Proved, if callers give `{}` and its like only nodes that are free to link, or in the structure passed with them.", function.name),
            None => PROVED.to_owned(),
        }),
    }
}

impl Atlas<'_> {
    fn has_variants(self, layout: ir::Layout) -> bool {
        self.flows
            .cells
            .record_id(layout)
            .is_some_and(|record| !self.schema.record(record).variants.is_empty())
    }

    fn main_view(self, record: RecordId) -> View {
        schema::view(self.flows, self.schema, record, &Context::default())
    }

    fn record_report(self, record: RecordId, span: Span) -> TypeReport {
        let (outline, facts) = (self.outline(record, &self.main_view(record)), self.schema.record(record));
        let variant = |(variant, tag): &(RecordId, Option<Tag>)| Variant {
            name: self.title(*variant),
            selected_by: tag.as_ref().map(|tag| self.selector(tag)),
        };
        TypeReport {
            name: outline.title.clone(),
            span,
            is_global: false,
            kind: outline.kind,
            summary: [sentence::sentence(&outline)]
                .into_iter()
                .chain(outline.also.iter().take(2).map(|other| format!("also in {other}")))
                .collect::<Vec<_>>()
                .join("; "),
            certainty: if outline.unchecked.is_none() { Certainty::Proved } else { Certainty::Likely },
            fields: self.fields(record),
            count: facts.count.map(|count| self.name(count)),
            variants: facts.variants.iter().map(variant).collect(),
            embedded_in: facts
                .embeddings
                .iter()
                .map(|place| (self.title(place.container), self.name(place.member)))
                .collect(),
        }
    }

    /// For a pointer, an array of them, a ring's head, or a variable whose record has no name.
    fn global_report(self, symbol: Symbol) -> Option<TypeReport> {
        let (cell, name) = (self.flows.cells.find(Cell::Global(symbol))?, symbol.name.to_string());
        let is_head = self.schema.heads.iter().any(|head| head.cell == cell);
        let (fields, kind) = match self.flows.cells.embedded(cell) {
            Some(record) if self.flows.cells.record(record).is_nameless() => {
                (self.fields(record), ShapeKind::Cell)
            }
            _ if self.flows.cells.is_slot(cell) || is_head => {
                let steps = schema::steps_from(self.flows, self.schema, name.clone(), cell);
                let context = Context { loaded_from: vec![cell], ..Context::default() };
                let kind = match steps[0].targets[..] {
                    _ if self.schema.slot(cell).is_array || self.flows.cells.is_repeated(cell) => {
                        ShapeKind::Array
                    }
                    [record] => self.kind(&schema::view(self.flows, self.schema, record, &context)),
                    _ => ShapeKind::Cell,
                };
                (steps.iter().map(|step| self.field(step, &steps, false)).collect(), kind)
            }
            _ => return None,
        };
        let clauses = fields.iter().map(|field| {
            if field.name == name {
                field.summary.clone()
            } else {
                format!("`{}` {}", field.name, field.summary)
            }
        });
        let certainty = fields.iter().map(|field| field.certainty).max()?;
        let summary = clauses.take(3).collect::<Vec<_>>().join("; ");
        let span = ir::definition_span(self.db, symbol)?;
        Some(TypeReport {
            name,
            span,
            is_global: true,
            kind,
            summary,
            certainty,
            fields,
            count: None,
            variants: Vec::new(),
            embedded_in: Vec::new(),
        })
    }

    fn fields(self, record: RecordId) -> Vec<FieldReport> {
        let steps = schema::all_steps(self.flows, self.schema, record);
        let view = self.main_view(record);
        let is_link = |step: &Step| {
            view.backbone
                .iter()
                .chain(view.others.iter().flat_map(|(_, links)| links))
                .any(|link| link.name == step.name)
        };
        steps.iter().map(|step| self.field(step, &steps, is_link(step))).collect()
    }

    fn selector(self, tag: &Tag) -> Selector {
        Selector {
            field: self.name(tag.cell),
            values: tag.values.iter().map(|&value| value as i64).collect(),
        }
    }

    fn field(self, step: &Step, beside: &[Step], is_of_node: bool) -> FieldReport {
        let slot = self.schema.slot(step.cell);
        let prefix = |name: &str| name.rsplit_once('.').map_or(0, |(prefix, _)| prefix.len());
        let name = |cell: CellId| {
            let near = beside.iter().filter(|other| other.cell == cell);
            near.max_by_key(|other| other.name[..prefix(&other.name)] == step.name[..prefix(&step.name)])
                .map(Step::title)
        };
        let mut of: Vec<String> = slot.of.iter().filter_map(|&cell| name(cell)).collect();
        if of.is_empty() {
            of.extend(slot.of.iter().map(|&cell| self.name(cell)));
        }
        let unchecked = self.unchecked(step);
        let is_link = slot.structure.filter(|&at| self.schema.structures[at].links.contains(&step.cell));
        let mut report = FieldReport {
            name: step.title(),
            role: step.role,
            of,
            certainty: if unchecked.is_none() { Certainty::Proved } else { Certainty::Likely },
            unchecked: unchecked.and_then(|unchecked| self.doubt(unchecked).1),
            targets: step.targets.iter().map(|&target| self.title(target)).collect(),
            end: is_link.map(|at| self.schema.structures[at].end),
            is_array: slot.is_array,
            length: slot.length.map(|cell| self.name(cell)),
            capacity: slot.capacity.map(|cell| self.name(cell)),
            selected_by: step.tag.as_ref().map(|tag| self.selector(tag)),
            summary: String::new(),
            evidence: slot.clues.iter().filter_map(|&clue| self.cite(clue)).collect(),
        };
        report.summary = self.summary(step, &report, is_of_node);
        report
    }

    fn summary(self, step: &Step, field: &FieldReport, is_of_node: bool) -> String {
        let slot = self.schema.slot(step.cell);
        let targets = |article: &str, otherwise: &str| {
            if field.targets.is_empty() {
                otherwise.to_owned()
            } else {
                format!("{article}{}", some_of(&field.targets))
            }
        };
        let whole = || match self.contents(step.cell) {
            Some(contents) => format!("{contents}{}", targets(" of ", "")),
            None => targets("one ", if slot.is_array { "a buffer" } else { "one block" }),
        };
        let mut summary = match step.role {
            Role::Owns if field.end.is_some() && is_of_node => {
                let kind = self.kind(&View { structure: slot.structure, ..View::default() });
                match kind {
                    ShapeKind::List | ShapeKind::Ring => {
                        format!("owns the rest of the {}", sentence::noun(kind, false))
                    }
                    ShapeKind::Dag => "leads to more nodes, which others may share".to_owned(),
                    _ if slot.is_array => "owns an array of subtrees".to_owned(),
                    _ => "owns a subtree".to_owned(),
                }
            }
            Role::Owns => format!("owns {}", whole()),
            Role::BackLink if slot.is_to_link => format!(
                "is the address of the {} that leads here",
                some_of(&field.of).replace(" and ", " or ")
            ),
            Role::BackLink => format!("is the back link of {}", listed(&field.of)),
            Role::Shortcut if slot.is_last => format!(
                "keeps the last {} of {}",
                if slot.is_to_link { "link" } else { "node" },
                listed(&field.of)
            ),
            Role::Shortcut => format!("points into what {} owns", listed(&field.of)),
            Role::Counted => format!("holds a counted reference to {}", targets("a ", "a block")),
            Role::Borrowed if self.flows.holds_only_constants(step.cell) => {
                "points at static data".to_owned()
            }
            Role::Borrowed => format!("borrows {} that may be shared", targets("a ", "a block")),
            Role::Unknown => return format!("is unknown: {NEVER_SET}"),
        };
        summary.extend(field.length.iter().map(|length| format!(", indexed below `{length}`")));
        summary.extend(field.capacity.iter().map(|capacity| format!(", sized by `{capacity}`")));
        summary.extend(
            field
                .selected_by
                .iter()
                .map(|tag| format!(", when `{}` is {}", tag.field, alternatives(&tag.values))),
        );
        summary
    }

    fn cite(self, clue: Clue) -> Option<Note> {
        let what = match clue.reason {
            Reason::ReleasedWithHolder => "releases it with its holder",
            Reason::Released => "releases it",
            Reason::GetsNew => "stores a new block",
            Reason::Inserted => "links a node in",
            Reason::Walked => "walks along it",
            Reason::Inverts => "points it back",
            Reason::Inverted => "sets its back link",
            Reason::FollowsEnd => "appends behind it",
            Reason::Copies => "stores a copy of another pointer",
            Reason::GetsCallers => "stores what its caller passed",
            Reason::GetsOther => "stores an address",
            Reason::Shares => "shares what it points at",
        };
        let Some(spot) = schema::spot_of(self.db, clue) else {
            let variable = self.flows.symbol(clue.code);
            return Some(Note {
                span: ir::definition_span(self.db, variable)?,
                message: format!("the initialiser of `{}` {what}", variable.name),
            });
        };
        let span = place_of(self.db, spot)?.span;
        let code = quote(self.db, &span).map(|code| format!(": `{code}`")).unwrap_or_default();
        Some(Note { message: format!("`{}` {what}{code}", spot.function.name), span })
    }
}

fn alternatives(values: &[i64]) -> String {
    match values {
        [_, _, _, _, _, ..] => format!("one of {} values", values.len()),
        _ => values.iter().map(i64::to_string).collect::<Vec<_>>().join(" or "),
    }
}
