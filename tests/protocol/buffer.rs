//! An open file whose text the test edits, in UTF-16 positions.

use std::ops::Range;

use serde_json::{Value, json};

use crate::editor::Editor;
use crate::project::{codes, items};

pub struct Buffer {
    pub uri: String,
    pub text: String,
    pub version: i64,
}

impl Buffer {
    pub fn open(editor: &mut Editor, uri: &str, text: &str) -> Self {
        Self { uri: uri.to_owned(), text: text.to_owned(), version: editor.open(uri, text) }
    }

    pub fn position(&self, offset: usize) -> Value {
        let before = &self.text[..offset];
        let last_line = before.rsplit('\n').next().unwrap();
        json!({"line": before.matches('\n').count(), "character": last_line.encode_utf16().count()})
    }

    fn find(&self, needle: &str) -> usize {
        self.text.find(needle).unwrap_or_else(|| panic!("no `{needle}` in\n{}", self.text))
    }

    pub fn at(&self, needle: &str) -> Value {
        self.position(self.find(needle))
    }

    pub fn splice(&mut self, editor: &mut Editor, bytes: Range<usize>, text: &str) {
        let range = json!({"start": self.position(bytes.start), "end": self.position(bytes.end)});
        self.text.replace_range(bytes, text);
        self.version = editor.change(&self.uri, json!([{"range": range, "text": text}]));
    }

    pub fn replace(&mut self, editor: &mut Editor, old: &str, new: &str) {
        let start = self.find(old);
        self.splice(editor, start..start + old.len(), new);
    }

    /// Applies a code action.
    pub fn apply(&mut self, editor: &mut Editor, action: &Value) {
        let offset = |position: &Value| {
            (0..=self.text.len()).find(|&at| self.text.is_char_boundary(at) && self.position(at) == *position)
        };
        let mut edits: Vec<_> = items(&action["edit"]["changes"][&self.uri])
            .iter()
            .map(|edit| (["start", "end"].map(|end| offset(&edit["range"][end]).unwrap()), &edit["newText"]))
            .collect();
        edits.sort_by_key(|(ends, _)| *ends);
        for ([start, end], text) in edits.into_iter().rev() {
            self.splice(editor, start..end, text.as_str().unwrap());
        }
    }

    pub fn codes(&self, editor: &mut Editor) -> Vec<String> {
        codes(&editor.diagnostics(&self.uri, self.version))
    }

    /// A request about the position of `needle`.
    pub fn ask(&self, editor: &mut Editor, method: &str, needle: &str) -> Value {
        let position = self.at(needle);
        editor.result(method, json!({"textDocument": {"uri": self.uri}, "position": position}))
    }

    pub fn actions(&self, editor: &mut Editor, needle: &str, only: &str) -> Vec<Value> {
        let params = json!({
            "textDocument": {"uri": self.uri},
            "range": {"start": self.at(needle), "end": self.at(needle)},
            "context": {"diagnostics": [], "only": [only]},
        });
        items(&editor.result("textDocument/codeAction", params)).to_vec()
    }

    /// Sends `didSave` or `didClose`.
    pub fn tell(&self, editor: &mut Editor, what: &str) {
        editor.notify(&format!("textDocument/{what}"), json!({"textDocument": {"uri": self.uri}}));
    }
}
