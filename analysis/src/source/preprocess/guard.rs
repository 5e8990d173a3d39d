//! Bounds macro expansion before it happens, as the preprocessor cannot be stopped once it has begun.
//!
//! The size of an expansion is estimated as a linear function of the sizes of its arguments. A use
//! that would be too large is overwritten with `TOO_LARGE`, which costs the item that holds it. So is
//! the body of a macro that is too large by itself, as a pasted name may reach it unseen.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::{SmallVec, smallvec};

use crate::source::preamble::{line_end, skip_lexeme};

/// Stands for a use that was not expanded.
pub(crate) const TOO_LARGE: &str = "\u{1}";
pub(crate) const TOO_LARGE_REASON: &str =
    "macros here expand beyond the limit of 2 MiB for one use, or 4 MiB for one file";

const MAX_USE_BYTES: f32 = (2 << 20) as f32;
const MAX_TOTAL_BYTES: f32 = (4 << 20) as f32;
/// A use may always grow this many times.
const MODEST_GROWTH: f32 = 16.0;
/// The preprocessor copies a macro's arguments once for each call around them.
const MAX_DEPTH: usize = 300;
const MAX_RENAMINGS: usize = 16;
/// With more sizes known, a macro is no longer sized anew for the macros that it is passed.
const MAX_SIZES: usize = 100_000;

/// Bytes, then how often each parameter of the enclosing macro is copied.
type Size = SmallVec<[f32; 6]>;

#[derive(Clone, Debug, Default)]
pub(super) struct Guard {
    /// What follows the name in the latest `#define`, whatever condition it stands under.
    definitions: FxHashMap<Arc<str>, Arc<str>>,
    sizes: FxHashMap<Box<str>, Size>,
    /// The names that `sizes` depends on.
    consulted: FxHashSet<Box<str>>,
    total: f32,
}

impl Guard {
    /// `text` without the uses that are too large. `include` is told of each `#include "name"`, so
    /// that the header's macros are known before the rest is judged.
    pub fn defused(&mut self, text: &str, include: &mut dyn FnMut(&mut Self, &str)) -> Vec<u8> {
        let (mut bytes, mut at, mut depth) = (text.as_bytes().to_vec(), 0, 0_usize);
        let mut defined = Vec::new();
        while let Some(&byte) = text.as_bytes().get(at) {
            let start = at;
            at = lexeme_end(text, start);
            match byte {
                b'#' => at = self.directive(text, at, &mut defined, include),
                b'(' if depth < MAX_DEPTH => depth += 1,
                // What is left still nests too deep for the parser, which says so.
                b'(' => {
                    at = group_end(text, start).0;
                    blank(&mut bytes[start..at]);
                }
                b')' => depth = depth.saturating_sub(1),
                b'}' if text[..start].ends_with('\n') => depth = 0,
                _ if is_word(byte) && self.definitions.contains_key(&text[start..at]) => {
                    let size = self.size_of_use(text, start, &mut at, &[], depth)[0];
                    let is_modest = size <= (at - start) as f32 * MODEST_GROWTH;
                    if is_modest || size <= MAX_USE_BYTES && self.total + size <= MAX_TOTAL_BYTES {
                        self.total += size;
                    } else {
                        defuse(&mut bytes[start..at]);
                    }
                }
                _ => {}
            }
        }
        for (name, body) in defined {
            let size = self.size_of_macro(name, &[]).map_or(0.0, |size| size.iter().sum());
            if !body.is_empty() && size > MAX_USE_BYTES.max(body.len() as f32 * MODEST_GROWTH) {
                defuse(&mut bytes[body]);
            }
        }
        bytes
    }

    /// What the rest of a file needs of its preamble.
    pub fn only_definitions(&mut self) -> Self {
        Self { definitions: std::mem::take(&mut self.definitions), ..Self::default() }
    }

