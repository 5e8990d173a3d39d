//! Byte offsets to lines and columns, and back. Both count from 0 here.

use std::ops::Range;
use std::sync::Arc;

/// What a column counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Columns {
    Utf8,
    Utf16,
    Characters,
}

impl Columns {
    fn width(self, character: char) -> usize {
        match self {
            Self::Utf8 => character.len_utf8(),
            Self::Utf16 => character.len_utf16(),
            Self::Characters => 1,
        }
    }
}

/// A text whose lines end at LF, CRLF or a bare CR.
#[derive(Debug)]
pub struct Lines {
    text: Arc<str>,
    starts: Vec<usize>,
}

impl Lines {
    pub fn new(text: Arc<str>) -> Self {
        let bytes = text.as_bytes();
        let ends_line =
            |&at: &usize| bytes[at] == b'\n' || (bytes[at] == b'\r' && bytes.get(at + 1) != Some(&b'\n'));
        let starts = std::iter::once(0).chain((0..bytes.len()).filter(ends_line).map(|at| at + 1)).collect();
        Self { text, starts }
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn count(&self) -> usize {
        self.starts.len()
    }

    /// The bytes of a line without its ending. A line past the last is empty, at the text's end.
    pub fn range(&self, line: usize) -> Range<usize> {
        let start_of = |line: usize| self.starts.get(line).copied().unwrap_or(self.text.len());
        let start = start_of(line);
        start..start + self.text[start..start_of(line.saturating_add(1))].trim_end_matches(['\r', '\n']).len()
    }

    pub fn line(&self, offset: u32) -> usize {
        self.starts.partition_point(|&start| start <= offset as usize) - 1
    }

    pub fn position(&self, offset: u32, columns: Columns) -> (usize, usize) {
        let line = self.line(offset);
        let range = self.range(line);
        let before = &self.text[range.start..self.text.floor_char_boundary(range.end.min(offset as usize))];
        (line, before.chars().map(|character| columns.width(character)).sum())
    }

    /// A column past the end of its line means that end, and one inside a character its start.
    pub fn offset(&self, line: usize, column: usize, columns: Columns) -> u32 {
        let range = self.range(line);
        let mut passed = 0;
        let found = self.text[range.clone()].char_indices().find(|&(_, character)| {
            passed += columns.width(character);
            passed > column
        });
        found.map_or(range.end, |(at, _)| range.start + at) as u32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_line_ending_ends_one_line() {
        let lines = Lines::new("a\nb\r\nc\rd\x0ce\r".into());
        let texts: Vec<_> = (0..lines.count()).map(|line| &lines.text()[lines.range(line)]).collect();
        assert_eq!(texts, ["a", "b", "c", "d\x0ce", ""]);
    }

    #[test]
    fn columns_count_in_the_unit_asked_for() {
        let lines = Lines::new("\né😀x".into());
        for (columns, column) in [(Columns::Utf8, 6), (Columns::Utf16, 3), (Columns::Characters, 2)] {
            assert_eq!(lines.position(7, columns), (1, column));
            assert_eq!(lines.offset(1, column, columns), 7);
        }
    }

    #[test]
    fn positions_out_of_range_are_clamped() {
        let lines = Lines::new("😀b\r\nc".into());
        assert_eq!(lines.offset(0, 1, Columns::Utf16), 0);
        assert_eq!(lines.offset(0, 99, Columns::Utf16), 5);
        assert_eq!(lines.offset(usize::MAX, 0, Columns::Utf16), 8);
        assert_eq!(lines.position(2, Columns::Utf16), (0, 0));
        assert_eq!(lines.position(6, Columns::Utf16), (0, 3));
        assert_eq!(lines.position(99, Columns::Utf16), (1, 1));
    }
}
