//! Top-level items: cutting a unit into them, finding what they declare, and parsing one.

mod attributes;
mod limits;
mod names;
mod normalise;
mod parse;
mod pool;
mod split;
mod unit;
mod words;

use std::fmt::Display;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

pub(crate) use attributes::{Attribute, attributes_of};
pub(crate) use names::{Declared, DeclaredKind};
pub(crate) use parse::{Meaning, Parsed, parse};
pub(crate) use unit::{
    Namespace, declarations, help_preprocess, includes, lacks_a_header, unit_items, unit_showing,
};

use self::words::Scan;
use crate::source::{Name, Position, Span, Token, name};

/// A declaration or a function definition.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Item {
    pub code: Code,
    /// What the rest of the unit sees: a function with an empty body, or else `code`.
    pub interface: Code,
    pub positions: Box<[Position]>,
    pub declared: Vec<Declared>,
    pub is_static: bool,
    /// It has a block of code, though it is not recognised as a function.
    pub has_stray_block: bool,
}

/// An item without its positions.
#[derive(Clone, Debug, Default, Eq)]
pub(crate) struct Code {
    pub tokens: Arc<[Token]>,
    /// The greatest alignment of a member, under `#pragma pack`.
    pub pack: Option<u8>,
}

// An item is a query's key once for each name that it declares, and an enumeration may have thousands.
impl PartialEq for Code {
    fn eq(&self, other: &Self) -> bool {
        self.pack == other.pack && (Arc::ptr_eq(&self.tokens, &other.tokens) || self.tokens == other.tokens)
    }
}

impl Hash for Code {
    fn hash<H: Hasher>(&self, state: &mut H) {
        const SAMPLE: usize = 32;
        let tokens = &self.tokens;
        (tokens.len(), &tokens[..tokens.len().min(SAMPLE)], &tokens[tokens.len().saturating_sub(SAMPLE)..])
            .hash(state);
    }
}

/// Tokens of one item, by index.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Tokens {
    pub first: u32,
    pub last: u32,
}

impl Tokens {
    pub fn one(index: usize) -> Self {
        Self { first: index as u32, last: index as u32 }
    }

    pub fn start(self) -> Self {
        Self { first: self.first, last: self.first }
    }

    pub fn end(self) -> Self {
        Self { first: self.last, last: self.last }
    }
}

/// Why an item does not parse, or has no meaning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Failure {
    pub at: Tokens,
    pub message: Name,
}

impl Failure {
    pub fn syntax(at: Tokens, message: impl Display) -> Self {
        Self { at, message: name(&format!("syntax: {message}")) }
    }

    pub fn unsupported(at: Tokens, message: impl Display) -> Self {
        Self { at, message: name(&format!("unsupported: {message}")) }
    }

    /// The failure of the declaration of `used`, as seen from its use `at`.
    pub fn through(self, used: Name, at: Tokens) -> Self {
        const INSIDE: &str = ", in the declaration of ";
        let message = if self.message.contains(INSIDE) {
            self.message
        } else {
            name(&format!("{}{INSIDE}`{used}`", self.message))
        };
        Self { at, message }
    }
}

impl Item {
    pub fn position(&self, token: u32) -> Position {
        self.positions[(token as usize).min(self.positions.len() - 1)]
    }

    pub fn span(&self, tokens: Tokens) -> Span {
        let (first, last) = (self.position(tokens.first), self.position(tokens.last));
        let mut span = first.span();
        if first.path == last.path {
            (span.start, span.end) = (first.start.min(last.start), first.end.max(last.end));
        }
        span
    }

    /// False for a token of a macro's body, which has the position of the macro's whole use.
    pub fn is_spelled_in_place(&self, token: u32) -> bool {
        let position = self.position(token);
        !position.from_macro
            || self.code.tokens[token as usize].text.len() == (position.end - position.start) as usize
    }

    pub fn whole(&self) -> Span {
        self.span(Tokens { first: 0, last: u32::MAX })
    }

    /// Whether an attribute makes the function run before `main`.
    pub fn is_constructor(&self) -> bool {
        let tokens = &*self.interface.tokens;
        let mut attributes =
            (0..tokens.len()).filter_map(|at| Some(&tokens[at..tokens.after_attribute(at)?]));
        attributes
            .any(|attribute| attribute.iter().any(|token| token.as_str().trim_matches('_') == "constructor"))
    }

    pub fn defined_function(&self) -> Option<&Declared> {
        self.declared.iter().find(|declared| declared.kind == DeclaredKind::FunctionDefinition)
    }

    /// Judged by its end: in a preprocessed file, a leading `bool` counts as its header's text.
    pub fn in_system_header(&self) -> bool {
        self.position(u32::MAX).in_system_header
    }
}
