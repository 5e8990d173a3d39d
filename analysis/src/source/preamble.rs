//! The directives that open a file, up to its last `#include` before any code.
//!
//! They are preprocessed apart from the rest, so that typing never reads the headers again, and
//! units that open with the same directives share the work.

#[derive(Debug, Default)]
pub(crate) struct Preamble {
    /// One directive a line, without the comments between them.
    pub directives: String,
    /// Where the rest of the file starts.
    pub end: usize,
    /// The offset of each directive in `directives`, and in the file.
    starts: Vec<(usize, usize)>,
}

impl Preamble {
    pub fn of(text: &str) -> Self {
        let mut preamble = Self::default();
        let (mut at, mut depth, mut kept, mut includes) = (0, 0_u32, 0, false);
        loop {
            at = skip_blank(text, at);
            let Some(rest) = text[at..].strip_prefix('#') else { break };
            let end = line_end(text, at);
            let line = &text[at..end];
            match rest
                .trim_start_matches([' ', '\t'])
                .split(|letter: char| !letter.is_ascii_alphabetic())
                .next()
            {
                // These name the file itself, which a shared preamble cannot.
                _ if line.contains("__FILE__") || line.contains("__LINE__") => break,
                Some("if" | "ifdef" | "ifndef") => depth += 1,
                Some("endif") if depth > 0 => depth -= 1,
                Some("include") => includes = true,
                Some("define" | "undef" | "else" | "elif" | "error" | "warning") => {}
                Some("pragma") if !line.contains("_macro") => {}
                _ => break,
            }
            preamble.starts.push((preamble.directives.len(), at));
            preamble.directives.extend([line, "\n"]);
            at = end;
            if depth == 0 && std::mem::take(&mut includes) {
                (kept, preamble.end) = (preamble.directives.len(), end);
            }
        }
        preamble.directives.truncate(kept);
        preamble
    }

    pub fn offset_in_file(&self, offset: u32) -> u32 {
        let following = self.starts.partition_point(|(start, _)| *start <= offset as usize);
        let (start, in_file) = following.checked_sub(1).map_or((0, 0), |index| self.starts[index]);
        (in_file + offset as usize - start).min(self.end) as u32
    }
}

fn skip_blank(text: &str, mut at: usize) -> usize {
    loop {
        at = text.len() - text[at..].trim_ascii_start().len();
        match skip_comment(text, at) {
            Some(end) => at = end,
            None => return at,
        }
    }
}

pub(super) fn line_end(text: &str, mut at: usize) -> usize {
    while !matches!(text.as_bytes().get(at), None | Some(b'\n' | b'\r')) {
        at = skip_lexeme(text, at);
    }
    at
}

/// Past the comment, the literal, the joined line end or else the one byte at `at`.
pub(super) fn skip_lexeme(text: &str, at: usize) -> usize {
    let bytes = text.as_bytes();
    match bytes[at] {
        b'/' => skip_comment(text, at).unwrap_or(at + 1),
        quote @ (b'"' | b'\'') => skip_until(bytes, at + 1, Some(quote)),
        b'\\' if matches!(bytes.get(at + 1), Some(b'\n' | b'\r')) => skip_escape(bytes, at),
        _ => at + 1,
    }
}

fn skip_comment(text: &str, at: usize) -> Option<usize> {
    match text.as_bytes().get(at..at + 2)? {
        b"/*" => Some(text[at + 2..].find("*/").map_or(text.len(), |length| at + length + 4)),
        b"//" => Some(skip_until(text.as_bytes(), at, None)),
        _ => None,
    }
}

/// Past `quote`, or to the end of the line.
fn skip_until(bytes: &[u8], mut at: usize, quote: Option<u8>) -> usize {
    loop {
        match bytes.get(at) {
            None | Some(b'\n' | b'\r') => return at,
            Some(b'\\') if quote.is_some() || matches!(bytes.get(at + 1), Some(b'\n' | b'\r')) => {
                at = skip_escape(bytes, at);
            }
            Some(&byte) if Some(byte) == quote => return at + 1,
            Some(_) => at += 1,
        }
    }
}

fn skip_escape(bytes: &[u8], at: usize) -> usize {
    (at + if bytes[at + 1..].starts_with(b"\r\n") { 3 } else { 2 }).min(bytes.len())
}
