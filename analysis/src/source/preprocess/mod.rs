//! The preprocessor. Only this module knows `rucc`, whose interface is unstable.

mod files;
mod guard;
mod output;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};

use rucc_base::{Interner, Symbol};
use rucc_diag::{Diagnostic, FileId, SourceMap};
use rucc_pp::{Context, MacroDef, MacroTable, Predef, Preprocessor, Timestamp, Tok};
use rucc_session::{Preinclude, SearchPath, Std};
use rucc_target::{Arch, Env, Os, TargetInfo, Triple};

use self::files::{Reader, with_line_feeds, without_last_splice};
use self::guard::{Guard, blank};
pub(crate) use self::guard::{TOO_LARGE, TOO_LARGE_REASON};
pub(crate) use self::output::Output;
use super::headers::{BUILTINS, OVERRIDE_FOLDER, STAND_IN_FOLDER, SYSTEM_FOLDERS};
use super::{Flags, Name, name};
use crate::db::Db;

/// How often a file is read again to get past a macro call that is not closed yet.
const MAX_REPAIRS: usize = 8;
const UNCLOSED_CALL: &str = "E0311";

/// The preprocessor's state after a preamble.
#[derive(Debug)]
pub(crate) struct Macros {
    /// The spelling of each `Symbol`.
    words: Vec<Name>,
    definitions: Vec<MacroDef>,
    /// Headers that said `#pragma once`.
    read_once: Vec<PathBuf>,
    guard: Guard,
}

/// Problems in `directives` themselves are placed in a file named `Output::PREAMBLE`.
pub(crate) fn preprocess_preamble(
    db: &dyn Db,
    flags: &Flags,
    folder: &Path,
    directives: &str,
) -> (Output, Macros) {
    let mut session = Session::new(db, flags, None);
    let mut tokens = Vec::new();
    let builtins =
        session.add(Path::new("<built-in>"), format!("{BUILTINS}{}", flags.definitions).into_bytes());
    session.sources.mark_system(builtins);
    tokens.extend(session.run(builtins));
    let forced: Vec<_> = flags
        .forced_includes
        .iter()
        .map(|name| Preinclude { name: name.clone(), macros_only: false })
        .collect();
    session.with_context(|preprocessor, context| preprocessor.preinclude(&forced, &mut tokens, context).ok());
    let path = folder.join(Output::PREAMBLE);
    let file = session.add(&path, session.reader.prepared(&path, directives));
    tokens.extend(session.run(file));

    let diagnostics = session.preprocessor.take_diagnostics();
    let output = session.output(db, file, &tokens, &diagnostics);
    // Positions mean nothing in the next session, where they could pass for a macro's arguments.
    let nowhere = rucc_diag::Span::empty_at(0);
    let mut definitions: Vec<MacroDef> =
        session.preprocessor.macros().sorted().into_iter().cloned().collect();
    for definition in &mut definitions {
        definition.span = nowhere;
        definition.body.iter_mut().for_each(|token| token.span = nowhere);
    }
    let guard = session.reader.guard().only_definitions();
    (output, Macros { words: session.words, definitions, read_once: session.reader.read_once(), guard })
}

/// The tokens of `text[start..]`.
pub(crate) fn preprocess_rest(
    db: &dyn Db,
    flags: &Flags,
    macros: &Macros,
    path: &Path,
    text: &str,
    start: usize,
) -> Output {
    let mut opening = with_line_feeds(&text[..start]).as_bytes().to_vec();
    blank(&mut opening);
    let mut repairs = Vec::new();
    loop {
        let mut session = Session::new(db, flags, Some(macros));
        let mut bytes = opening.clone();
        bytes.extend(session.reader.prepared(path, &text[start..]));
        repairs.iter().for_each(|bracket| bytes[*bracket] = b'@');
        let file = session.add(path, bytes);
        let tokens = session.run(file);
        let diagnostics = session.preprocessor.take_diagnostics();
        // An unclosed macro call swallows the functions after it. Without its bracket it is a
        // syntax error in its own function.
        let source = session.sources.file(file);
        let unclosed = (diagnostics.iter())
            .find(|diagnostic| diagnostic.code == Some(UNCLOSED_CALL) && source.contains(diagnostic.span.lo))
            .map(|diagnostic| (diagnostic.span.lo - source.start) as usize);
        match unclosed {
            Some(bracket) if repairs.len() < MAX_REPAIRS && source.bytes().get(bracket) == Some(&b'(') => {
                repairs.push(bracket)
            }
            _ => return session.output(db, file, &tokens, &diagnostics),
        }
    }
}

