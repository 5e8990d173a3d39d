//! Turns the preprocessor's tokens and complaints into ours.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use internment::Intern;
use rucc_diag::{Diagnostic, FileId, SourceFile};
use rucc_lex::{PpTokenKind, Punct, TokenFlags};
use rucc_pp::Tok;

use super::Session;
use super::files::normalised;
use crate::source::preamble::skip_lexeme;
use crate::source::{Name, Position, Span, Token, TokenKind, name};

const MAX_PROBLEMS: usize = 20;
const HEADER_NOT_FOUND: &str = "E0341";
const INCLUDED_TOO_DEEP: &str = "E0342";

#[derive(Debug, Default)]
pub(crate) struct Output {
    pub tokens: Vec<Token>,
    pub positions: Vec<Position>,
    pub includes: Vec<PathBuf>,
    pub problems: Vec<(Span, String)>,
    pub lacks_a_header: bool,
}

impl Output {
    pub const PREAMBLE: &str = "<preamble>";

    pub(super) fn new(
        session: &Session<'_>,
        main: FileId,
        tokens: &[Tok],
        diagnostics: &[Diagnostic],
    ) -> Self {
        let path = |file: &SourceFile| Intern::new(Arc::from(normalised(Path::new(&file.name))));
        let paths = session.sources.files().iter().map(path).collect();
        let mut converter =
            Converter { session, paths, file: session.sources.file(main), punctuation: [None; 256] };
        let mut output = Self { includes: session.reader.found(), ..Self::default() };
        output.tokens.reserve(tokens.len());
        output.positions.reserve(tokens.len());
        let mut rest = tokens;
        while let [first, others @ ..] = rest {
            let length = if first.is(Punct::Hash)
                && others.first().is_some_and(|next| *converter.text(next) == "pragma")
            {
                let length =
                    1 + others.iter().take_while(|token| !token.flags.has(TokenFlags::START_OF_LINE)).count();
                converter.pragma(&rest[..length], &mut output);
                length
            } else if first.expansion.is_dummy() {
                output.tokens.push(converter.token(first));
                output.positions.push(converter.position(first.span));
                1
            } else {
                let same_use =
                    |token: &&Tok| token.expansion.lo == first.expansion.lo && !token.is(Punct::Hash);
                let length = 1 + others.iter().take_while(same_use).count();
                converter.expansion(&rest[..length], rest.get(length), &mut output);
                length
            };
            rest = &rest[length..];
        }
        mark_system_regions(session.sources.file(main), converter.paths[main.index()], &mut output.positions);
        output.lacks_a_header =
            diagnostics.iter().any(|diagnostic| diagnostic.code == Some(HEADER_NOT_FOUND));
        for diagnostic in diagnostics.iter().filter(|diagnostic| diagnostic.severity.is_fatal()) {
            converter.problem(diagnostic, main, &mut output.problems);
        }
        output
    }
}

struct Converter<'a> {
    session: &'a Session<'a>,
    paths: Vec<Intern<Arc<Path>>>,
    /// The file of the last position, which is most likely that of the next.
    file: &'a SourceFile,
    punctuation: [Option<Name>; 256],
}

