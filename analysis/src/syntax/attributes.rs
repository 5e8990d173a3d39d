//! The attributes of a function, read from the tokens of its declaration.

use std::ops::Range;

use super::names::{declarator_name, specifiers};
use super::words::{Class, Scan};
use crate::source::{Name, Token, TokenKind, name};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Attribute {
    /// Without the underscores around it.
    pub name: Name,
    /// Each one without spaces and brackets.
    pub arguments: Vec<Name>,
}

/// Those among the specifiers, and those of the function's own declarator outside its parameters.
pub(crate) fn attributes_of(tokens: &[Token], function: Name) -> Vec<Attribute> {
    let mut start = specifiers(tokens, 0).end;
    let mut found = attributes_in(tokens, 0..start);
    while let Some((declared, _)) = declarator_name(tokens, start) {
        let end = tokens.next_separator(start);
        if tokens[declared].text == function {
            found.extend(attributes_in(tokens, start..end));
            return found;
        }
        start = end + 1;
    }
    Vec::new()
}

fn attributes_in(tokens: &[Token], range: Range<usize>) -> Vec<Attribute> {
    let (mut found, mut at) = (Vec::new(), range.start);
    while at < range.end {
        let Some(end) = tokens.after_attribute(at) else {
            at = tokens.after_group(at);
            continue;
        };
        at += usize::from(tokens.class(at) == Class::Attribute);
        while at < end {
            let (word, is_word) = (tokens.text(at), tokens[at].kind == TokenKind::Word);
            at += 1;
            if is_word {
                let list = if tokens.text(at) == "(" { at..tokens.after_group(at) } else { at..at };
                at = list.end;
                found.push(Attribute {
                    name: name(word.trim_matches('_')),
                    arguments: arguments(&tokens[list]),
                });
            }
        }
    }
    found
}

fn arguments(list: &[Token]) -> Vec<Name> {
    let spelled = |argument: &[Token]| -> String {
        argument.iter().map(|token| token.as_str()).filter(|text| !matches!(*text, "(" | ")")).collect()
    };
    let all = list.split(|token| token.as_str() == ",").map(spelled);
    all.filter(|text| !text.is_empty()).map(|text| name(&text)).collect()
}