struct Session<'db> {
    preprocessor: Preprocessor,
    interner: Interner,
    words: Vec<Name>,
    sources: SourceMap,
    search: SearchPath,
    reader: Reader<'db>,
    dialect: rucc_lex::Options,
}

impl<'db> Session<'db> {
    fn new(db: &'db dyn Db, flags: &Flags, macros: Option<&Macros>) -> Self {
        let (std, gnu_extensions) =
            flags.standard.as_deref().and_then(Std::from_flag).unwrap_or((Std::C17, true));
        let mut dialect = rucc_lex::Options::for_dialect(std, gnu_extensions, false);
        (dialect.line_comments, dialect.digit_separators) = (true, true);
        let mut session = Self {
            preprocessor: Preprocessor::new(),
            interner: Interner::new(),
            words: macros.map(|macros| macros.words.clone()).unwrap_or_default(),
            sources: SourceMap::new(),
            search: search_path(flags),
            reader: Reader::new(
                db.files(),
                macros.map(|macros| macros.read_once.clone()).unwrap_or_default(),
                macros.map(|macros| macros.guard.clone()).unwrap_or_default(),
            ),
            dialect,
        };
        for word in &session.words {
            session.interner.intern(word);
        }
        // A fixed date, so that the same text always gives the same answer.
        let predefined = Predef { std, gnu_extensions, timestamp: Timestamp::from_unix(0), ..Predef::new() };
        let target = TargetInfo::new(triple(flags));
        session
            .with_context(|preprocessor, context| preprocessor.predefine(&target, &predefined, context).ok());
        if let Some(macros) = macros {
            let mut table = MacroTable::new();
            for definition in &macros.definitions {
                table.define(definition.clone(), &session.interner);
            }
            *session.preprocessor.macros_mut() = table;
        }
        session
    }

    fn with_context<T>(&mut self, action: impl FnOnce(&mut Preprocessor, &mut Context<'_>) -> T) -> T {
        let mut context = Context::new(&mut self.interner, &mut self.sources, &self.reader, &self.search);
        context.lex = self.dialect;
        action(&mut self.preprocessor, &mut context)
    }

    fn add(&mut self, path: &Path, bytes: Vec<u8>) -> FileId {
        let bytes = without_last_splice(bytes);
        self.sources.add(path.to_string_lossy(), bytes).expect("the size limits keep the source map small")
    }

    fn run(&mut self, file: FileId) -> Vec<Tok> {
        self.with_context(|preprocessor, context| preprocessor.run(file, context))
    }

    fn output(&mut self, db: &dyn Db, main: FileId, tokens: &[Tok], diagnostics: &[Diagnostic]) -> Output {
        self.reader.record_reads(db);
        let new_symbols = (self.words.len()..self.interner.len()).map(|index| Symbol::from_raw(index as u32));
        let spell = |symbol| name(&String::from_utf8_lossy(self.interner.resolve_bytes(symbol)));
        self.words.extend(new_symbols.map(spell));
        Output::new(self, main, tokens, diagnostics)
    }
}

/// The host, whose headers are the ones at hand. Windows headers are never searched.
fn triple(flags: &Flags) -> Triple {
    match Triple::host() {
        _ if flags.target.pointer_bytes == 4 => Triple::new(Arch::X86, Os::Linux, Env::Gnu),
        Some(host) if host.os != Os::Windows && host.arch.pointer_width() == 64 => host,
        _ => Triple::new(Arch::X86_64, Os::Linux, Env::Gnu),
    }
}

fn search_path(flags: &Flags) -> SearchPath {
    let mut search = SearchPath::new();
    flags.quote_folders.iter().for_each(|folder| search.push_quote(folder));
    flags.folders.iter().for_each(|folder| search.push_bracket(folder));
    flags.system_folders.iter().for_each(|folder| search.push_system(folder));
    search.push_system(OVERRIDE_FOLDER);
    search.push_system(rucc_session::runtime::DIR);
    if !flags.no_system_folders && !cfg!(windows) {
        SYSTEM_FOLDERS.iter().for_each(|folder| search.push_system(folder));
    }
    flags.last_folders.iter().for_each(|folder| search.push_after(folder));
    search.push_after(STAND_IN_FOLDER);
    search.remove_duplicates();
    search
}
