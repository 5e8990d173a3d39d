//! Runs every C file under `tests/fixtures`, as written and with other names.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use regex_lite::{Captures, Regex};

use crate::expectations::{self, Renaming};
use crate::project::{Project, on_all_cores};

pub struct File {
    pub path: PathBuf,
    pub text: String,
}

/// `HEAPSHAPE_FIXTURES` names another folder to run.
pub fn files(extension: &str) -> Vec<File> {
    let own = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap().join("tests").join("fixtures");
    let root = std::env::var_os("HEAPSHAPE_FIXTURES").map_or(own, PathBuf::from);
    let paths =
        walkdir::WalkDir::new(root).sort_by_file_name().into_iter().map(|entry| entry.unwrap().into_path());
    let wanted = paths.filter(|path| path.extension().is_some_and(|found| found == extension));
    wanted.map(|path| File { text: std::fs::read_to_string(&path).unwrap(), path }).collect()
}

pub fn check_each(problems_of: impl Fn(File) -> Vec<String> + Sync) {
    let fixtures = files("c");
    assert!(!fixtures.is_empty(), "no fixtures were found");
    let problems = on_all_cores(fixtures, problems_of).concat();
    assert!(problems.is_empty(), "\n{}\n", problems.join("\n"));
}

#[test]
fn fixtures_get_the_expected_answers() {
    check_each(|File { path, text }| {
        expectations::problems(&Project::of_text(&path, &text), &text, &Renaming::new())
    });
}

#[test]
fn answers_do_not_depend_on_the_names_of_fields_and_functions() {
    let headers = files("h");
    check_each(|File { path, text }| {
        let all = headers.iter().fold(text.clone(), |all, header| all + &header.text);
        let renaming = meaningless_names(&all);
        let text = renamed(&text, &renaming);
        let mut project = Project::of_text(&path, &text);
        for header in &headers {
            project.set_text(&header.path, &renamed(&header.text, &renaming));
        }
        expectations::problems(&project, &text, &renaming)
    });
}

/// For each member that is accessed and each function that is defined, in reverse alphabetical order.
fn meaningless_names(text: &str) -> Renaming {
    let code = Regex::new(NOT_CODE).unwrap().replace_all(text, " ");
    let all = |pattern: &str| -> BTreeSet<String> {
        Regex::new(pattern).unwrap().captures_iter(&code).map(|found| found[1].to_owned()).collect()
    };
    let members = all(r"(?:\.|->)([A-Za-z_]\w*)");
    let mut defined = all(r"(?m)^\w[\w *]*[ *](\w+)\([^;{]*\)\s*\{");
    defined.remove("main");
    // A member may share its name with a library function, as a hook called `free` does.
    let called = all(r"[^.>\w](\w+)\(");
    let names = &(&members - &called) | &defined;
    names.into_iter().rev().enumerate().map(|(index, name)| (name, format!("name{index:03}"))).collect()
}

const NOT_CODE: &str = r#"//.*|/\*(?s:.*?)\*/|#include.*|"(?:\\.|[^"\\\n])*""#;

fn renamed(text: &str, renaming: &Renaming) -> String {
    let pieces = Regex::new(&format!(r"{NOT_CODE}|\w+")).unwrap();
    let rename = |piece: &Captures| renaming.get(&piece[0]).map_or(&piece[0], String::as_str).to_owned();
    pieces.replace_all(text, rename).into_owned()
}

#[test]
fn renaming_spares_comments_strings_and_the_library() {
    let text =
        "int size(T *t)\n{\n    t->free(\"size\"); free(t->next); // size\n}\nint main(void) { size(0); }";
    let expected = "int name000(T *t)\n{\n    t->free(\"size\"); free(t->name001); // size\n}\nint main(void) { name000(0); }";
    assert_eq!(renamed(text, &meaningless_names(text)), expected);
}
