//! The requests behind a heap panel: the heap at a position, and along a finding's path.

use heapshape_analysis::{Cancelled, Picture};
use serde::Serialize;
use tower_lsp::lsp_types::{Location, Position};

use super::view::View;
use crate::draw::{self, Theme};

#[derive(Default, Serialize)]
pub struct Drawing {
    pub svg: String,
    pub text: String,
}

#[derive(Serialize)]
pub struct Trace {
    code: &'static str,
    message: String,
    steps: Vec<Step>,
}

#[derive(Serialize)]
struct Step {
    location: Location,
    message: String,
    #[serde(flatten)]
    drawing: Drawing,
}

fn drawing(picture: &Picture, theme: Theme) -> Drawing {
    Drawing { svg: draw::svg(picture, theme), text: draw::text(picture) }
}

pub fn heap(view: &mut View, position: Position, theme: Theme) -> Result<Option<Drawing>, Cancelled> {
    let offset = view.offset(position)?;
    Ok(view.snapshot.picture(&view.path, offset)?.map(|picture| drawing(&picture, theme)))
}

/// Of the finding at the position, or else of the first on its line.
pub fn trace(view: &mut View, position: Position, theme: Theme) -> Result<Option<Trace>, Cancelled> {
    let report = view.snapshot.report(&view.path)?;
    let mut on_line = Vec::new();
    for (index, finding) in report.findings.iter().enumerate() {
        let range = view.range(&finding.span)?;
        if view.settings.shows(finding) && (range.start.line..=range.end.line).contains(&position.line) {
            on_line.push((!(range.start..=range.end).contains(&position), index));
        }
    }
    let Some((_, index)) = on_line.into_iter().min() else { return Ok(None) };
    let finding = &report.findings[index];
    let pictures = view.snapshot.trace_pictures(&view.path, index)?;
    let mut steps = Vec::new();
    for (number, step) in finding.trace.iter().enumerate() {
        let drawing = pictures.get(number).map(|picture| drawing(picture, theme)).unwrap_or_default();
        let message = step.message.clone();
        steps.extend(view.location(&step.span)?.map(|location| Step { location, message, drawing }));
    }
    Ok(Some(Trace { code: finding.code.name(), message: finding.message.clone(), steps }))
}
