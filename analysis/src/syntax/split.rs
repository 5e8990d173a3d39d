//! Cuts tokens into top-level items, so that broken code costs only the item that holds it.

use std::sync::Arc;

use super::names::{declarator_name, declared, specifiers};
use super::words::{Class, Scan, tag_head};
use super::{Code, Item};
use crate::source::{Position, Token, TokenKind, name};

/// How far ahead a function's head is looked for; it keeps splitting linear.
const MAX_HEAD_TOKENS: usize = 256;

/// The state of `#pragma pack`.
#[derive(Clone, Debug, Default)]
pub(super) struct Packing {
    current: Option<u8>,
    saved: Vec<Option<u8>>,
}

impl Packing {
    fn apply(&mut self, arguments: &str) {
        for argument in arguments.split(',') {
            match argument {
                "push" => self.saved.push(self.current),
                "pop" => self.current = self.saved.pop().flatten(),
                "" => self.current = None,
                number => self.current = number.parse().ok().filter(|bytes| *bytes > 0).or(self.current),
            }
        }
    }
}

pub(super) fn split(tokens: &[Token], positions: &[Position], packing: &mut Packing) -> Vec<Item> {
    let splitter = Splitter::new(tokens, positions);
    let mut items = Vec::new();
    let mut start = 0;
    while start < tokens.len() {
        if tokens[start].kind == TokenKind::Pack {
            packing.apply(tokens.text(start));
            start += 1;
        } else if tokens.text(start) == ";" {
            start += 1;
        } else {
            let (end, body) = splitter.item(start);
            let code = Code { tokens: tokens[start..end].into(), pack: packing.current };
            items.push(item(code, &positions[start..end], body.map(|body| body - start)));
            for pragma in tokens[start..end].iter().filter(|token| token.kind == TokenKind::Pack) {
                packing.apply(pragma.as_str());
            }
            start = end;
        }
    }
    items
}

fn item(code: Code, positions: &[Position], body: Option<usize>) -> Item {
    let head = &code.tokens[..body.unwrap_or(code.tokens.len())];
    let (declared, is_static) = declared(head, body.is_some());
    let tokens = match body {
        Some(body) => {
            let close = Token { kind: TokenKind::Punctuation, text: name("}") };
            code.tokens[..=body].iter().copied().chain([close]).collect()
        }
        None => Arc::clone(&code.tokens),
    };
    let first_block = head.iter().position(|token| matches!(token.as_str(), "{" | "="));
    let has_stray_block =
        first_block.is_some_and(|at| head.text(at) == "{" && body.is_none() && !opens_a_type(&head[..=at]));
    Item {
        has_stray_block,
        interface: Code { tokens, pack: code.pack },
        code,
        positions: positions.into(),
        declared,
        is_static,
    }
}

/// Whether the brace that `tokens` ends with starts the body of a struct, union or enumeration.
fn opens_a_type(tokens: &[Token]) -> bool {
    let keyword = (0..tokens.len()).rev().take(MAX_HEAD_TOKENS).find(|at| tokens.class(*at) == Class::Tag);
    keyword.is_some_and(|keyword| tag_head(tokens, keyword).end + 1 == tokens.len())
}

struct Splitter<'a> {
    tokens: &'a [Token],
    positions: &'a [Position],
    /// For each brace, the one that matches it.
    partners: Vec<Option<u32>>,
    /// The closing braces that match none.
    strays: Vec<usize>,
}

impl<'a> Splitter<'a> {
    fn new(tokens: &'a [Token], positions: &'a [Position]) -> Self {
        let (mut partners, mut strays, mut open) = (vec![None; tokens.len()], Vec::new(), Vec::new());
        for at in 0..tokens.len() {
            match tokens.text(at) {
                "{" => open.push(at),
                "}" => match open.pop() {
                    Some(opening) => partners[opening] = Some(at as u32),
                    None => strays.push(at),
                },
                _ => {}
            }
        }
        Self { tokens, positions, partners, strays }
    }

