//! Same text, same answer: after any edits, a server says what a fresh one says.
//! `HEAPSHAPE_HISTORIES` sets how many seeded histories are tried.

use fastrand::Rng;
use serde_json::{Value, json};

use crate::buffer::Buffer;
use crate::editor::Editor;
use crate::project::Project;
use crate::samples::LIST_PROJECT;

const CHECKPOINTS: usize = 4;
const INSERTS: &[&str] = &[
    "{",
    "}",
    "(",
    ";",
    "/*",
    "*/",
    "\"",
    "é😀",
    "#if 0\n",
    "#endif\n",
    "#define next key\n",
    "return;\n",
    "free(xs);\n",
    "xs = NULL;\n",
    "list = list->next;\n",
    "if (head) head->next = head;\n",
    "// heapshape: parallel\n",
    "// heapshape: ignore(leak)\n",
    "typedef int list;\n",
];

fn start(project: &Project, texts: &[String], threads: &str) -> (Editor, Vec<Buffer>) {
    let mut command = project.command(&["lsp"]);
    command.env("RAYON_NUM_THREADS", threads);
    let mut editor = Editor::spawn(command).initialize(project, json!({}));
    let files = LIST_PROJECT.iter().zip(texts);
    let buffers =
        files.map(|((name, _), text)| Buffer::open(&mut editor, &project.uri(name), text)).collect();
    (editor, buffers)
}

fn edit(editor: &mut Editor, buffer: &mut Buffer, original: &str, random: &mut Rng) {
    let text = buffer.text.clone();
    let anywhere = text.floor_char_boundary(random.usize(..=text.len()));
    let start = text[..anywhere].rfind('\n').map_or(0, |at| at + 1);
    let line = start..text[anywhere..].find('\n').map_or(text.len(), |at| anywhere + at + 1);
    let insert = random.choice(INSERTS).unwrap();
    match random.u8(..10) {
        0 => buffer.splice(editor, anywhere..text.len(), ""),
        1 => buffer.splice(editor, anywhere..anywhere, insert),
        2 | 3 => buffer.splice(editor, start..start, insert),
        4 | 5 => buffer.splice(editor, line, ""),
        6 => buffer.splice(editor, start..start, &text[line]),
        _ => buffer.splice(editor, 0..text.len(), original),
    }
}

/// Diagnostics, lenses, and a hover on every word that may be a pointer or a loop; in any order.
fn answers(editor: &mut Editor, buffers: &[Buffer], random: &mut Rng) -> Vec<(String, Value)> {
    let mut questions = Vec::new();
    for buffer in buffers {
        let document = json!({"uri": buffer.uri});
        for method in ["textDocument/diagnostic", "textDocument/codeLens"] {
            questions.push((method, json!({"textDocument": document})));
        }
        for (offset, _) in
            ["xs", "head", "rest", "while", "drop"].iter().flat_map(|word| buffer.text.match_indices(word))
        {
            questions.push((
                "textDocument/hover",
                json!({"textDocument": document, "position": buffer.position(offset)}),
            ));
        }
    }
    random.shuffle(&mut questions);
    let asked: Vec<_> = questions
        .into_iter()
        .map(|(method, params)| (format!("{method} {params}"), editor.ask(method, params)))
        .collect();
    let mut answers = Vec::new();
    for (question, id) in asked {
        let mut response = editor.response(id);
        let failed = response.get("error").is_some() || response.to_string().contains("internal error");
        assert!(!failed, "{question}: {response}\n{}", texts(buffers).join("----\n"));
        answers.push((question, response["result"].take()));
    }
    answers.sort_by(|one, other| one.0.cmp(&other.0));
    answers
}

fn texts(buffers: &[Buffer]) -> Vec<String> {
    buffers.iter().map(|buffer| buffer.text.clone()).collect()
}

#[test]
fn edit_history_request_order_and_thread_count_change_nothing() {
    let histories = std::env::var("HEAPSHAPE_HISTORIES").map_or(12, |count| count.parse().unwrap());
    let project = Project::new(&LIST_PROJECT);
    let mut saw_a_finding = false;
    for seed in 0..histories {
        let mut random = Rng::with_seed(seed);
        let [warm_threads, cold_threads] = if seed % 2 == 0 { ["1", "4"] } else { ["4", "1"] };
        let (mut editor, mut buffers) =
            start(&project, &LIST_PROJECT.map(|(_, text)| text.to_owned()), warm_threads);
        for _ in 0..CHECKPOINTS {
            for _ in 0..random.usize(1..5) {
                let file = *random.choice(&[0, 1, 1, 1, 2, 2]).unwrap();
                edit(&mut editor, &mut buffers[file], LIST_PROJECT[file].1, &mut random);
                // Otherwise the next edit lands in the middle of the analysis.
                if random.bool() {
                    buffers[file].codes(&mut editor);
                }
            }
            let warm = answers(&mut editor, &buffers, &mut random);
            let (mut fresh, same_buffers) = start(&project, &texts(&buffers), cold_threads);
            for (warm, cold) in warm.iter().zip(answers(&mut fresh, &same_buffers, &mut random)) {
                assert_eq!(*warm, cold, "seed {seed}:\n{}", texts(&buffers).join("----\n"));
                saw_a_finding |= !cold.1["items"][0]["code"].is_null();
            }
        }
    }
    assert!(saw_a_finding, "no history led to a finding");
}
