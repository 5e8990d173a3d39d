//! Preprocessed tokens, and apart from them, where each stands.

use std::path::Path;
use std::sync::Arc;

use internment::Intern;

use super::Span;

/// Interned text. It orders by content, but hashes by address: never iterate a hash map of these.
pub(crate) type Name = Intern<String>;

pub(crate) fn name(text: &str) -> Name {
    Name::from_ref(text)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum TokenKind {
    /// An identifier or a keyword.
    Word,
    Number,
    Character,
    String,
    Punctuation,
    /// A `#pragma pack` line; the text is what stands in its brackets, without spaces.
    Pack,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Token {
    pub kind: TokenKind,
    pub text: Name,
}

impl Token {
    pub fn as_str(self) -> &'static str {
        self.text.as_ref()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Position {
    pub path: Intern<Arc<Path>>,
    pub start: u32,
    pub end: u32,
    pub from_macro: bool,
    pub in_first_column: bool,
    pub in_system_header: bool,
}

impl Position {
    pub fn span(self) -> Span {
        Span { path: Arc::clone(&self.path), start: self.start, end: self.end }
    }
}
