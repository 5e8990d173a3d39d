//! What a token can be in a declaration, and small scans over tokens.

use crate::source::{Token, TokenKind};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Class {
    Identifier,
    Storage,
    Const,
    /// A qualifier or the like that means nothing to the analysis.
    Ignored,
    Type,
    /// `struct`, `union` or `enum`.
    Tag,
    /// Gives a type from what follows in brackets.
    TypeOf,
    /// Takes brackets, and may stand almost anywhere in a declaration.
    Attribute,
    Asm,
    Keyword,
    NotAWord,
}

pub(super) fn class(token: Token) -> Class {
    if token.kind != TokenKind::Word {
        return Class::NotAWord;
    }
    match token.as_str() {
        "typedef" | "extern" | "static" | "auto" | "register" | "_Noreturn" => Class::Storage,
        "const" | "__const" | "__const__" => Class::Const,
        "volatile" | "__volatile" | "__volatile__" | "restrict" | "__restrict" | "__restrict__"
        | "inline" | "__inline" | "__inline__" | "__forceinline" | "__extension__" | "_Thread_local"
        | "__thread" | "_Nullable" | "_Nonnull" | "_Null_unspecified" | "__cdecl" | "__stdcall"
        | "_Atomic" => Class::Ignored,
        "void" | "char" | "short" | "int" | "long" | "float" | "double" | "signed" | "__signed"
        | "__signed__" | "unsigned" | "_Bool" | "_Complex" | "__complex__" | "__int128" | "__int128_t"
        | "__uint128_t" | "__float128" | "__float80" | "__fp16" | "__bf16" | "_Float16" | "_Float32"
        | "_Float64" | "_Float32x" | "_Float64x" | "_Float128" | "_Decimal32" | "_Decimal64"
        | "_Decimal128" | "__auto_type" | "__builtin_va_list" => Class::Type,
        "struct" | "union" | "enum" => Class::Tag,
        "typeof" | "__typeof" | "__typeof__" | "typeof_unqual" | "__typeof_unqual__" | "_BitInt" => {
            Class::TypeOf
        }
        "__attribute__" | "__attribute" | "__declspec" | "_Alignas" | "alignas" => Class::Attribute,
        "asm" | "__asm" | "__asm__" => Class::Asm,
        "if" | "else" | "for" | "while" | "do" | "switch" | "case" | "default" | "break" | "continue"
        | "goto" | "return" | "sizeof" | "_Generic" | "_Alignof" | "__alignof" | "__alignof__"
        | "_Static_assert" | "__label__" | "__real__" | "__imag__" | "__builtin_offsetof"
        | "__builtin_va_arg" => Class::Keyword,
        _ => Class::Identifier,
    }
}

pub(super) trait Scan {
    /// Empty past the end.
    fn text(&self, at: usize) -> &'static str;
    fn class(&self, at: usize) -> Class;
    /// Past the bracket that closes the one at `open`, or the end.
    fn after_group(&self, open: usize) -> usize;
    /// Past the attribute at `at`, if there is one.
    fn after_attribute(&self, at: usize) -> Option<usize>;
    fn after_attributes(&self, at: usize) -> usize;
    /// The next `,` or `;` outside brackets, or the bracket that closes the list.
    fn next_separator(&self, at: usize) -> usize;
}

impl Scan for [Token] {
    fn text(&self, at: usize) -> &'static str {
        self.get(at).map_or("", |token| token.as_str())
    }

    fn class(&self, at: usize) -> Class {
        self.get(at).map_or(Class::NotAWord, |token| class(*token))
    }

    fn after_group(&self, open: usize) -> usize {
        let mut depth = 0;
        for at in open..self.len() {
            match self.text(at) {
                "(" | "[" | "{" => depth += 1,
                ")" | "]" | "}" => depth -= 1,
                _ => {}
            }
            if depth <= 0 {
                return at + 1;
            }
        }
        self.len()
    }

    fn after_attribute(&self, at: usize) -> Option<usize> {
        match self.text(at + 1) {
            "[" if self.text(at) == "[" => Some(self.after_group(at)),
            "(" if self.class(at) == Class::Attribute => Some(self.after_group(at + 1)),
            _ => None,
        }
    }

    fn after_attributes(&self, mut at: usize) -> usize {
        while let Some(next) = self.after_attribute(at) {
            at = next;
        }
        at
    }

    fn next_separator(&self, mut at: usize) -> usize {
        loop {
            match self.text(at) {
                "," | ";" | ")" | "]" | "}" | "" => return at,
                _ => at = self.after_group(at),
            }
        }
    }
}

/// What follows `struct`, `union` or `enum`.
pub(super) struct TagHead {
    pub name: Option<usize>,
    /// The colon before an enumeration's underlying type.
    pub colon: Option<usize>,
    /// The body's brace, or else the token after the name.
    pub end: usize,
}

pub(super) fn tag_head(tokens: &[Token], keyword: usize) -> TagHead {
    let at = tokens.after_attributes(keyword + 1);
    let name = (tokens.class(at) == Class::Identifier).then_some(at);
    let end = at + usize::from(name.is_some());
    if tokens.text(keyword) == "enum" && tokens.text(end) == ":" {
        let is_type = |at: &usize| matches!(tokens.class(*at), Class::Type | Class::Identifier);
        let brace = end + 1 + (end + 1..).take_while(is_type).count();
        if tokens.text(brace) == "{" {
            return TagHead { name, colon: Some(end), end: brace };
        }
    }
    TagHead { name, colon: None, end }
}
