//! The page as text: a paragraph for each type, and a line for each field.

use heapshape_analysis::{FieldReport, Role, Span, TypeReport};
use unicode_width::UnicodeWidthStr;

use super::{NO_TYPES, Page, Section, folded_fields, values};
use crate::names;

/// Spells a span as `list.c:12`.
type Place<'a> = &'a mut dyn FnMut(&Span) -> String;

pub fn text(page: &Page, place: Place) -> String {
    let is_detailed = page.focus.is_some();
    let mut paragraphs = Vec::new();
    for section in page.subjects().chunk_by(|one, next| Section::of(one) == Section::of(next)) {
        if !is_detailed {
            let title = format!("{} ({})", heading(Section::of(section[0])), section.len());
            paragraphs.push(format!("{title}\n{}\n", "=".repeat(title.len())));
        }
        paragraphs.extend(section.iter().map(|report| paragraph(report, is_detailed, place)));
    }
    if paragraphs.is_empty() { format!("{NO_TYPES}\n") } else { paragraphs.join("\n") }
}

fn heading(section: Section) -> &'static str {
    match section {
        Section::Structures => "Linked structures",
        Section::Owners => "Records that own memory",
        Section::Others => "Other records",
        Section::Globals => "Globals",
    }
}

fn paragraph(report: &TypeReport, is_detailed: bool, place: Place) -> String {
    let mut lines = vec![format!("{}  {}", report.name, place(&report.span))];
    // A global's sentence only repeats its fields.
    if !report.is_global {
        lines.push(format!("  {}", report.summary));
    }
    lines.extend(report.count.iter().map(|count| format!("  `{count}` counts its holders")));
    lines.extend(
        report.embedded_in.iter().map(|(name, member)| format!("  embedded in `{name}` as `{member}`")),
    );
    lines.extend(report.variants.iter().map(|variant| match &variant.selected_by {
        Some(tag) => format!("  starts a `{}` when `{}` is {}", variant.name, tag.field, values(tag)),
        None => format!("  may start a `{}`", variant.name),
    }));

    let fields = if is_detailed { report.fields.clone() } else { folded_fields(report) };
    let name_width = fields.iter().map(|field| field.name.width()).max().unwrap_or(0);
    for field in &fields {
        let padding = " ".repeat(name_width - field.name.width());
        // With no role there is nothing to be certain of.
        let certainty = if field.role == Role::Unknown { "" } else { names::proof(field.certainty) };
        let doubt = if is_detailed { None } else { brief_doubt(field, place) }.unwrap_or_default();
        lines.push(format!("    {}{padding}  {certainty:6}  {}{doubt}", field.name, field.summary));
        if is_detailed {
            let doubt = field.unchecked.iter().map(|note| ("not proved: ", note));
            let notes = doubt.chain(field.evidence.iter().map(|note| ("", note)));
            lines.extend(
                notes.map(|(label, note)| format!("        {}: {label}{}", place(&note.span), note.message)),
            );
        }
    }
    lines.join("\n") + "\n"
}

/// The writer is the first name that the note quotes.
fn brief_doubt(field: &FieldReport, place: Place) -> Option<String> {
    let note = field.unchecked.as_ref().filter(|_| field.role != Role::Unknown)?;
    let writer = note.message.split('`').nth(1).map(|name| format!("`{name}`, ")).unwrap_or_default();
    Some(format!("  [unchecked: {writer}{}]", place(&note.span)))
}
