//! The names that an item declares, found without parsing it.

use super::words::{Class, Scan, tag_head};
use crate::source::{Name, Token};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Declared {
    pub name: Name,
    pub kind: DeclaredKind,
    pub token: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum DeclaredKind {
    Tag,
    Typedef,
    Enumerator,
    /// A prototype, or a variable marked `extern`.
    Reference,
    /// A variable with neither `extern` nor an initialiser.
    Tentative,
    Initialised,
    FunctionDefinition,
}

impl DeclaredKind {
    /// Whether it gives a function its body or a variable its storage.
    pub fn defines(self) -> bool {
        matches!(self, Self::Tentative | Self::Initialised | Self::FunctionDefinition)
    }
}

#[derive(Default)]
pub(super) struct Specifiers {
    pub end: usize,
    pub has_type: bool,
    pub is_static: bool,
    is_extern: bool,
    is_typedef: bool,
}

/// The specifiers from `at`. An identifier is a type unless only a declarator could stand there.
pub(super) fn specifiers(tokens: &[Token], mut at: usize) -> Specifiers {
    let mut found = Specifiers::default();
    loop {
        at = tokens.after_attributes(at);
        let (text, next) = (tokens.text(at), tokens.text(at + 1));
        match tokens.class(at) {
            Class::TypeOf | Class::Ignored
                if next == "(" && (text == "_Atomic" || tokens.class(at) == Class::TypeOf) =>
            {
                found.has_type = true;
                at = tokens.after_group(at + 1) - 1;
            }
            Class::Storage | Class::Const | Class::Ignored => {
                found.is_static |= text == "static";
                found.is_extern |= text == "extern";
                found.is_typedef |= text == "typedef";
            }
            Class::Type => found.has_type = true,
            Class::Tag => {
                found.has_type = true;
                let end = tag_head(tokens, at).end;
                at = if tokens.text(end) == "{" { tokens.after_group(end) } else { end } - 1;
            }
            // A keyword of C23, or a macro from a missing header.
            Class::Identifier if is_decoration(tokens, at) => {}
            Class::Identifier if !found.has_type && !is_declarator(tokens, at) => found.has_type = true,
            _ => return Specifiers { end: at, ..found },
        }
        at += 1;
    }
}

/// Whether the identifier at `at` stands before a whole type.
pub(super) fn is_decoration(tokens: &[Token], at: usize) -> bool {
    let is_parameter = at > 0 && tokens.text(at - 1) == ")";
    match tokens.class(at + 1) {
        Class::Type | Class::Tag | Class::TypeOf => !is_parameter,
        Class::Identifier => {
            matches!(tokens.text(at), "constexpr" | "thread_local")
                || tokens.class(at + 2) == Class::Identifier
                || tokens.text(at + 2) == "*"
        }
        Class::Storage | Class::Const => matches!(tokens.text(at), "constexpr" | "thread_local"),
        _ => false,
    }
}

fn is_declarator(tokens: &[Token], at: usize) -> bool {
    match tokens.text(at + 1) {
        "=" | ";" | "," | "[" => true,
        // `size_t (*f)(void)` and `size_t (f)(void)` start with a type; `main(argc)` does not.
        "(" => tokens.text(at + 2) != "*" && !matches!(tokens.text(tokens.after_group(at + 1)), "(" | "["),
        _ => false,
    }
}

/// The name in the declarator at `at`, and whether it is a function's.
pub(super) fn declarator_name(tokens: &[Token], mut at: usize) -> Option<(usize, bool)> {
    let mut plain_brackets = 0;
    loop {
        at = tokens.after_attributes(at);
        match (tokens.class(at), tokens.text(at)) {
            (Class::Identifier, _) => {
                let closed = (at + 1..).take(plain_brackets).take_while(|at| tokens.text(*at) == ")").count();
                return Some((at, tokens.text(at + 1 + closed) == "("));
            }
            (_, "(") => plain_brackets += 1,
            (_, "*") => plain_brackets = 0,
            (Class::Const | Class::Ignored, _) => {}
            _ => return None,
        }
        at += 1;
    }
}

/// `tokens` has no function body. Also tells whether the item is `static`.
pub(super) fn declared(tokens: &[Token], is_definition: bool) -> (Vec<Declared>, bool) {
    let mut found = Vec::new();
    let mut add = |at: usize, kind| found.push(Declared { name: tokens[at].text, kind, token: at as u32 });
    let specifiers = specifiers(tokens, 0);
    let mut at = specifiers.end;
    while let Some((name, is_function)) = declarator_name(tokens, at) {
        if is_definition {
            add(name, DeclaredKind::FunctionDefinition);
            break;
        }
        while !matches!(tokens.text(at), "=" | "," | ";" | "") {
            at = tokens.after_group(at);
        }
        add(
            name,
            match tokens.text(at) {
                _ if specifiers.is_typedef => DeclaredKind::Typedef,
                "=" => DeclaredKind::Initialised,
                _ if is_function || specifiers.is_extern => DeclaredKind::Reference,
                _ => DeclaredKind::Tentative,
            },
        );
        at = tokens.next_separator(at) + 1;
    }
    let mut at = 0;
    while at < tokens.len() {
        if tokens.class(at) == Class::Tag {
            let (is_enum, head) = (tokens.text(at) == "enum", tag_head(tokens, at));
            at = head.end;
            if tokens.text(at) == "{" {
                head.name.into_iter().for_each(|name| add(name, DeclaredKind::Tag));
                while is_enum && tokens.text(at) != "}" && tokens.class(at + 1) == Class::Identifier {
                    add(at + 1, DeclaredKind::Enumerator);
                    at = tokens.next_separator(at + 1);
                }
            }
        } else {
            at += 1;
        }
    }
    (found, specifiers.is_static)
}