    /// Returns where the text that may be expanded goes on. `defined` gets a macro's name and body.
    fn directive<'text>(
        &mut self,
        text: &'text str,
        after_hash: usize,
        defined: &mut Vec<(&'text str, Range<usize>)>,
        include: &mut dyn FnMut(&mut Self, &str),
    ) -> usize {
        let end = line_end(text, after_hash);
        let (directive, rest) = split_word(text[after_hash..end].trim_start());
        match (directive, split_word(rest.trim_start())) {
            ("define", (name, rest)) => {
                self.define(name, rest);
                defined.push((name, end - split_definition(rest).1.trim_start().len()..end));
            }
            ("include", _) if let Some(name) = rest.split('"').nth(1) => include(self, name),
            ("if" | "elif", _) => return end - rest.len(),
            _ => {}
        }
        end
    }

    fn define(&mut self, name: &str, rest: &str) {
        if self.consulted.contains(name) {
            (self.sizes, self.consulted) = Default::default();
        }
        self.definitions.insert(name.into(), rest.into());
    }

    /// The word `text[start..*at]`, and the arguments after it if it is a macro that takes some.
    fn size_of_use(
        &mut self,
        text: &str,
        start: usize,
        at: &mut usize,
        parameters: &[&str],
        depth: usize,
    ) -> Size {
        let word = &text[start..*at];
        let mut size: Size = smallvec![0.0; parameters.len() + 1];
        if let Some(index) = parameters.iter().position(|parameter| *parameter == word) {
            size[index + 1] = 1.0;
            return size;
        }
        let open = text.len() - text[*at..].trim_ascii_start().len();
        let Some(callee) = text[open..].starts_with('(').then(|| self.function_like(word)).flatten() else {
            let plain = self.size_of_macro(word, &[]).filter(|size| size.len() == 1);
            size[0] = plain.map_or(word.len() as f32 + 1.0, |size| size[0]);
            return size;
        };
        let (end, commas) = group_end(text, open);
        *at = end;
        if depth >= MAX_DEPTH {
            return smallvec![f32::INFINITY; size.len()];
        }
        let starts = [open].into_iter().chain(commas.iter().copied());
        let arguments: SmallVec<[&str; 4]> =
            starts.zip(commas.iter().copied().chain([end])).map(|(from, to)| &text[from + 1..to]).collect();
        let passed: SmallVec<[_; 4]> =
            (arguments.iter().map(|argument| argument.trim_end_matches(')').trim()))
                .map(|word| (!parameters.contains(&word)).then(|| self.function_like(word)).flatten())
                .collect();
        let called = self.size_of_macro(&callee, &passed).expect("it is defined");
        size[0] = called[0];
        for (index, argument) in arguments.into_iter().enumerate() {
            // An argument that is dropped may still have been expanded on the way.
            let copies = called.get(index + 1).or(called[1..].last()).map_or(1.0, |copies| copies.max(1.0));
            let argument = self.size_of_text(argument, parameters, depth + 1);
            size.iter_mut()
                .zip(argument)
                .filter(|(_, part)| *part > 0.0)
                .for_each(|(sum, part)| *sum += copies * part);
        }
        size
    }

    /// The macro with parameters that a word names, directly or through macros that only rename it.
    fn function_like(&mut self, word: &str) -> Option<Arc<str>> {
        let mut word: Arc<str> = Some(word).filter(|word| word.bytes().all(is_word))?.into();
        for _ in 0..MAX_RENAMINGS {
            self.consult(&word);
            match self.definitions.get(&word)? {
                definition if definition.starts_with('(') => return Some(word),
                definition => word = definition.trim().into(),
            }
        }
        None
    }

    fn consult(&mut self, name: &str) {
        if !self.consulted.contains(name) {
            self.consulted.insert(name.into());
        }
    }

    fn size_of_text(&mut self, text: &str, parameters: &[&str], mut depth: usize) -> Size {
        let (mut size, mut at): (Size, _) = (smallvec![0.0; parameters.len() + 1], 0);
        // Making a string doubles backslashes, at worst.
        let mut growth = 1.0;
        while let Some(&byte) = text.as_bytes().get(at) {
            let start = at;
            at = lexeme_end(text, start);
            depth = (depth + usize::from(byte == b'(')).saturating_sub(usize::from(byte == b')'));
            if depth > MAX_DEPTH {
                return smallvec![f32::INFINITY; size.len()];
            } else if is_word(byte) {
                let used = self.size_of_use(text, start, &mut at, parameters, depth);
                size.iter_mut().zip(used).for_each(|(sum, part)| *sum += growth * part);
                growth = 1.0;
            } else if !byte.is_ascii_whitespace()
                && !matches!(&text.as_bytes()[start..at], [b'/', _, ..] | [b'\\', ..])
            {
                size[0] += (at - start) as f32;
                growth = if byte == b'#' && !text[..start].ends_with('#') { 2.0 } else { 1.0 };
            }
        }
        size
    }

