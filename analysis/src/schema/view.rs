//! What the schema says of a pointer to one record: its structure, and the roles of its fields.

use super::flows::{Cell, CellId, Flows, Origin, RecordId};
use super::model::{Embedding, Role, Schema, Tag};
use crate::sets::add_new;

/// A field of a record, as a way to other blocks.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Step {
    /// As the record's user writes it: `next`, `entry.next`.
    pub name: String,
    /// A slot, or an embedded link that holds a ring.
    pub cell: CellId,
    pub role: Role,
    pub holds: bool,
    /// How many arrays lie between the field and the cell.
    pub depth: usize,
    pub targets: Vec<RecordId>,
    pub tag: Option<Tag>,
}

impl Step {
    pub fn title(&self) -> String {
        self.name.clone() + &"[]".repeat(self.depth)
    }
}

/// All but the links by which a record is a node of an embedded structure.
pub(crate) fn steps(flows: &Flows, schema: &Schema, record: RecordId) -> Vec<Step> {
    steps_where(flows, schema, record, |path| embedding_of(flows, schema, path).is_none())
}

pub(crate) fn all_steps(flows: &Flows, schema: &Schema, record: RecordId) -> Vec<Step> {
    steps_where(flows, schema, record, |_| true)
}

fn steps_where(
    flows: &Flows,
    schema: &Schema,
    record: RecordId,
    is_wanted: impl Fn(&[CellId]) -> bool,
) -> Vec<Step> {
    let mut steps = Vec::new();
    for (field, path) in flows.cells.pointers(record).filter(|(_, path)| is_wanted(path)) {
        let name = field.name.replace("[]", "");
        let found = match path[..] {
            [.., head, _] if schema.heads.iter().any(|known| known.cell == head) => steps_from(
                flows,
                schema,
                name.rsplit_once('.').map_or("", |(outer, _)| outer).to_owned(),
                head,
            ),
            [.., leaf] => steps_from(flows, schema, name, leaf),
            [] => continue,
        };
        let tag = path.iter().find_map(|&member| schema.slot(member).tag.as_ref());
        for mut step in found {
            if matches!(path[..], [.., outer, _] if is_lent(flows, schema, step.cell, outer)) {
                (step.role, step.holds) = (Role::Borrowed, false);
            }
            add_new(&mut steps, Step { tag: tag.cloned(), ..step });
        }
    }
    steps
}

/// Whether this embedded copy of an owner only gets copies of the one that is released.
pub(super) fn is_lent(flows: &Flows, schema: &Schema, cell: CellId, outer: CellId) -> bool {
    let slot = schema.slot(cell);
    let is_released_elsewhere = !slot.released_in.is_empty() && !slot.released_in.contains(&outer);
    slot.role == Role::Owns
        && slot.structure.is_none()
        && is_released_elsewhere
        && flows.contents(cell).contains(&Origin::Loaded(cell))
}

/// A cell, and the elements of the arrays below it.
pub(crate) fn steps_from(flows: &Flows, schema: &Schema, name: String, cell: CellId) -> Vec<Step> {
    let elements = |&array: &CellId| {
        flows
            .cells
            .find(Cell::Elements(array))
            .filter(|&elements| schema.slot(array).is_array && schema.slot(elements).role != Role::Unknown)
    };
    let cells = std::iter::successors(Some(cell), elements);
    cells.enumerate().map(|(depth, cell)| step(schema, name.clone(), cell, depth)).collect()
}

pub(crate) fn step(schema: &Schema, name: String, cell: CellId, depth: usize) -> Step {
    let slot = schema.slot(cell);
    Step { name, cell, role: slot.role, holds: slot.holds(), depth, targets: slot.targets.clone(), tag: None }
}

/// The embedded link record, if the path ends at one of its links.
fn embedding_of(flows: &Flows, schema: &Schema, path: &[CellId]) -> Option<Embedding> {
    let [.., member, leaf] = *path else { return None };
    let part = flows.cells.embedded(member).filter(|part| schema.slot(leaf).targets.contains(part))?;
    schema.record(part).embeddings.iter().copied().find(|embedding| embedding.member == member)
}

