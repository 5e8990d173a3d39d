//! Finds what stands under the cursor, and tells of a loop's keyword or a function's name from their runs.

use std::path::Path;

use super::api::{Answer, Hover, Note, Parallelism, Picture, Shape, Verdict};
use super::report::{self, explain};
use super::scene::Scene;
use super::shape::shape_of;
use super::survey::contained;
use super::words::{listed, quote};
use super::{assumptions, contracts, formula, pointer, sites, sketch, types};
use crate::db::Db;
use crate::effects::{self, Access, SiteId};
use crate::exec;
use crate::heap::{State, Storage, Touch, Value};
use crate::ir::{self, BlockId, Definition, Function, FunctionPlaces, Operand, Point, Probe};
use crate::prepass;
use crate::source::Span;
use crate::verdict::Runs;

/// One function, ready to be asked about its points.
pub(super) struct Subject<'db> {
    db: &'db dyn Db,
    function: &'db Function,
    places: std::sync::Arc<FunctionPlaces>,
    contexts: Vec<std::sync::Arc<exec::Entry>>,
}

fn definition_at(db: &dyn Db, path: &Path, offset: u32) -> Option<Definition> {
    ir::definitions(db, path).into_iter().find(|definition| definition.whole.holds(offset))
}

pub(super) fn plain(span: Span, headline: String) -> Hover {
    Hover {
        span,
        headline,
        details: Vec::new(),
        formulas: Vec::new(),
        links: Vec::new(),
        shape: None,
        picture: None,
    }
}

pub(super) fn hover(db: &dyn Db, path: &Path, offset: u32) -> Option<Hover> {
    let of_type = || ir::named_at(db, path, offset).and_then(|(span, named)| types::hover(db, span, named));
    contained(|| in_function(db, path, offset).or_else(of_type)).ok()?
}

fn in_function(db: &dyn Db, path: &Path, offset: u32) -> Option<Hover> {
    let definition = definition_at(db, path, offset)?;
    if let Some((_, why)) = definition.error.clone() {
        return definition.name.holds(offset).then(|| plain(definition.name, format!("unknown ({why})")));
    }
    let (function, places) =
        (ir::function(db, definition.symbol)?.ok()?, ir::function_places(db, definition.symbol)?);
    let here = |span: &Span| *span.path == *path && span.holds(offset);
    let probes = places.probes.iter().filter(|probe| here(&probe.token));
    if let Some(probe) =
        probes.min_by_key(|probe| (probe.token.end == offset, probe.token.end - probe.token.start))
    {
        let known = prepass::known_at(db, function, &[probe.point]).pop()?;
        return Some(pointer::told(db, function, probe, &known).hover(db, probe));
    }
    match sites::starts(db, definition.symbol).into_iter().find(|(_, span)| here(span)) {
        Some((id, span)) => Some(Subject::new(db, &definition)?.site(id, span)),
        None if here(&definition.name) => Some(Subject::new(db, &definition)?.function(path, &definition)),
        None => None,
    }
}

pub(super) fn shape_hints(db: &dyn Db, path: &Path, start: u32, end: u32) -> Vec<Note> {
    let mut definitions = ir::definitions(db, path);
    definitions.retain(|definition| definition.whole.start <= end && start <= definition.whole.end);
    let hints =
        definitions.iter().filter_map(|definition| contained(|| hints(db, definition, start, end)).ok()?);
    hints.flatten().collect()
}

fn hints(db: &dyn Db, definition: &Definition, start: u32, end: u32) -> Option<Vec<Note>> {
    let (function, places) =
        (ir::function(db, definition.symbol)?.ok()?, ir::function_places(db, definition.symbol)?);
    let mut declared: Vec<&Probe> = Vec::new();
    for probe in places.probes.iter().filter(|probe| probe.token == probe.expression) {
        let Some(local) = probe.value.local().filter(|&local| function.local(local).name.is_some()) else {
            continue;
        };
        match declared.iter_mut().find(|known| known.value == Operand::Local(local)) {
            Some(known) if probe.token.start < known.token.start => *known = probe,
            Some(_) => {}
            None => declared.push(probe),
        }
    }
    declared.retain(|probe| (start..=end).contains(&probe.token.start));
    let known =
        prepass::known_at(db, function, &declared.iter().map(|probe| probe.point).collect::<Vec<_>>());
    let hint = |(probe, known): (&Probe, &prepass::Known)| {
        Some(Note { span: probe.token.clone(), message: pointer::told(db, function, probe, known).hint()? })
    };
    Some(declared.into_iter().zip(&known).filter_map(hint).collect())
}

