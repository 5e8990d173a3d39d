//! The command line's manners: messages, exit statuses, colours and pipes.

use std::process::Stdio;

use crate::project::{Project, Run, items};

const TEXT: &str = "int one(void) { return 1; }\n";

#[test]
fn bad_usage_gets_status_2_and_a_message_that_names_it() {
    let project = Project::new(&[("a.c", TEXT), ("empty/readme", "")]);
    for (arguments, named) in [
        (&["check", "missing.c"][..], "error: missing.c does not exist"),
        (&["check", "empty"], "empty"),
        (&["check", "a.c", "--fast"], "--fast"),
        (&["check", "a.c", "--format", "yaml"], "yaml"),
        (&["check", "a.c", "--", "-I"], "-I"),
        (&["check", "a.c", "--", "@lost.rsp"], "lost.rsp"),
        (&["explain", "a.c"], "a line and a column"),
        (&["explain", "a.c:0:1"], "`0`"),
        (&["explain", "a.c:9:1"], "line 9"),
        (&["explain", "a.c:1:99"], "column 99"),
        (&["explain", "missing.c:1:1"], "missing.c"),
    ] {
        let run = project.run(arguments);
        assert_eq!(run.status, 2, "{arguments:?}");
        assert!(run.stderr.contains(named), "{arguments:?}: {}", run.stderr);
    }
}

#[test]
fn a_missing_file_does_not_cost_the_others() {
    let run = Project::new(&[("a.c", TEXT)]).run(&["check", "--format", "json", "missing.c", "a.c"]);
    assert_eq!(run.status, 2);
    assert_eq!(run.json()["files"][0]["path"], "a.c");
}

#[test]
fn a_folder_is_searched_in_order_without_excluded_and_hidden_files() {
    let names = ["z.c", "src/b.c", "src/a.c", "vendor/v.c", ".cache/c.c", "src/a.cpp"];
    let project = Project::new(&names.map(|name| (name, TEXT)));
    project.write("heapshape.toml", "exclude = ['vendor']");
    #[cfg(unix)]
    std::os::unix::fs::symlink("..", project.path("src/loop")).unwrap();
    let checked = |arguments: &[&str]| -> Vec<String> {
        let report = project.run(&[&["check", "--format", "json"], arguments].concat()).json();
        items(&report["files"]).iter().map(|file| file["path"].as_str().unwrap().replace('\\', "/")).collect()
    };
    assert_eq!(checked(&["."]), ["src/a.c", "src/b.c", "z.c"]);
    assert_eq!(checked(&["vendor/v.c", "z.c", "./z.c"]), ["vendor/v.c", "z.c"]);
}

#[test]
fn colour_is_for_terminals_and_obeys_no_color() {
    let project = Project::new(&[]);
    let coloured = |variables: &[(&str, &str)]| {
        Run::of(project.command(&["check", "missing.c"]).envs(variables.to_vec())).stderr.contains('\x1b')
    };
    assert!(!coloured(&[]));
    assert!(coloured(&[("CLICOLOR_FORCE", "1")]));
    assert!(!coloured(&[("CLICOLOR_FORCE", "1"), ("NO_COLOR", "1")]));
}

#[test]
fn a_closed_pipe_ends_the_output_quietly() {
    let project = Project::new(&[("a.c", TEXT)]);
    for arguments in [&["check", "a.c"][..], &["completions", "bash"]] {
        let (_, writer) = std::io::pipe().unwrap();
        let run = Run::of(project.command(arguments).stdout(Stdio::from(writer)));
        assert_eq!((run.status, run.stderr.as_str()), (0, ""));
    }
}

#[test]
fn completions_know_the_options() {
    for shell in ["bash", "zsh", "fish", "powershell"] {
        assert!(Project::new(&[]).run(&["completions", shell]).stdout.contains("assume-alloc-succeeds"));
    }
}

#[test]
fn a_variable_traces_the_analysis_of_one_function() {
    let text = "int one(void) { return 1; }\nint none(void) { int *cell = 0; return *cell; }\n";
    let project = Project::new(&[("a.c", text)]);
    let traced = Run::of(project.command(&["check", "a.c"]).env("HEAPSHAPE_TRACE", "none"));
    for part in ["run 0.0: ", "search 0.0: ", "cell = 0", "! NullDeref"] {
        assert!(traced.stderr.contains(part), "{part}: {}", traced.stderr);
    }
    assert!(!traced.stderr.contains("return 1"), "{}", traced.stderr);
    assert_eq!(traced.stdout, project.run(&["check", "a.c"]).stdout);
}
