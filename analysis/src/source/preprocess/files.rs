//! Serves headers to the preprocessor, from editor buffers first, and bounds how much it reads.

use std::borrow::Cow;
use std::io;
use std::path::{Component, Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rucc_diag::SourceBytes;
use rucc_session::FileSystem;
use rustc_hash::FxHashMap;

use super::guard::Guard;
use crate::db::{Contents, Db, Files};
use crate::source::headers::{SYSTEM_FOLDERS, is_built_in, stand_in};

const MAX_DEPTH: usize = 200;
const MAX_INCLUDES: usize = 20_000;
/// For files that are read again and again; the first few readings of each are free.
const MAX_REPEATED_BYTES: usize = 8 << 20;
const FREE_READINGS: usize = 64;

#[derive(Debug)]
pub(super) struct Reader<'db> {
    files: &'db Files,
    already_read_once: Vec<PathBuf>,
    log: Mutex<Log>,
    guard: Mutex<Guard>,
}

#[derive(Debug, Default)]
struct Log {
    /// Every path tried, with its bytes and the number of readings if it was there.
    tried: FxHashMap<PathBuf, Option<(SourceBytes, usize)>>,
    includes: usize,
    repeated_bytes: usize,
}

impl Log {
    fn is_exhausted(&self) -> bool {
        self.includes > MAX_INCLUDES || self.repeated_bytes > MAX_REPEATED_BYTES
    }
}

impl<'db> Reader<'db> {
    pub fn new(files: &'db Files, already_read_once: Vec<PathBuf>, guard: Guard) -> Self {
        Self { files, already_read_once, log: Mutex::default(), guard: Mutex::new(guard) }
    }

    pub fn guard(&self) -> MutexGuard<'_, Guard> {
        self.guard.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The text as the preprocessor is to see it; each byte keeps its offset.
    pub fn prepared(&self, path: &Path, text: &str) -> Vec<u8> {
        self.prepare(&mut self.guard(), path, text, 0)
    }

    fn prepare(&self, guard: &mut Guard, path: &Path, text: &str, depth: usize) -> Vec<u8> {
        let text = with_line_feeds(text);
        if SYSTEM_FOLDERS.iter().any(|folder| path.starts_with(folder)) {
            return text.into_owned().into_bytes();
        }
        guard.defused(&text, &mut |guard, header| {
            if depth < MAX_DEPTH {
                self.load(guard, normalised(&path.with_file_name(header)), depth + 1);
            }
        })
    }

    fn load(&self, guard: &mut Guard, path: PathBuf, depth: usize) {
        if self.log().tried.contains_key(&path) {
            return;
        }
        self.log().tried.insert(path.clone(), None);
        let bytes = match self.files.untracked(&path) {
            _ if self.already_read_once.contains(&path) => Vec::new(),
            Contents::Text(text) => self.prepare(guard, &path, &text, depth),
            _ => return,
        };
        self.log().tried.insert(path, Some((SourceBytes::new(without_last_splice(bytes)), 0)));
    }

    fn log(&self) -> MutexGuard<'_, Log> {
        self.log.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes the running query depend on every path tried, so that a header which appears is seen.
    pub fn record_reads(&self, db: &dyn Db) {
        for path in self.log().tried.keys() {
            db.contents(path);
        }
    }

    pub fn found(&self) -> Vec<PathBuf> {
        let was_read =
            |found: &Option<(SourceBytes, usize)>| found.as_ref().is_some_and(|(_, readings)| *readings > 0);
        self.log().tried.iter().filter(|(_, found)| was_read(found)).map(|(path, _)| path.clone()).collect()
    }

    pub fn read_once(&self) -> Vec<PathBuf> {
        let says_once = |line: &str| line.trim_start().starts_with('#') && line.contains("pragma once");
        let mut found = self.found();
        found.retain(|path| {
            matches!(self.files.untracked(path), Contents::Text(text)
                if text.contains("pragma once") && text.split(['\n', '\r']).any(says_once))
        });
        found
    }

    pub fn is_exhausted(&self) -> bool {
        self.log().is_exhausted()
    }

    /// Why a file of this name that exists could not be included.
    pub fn why_unreadable(&self, header: &str) -> Option<String> {
        let tail = Path::new(header).file_name()?;
        self.log()
            .tried
            .keys()
            .filter(|path| path.ends_with(tail))
            .filter_map(|path| match self.files.untracked(path) {
                Contents::Unreadable(reason) => Some(reason),
                _ => None,
            })
            .min()
    }
}

impl FileSystem for Reader<'_> {
    fn read(&self, path: &Path) -> io::Result<SourceBytes> {
        let missing = || io::Error::from(io::ErrorKind::NotFound);
        if is_built_in(path) {
            return stand_in(path).map(SourceBytes::new).ok_or_else(missing);
        }
        if self.is_exhausted() {
            return Err(missing());
        }
        let path = normalised(path);
        self.load(&mut self.guard(), path.clone(), 0);
        let mut log = self.log();
        let (bytes, readings) = log.tried.get_mut(&path).and_then(Option::as_mut).ok_or_else(missing)?;
        *readings += 1;
        let (bytes, repeated) = (bytes.clone(), *readings > FREE_READINGS);
        log.includes += 1;
        log.repeated_bytes += if repeated { bytes.len() } else { 0 };
        Ok(bytes)
    }

    fn identity(&self, path: &Path) -> PathBuf {
        normalised(path)
    }
}

/// Without `.` and `..`, so that a header has one name, the one its editor buffer has.
pub(super) fn normalised(path: &Path) -> PathBuf {
    let mut result = PathBuf::new();
    for component in path.components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir if result.file_name().is_some() => {
                if result.is_symlink() {
                    result = result.canonicalize().unwrap_or(result);
                }
                result.pop();
            }
            other => result.push(other),
        }
    }
    result
}

/// The same offsets, but a bare CR ends a line, and a zero byte or DOS's end mark is a space.
pub(super) fn with_line_feeds(text: &str) -> Cow<'_, str> {
    if ![b'\r', 0, 0x1a].iter().any(|odd| text.as_bytes().contains(odd)) {
        return text.into();
    }
    let mended = text.char_indices().map(|(at, letter)| match letter {
        '\r' if !text[at..].starts_with("\r\n") => '\n',
        '\0' | '\x1a' => ' ',
        other => other,
    });
    mended.collect()
}

/// The same offsets, but the last line is not continued: the lexer would read past the end.
pub(super) fn without_last_splice(mut bytes: Vec<u8>) -> Vec<u8> {
    let Some(line) = bytes.strip_suffix(b"\n") else { return bytes };
    let mut rest = line.strip_suffix(b"\r").unwrap_or(line);
    let end = rest.len();
    let fillers: [&[u8]; 6] = [b"\\", b"??/", b" ", b"\t", b"\x0b", b"\x0c"];
    while let Some(shorter) = fillers.iter().find_map(|filler| rest.strip_suffix(*filler)) {
        rest = shorter;
    }
    let start = rest.len();
    bytes[start..end].fill(b' ');
    bytes
}