pub(super) fn picture(db: &dyn Db, path: &Path, offset: u32) -> Option<Picture> {
    let definition = definition_at(db, path, offset)?;
    let answer = contained(|| {
        let subject = Subject::new(db, &definition)?;
        let text = crate::source::text(db, path).ok()?;
        let line = text.get(..offset as usize)?.rfind(['\n', '\r']).map_or(0, |at| at as u32 + 1);
        let blocks = (0..).map(BlockId).zip(&subject.places.instrs);
        let places = blocks.flat_map(|(block, places)| {
            (0..).zip(places).map(move |(index, place)| (Point { block, index }, &place.span))
        });
        // The first instruction of the cursor's line, or else of the next line that has code.
        let later: Vec<_> = places.filter(|(_, span)| span.start >= line).collect();
        let first = later.iter().map(|(_, span)| span.start).min()?;
        let line_end =
            text.get(first as usize..)?.find(['\n', '\r']).map_or(u32::MAX, |at| first + at as u32);
        let point = later.iter().filter(|(_, span)| span.start <= line_end).map(|(point, _)| *point).min()?;
        let scenes = subject.scenes(subject.states(&[point]).into_iter().map(|(_, state)| state).collect());
        (!scenes.is_empty()).then(|| sketch::picture(&scenes))
    });
    answer.ok()?
}

impl<'db> Subject<'db> {
    fn new(db: &'db dyn Db, definition: &Definition) -> Option<Self> {
        let (function, places) =
            (ir::function(db, definition.symbol)?.ok()?, ir::function_places(db, definition.symbol)?);
        let contexts = Runs::of(db, definition.symbol).whole_contexts(db);
        Some(Self { db, function, places, contexts })
    }

    /// `None` unless every call of the function is one that a run from `main` has followed.
    pub fn closed(db: &'db dyn Db, function: &'db Function) -> Option<Self> {
        let evidence = Some(Runs::of(db, function.symbol)).filter(|evidence| evidence.closed)?;
        let (contexts, places) = (evidence.whole_contexts(db), ir::function_places(db, function.symbol)?);
        Some(Self { db, function, places, contexts })
    }

    /// Why the states at a point may not be all.
    fn doubt(&self) -> Option<String> {
        let standings = self.contexts.iter().map(|entry| exec::outcome(self.db, entry));
        let trouble = standings
            .filter(|outcome| outcome.failed || outcome.verdict.is_partial() && !outcome.verdict.has_gap())
            .find_map(|outcome| outcome.verdict.trouble);
        trouble.map(|trouble| explain(self.db, trouble, self.function.symbol).1)
    }

    fn states(&self, points: &[Point]) -> Vec<(Point, State)> {
        let contexts = self.contexts.iter().filter(|entry| !exec::outcome(self.db, entry).failed);
        let watched =
            || self.places.probes.iter().map(|probe| probe.point).chain(points.iter().copied()).collect();
        let seen = contexts.flat_map(|entry| exec::replay(self.db, entry, self.function.symbol, watched()));
        seen.filter(|(point, _)| points.contains(point)).cloned().collect()
    }

    fn scenes(&self, states: Vec<State>) -> Vec<Scene> {
        let names: Vec<_> = self
            .function
            .locals
            .iter()
            .map(|local| {
                local.name.map(|name| {
                    (name.to_string(), matches!(local.home, ir::Home::Memory(_)), local.pointee.is_some())
                })
            })
            .collect();
        Scene::summarise(states, &names, exec::walked_edges(self.db))
    }

    /// The states at a probe, each with its value as one more variable.
    fn probed(&self, probe: &Probe, states: &[(Point, State)]) -> Vec<State> {
        let with_value = |(_, state): &(Point, State)| {
            let mut state = state.clone();
            let value = match probe.value {
                Operand::Local(local) => state.variables[local.0 as usize],
                Operand::Global(symbol) => state.global(symbol).unwrap_or(Value::Data),
                Operand::Int(0) => Value::NULL,
                Operand::Text(text) => state.add_block(exec::literal(text)),
                _ => Value::Data,
            };
            state.variables.push(value);
            state
        };
        states.iter().filter(|(point, _)| *point == probe.point).map(with_value).collect()
    }

