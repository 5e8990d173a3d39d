//! One function as it is written: its tokens, comments and directives.

use std::ops::Range;

use super::{Attempt, require};
use crate::ide::lexemes::{self, Kind, Lexeme, Line};
use crate::ir::FunctionPlaces;
use crate::source::Span;

pub(super) struct Written<'a> {
    pub text: &'a str,
    pub whole: Range<usize>,
    /// Without comments and directives.
    tokens: Vec<Lexeme<'a>>,
    lines: Vec<Line<'a>>,
}

pub(super) fn range(span: &Span) -> Range<usize> {
    span.start as usize..span.end as usize
}

impl<'a> Written<'a> {
    pub fn new(text: &'a str, places: &FunctionPlaces) -> Attempt<Self> {
        let whole = range(&places.whole);
        let in_one_file = places.instrs.iter().flatten().all(|place| place.span.path == places.whole.path);
        require(in_one_file && text.get(whole.clone()).is_some(), "part of the function is in another file")?;
        let mut lines = lexemes::lines(text);
        lines.retain(|line| line.range.end > whole.start && line.range.start < whole.end);
        let code = lines.iter().filter(|line| !line.starts_with(&["#"])).flat_map(Line::code);
        let tokens = code.filter(|token| whole.contains(&token.start)).copied().collect();
        Ok(Self { text, whole, tokens, lines })
    }

    pub fn tokens(&self, range: Range<usize>) -> &[Lexeme<'a>] {
        let index = |offset| self.tokens.partition_point(|token| token.start < offset);
        &self.tokens[index(range.start.min(range.end))..index(range.end)]
    }

    pub fn token_before(&self, offset: usize) -> Option<&Lexeme<'a>> {
        self.tokens(0..offset).last()
    }

    pub fn directives(&self, range: Range<usize>) -> impl Iterator<Item = &Line<'a>> {
        self.lines.iter().filter(move |line| range.contains(&line.range.start) && line.starts_with(&["#"]))
    }

    pub fn has_openmp(&self, range: Range<usize>) -> bool {
        self.directives(range).any(|line| line.starts_with(&["#", "pragma", "omp"]))
    }

    /// Pragmas cannot be added where there are some already.
    pub fn require_no_pragmas(&self, code: Range<usize>) -> Attempt<()> {
        let gap = self.token_before(code.start).map_or(code.start, Lexeme::end)..code.start;
        require(!self.has_openmp(gap.start..code.end), "it already has OpenMP directives")?;
        let governed = self.directives(gap).any(|line| line.starts_with(&["#", "pragma"]));
        require(!governed, "another `#pragma` applies to it")
    }

    /// Braces cannot be added across `#if`, and code that it hides was not analysed.
    pub fn require_no_directives(&self, code: Range<usize>) -> Attempt<()> {
        require(self.directives(code).next().is_none(), "it has a preprocessor directive inside")
    }

    /// Widened to the comments that stand on their own just above it, and to those that end its line.
    pub fn with_comments(&self, code: Range<usize>) -> Range<usize> {
        let first = lexemes::line_at(&self.lines, code.start);
        let mut start = code.start;
        if self.lines[first].code().next().is_some_and(|token| token.start == code.start) {
            let above = self.lines[..first].iter().rev();
            let comments = above.take_while(|line| !line.lexemes.is_empty() && line.code().next().is_none());
            start = comments.last().unwrap_or(&self.lines[first]).lexemes[0].start;
        }
        start..self.past_trailing_comments(code.end)
    }

    /// The end of the last lexeme on the line, if only comments follow `offset` there.
    pub fn past_trailing_comments(&self, offset: usize) -> usize {
        let line = &self.lines[lexemes::line_at(&self.lines, offset)];
        let rest = &line.lexemes[line.lexemes.partition_point(|lexeme| lexeme.start < offset)..];
        let only_comments = rest.iter().all(|lexeme| lexeme.kind == Kind::Comment);
        rest.last().filter(|_| only_comments).map_or(offset, Lexeme::end)
    }

    /// One level of indentation, as the function's first indented statement has it.
    pub fn indent_step(&self) -> &'a str {
        let outer = lexemes::indentation(self.text, self.whole.start);
        let body = self.tokens.iter().skip_while(|token| token.text != "{");
        let mut steps =
            body.filter_map(|token| lexemes::indentation(self.text, token.start).strip_prefix(outer));
        steps.find(|step| !step.is_empty()).unwrap_or("    ")
    }
}

/// The tokens that stand outside all brackets, the outermost brackets among them, with their indices.
pub(super) fn outermost<'t, 'a>(tokens: &'t [Lexeme<'a>]) -> impl Iterator<Item = (usize, &'t Lexeme<'a>)> {
    let mut depth = 0;
    tokens.iter().enumerate().filter(move |(_, token)| {
        let before = depth;
        depth += i32::from(matches!(token.text, "(" | "[" | "{"))
            - i32::from(matches!(token.text, ")" | "]" | "}"));
        before.min(depth) <= 0
    })
}

/// The index of the bracket that closes the one that `tokens` starts with.
pub(super) fn closing(tokens: &[Lexeme]) -> Option<usize> {
    outermost(tokens).nth(1).map(|(index, _)| index)
}

/// Cuts at each `separator` that stands outside all brackets.
pub(super) fn split<'t, 'a>(tokens: &'t [Lexeme<'a>], separator: &str) -> Vec<&'t [Lexeme<'a>]> {
    let cuts = outermost(tokens).filter(|(_, token)| token.text == separator).map(|(index, _)| index);
    let mut start = 0;
    cuts.chain([tokens.len()]).map(|end| &tokens[std::mem::replace(&mut start, end + 1)..end]).collect()
}

pub(super) fn mentions(tokens: &[Lexeme], word: &str) -> bool {
    tokens.iter().any(|token| token.text == word)
}

/// `base`, with a number appended if that word is taken.
pub(super) fn fresh_name(base: &str, tokens: &[Lexeme]) -> String {
    let mut name = base.to_owned();
    let mut number = 1;
    while mentions(tokens, &name) {
        number += 1;
        name = format!("{base}{number}");
    }
    name
}

/// Declares a variable that can be assigned, of the type that these words and stars spell.
pub(super) fn assignable(ty: &[Lexeme], name: &str) -> String {
    let own_qualifiers = ty.iter().rposition(|token| token.text == "*").unwrap_or(0);
    let kept =
        ty.iter().enumerate().filter(|(index, token)| *index < own_qualifiers || token.text != "const");
    declaration(kept.map(|(_, token)| token.text), name)
}

pub(super) fn declaration<'a>(ty: impl Iterator<Item = &'a str>, name: &str) -> String {
    let spaced = ty.flat_map(|word| [word, if word == "*" { "" } else { " " }]);
    spaced.collect::<String>() + name
}
