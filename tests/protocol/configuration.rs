//! Where flags and settings come from, seen in what `check` finds.

use crate::project::{Project, codes, items};
use crate::samples::{CONDITIONAL, TWICE};

const NONE: [&str; 0] = [];

/// The findings and the notes of `src/a.c`.
fn found(files: &[(&str, &str)], arguments: &[&str]) -> Vec<String> {
    let run = Project::new(files).run(&[&["check", "--format", "json", "src/a.c"], arguments].concat());
    assert_eq!(run.stderr, "");
    let file = &run.json()["files"][0];
    [codes(items(&file["findings"])), codes(items(&file["notes"]))].concat()
}

#[test]
fn flags_reach_the_preprocessor_from_every_source() {
    let source = format!("#include <choice.h>\n{CONDITIONAL}");
    let common = [("src/a.c", &*source), ("my headers/choice.h", "#define AGAIN TIMES\n")];
    let entry = |directory: &str, rest: &str| {
        format!(r#"[{{"directory": "{directory}", "file": "src/a.c", {rest}}}]"#)
    };
    for (name, text) in [
        (
            "compile_commands.json",
            entry(".", r#""command": "cc -I 'my headers' \"-DTIMES=(2 - 1)\" -c src/a.c""#),
        ),
        (
            "build/compile_commands.json",
            entry("..", r#""arguments": ["cc", "-Imy headers", "-D", "TIMES=1"]"#),
        ),
        ("compile_commands.json", entry(".", r#""command": "cc @flags.rsp src/a.c""#)),
        ("compile_flags.txt", "-I\r\nmy headers\r\n-DTIMES=1\r\n".to_owned()),
        ("heapshape.toml", "flags = ['-I', 'my headers', '-DTIMES=1']".to_owned()),
    ] {
        let files = [&common[..], &[(name, &text), ("flags.rsp", "-I\"my headers\"\n-DTIMES")]].concat();
        assert_eq!(found(&files, &[]), ["double-free"], "{text}");
        assert_eq!(found(&files, &["--", "-UTIMES"]), NONE, "{text}");
    }
    assert_eq!(found(&common, &["--", "-I", "my headers", "-DTIMES"]), ["double-free"]);
}

#[test]
fn an_include_folder_is_guessed_and_a_missing_header_gets_one_note() {
    let source = format!("#include \"lib/choice.h\"\n{CONDITIONAL}");
    assert_eq!(
        found(&[("src/a.c", &source), ("include/lib/choice.h", "#define AGAIN 1\n")], &[]),
        ["double-free"]
    );
    let notes = found(&[("src/a.c", &source)], &[]);
    assert!(notes.len() == 1 && notes[0].contains("lib/choice.h"), "{notes:?}");
}

#[cfg(unix)]
#[test]
fn a_compiler_that_the_project_names_is_never_run() {
    use std::os::unix::fs::PermissionsExt;
    let commands =
        r#"[{"directory": ".", "file": "a.c", "command": "./cc -fplugin=./cc -B. -wrapper ./cc a.c"}]"#;
    let project =
        Project::new(&[("a.c", TWICE), ("compile_commands.json", commands), ("cc", "#!/bin/sh\n: >ran\n")]);
    std::fs::set_permissions(project.path("cc"), PermissionsExt::from_mode(0o755)).unwrap();
    assert_eq!(project.run(&["check", "a.c"]).status, 1);
    assert!(!project.path("ran").exists());
}

#[test]
fn no_compiler_is_needed() {
    let project = Project::new(&[("a.c", TWICE)]);
    assert_eq!(project.command(&["check", "a.c"]).env("PATH", "").output().unwrap().status.code(), Some(1));
}

#[test]
fn settings_switch_codes_and_name_allocators() {
    let with = |text, settings| found(&[("src/a.c", text), ("heapshape.toml", settings)], &[]);
    assert_eq!(with(TWICE, "disable = ['double-free']"), NONE);

    let unchecked = "#include <stdlib.h>\nvoid f(void) { int *p = malloc(sizeof *p); *p = 1; free(p); }\n";
    assert_eq!(with(unchecked, ""), NONE);
    assert_eq!(with(unchecked, "enable = ['unchecked-alloc']"), ["unchecked-alloc"]);

    let library = "void *take(unsigned long); void give(void *);\nvoid f(void) { void *p = take(8); give(p); give(p); }\n";
    assert_eq!(with(library, ""), NONE);
    assert_eq!(with(library, "allocators = ['take']\ndeallocators = ['give']"), ["double-free"]);
}

#[test]
fn allocation_failure_can_be_assumed_away() {
    let text = "#include <stdlib.h>\nvoid f(void) {\n void *a = malloc(8), *b = malloc(8);\n if (!b) return;\n free(a); free(b);\n}\n";
    assert_eq!(found(&[("src/a.c", text)], &[]), ["leak"]);
    assert_eq!(found(&[("src/a.c", text)], &["--assume-alloc-succeeds"]), NONE);
}