impl Converter<'_> {
    fn text(&mut self, token: &Tok) -> Name {
        match (token.kind, token.value) {
            (PpTokenKind::Punct(mark), _) => {
                *self.punctuation[mark as usize].get_or_insert_with(|| name(mark.as_str()))
            }
            (_, Some(symbol)) => self.session.words[symbol.raw() as usize],
            (_, None) => name("@"),
        }
    }

    fn token(&mut self, token: &Tok) -> Token {
        let kind = match token.kind {
            PpTokenKind::Ident => TokenKind::Word,
            PpTokenKind::Number => TokenKind::Number,
            PpTokenKind::CharConst => TokenKind::Character,
            PpTokenKind::StringLit => TokenKind::String,
            _ => TokenKind::Punctuation,
        };
        Token { kind, text: self.text(token) }
    }

    fn position(&mut self, span: rucc_diag::Span) -> Position {
        if !self.file.contains(span.lo)
            && let Some(file) = self.session.sources.lookup_file(span.lo)
        {
            self.file = self.session.sources.file(file);
        }
        let file = self.file;
        let offset = |at: u32| at.saturating_sub(file.start).min(file.len());
        let start = offset(span.lo);
        Position {
            path: self.paths[file.id.index()],
            start,
            end: offset(span.hi).max(start),
            from_macro: false,
            in_first_column: start == 0 || file.bytes()[start as usize - 1] == b'\n',
            in_system_header: file.system_from.is_some_and(|from| from <= span.lo),
        }
    }

    fn pragma(&mut self, line: &[Tok], output: &mut Output) {
        if let [_, _, word, _, arguments @ .., _] = line
            && *self.text(word) == "pack"
        {
            let text: String = arguments.iter().map(|token| self.text(token).as_ref().as_str()).collect();
            output.tokens.push(Token { kind: TokenKind::Pack, text: name(&text) });
            output.positions.push(self.position(word.report_span()));
        }
    }

    /// The tokens that one use of a macro gave.
    fn expansion(&mut self, tokens: &[Tok], next: Option<&Tok>, output: &mut Output) {
        let mut whole = Position { from_macro: true, ..self.position(tokens[0].expansion) };
        let file = self.file;
        let next = next
            .map(|next| next.report_span().lo)
            .filter(|at| file.contains(*at) && *at > file.start + whole.start);
        let limit = next.map_or(file.len(), |at| at - file.start).max(whole.end);
        whole.end += arguments_length(&file.bytes()[whole.end as usize..limit as usize]) as u32;
        let arguments = file.start + whole.start + 1..file.start + whole.end;
        for token in tokens {
            let spelled_here = arguments.contains(&token.span.lo) && token.span.hi <= arguments.end;
            let (start, end) = match spelled_here {
                true => (token.span.lo - file.start, token.span.hi - file.start),
                false => (whole.start, whole.end),
            };
            output.tokens.push(self.token(token));
            output.positions.push(Position { start, end, ..whole });
            whole.in_first_column = false;
        }
    }

    /// A problem in a header is shown there, and at the `#include` that led to it.
    fn problem(&mut self, diagnostic: &Diagnostic, main: FileId, problems: &mut Vec<(Span, String)>) {
        if problems.len() >= MAX_PROBLEMS {
            return;
        }
        let reader = &self.session.reader;
        let message = match (diagnostic.code, diagnostic.message.split('`').nth(1)) {
            (Some(HEADER_NOT_FOUND), _) if reader.is_exhausted() => TOO_MANY_INCLUDES.to_owned(),
            (Some(INCLUDED_TOO_DEEP), _) => TOO_MANY_INCLUDES.to_owned(),
            (Some(HEADER_NOT_FOUND), Some(header)) => match reader.why_unreadable(header) {
                Some(reason) => format!("header `{header}` {reason}"),
                None => format!(
                    "header `{header}` was not found, so what it declares is unknown; \
                     name its folder with `-I` in compile_flags.txt"
                ),
            },
            _ => diagnostic.message.clone(),
        };
        if problems.iter().any(|(_, known)| *known == message) {
            return;
        }
        let outermost = self.session.sources.include_stack(diagnostic.span.lo).last().copied();
        let main = self.session.sources.file(main);
        let mut places: Vec<_> =
            [diagnostic.span].into_iter().chain(outermost).filter(|at| !at.is_dummy()).collect();
        if !places.iter().any(|at| main.contains(at.lo)) {
            places.push(rucc_diag::Span::empty_at(main.start));
        }
        for place in places {
            let mut span = self.position(place).span();
            let line = self.file.bytes()[span.start as usize..].split(|byte| *byte == b'\n').next();
            if let Some(line @ [b'#', ..]) = line {
                span.end = span.start + line.trim_ascii_end().len() as u32;
            }
            problems.push((span, message.clone()));
        }
    }
}

/// In a preprocessed file, a line marker with the flag 3 starts the text of a system header.
fn mark_system_regions(file: &SourceFile, path: Intern<Arc<Path>>, positions: &mut [Position]) {
    if path.extension().is_none_or(|extension| extension != "i") {
        return;
    }
    let (mut markers, mut offset) = (Vec::new(), 0);
    for line in file.bytes().split_inclusive(|byte| *byte == b'\n') {
        if let [b'#', b' ', b'0'..=b'9', rest @ ..] = line {
            markers.push((
                offset,
                rest.rsplit(|byte| *byte == b'"').next().is_some_and(|flags| flags.contains(&b'3')),
            ));
        }
        offset += line.len() as u32;
    }
    for position in positions.iter_mut().filter(|position| position.path == path) {
        let before = &markers[..markers.partition_point(|(offset, _)| *offset <= position.start)];
        position.in_system_header = before.last().is_some_and(|(_, is_system)| *is_system);
    }
}

const TOO_MANY_INCLUDES: &str =
    "the limit on `#include`s was reached, and the rest were skipped; a header may include itself";

/// The length of the bracketed lists that `text` starts with.
fn arguments_length(text: &[u8]) -> usize {
    if !text.trim_ascii_start().starts_with(b"(") {
        return 0;
    }
    let Ok(text) = std::str::from_utf8(text) else { return 0 };
    let (mut at, mut depth, mut length) = (0, 0_u32, 0);
    while let Some(byte) = text.as_bytes().get(at) {
        match byte {
            b'(' => depth += 1,
            b')' if depth == 1 => (depth, length) = (0, at + 1),
            b')' if depth > 1 => depth -= 1,
            _ if depth == 0 && !byte.is_ascii_whitespace() => break,
            _ => {}
        }
        at = skip_lexeme(text, at);
    }
    length
}
