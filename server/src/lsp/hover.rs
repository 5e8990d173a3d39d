//! Hovers, as Markdown or as plain text.

use base64::Engine;
use heapshape_analysis::Cancelled;
use tower_lsp::lsp_types::{Hover, HoverContents, MarkupContent, MarkupKind, Position};

use super::view::View;
use crate::draw::{self, Theme};

pub fn at(view: &mut View, position: Position, theme: Theme) -> Result<Option<Hover>, Cancelled> {
    let offset = view.offset(position)?;
    let Some(hover) = view.snapshot.hover(&view.path, offset)? else { return Ok(None) };
    let markdown = view.abilities.markdown;
    let sentence = |text: &String| if markdown { escape_prose(text) } else { text.clone() };
    let code = |text: &str| if markdown { fence(text) } else { text.trim_end().to_owned() };

    let mut blocks = vec![sentence(&hover.headline)];
    blocks.extend((!hover.formulas.is_empty()).then(|| code(&hover.formulas.join("\n"))));
    blocks.extend(hover.details.iter().map(sentence));
    blocks.extend(hover.picture.map(|picture| match markdown && view.abilities.hover_images {
        true => {
            let encoded = base64::engine::general_purpose::STANDARD.encode(draw::svg(&picture, theme));
            format!("![the heap](data:image/svg+xml;base64,{encoded})")
        }
        false => code(&draw::text(&picture)),
    }));
    let kind = if markdown { MarkupKind::Markdown } else { MarkupKind::PlainText };
    Ok(Some(Hover {
        contents: HoverContents::Markup(MarkupContent { kind, value: blocks.join("\n\n") }),
        range: if view.contains(&hover.span) { Some(view.range(&hover.span)?) } else { None },
    }))
}

/// Keeps what stands between backticks as code, and all the rest as text, whatever the source held.
fn escape_prose(text: &str) -> String {
    let text = text.replace(['\r', '\n'], " ");
    let pieces: Vec<_> = text.split('`').collect();
    let mut escaped = String::new();
    for (index, piece) in pieces.iter().enumerate() {
        let is_code = index % 2 == 1 && index + 1 < pieces.len();
        if !is_code {
            for character in piece.chars() {
                escaped.extend("\\*_[]<&~".contains(character).then_some('\\'));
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
        assert_eq!(fence("a\n```\nb\n"), "````text\na\n```\nb\n````");
    }
}
