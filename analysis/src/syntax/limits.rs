//! Turns away the items that would take the parser too long, or too deep.

use super::words::{Class, Scan};
use super::{Failure, Meaning, Tokens};
use crate::source::{Name, TOO_LARGE, TOO_LARGE_REASON, Token, TokenKind};

const MAX_TOKENS: usize = 1_000_000;
const MAX_BRACKET_DEPTH: usize = 256;
/// Operators, labels and `else`s that nest in one another without brackets.
const MAX_CHAIN: usize = 10_000;
/// Tokens, each counted as often as the parser may read it.
const MAX_READINGS: u64 = 4_000_000;

pub(super) fn check_limits(tokens: &[Token], meaning: &dyn Fn(Name) -> Meaning) -> Result<(), Failure> {
    if let Some(at) = tokens.iter().position(|token| token.as_str() == TOO_LARGE) {
        return Err(Failure::unsupported(Tokens::one(at), TOO_LARGE_REASON));
    }
    check_nesting(tokens)?;
    check_backtracking(tokens, meaning)
}

/// lang-c reads a type in brackets twice: as the start of a compound literal, then as what it is.
fn check_backtracking(tokens: &[Token], meaning: &dyn Fn(Name) -> Meaning) -> Result<(), Failure> {
    let (mut total, mut readings, mut outer) = (0_u64, 1_u64, Vec::new());
    for (at, token) in tokens.iter().enumerate() {
        match token.as_str() {
            "(" => {
                outer.push(readings);
                let holds_a_type = match tokens.class(at + 1) {
                    Class::Identifier => meaning(tokens[at + 1].text) == Meaning::Typedef,
                    class => matches!(class, Class::Const | Class::Type | Class::Tag | Class::TypeOf),
                };
                let is_operand =
                    !matches!(tokens.class(at.wrapping_sub(1)), Class::Identifier | Class::TypeOf);
                readings <<= u8::from(holds_a_type && is_operand);
            }
            ")" => readings = outer.pop().unwrap_or(1),
            _ => {}
        }
        total += readings;
        if total > MAX_READINGS {
            return Err(Failure::unsupported(
                Tokens::one(at),
                "casts and `sizeof` nest too deep inside types",
            ));
        }
    }
    Ok(())
}

/// lang-c and the lowering recurse on nesting, and lang-c takes quadratic time in it.
fn check_nesting(tokens: &[Token]) -> Result<(), Failure> {
    let fail = |at, message: String| Err(Failure::unsupported(Tokens::one(at), message));
    if tokens.len() > MAX_TOKENS {
        return fail(0, format!("longer than the limit of {MAX_TOKENS} tokens"));
    }
    let (mut chain, mut outer) = (0, Vec::new());
    for (at, token) in tokens.iter().enumerate() {
        let continues = || tokens.text(at + 1) == "else";
        match token.as_str() {
            "(" | "[" | "{" => {
                chain += 1;
                outer.push(chain);
            }
            ")" | "]" => chain = outer.pop().unwrap_or(0),
            "}" => {
                let before = outer.pop().unwrap_or(0);
                chain = if continues() { before } else { outer.last().copied().unwrap_or(0) };
            }
            "," | ";" if !continues() => chain = outer.last().copied().unwrap_or(0),
            _ if token.kind == TokenKind::Punctuation || tokens.class(at) == Class::Keyword => chain += 1,
            _ => {}
        }
        if outer.len() > MAX_BRACKET_DEPTH {
            return fail(at, format!("brackets nest deeper than the limit of {MAX_BRACKET_DEPTH}"));
        }
        if chain > MAX_CHAIN {
            return fail(
                at,
                format!("one statement has more than the limit of {MAX_CHAIN} operators and branches"),
            );
        }
    }
    Ok(())
}
