//! Respells an item in the C that lang-c reads, keeping the way back to each token.
//!
//! Names become `a0`, `a1`, ..., numbers `0` and strings `""`: the lowering reads the real token.
//! A construct that lang-c lacks becomes one that it has, whose token tells what it was.

use std::fmt::Write;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::Meaning;
use super::names::{declarator_name, is_decoration, specifiers};
use super::words::{Class, Scan, tag_head};
use crate::source::{Name, Token, TokenKind};

#[derive(Default)]
pub(super) struct Normalised {
    /// Declares the typedef names that `text` mentions.
    pub typedefs: String,
    pub text: String,
    /// For each byte of `text`.
    pub token_at: Vec<u32>,
    pub addressed_labels: Vec<String>,
}

pub(super) fn normalise(tokens: &[Token], meaning: &dyn Fn(Name) -> Meaning) -> Normalised {
    let mut writer = Writer {
        tokens,
        meaning,
        out: Normalised::default(),
        names: FxHashMap::default(),
        count: 0,
        implicit_int: None,
    };
    if tokens.class(0) != Class::Asm {
        writer.find_implicit_int(0);
        writer.range(0..tokens.len());
    }
    if !writer.out.typedefs.is_empty() {
        writer.out.typedefs = format!("typedef int {};", writer.out.typedefs.trim_end_matches(','));
    }
    writer.out
}

#[derive(Clone, Copy)]
struct StandIn {
    number: usize,
    is_type: bool,
}

struct Writer<'a> {
    tokens: &'a [Token],
    meaning: &'a dyn Fn(Name) -> Meaning,
    out: Normalised,
    names: FxHashMap<Name, StandIn>,
    count: usize,
    /// The token before which an old-style declaration lacks its `int`.
    implicit_int: Option<usize>,
}