    /// `None` if the runs that get there may not be all, or there are none.
    pub fn shape(&self, probe: &Probe) -> Option<Shape> {
        self.doubt().is_none().then_some(())?;
        let states =
            Some(self.probed(probe, &self.states(&[probe.point]))).filter(|states| !states.is_empty())?;
        let expression = quote(self.db, &probe.expression).or_else(|| quote(self.db, &probe.token));
        let mut shape = shape_of(
            expression.as_deref().unwrap_or("p"),
            &states,
            probe.pointee,
            exec::walked_edges(self.db),
        );
        // What comes from code that was not followed may be NULL, and a freed block keeps no trace of that.
        let is_freed = |state: &State| {
            let target = state.variables.last().and_then(|value| value.node());
            target.is_some_and(|id| state.node(id).any_header(|header| header.storage == Storage::Freed))
        };
        let has_gap = || self.contexts.iter().any(|entry| exec::outcome(self.db, entry).verdict.has_gap());
        if states.iter().any(is_freed) && has_gap() {
            shape.null = Answer::Maybe;
        }
        // What no run has built is for the schema to tell.
        (!shape.assumed || probe.pointee.is_none_or(|pointee| !pointee.has_pointers())).then_some(shape)
    }

    fn site(&self, id: SiteId, span: Span) -> Hover {
        let (site, _) = sites::site(self.db, self.function.symbol, id, span);
        let verdict = match site.verdict {
            Parallelism::Parallel => "parallel",
            Parallelism::Sequential => "sequential",
            Parallelism::Unknown => "not proved parallel",
        };
        let mut hover = plain(site.span, format!("{verdict}: {}", site.explanation));
        if let (SiteId::Loop(at), None) = (id, self.doubt()) {
            let states = self.states(&[Point { block: self.function.loops[at].head, index: 0 }]);
            let scenes = self.scenes(states.into_iter().map(|(_, state)| state).collect());
            hover.formulas = formula::disjunction("invariant", &scenes);
            hover.picture = (!scenes.is_empty()).then(|| sketch::picture(&scenes));
        }
        hover.links = assumptions::links(&site.assumptions);
        hover
    }

    fn function(&self, path: &Path, definition: &Definition) -> Hover {
        let own = report::report(self.db, path)
            .functions
            .into_iter()
            .find(|function| function.span == definition.name);
        let headline = match own.as_ref().map(|own| (own.verdict, &own.reason)) {
            Some((Verdict::Safe, _)) => "proved memory safe".to_owned(),
            Some((Verdict::Unsafe, _)) => "unsafe: a path through it ends in a memory fault".to_owned(),
            Some((_, Some(reason))) => format!("unknown ({})", reason.message),
            _ => "unknown".to_owned(),
        };
        let mut hover = plain(definition.name.clone(), headline);
        hover.details = contracts::sentences(self.db, self.function);
        let entries: Vec<_> =
            self.contexts.iter().filter(|entry| entry.function == definition.symbol).cloned().collect();
        if self.doubt().is_none() && !entries.is_empty() {
            let accesses = effects::accesses(self.db, self.function, &entries);
            hover.details.extend(accesses.iter().flat_map(|accesses| effect_sentences(accesses)));
            let before = self.scenes(entries.iter().map(|entry| entry.state.clone()).collect());
            let result = [Some(("result".to_owned(), false, self.function.result_pointee.is_some()))];
            let names: Vec<_> = self.function.locals[..self.function.params as usize]
                .iter()
                .map(|param| param.name.map(|name| (format!("old({name})"), false, param.pointee.is_some())))
                .chain(result)
                .collect();
            let after = entries.iter().flat_map(|entry| exec::exits_with_arguments(self.db, entry)).collect();
            let after = Scene::summarise(after, &names, exec::walked_edges(self.db));
            hover.formulas =
                [formula::disjunction("before", &before), formula::disjunction("after", &after)].concat();
        }
        hover.links = own.map_or(Vec::new(), |own| assumptions::links(&own.assumptions));
        hover
    }
}

fn effect_sentences(accesses: &[Access]) -> Vec<String> {
    let mut sentences = Vec::new();
    let same = |left: &Access, right: &Access| matches!((left, right), (Access::Region { touch, root, .. }, Access::Region { touch: also, root: same, .. }) if (touch, root) == (also, same));
    for group in accesses.chunk_by(same) {
        let fields: Vec<String> = group
            .iter()
            .filter_map(|access| {
                if let Access::Region { field, .. } = access {
                    field.map(|field| field.to_string())
                } else {
                    None
                }
            })
            .collect();
        sentences.push(match group[0] {
            Access::Hidden(what) => format!("Involves {what}."),
            Access::Region { touch: Touch::Free, root, .. } => {
                format!("Frees blocks that `{root}` leads to.")
            }
            Access::Region { touch, root, .. } => {
                let verb = if touch == Touch::Read { "Reads" } else { "Writes" };
                match &fields[..] {
                    [] => format!("{verb} what `{root}` leads to."),
                    [only] if **root == *only => format!("{verb} `{root}`."),
                    _ => format!("{verb} {} in what `{root}` leads to.", listed(&fields)),
                }
            }
        });
    }
    sentences.extend(accesses.is_empty().then(|| "Touches nothing of its caller's heap.".to_owned()));
    sentences
}
