//! Parses one item with lang-c.

use lang_c::ast::ExternalDeclaration;
use lang_c::driver::{Config, Flavor, SyntaxError, parse_preprocessed};
use lang_c::span::Span;

use super::limits::check_limits;
use super::normalise::{Normalised, normalise};
use super::words::Scan;
use super::{Failure, Tokens};
use crate::source::{Name, Token};

/// What a name is at file scope.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Meaning {
    Typedef,
    Other,
    Undeclared,
}

/// The tree's names and literals are stand-ins: their spans lead to the real tokens.
#[derive(Debug, Default)]
pub(crate) struct Parsed {
    /// `None` for an item that means nothing here, such as a static assertion.
    pub tree: Option<ExternalDeclaration>,
    /// The stand-ins of the labels whose address is taken.
    pub addressed_labels: Vec<String>,
    prefix: usize,
    token_at: Vec<u32>,
}

impl Parsed {
    pub fn tokens(&self, span: Span) -> Tokens {
        let token = |offset: usize| {
            let found = self.token_at.get(offset.saturating_sub(self.prefix)).or(self.token_at.last());
            found.copied().unwrap_or(0)
        };
        // Each token has one space after it, which a span may or may not include at either end.
        Tokens {
            first: token(span.start.saturating_add(1)),
            last: token(span.end.saturating_sub(1).max(span.start)),
        }
    }
}

pub(crate) fn parse(tokens: &[Token], meaning: &dyn Fn(Name) -> Meaning) -> Result<Parsed, Failure> {
    check_limits(tokens, meaning)?;
    let Normalised { typedefs, text, token_at, addressed_labels } = normalise(tokens, meaning);
    let mut parsed = Parsed { tree: None, addressed_labels, prefix: typedefs.len(), token_at };
    if text.trim_matches([' ', ';']).is_empty() {
        return Ok(parsed);
    }
    let config = Config { cpp_command: String::new(), cpp_options: Vec::new(), flavor: Flavor::GnuC11 };
    match parse_preprocessed(&config, typedefs + &text) {
        Ok(mut result) => parsed.tree = result.unit.0.pop().map(|declaration| declaration.node),
        Err(error) => return Err(explain(&error, &parsed, tokens)),
    }
    Ok(parsed)
}

fn explain(error: &SyntaxError, parsed: &Parsed, tokens: &[Token]) -> Failure {
    let at = parsed.tokens(Span::span(error.offset, error.offset)).first as usize;
    let expected = [";", ")", "]", "}"].into_iter().find(|mark| error.expected.contains(mark));
    let message = match (expected, tokens.text(at)) {
        _ if error.source[error.offset..].trim().is_empty() => {
            match tokens.iter().any(|token| token.as_str() == "{") {
                true => "a `}` or `;` is missing at the end".to_owned(),
                false => "the declaration is not finished".to_owned(),
            }
        }
        (_, "@") => "a `)` is missing, or a stray character stands here".to_owned(),
        (Some(mark), found) if !error.expected.contains("[_a-zA-Z]") => {
            format!("expected `{mark}` before `{found}`")
        }
        (_, found) => format!("unexpected `{found}`"),
    };
    Failure::syntax(Tokens::one(at), message)
}