impl Writer<'_> {
    fn put(&mut self, at: usize, text: &str) {
        self.out.text.push_str(text);
        self.finish(at);
    }

    fn finish(&mut self, at: usize) {
        self.out.text.push(' ');
        self.out.token_at.resize(self.out.text.len(), at as u32);
    }

    fn range(&mut self, range: Range<usize>) {
        let mut at = range.start;
        while at < range.end.min(self.tokens.len()) {
            if self.implicit_int == Some(at) {
                self.put(at, "int");
            }
            at = self.step(at);
        }
    }

    /// Writes `before`, what stands in the brackets at `open`, and `after`.
    fn wrapped(&mut self, at: usize, before: &str, open: usize, after: &str) -> usize {
        let end = self.tokens.after_group(open);
        self.put(at, before);
        self.range(open + 1..end - 1);
        self.put(end - 1, after);
        end
    }

    /// Writes the construct at `at`, and returns its end.
    fn step(&mut self, at: usize) -> usize {
        let tokens = self.tokens;
        match tokens[at].kind {
            TokenKind::Word => return self.word(at),
            TokenKind::Number | TokenKind::Character => self.put(at, "0"),
            TokenKind::String => self.put(at, "\"\""),
            TokenKind::Pack => {}
            TokenKind::Punctuation => match (tokens.text(at), tokens.text(at + 1)) {
                ("[", "[") => return self.attribute(at),
                ("{", "}") if self.ends_a_cast(at.wrapping_sub(1)) && at + 2 < tokens.len() => {
                    self.put(at, "{ 0")
                }
                ("?", ":") => self.put(at, "? 0"),
                (":", next) if next == "}" || self.starts_declaration(at + 1) => self.put(at, ": ;"),
                ("&&", _) if self.takes_label_address(at) => {
                    let label = format!("a{}", self.stand_in(at + 1).number);
                    self.put(at, "f (");
                    self.put(at + 1, &format!("{label} )"));
                    if !self.out.addressed_labels.contains(&label) {
                        self.out.addressed_labels.push(label);
                    }
                    return at + 2;
                }
                ("(", "...") => {
                    self.put(at, "( void ,");
                }
                // lang-c would skip a line that starts with `#`, and read a quote as a literal's start.
                (text, _) if text.starts_with(['#', '"', '\'']) || !text.is_ascii() => self.put(at, "@"),
                (text, _) => self.put(at, text),
            },
        }
        at + 1
    }

    fn word(&mut self, at: usize) -> usize {
        let tokens = self.tokens;
        let (text, next) = (tokens.text(at), tokens.text(at + 1));
        let class = tokens.class(at);
        if matches!(class, Class::Storage | Class::Const)
            && matches!(self.previous(at), "{" | "}" | ";" | "(" | ")")
        {
            self.find_implicit_int(at);
        }
        match (class, text) {
            (Class::Attribute, _) if next == "(" => return self.attribute(at),
            (Class::Asm, _) if next == "(" || tokens.class(at + 1) == Class::Ignored || next == "goto" => {
                return self.asm(at);
            }
            (Class::Tag, _) => return self.tag(at),
            (Class::TypeOf, "_BitInt") if next == "(" => {
                self.put(at, "int");
                return tokens.after_group(at + 1);
            }
            (Class::TypeOf, _) if next == "(" => self.put(at, "__typeof__"),
            (_, "_Atomic") => self.put(at, if next == "(" { "volatile __typeof__" } else { "volatile" }),
            (Class::Ignored, _) => {}
            (Class::Const, _) => self.put(at, "const"),
            (Class::Type, _) => self.put(at, type_keyword(text)),
            (_, "_Static_assert" | "static_assert") if next == "(" => {
                let end = tokens.after_group(at + 1);
                return end + usize::from(tokens.text(end) == ";");
            }
            (_, "_Alignof" | "__alignof" | "__alignof__" | "alignof") if next == "(" => {
                return self.wrapped(at, "_Alignof ( __typeof__ (", at + 1, ") )");
            }
            (_, "__builtin_types_compatible_p") if next == "(" => {
                let (comma, end) = (tokens.next_separator(at + 2), tokens.after_group(at + 1));
                self.put(at, "f ( sizeof (");
                self.range(at + 2..comma);
                self.put(at, ") , sizeof (");
                self.range(comma + 1..end - 1);
                self.put(end - 1, ") )");
                return end;
            }
            // lang-c would take the type of a compound literal for the whole operand.
            (_, "sizeof") if next == "(" && tokens.text(tokens.after_group(at + 1)) == "{" => {
                let end = tokens.after_group(tokens.after_group(at + 1));
                self.put(at, "sizeof (");
                self.range(at + 1..end);
                self.put(end - 1, ")");
                return end;
            }
            (_, "goto") if next == "*" => {
                let end = tokens.next_separator(at + 2);
                self.put(at, "f (");
                self.range(at + 2..end);
                self.put(end - 1, ")");
                return end;
            }
            (_, "__label__") => {
                let end = (at..tokens.len()).find(|at| tokens.text(*at) == ";").unwrap_or(tokens.len());
                // A new stand-in makes it a new label.
                tokens[at..end].iter().for_each(|label| _ = self.names.remove(&label.text));
                return end + 1;
            }
            (_, "__real__" | "__imag__") => self.put(at, "+"),
            (Class::Storage | Class::Keyword, _) => self.put(at, text),
            _ => self.identifier(at),
        }
        at + 1
    }

    fn previous(&self, at: usize) -> &'static str {
        self.tokens.text(at.wrapping_sub(1))
    }

    fn is_undeclared(&self, at: usize) -> bool {
        let name = self.tokens[at].text;
        !self.names.contains_key(&name) && (self.meaning)(name) == Meaning::Undeclared
    }

    fn identifier(&mut self, at: usize) {
        let tokens = self.tokens;
        let is_declared_here =
            || matches!(tokens.text(at + 1), ";" | "=") || matches!(self.previous(at), "." | "->");
        match tokens.text(at) {
            "bool" if self.is_undeclared(at) && !is_declared_here() => self.put(at, "_Bool"),
            "constexpr" if is_decoration(tokens, at) => self.put(at, "const"),
            "thread_local" if is_decoration(tokens, at) => {}

            _ if at == 0 && is_decoration(tokens, at) && self.is_undeclared(at) => {}
            _ => self.name(at),
        }
    }

    fn name(&mut self, at: usize) {
        let number = self.stand_in(at).number;
        _ = write!(self.out.text, "a{number}");
        self.finish(at);
    }

    fn stand_in(&mut self, at: usize) -> StandIn {
        let name = self.tokens[at].text;
        if let Some(known) = self.names.get(&name) {
            return *known;
        }
        let is_type = match (self.meaning)(name) {
            Meaning::Typedef => true,
            Meaning::Other => false,
            Meaning::Undeclared => self.looks_like_type(at),
        };
        let stand_in = StandIn { number: self.count, is_type };
        self.count += 1;
        if is_type {
            _ = write!(self.out.typedefs, "a{},", stand_in.number);
        }
        self.names.insert(name, stand_in);
        stand_in
    }

    /// Whether the first mention of an undeclared name uses it as a type, from a missing header.
    fn looks_like_type(&self, at: usize) -> bool {
        let tokens = self.tokens;
        let is_qualifier = |at: usize| matches!(tokens.class(at), Class::Const | Class::Ignored);
        let after = at + 1 + (at + 1..).take_while(|at| tokens.text(*at) == "*" || is_qualifier(*at)).count();
        let may_start = matches!(self.previous(at), "" | "{" | "}" | ";" | "(" | ",")
            || is_qualifier(at - 1)
            || tokens.class(at - 1) == Class::Storage;
        may_start
            && (tokens.class(after) == Class::Identifier
                || after > at + 1 && matches!(tokens.text(after), ")" | ","))
    }

    fn starts_type(&mut self, at: usize) -> bool {
        match self.tokens.class(at) {
            Class::Const | Class::Type | Class::Tag | Class::TypeOf => true,
            Class::Identifier => self.tokens.text(at) == "bool" || self.stand_in(at).is_type,
            _ => false,
        }
    }

    fn starts_declaration(&mut self, at: usize) -> bool {
        match self.tokens.class(at) {
            Class::Storage => true,
            Class::Identifier if self.tokens.class(at + 1) == Class::Identifier => true,
            Class::Identifier => self.tokens.text(at + 1) == "*" && self.starts_type(at),
            _ => self.starts_type(at),
        }
    }

    fn find_implicit_int(&mut self, at: usize) {
        let found = specifiers(self.tokens, at);
        let name = declarator_name(self.tokens, found.end);
        let follows_type = at > 0
            && self.previous(at) != "("
            && self.tokens.class(at) == Class::Const
            && matches!(self.previous(at), ")" | "}");
        if let Some((name, _)) = name
            && !found.has_type
            && !follows_type
            && (self.meaning)(self.tokens[name].text) != Meaning::Typedef
        {
            self.implicit_int = Some(found.end);
        }
    }

    /// The bracket that the one at `close` closes.
    fn opening(&self, close: usize) -> usize {
        let mut depth = 0;
        let balanced = |at: &usize| {
            depth += i32::from(self.tokens.text(*at) == ")") - i32::from(self.tokens.text(*at) == "(");
            depth == 0
        };
        (0..=close).rev().find(balanced).unwrap_or(0)
    }

    fn ends_a_cast(&mut self, close: usize) -> bool {
        if self.tokens.text(close) != ")" {
            return false;
        }
        let open = self.opening(close);
        let is_head =
            self.tokens.class(open.wrapping_sub(1)) == Class::Identifier || self.previous(open) == "for";
        !is_head && self.starts_type(open + 1)
    }

    fn takes_label_address(&self, at: usize) -> bool {
        let is_operand_start = match self.previous(at) {
            // After a cast to a pointer.
            ")" => self.previous(at - 1) == "*",
            "]" | "++" | "--" | "}" | "" => false,
            text => text == "return" || self.tokens[at - 1].kind == TokenKind::Punctuation,
        };
        let is_size = || self.previous(at) == ")" && self.previous(self.opening(at - 1)) == "sizeof";
        is_operand_start && self.tokens.class(at + 1) == Class::Identifier && !is_size()
    }

    /// A statement becomes a call, or a lone name if it may jump. A declaration's assembler name and a bare
    /// barrier vanish.
    fn asm(&mut self, at: usize) -> usize {
        let tokens = self.tokens;
        let open = at
            + 1
            + (at + 1..)
                .take_while(|at| tokens.get(*at).is_some_and(|token| token.kind == TokenKind::Word))
                .count();
        let end = tokens.after_group(open);
        let is_statement = match self.previous(at) {
            ")" => matches!(self.previous(self.opening(at - 1)), "if" | "while" | "for" | "switch"),
            previous => matches!(previous, "{" | "}" | ";" | ":" | "else" | "do" | "__extension__"),
        };
        let is_barrier =
            (open + 1..end - 1).all(|at| matches!(tokens.text(at), "\"\"" | ":" | "::" | "\"memory\""));
        if is_statement && !is_barrier {
            self.put(at, "f");
            if (at..open).all(|at| tokens.text(at) != "goto") {
                self.asm_operands(open, end - 1);
            }
        }
        end
    }

    /// Lists each constraint before its operand, and each clobber before a 0.
    fn asm_operands(&mut self, open: usize, close: usize) {
        let tokens = self.tokens;
        let is_string = |at: &usize| *at < close && tokens[*at].kind == TokenKind::String;
        self.put(open, "(");
        let mut at = (open..close).find(|at| tokens.text(*at).starts_with(':')).unwrap_or(close);
        let mut separator = "";
        while at < close {
            let after = at + (at..).take_while(is_string).count();
            if after == at {
                at = tokens.after_group(at);
                continue;
            }
            self.put(at, std::mem::replace(&mut separator, ","));
            self.range(at..after);
            at = if tokens.text(after) == "(" {
                self.wrapped(after, ", (", after, ")")
            } else {
                self.put(after - 1, ", 0");
                after
            };
        }
        self.put(close, ")");
    }

    /// Attributes after the keyword move behind the body, where lang-c understands them.
    fn tag(&mut self, keyword: usize) -> usize {
        let tokens = self.tokens;
        let head = tag_head(tokens, keyword);
        self.put(keyword, tokens.text(keyword));
        if let Some(name) = head.name {
            self.put(name, "t");
        }
        if tokens.text(head.end) != "{" {
            return head.end;
        }
        let end = tokens.after_group(head.end);
        let mut at = head.end;
        while at < end {
            // A stray `;` among members is common after a macro.
            let is_stray = tokens.text(at) == ";" && matches!(self.previous(at), ";" | "{");
            at = if is_stray { at + 1 } else { self.step(at) };
        }
        self.range(keyword + 1..tokens.after_attributes(keyword + 1));
        if let Some(colon) = head.colon {
            self.put(colon, "__attribute__ (( underlying ( sizeof (");
            self.range(colon + 1..head.end);
            self.put(colon, ") ) ))");
        }
        at
    }

    /// Keeps the attributes that change a layout or the flow of control, in GNU's spelling.
    fn attribute(&mut self, start: usize) -> usize {
        let tokens = self.tokens;
        let end = tokens.after_attribute(start).unwrap_or(start + 1);
        if matches!(tokens.text(start), "_Alignas" | "alignas") {
            return match self.starts_type(start + 2) {
                true => self.wrapped(start, "__attribute__ (( aligned ( _Alignof (", start + 1, ") ) ))"),
                false => self.wrapped(start, "__attribute__ (( aligned (", start + 1, ") ))"),
            };
        }
        let mut at = start + 1;
        while at < end {
            let name = tokens.text(at).trim_matches('_');
            let has_arguments = tokens[at].kind == TokenKind::Word && tokens.text(at + 1) == "(";
            match name {
                "cleanup" | "aligned" | "mode" | "vector_size" if has_arguments => {
                    self.wrapped(at, &format!("__attribute__ (( {name} ("), at + 1, ") ))");
                }
                "noreturn" | "packed" | "aligned" | "transparent_union" => {
                    self.put(at, &format!("__attribute__ (( {name} ))"));
                }
                _ => {}
            }
            at = if has_arguments { tokens.after_group(at + 1) } else { at + 1 };
        }
        end
    }
}

fn type_keyword(text: &str) -> &str {
    match text {
        "__signed" | "__signed__" => "signed",
        "__complex__" => "_Complex",
        "__int128" | "__int128_t" | "__uint128_t" | "__auto_type" | "__builtin_va_list" => "int",
        "_Bool" | "_Complex" => text,
        _ if text.starts_with('_') => "double",
        _ => text,
    }
}