    /// `passed` has the macros that are given as arguments, which the body may call.
    fn size_of_macro(&mut self, name: &str, passed: &[Option<Arc<str>>]) -> Option<Size> {
        let passed = if self.sizes.len() < MAX_SIZES { passed } else { &[] };
        let mut key = Cow::from(name);
        for (index, argument) in passed.iter().enumerate() {
            argument.iter().for_each(|argument| *key.to_mut() += &format!(" {index}={argument}"));
        }
        if let Some(known) = self.sizes.get(&*key) {
            return Some(known.clone());
        }
        self.consult(name);
        let definition = Arc::clone(self.definitions.get(name)?);
        let (parameters, body) = split_definition(&definition);
        // A macro is not expanded inside itself.
        self.sizes.insert((*key).into(), smallvec![name.len() as f32]);
        let size = self.size_of_text(&substituted(body, &parameters, passed), &parameters, 0);
        self.sizes.insert(key.into(), size.clone());
        Some(size)
    }
}

/// The parameters and the body, from what follows a macro's name.
fn split_definition(definition: &str) -> (Vec<&str>, &str) {
    match definition.strip_prefix('(').and_then(|rest| rest.split_once(')')) {
        Some((list, body)) => (list.split(',').map(parameter_name).collect(), body),
        None => (Vec::new(), definition),
    }
}

fn substituted(body: &str, parameters: &[&str], passed: &[Option<Arc<str>>]) -> String {
    let (mut result, mut at) = (String::new(), 0);
    while at < body.len() {
        let start = at;
        at = lexeme_end(body, start);
        let index = parameters.iter().position(|parameter| *parameter == &body[start..at]);
        result += index.and_then(|index| passed.get(index)?.as_deref()).unwrap_or(&body[start..at]);
    }
    result
}

fn defuse(bytes: &mut [u8]) {
    blank(bytes);
    bytes[0] = TOO_LARGE.as_bytes()[0];
}

pub(super) fn blank(bytes: &mut [u8]) {
    bytes.iter_mut().filter(|byte| **byte != b'\n').for_each(|byte| *byte = b' ');
}

fn parameter_name(parameter: &str) -> &str {
    match parameter.trim_matches(|letter: char| letter.is_whitespace() || letter == '\\') {
        "..." => "__VA_ARGS__",
        named => split_word(named).0,
    }
}

fn is_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'$' | 0x80..)
}

fn split_word(text: &str) -> (&str, &str) {
    text.split_at(text.bytes().take_while(|byte| is_word(*byte)).count())
}

fn lexeme_end(text: &str, at: usize) -> usize {
    let bytes = text.as_bytes();
    let is_number = bytes[at].is_ascii_digit();
    match bytes[at..].iter().take_while(|byte| is_word(**byte) || is_number && **byte == b'\'').count() {
        0 => skip_lexeme(text, at),
        length => at + length,
    }
}

/// Past the bracket that closes `open`, and the commas directly inside. One that is never closed,
/// or nests too deep, ends with its statement or its line.
fn group_end(text: &str, open: usize) -> (usize, SmallVec<[usize; 4]>) {
    let (mut at, mut depth, mut commas) = (open, 0, SmallVec::new());
    while let Some(&byte) = text.as_bytes().get(at) {
        match byte {
            b'(' if depth > 2 * MAX_DEPTH => break,
            b'(' => depth += 1,
            b')' if depth == 1 => return (at + 1, commas),
            b')' => depth -= 1,
            b',' if depth == 1 => commas.push(at),
            _ => {}
        }
        at = lexeme_end(text, at);
    }
    (open + text[open..].find([';', '}', '\n', '\r']).unwrap_or(text.len() - open), SmallVec::new())
}
