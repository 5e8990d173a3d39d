//! Changes to a function's text, laid out as the code around them is.

use std::ops::Range;

use super::written::Written;
use crate::ide::answers::Edit;
use crate::ide::lexemes;
use crate::source::Span;

pub(super) struct Draft<'a> {
    text: &'a str,
    line_end: &'static str,
    step: &'a str,
    /// By position; those at one position stay in the order of their making.
    changes: Vec<(Range<usize>, String)>,
}

impl<'a> Draft<'a> {
    pub fn new(written: &Written<'a>) -> Self {
        let line_end = lexemes::line_end(written.text, written.whole.start);
        Self { text: written.text, line_end, step: written.indent_step(), changes: Vec::new() }
    }

    pub fn insert(&mut self, at: usize, text: String) {
        self.replace(at..at, text);
    }

    /// Earlier changes inside the range give way; `render` carries them over.
    pub fn replace(&mut self, range: Range<usize>, text: String) {
        self.changes.retain(|(inner, _)| !range.contains(&inner.start));
        let index =
            self.changes.partition_point(|(other, _)| (other.start, other.end) <= (range.start, range.end));
        self.changes.insert(index, (range, text));
    }

    /// The text of the range with the changes so far.
    pub fn render(&self, range: Range<usize>) -> String {
        let mut rendered = String::new();
        let mut at = range.start;
        for (changed, text) in self.changes.iter().filter(|(inner, _)| range.contains(&inner.start)) {
            rendered += &self.text[at..changed.start];
            rendered += text;
            at = changed.end;
        }
        rendered + &self.text[at..range.end]
    }

    pub fn indentation(&self, offset: usize) -> &'a str {
        lexemes::indentation(self.text, offset)
    }

    /// The indentation that code at `offset` has, or would have on a line of its own.
    pub fn own_indentation(&self, offset: usize) -> String {
        let deeper = if self.opens_line(offset) { "" } else { self.step };
        format!("{}{deeper}", self.indentation(offset))
    }

    /// Joins lines, the first of which is already indented.
    pub fn lines(&self, indentation: &str, lines: &[String]) -> String {
        let mut joined = String::new();
        for (index, line) in lines.iter().enumerate() {
            if index > 0 {
                joined += self.line_end;
                joined += if line.is_empty() { "" } else { indentation };
            }
            joined += line;
        }
        joined
    }

    /// Code one level deeper. Spliced lines stay as they are, since they may be inside a string.
    pub fn deeper(&self, code: &str) -> String {
        let mut deeper = self.step.to_owned();
        for piece in code.split_inclusive(['\r', '\n']) {
            let opens_line = deeper.ends_with(['\r', '\n']) && !deeper.trim_end().ends_with('\\');
            if opens_line && !piece.trim().is_empty() {
                deeper += self.step;
            }
            deeper += piece;
        }
        deeper
    }

    /// Puts whole lines in place of some code, breaking its first line if other code opens it.
    pub fn replace_with_lines(&mut self, code: Range<usize>, indentation: &str, lines: &[String]) {
        let mut text = self.lines(indentation, lines);
        let mut start = code.start;
        if !self.opens_line(start) {
            start = self.before_blanks(start);
            text = format!("{}{indentation}{text}", self.line_end);
        }
        self.replace(start..code.end, text);
    }

    /// Puts directives above the statement that starts at `at`.
    pub fn put_above(&mut self, at: usize, directives: &[String]) {
        let indentation = self.own_indentation(at);
        let text = self.lines(&indentation, directives) + self.line_end + &indentation;
        self.replace_with_lines(at..at, &indentation, &[text]);
    }

    /// Changes that touch are merged, since editors disagree on their order.
    pub fn finish(self, file: &Span) -> Vec<Edit> {
        let mut edits: Vec<Edit> = Vec::new();
        for (range, text) in self.changes {
            let (start, end) = (range.start as u32, range.end as u32);
            match edits.last_mut() {
                Some(last) if last.span.end == start => {
                    last.span.end = end;
                    last.text += &text;
                }
                _ => edits.push(Edit { span: Span { path: file.path.clone(), start, end }, text }),
            }
        }
        edits
    }

    fn before_blanks(&self, offset: usize) -> usize {
        self.text[..offset].trim_end_matches([' ', '\t']).len()
    }

    fn opens_line(&self, offset: usize) -> bool {
        let before = &self.text[..self.before_blanks(offset)];
        before.ends_with(['\r', '\n']) && !before.trim_end().ends_with('\\')
    }
}