    /// The end of the item at `start`, and the brace of its body if it defines a function.
    fn item(&self, start: usize) -> (usize, Option<usize>) {
        let tokens = self.tokens;
        let (mut at, mut brackets, mut initialised) = (start, 0, false);
        let mut old_style_body = None;
        while at < tokens.len() {
            match tokens.text(at) {
                ";" if old_style_body.is_none() => return (at + 1, None),
                "}" => return (at + 1, None),
                "=" if brackets == 0 => initialised = true,
                "(" => brackets += 1,
                ")" => {
                    brackets -= 1;
                    old_style_body = old_style_body.or_else(|| self.old_style_body(start, at));
                }
                "{" => {
                    let head = &tokens[start..at];
                    let is_closed = matches!(tokens.text(at.wrapping_sub(1)), ")" | "]" | ";");
                    // A function whose list of parameters is not closed yet is still a function.
                    let is_body = !initialised
                        && (is_closed || brackets > 0)
                        && !opens_a_type(&tokens[start..=at])
                        && declarator_name(head, specifiers(head, 0).end)
                            .is_some_and(|(_, is_function)| is_function || is_closed);
                    match self.braces(at) {
                        Ok(end) if is_body => return (self.with_stray_braces(end), Some(at)),
                        Ok(end) => at = end - 1,
                        Err(end) => return (end, is_body.then_some(at)),
                    }
                    if self.is_head(at + 1) && self.positions[at + 1].in_first_column {
                        return (at + 1, None);
                    }
                }
                _ if at > start && self.starts_anew(at, brackets > 0 || initialised) => return (at, None),
                _ => {}
            }
            at += 1;
        }
        (at, None)
    }

    /// Whether a function starts here though the declaration before it is not finished.
    fn starts_anew(&self, at: usize, is_open: bool) -> bool {
        let after_name = || {
            let is_name = matches!(self.tokens.class(at - 1), Class::Identifier | Class::Tag)
                || self.tokens.text(at - 1) == "*";
            is_name && matches!(self.tokens.class(at), Class::Storage | Class::Type | Class::Tag)
        };
        self.positions[at].in_first_column && (is_open || after_name()) && self.is_head(at)
    }

    /// The body's brace, if the bracket at `close` ends the names of an old-style definition.
    fn old_style_body(&self, start: usize, close: usize) -> Option<usize> {
        let tokens = self.tokens;
        let declares = !matches!(
            tokens.class(close + 1),
            Class::NotAWord | Class::Attribute | Class::Asm | Class::Keyword
        );
        let is_name = |at: &usize| tokens.class(*at) == Class::Identifier || tokens.text(*at) == ",";
        let open = (start..close).rev().find(|at| !declares || !is_name(at))?;
        if !declares
            || open + 1 == close
            || tokens.text(open) != "("
            || tokens.class(open.checked_sub(1)?) != Class::Identifier
        {
            return None;
        }
        let brace = (close..tokens.len()).take(MAX_HEAD_TOKENS).find(|at| tokens.text(*at) == "{")?;
        (tokens.text(brace - 1) == ";").then_some(brace)
    }

    /// Past the brace that closes `open`; or, if none does, where the next item seems to start.
    fn braces(&self, open: usize) -> Result<usize, usize> {
        let close = self.partners[open].map(|close| close as usize);
        let inside = open + 1..close.unwrap_or(self.tokens.len());
        let follows_statement = |at: usize| close.is_none() && matches!(self.tokens.text(at - 1), ";" | "}");
        let next_function = (inside.clone())
            .find(|&at| (self.positions[at].in_first_column || follows_statement(at)) && self.is_head(at));
        if let (Some(close), None) = (close, next_function) {
            return Ok(close + 1);
        }
        // Types and globals may stand between the broken function and the next.
        let limit = next_function.unwrap_or(inside.end);
        let in_margin = (open + 1..limit).filter(|at| self.positions[*at].in_first_column);
        let end = in_margin.into_iter().find_map(|at| match self.tokens.text(at) {
            "}" => Some(at + 1),
            "typedef" | "static" | "extern" | "struct" | "union" | "enum" => Some(at),
            _ => None,
        });
        Err(end.unwrap_or(limit))
    }

    /// A brace too many ends a function early. Its true end is part of it, or the half before would
    /// be analysed as if it were whole.
    fn with_stray_braces(&self, end: usize) -> usize {
        let Some(&stray) = self.strays.get(self.strays.partition_point(|stray| *stray < end)) else {
            return end;
        };
        let starts_function = |at: usize| matches!(self.tokens.text(at - 1), ";" | "}") && self.is_head(at);
        if (end..stray).any(starts_function) { end } else { stray + 1 }
    }

    /// Whether `type name(...) {` starts at `at`.
    fn is_head(&self, at: usize) -> bool {
        if matches!(self.tokens.class(at), Class::NotAWord | Class::Keyword) {
            return false;
        }
        let window = &self.tokens[at..self.tokens.len().min(at + MAX_HEAD_TOKENS)];
        let specifiers = specifiers(window, 0);
        let Some((name, true)) = declarator_name(window, specifiers.end) else { return false };
        let is_plain = !window[..name].iter().any(|token| token.as_str() == "{");
        specifiers.has_type && is_plain && window.text(window.after_group(name + 1)) == "{"
    }
}