/// How the code at hand comes by a pointer, and where it goes from there.
#[derive(Default)]
pub(crate) struct Context {
    pub loaded_from: Vec<CellId>,
    pub follows: Vec<CellId>,
    /// The embedded links that it takes the address of.
    pub embeds: Vec<CellId>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct View {
    /// `None` where the backbone is only borrowed links, or empty.
    pub structure: Option<usize>,
    pub backbone: Vec<Step>,
    /// Borrowed pointers of other records lead back to it too.
    pub is_part_of_graph: bool,
    /// The backbones of the other structures that the record is in.
    pub others: Vec<(Option<usize>, Vec<Step>)>,
    /// The other fields, but for the links of other structures.
    pub fields: Vec<Step>,
}

impl View {
    pub fn links(&self) -> Vec<CellId> {
        self.backbone.iter().map(|step| step.cell).collect()
    }
}

pub(crate) fn view(flows: &Flows, schema: &Schema, record: RecordId, context: &Context) -> View {
    let own = steps(flows, schema, record);
    let mut views: Vec<(Option<CellId>, View)> = Vec::new();
    for (at, structure) in
        schema.structures.iter().enumerate().filter(|(_, structure)| structure.records.contains(&record))
    {
        let others = structure
            .records
            .iter()
            .filter(|&&other| other != record)
            .flat_map(|&other| steps(flows, schema, other));
        let is_back = |step: &Step| {
            step.role == Role::BackLink
                && schema.slot(step.cell).of.iter().any(|link| structure.links.contains(link))
        };
        let (backbone, back): (Vec<Step>, Vec<Step>) = own
            .iter()
            .cloned()
            .chain(others)
            .filter(|step| structure.links.contains(&step.cell) || is_back(step))
            .partition(|step| step.role != Role::BackLink);
        views.push((None, View { structure: Some(at), backbone, fields: back, ..View::default() }));
    }
    for (field, path) in flows.cells.pointers(record) {
        let Some((embedding, &leaf)) = embedding_of(flows, schema, &path).zip(path.last()) else { continue };
        let (link, member) = (step(schema, field.name.replace("[]", ""), leaf, 0), Some(embedding.member));
        let Some(structure) = schema.slot(leaf).structure else { continue };
        let at = views
            .iter()
            .position(|(known, view)| (*known, view.structure) == (member, Some(structure)))
            .unwrap_or_else(|| {
                views.push((member, View { structure: Some(structure), ..View::default() }));
                views.len() - 1
            });
        let view = &mut views[at].1;
        if link.holds { view.backbone.push(link) } else { view.fields.push(link) }
    }
    views.retain(|(_, view)| !view.backbone.is_empty());
    let shared = borrowed_backbone(flows, schema, record, &own);
    let followed = |steps: &[Step]| steps.iter().filter(|step| context.follows.contains(&step.cell)).count();
    let rank = |(at, (member, view)): &(usize, (Option<CellId>, View))| {
        let is_source = context.loaded_from.iter().any(|&cell| schema.slot(cell).structure == view.structure);
        let is_used = member.map_or(followed(&view.backbone) + followed(&view.fields) > 0, |member| {
            context.embeds.contains(&member)
        });
        (
            is_source && member.is_none(),
            is_used,
            member.is_none(),
            view.backbone.len(),
            std::cmp::Reverse(*at),
        )
    };
    let mut others: Vec<_> = views.iter().map(|(_, view)| (view.structure, view.backbone.clone())).collect();
    others.extend((!shared.is_empty()).then(|| (None, shared.clone())));
    let mut view = match views.into_iter().enumerate().max_by_key(rank) {
        Some(best) if rank(&best).0 || followed(&shared) <= followed(&best.1.1.backbone).min(1) => best.1.1,
        Some((_, (_, own))) => {
            View { is_part_of_graph: true, backbone: [shared, own.backbone].concat(), ..View::default() }
        }
        _ => View {
            is_part_of_graph: is_borrowed_from_below(flows, schema, record),
            backbone: shared,
            ..View::default()
        },
    };
    others.retain(|(_, backbone)| backbone.iter().all(|step| !view.backbone.contains(step)));
    view.others = others;
    let tagged = schema.record(record).variants.iter().filter(|(_, tag)| tag.is_some());
    let variants = tagged.flat_map(|&(variant, _)| steps(flows, schema, variant));
    for step in own.iter().cloned().chain(variants) {
        let is_other_link = |link: &CellId| {
            schema
                .structures
                .iter()
                .any(|structure| structure.links.contains(link) && structure.records.contains(&record))
        };
        let is_elsewhere = is_other_link(&step.cell)
            || step.role == Role::BackLink && schema.slot(step.cell).of.iter().any(is_other_link);
        if !is_elsewhere && !view.backbone.iter().any(|link| link.name == step.name) {
            add_new(&mut view.fields, step);
        }
    }
    view
}

/// The fields that lead to more of a record without owning it: directly, or from a block that it owns.
fn borrowed_backbone(flows: &Flows, schema: &Schema, record: RecordId, own: &[Step]) -> Vec<Step> {
    let is_declared = |step: &Step| flows.cells.field(step.cell).is_none_or(|field| field.pointee.is_some());
    let returns = |step: &Step| step.role == Role::Borrowed && step.targets == [record] && is_declared(step);
    let mut backbone: Vec<Step> = own.iter().filter(|step| returns(step)).cloned().collect();
    for step in own.iter().filter(|step| step.holds && is_declared(step) && !step.targets.contains(&record)) {
        for back in step.targets.iter().flat_map(|&target| steps(flows, schema, target)).filter(returns) {
            add_new(&mut backbone, step.clone());
            add_new(&mut backbone, back);
        }
    }
    backbone
}

/// Whether any block that a record leads to, other than one of its own type, borrows such a record.
fn is_borrowed_from_below(flows: &Flows, schema: &Schema, record: RecordId) -> bool {
    let (mut reached, mut next) = (vec![record], 0);
    while let Some(&at) = reached.get(next) {
        next += 1;
        for step in steps(flows, schema, at).into_iter().filter(|step| step.role != Role::BackLink) {
            if at != record && !step.holds && step.targets.contains(&record) {
                return true;
            }
            step.targets.into_iter().for_each(|target| add_new(&mut reached, target));
        }
    }
    false
}
