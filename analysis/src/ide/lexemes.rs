//! C text as it is written, before preprocessing: enough to find comments and to edit around code.

use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Comment,
    /// An identifier or a keyword.
    Word,
    /// A number, a string or a character.
    Literal,
    Punctuation,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Lexeme<'a> {
    pub kind: Kind,
    pub start: usize,
    pub text: &'a str,
}

impl Lexeme<'_> {
    pub fn end(&self) -> usize {
        self.start + self.text.len()
    }
}

/// A line as the preprocessor sees it: a backslash or a block comment carries it over line ends.
#[derive(Debug)]
pub(super) struct Line<'a> {
    /// With its line end.
    pub range: Range<usize>,
    pub lexemes: Vec<Lexeme<'a>>,
}

impl<'a> Line<'a> {
    pub fn code(&self) -> impl Iterator<Item = &Lexeme<'a>> {
        self.lexemes.iter().filter(|lexeme| lexeme.kind != Kind::Comment)
    }

    pub fn comments(&self) -> impl Iterator<Item = &Lexeme<'a>> {
        self.lexemes.iter().filter(|lexeme| lexeme.kind == Kind::Comment)
    }

    pub fn starts_with(&self, words: &[&str]) -> bool {
        self.code().map(|lexeme| lexeme.text).take(words.len()).eq(words.iter().copied())
    }
}

/// The lines cover the text; the last one has no line end, and may be empty.
pub(super) fn lines(text: &str) -> Vec<Line<'_>> {
    let mut lines = Vec::new();
    let (mut line_start, mut at) = (0, 0);
    let mut lexemes = Vec::new();
    while let Some(first) = text[at..].chars().next() {
        let rest = &text[at..];
        if let Some(length) = line_end_length(rest.as_bytes()) {
            at += length;
            lines.push(Line { range: line_start..at, lexemes: std::mem::take(&mut lexemes) });
            line_start = at;
        } else if let Some(length) = splice_length(rest.as_bytes()) {
            at += length;
        } else if first.is_whitespace() {
            at += first.len_utf8();
        } else {
            let (kind, length) = measure(rest, first);
            lexemes.push(Lexeme { kind, start: at, text: &rest[..length] });
            at += length;
        }
    }
    lines.push(Line { range: line_start..at, lexemes });
    lines
}

/// The index of the line that holds `offset`.
pub(super) fn line_at(lines: &[Line], offset: usize) -> usize {
    lines.partition_point(|line| line.range.start <= offset).saturating_sub(1)
}

/// The blanks that open the physical line of `offset`.
pub(super) fn indentation(text: &str, offset: usize) -> &str {
    let start = text.as_bytes()[..offset].iter().rposition(|byte| matches!(byte, b'\r' | b'\n'));
    let line = &text[start.map_or(0, |end| end + 1)..];
    &line[..line.len() - line.trim_start_matches([' ', '\t']).len()]
}

/// The line end in use at `offset`: that of its line, or else of the line before.
pub(super) fn line_end(text: &str, offset: usize) -> &'static str {
    let bytes = text.as_bytes();
    let is_end = |at: &usize| matches!(bytes[*at], b'\r' | b'\n');
    match (offset..bytes.len()).chain((0..offset).rev()).find(is_end) {
        Some(at) if bytes[at..].starts_with(b"\r\n") || bytes[..=at].ends_with(b"\r\n") => "\r\n",
        Some(at) if bytes[at] == b'\r' => "\r",
        _ => "\n",
    }
}

fn line_end_length(rest: &[u8]) -> Option<usize> {
    match rest {
        [b'\r', b'\n', ..] => Some(2),
        [b'\r' | b'\n', ..] => Some(1),
        _ => None,
    }
}

fn splice_length(rest: &[u8]) -> Option<usize> {
    Some(1 + line_end_length(rest.strip_prefix(b"\\")?)?)
}

const LONG_OPERATORS: [&str; 22] = [
    "<<=", ">>=", "...", "->", "++", "--", "<<", ">>", "<=", ">=", "==", "!=", "&&", "||", "+=", "-=", "*=",
    "/=", "%=", "&=", "|=", "^=",
];

fn measure(rest: &str, first: char) -> (Kind, usize) {
    let in_word = |c: char| c.is_alphanumeric() || c == '_' || c == '$';
    let length_while = |keep: &dyn Fn(char) -> bool| rest.find(|c| !keep(c)).unwrap_or(rest.len());
    if let Some(body) = rest.strip_prefix("/*") {
        (Kind::Comment, body.find("*/").map_or(rest.len(), |end| end + "/**/".len()))
    } else if rest.starts_with("//") {
        (Kind::Comment, length_within_line(rest.as_bytes(), None))
    } else if first == '"' || first == '\'' {
        (Kind::Literal, length_within_line(rest.as_bytes(), Some(first as u8)))
    } else if first.is_ascii_digit() {
        (Kind::Literal, length_while(&|c| in_word(c) || c == '.' || c == '\''))
    } else if in_word(first) {
        (Kind::Word, length_while(&in_word))
    } else {
        let operator = LONG_OPERATORS.iter().find(|operator| rest.starts_with(**operator));
        (Kind::Punctuation, operator.map_or(first.len_utf8(), |operator| operator.len()))
    }
}

/// Up to and with the closing quote, or up to the end of the line.
fn length_within_line(rest: &[u8], quote: Option<u8>) -> usize {
    let mut at = 1;
    while at < rest.len() && line_end_length(&rest[at..]).is_none() {
        if Some(rest[at]) == quote {
            return at + 1;
        }
        let escapes = quote.is_some() && rest[at] == b'\\';
        at += splice_length(&rest[at..]).unwrap_or(if escapes { 2 } else { 1 });
    }
    at.min(rest.len())
}
