//! Hovers, as Markdown or as plain text.

use base64::Engine;
use heapshape_analysis::{Cancelled, Note};
use tower_lsp::lsp_types::{Hover, HoverContents, MarkupContent, MarkupKind, Position};

use super::view::View;
use crate::draw::{self, Theme};

pub fn at(view: &mut View, position: Position, theme: Theme) -> Result<Option<Hover>, Cancelled> {
    let offset = view.offset(position)?;
    let Some(hover) = view.snapshot.hover(&view.path, offset)? else { return Ok(None) };
    let markdown = view.abilities.markdown;
    let sentence = |text: &String| if markdown { escape_prose(text) } else { text.clone() };
    let code = |text: &str| if markdown { fence(text) } else { text.trim_end().to_owned() };

    let formulas = (!hover.formulas.is_empty()).then(|| code(&hover.formulas.join("\n")));
    let details: Vec<_> = hover.details.iter().map(sentence).collect();
    let links = hover.links.iter().map(|link| link_line(view, link)).collect::<Result<Vec<_>, _>>()?;
    let links = (!links.is_empty()).then(|| links.join("\n"));
    let picture = hover.picture.map(|picture| match markdown && view.abilities.hover_images {
        true => {
            let encoded = base64::engine::general_purpose::STANDARD.encode(draw::svg(&picture, theme));
            format!("![the heap](data:image/svg+xml;base64,{encoded})")
        }
        false => code(&draw::text(&picture)),
    });

    let mut blocks = vec![sentence(&hover.headline)];
    // Of a loop or a function the formulas are the answer; of a pointer or a record, the picture is.
    if hover.shape.is_none() && formulas.is_some() {
        blocks.extend(formulas.into_iter().chain(details).chain(links).chain(picture));
    } else {
        blocks.extend(picture.into_iter().chain(details).chain(links).chain(formulas));
    }
    let kind = if markdown { MarkupKind::Markdown } else { MarkupKind::PlainText };
    Ok(Some(Hover {
        contents: HoverContents::Markup(MarkupContent { kind, value: blocks.join("\n\n") }),
        range: if view.contains(&hover.span) { Some(view.range(&hover.span)?) } else { None },
    }))
}

/// Only a client that renders images gets a URI: the others would show all of it.
fn link_line(view: &mut View, link: &Note) -> Result<String, Cancelled> {
    let line = view.range(&link.span)?.start.line + 1;
    let place = format!("{}:{line}", view.file_name(&link.span.path));
    if !view.abilities.markdown {
        return Ok(format!("- {} ({place})", link.message));
    }
    let (message, place) = (escape_prose(&link.message), escape_prose(&place));
    Ok(match view.documents.uri(&link.span.path).filter(|_| view.abilities.hover_images) {
        Some(uri) => {
            let target = uri.as_str().replace('(', "%28").replace(')', "%29");
            format!("- {message} [{place}]({target}#L{line})")
        }
        None => format!("- {message} ({place})"),
    })
}

/// Keeps what stands between backticks as code, and all the rest as text, whatever the source held.
fn escape_prose(text: &str) -> String {
    let text = text.replace(['\r', '\n'], " ");
    let pieces: Vec<_> = text.split('`').collect();
    let mut escaped = String::new();
    for (index, piece) in pieces.iter().enumerate() {
        let is_code = index % 2 == 1 && index + 1 < pieces.len();
        if !is_code {
            for (at, character) in piece.char_indices() {
                // Inside a word `_` means nothing, and Neovim would show the backslash.
                let is_inert = character == '_'
                    && piece[..at].ends_with(char::is_alphanumeric)
                    && piece[at + 1..].starts_with(char::is_alphanumeric);
                escaped.extend(("\\*_[]<&~".contains(character) && !is_inert).then_some('\\'));
                escaped.push(character);
            }
        } else if !piece.is_empty() {
            // Two backticks in a row would open a span that only two can close.
            let gap = if escaped.ends_with('`') { " " } else { "" };
            escaped.push_str(&format!("{gap}`{piece}`"));
        }
    }
    escaped
}

fn fence(code: &str) -> String {
    let longest_run = code.split(|character| character != '`').map(str::len).max().unwrap_or(0);
    let fence = "`".repeat(longest_run.max(2) + 1);
    format!("{fence}text\n{}\n{fence}", code.trim_end())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn source_text_stays_text() {
        assert_eq!(escape_prose("list along `*next_p`, not shared"), "list along `*next_p`, not shared");
        assert_eq!(escape_prose("`a[\"`![x](y)<b>\"]` is"), "`a[\"`!\\[x\\](y)\\<b>\"\\] is");
        assert_eq!(escape_prose("`a``b\n\n<i>`"), "`a` `b  <i>`");
        assert_eq!(escape_prose("_my_list_.c"), "\\_my_list\\_.c");
        assert_eq!(fence("a\n```\nb\n"), "````text\na\n```\nb\n````");
    }
}
