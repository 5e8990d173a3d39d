//! What `check` and `explain` print, in each format.

use serde_json::{Value, json};

use crate::project::{Project, Run, items};
use crate::samples::{LIST_PROJECT, MAIN_C, TWICE};

#[test]
fn text_shows_the_path_through_the_source_and_ends_with_a_summary() {
    let run =
        Project::new(&[("a.c", &format!("{TWICE}int fine(void) {{ return 1; }}\nint half(void) {{ + }}\n"))])
            .run(&["check", "a.c"]);
    assert_eq!(run.status, 1);
    for part in ["error[double-free]", "a.c:5:14", "malloc(sizeof *cell)", "1. ", "`half` is unknown: syntax"]
    {
        assert!(run.stdout.contains(part), "no `{part}` in\n{}", run.stdout);
    }
    let summary = "1 definite finding in 1 file. 3 functions: 1 proved, 1 faulty, 1 unknown (1 syntax).\n";
    assert!(run.stdout.ends_with(summary), "{}", run.stdout);
}

#[test]
fn loops_are_listed_on_request() {
    let project = Project::new(&LIST_PROJECT);
    let (quiet, listed) = (project.run(&["check", "."]), project.run(&["check", "--loops", "."]));
    assert_eq!((quiet.status, quiet.stdout.lines().count()), (0, 1), "{}", quiet.stdout);
    assert!(listed.stdout.contains("main.c:4:5: parallel loop"), "{}", listed.stdout);
}

#[test]
fn json_has_the_documented_keys() {
    let project = Project::new(&LIST_PROJECT);
    project.write("main.c", MAIN_C.replace("drop(xs);", ""));
    let report = project.run(&["check", "--format", "json", "main.c", "list.c"]).json();
    let file = &report["files"][0];
    assert_eq!(
        [&file["path"], &file["verdict"], &report["files"][1]["verdict"]],
        ["main.c", "unsafe", "safe"]
    );
    let finding = &file["findings"][0];
    assert_eq!([&finding["code"], &finding["certainty"], &finding["function"]], ["leak", "definite", "main"]);
    assert_eq!(
        finding["origin"],
        json!({"path": "main.c", "line": finding["line"], "column": finding["column"]})
    );
    assert!(items(&finding["trace"]).iter().any(|step| step["path"] == "list.c" && step["line"] == 5));
    // One node is made, and then the loop ends.
    let turns: Vec<_> =
        items(&finding["inputs"]).iter().map(|input| input.as_i64().unwrap() % 4 != 0).collect();
    assert_eq!((turns.first(), turns.last()), (Some(&true), Some(&false)));
    assert_eq!(finding["failed_allocations"], json!([]));
    assert_eq!([&file["functions"][0]["name"], &file["functions"][0]["verdict"]], ["main", "unsafe"]);
    assert_eq!(file["loops"][0]["line"], 4);
}

#[test]
fn the_output_is_the_same_on_any_number_of_threads() {
    let project = Project::new(&LIST_PROJECT);
    for index in 0..8 {
        let fault = ["", "drop(xs); drop(xs);", "drop(xs->next);"][index % 3];
        project.write(&format!("program{index}.c"), MAIN_C.replace("drop(xs);", fault));
    }
    let on = |threads| {
        Run::of(project.command(&["check", "--format", "json", "."]).env("RAYON_NUM_THREADS", threads))
    };
    let one = on("1");
    assert_eq!(one.status, 1);
    for threads in ["2", "7"] {
        assert_eq!(one.stdout, on(threads).stdout);
    }
}

#[test]
fn explain_speaks_every_format() {
    let project = Project::new(&LIST_PROJECT);
    let explain = |place, format| project.run(&["explain", place, "--format", format]);
    let shape = explain("list.c:11:12", "json").json();
    assert_eq!([&shape["expression"], &shape["kind"], &shape["null"]], ["head", "list", "maybe"]);
    assert_eq!(shape["backbone"], json!(["next"]));
    assert!(explain("list.c:11:12", "text").stdout.starts_with("acyclic list along `next`"));
    assert!(explain("list.c:11:12", "dot").stdout.starts_with("digraph"));
    assert!(explain("list.c:11:12", "svg").stdout.contains("<svg"));
    assert_eq!(explain("list.c:1:1", "text").status, 2);
}

fn sarif(text: &str) -> Value {
    let mut log = Project::new(&[("a b/é#1.c", text)]).run(&["check", "--format", "sarif", "."]).json();
    assert_eq!(log["version"], "2.1.0");
    log["runs"][0].take()
}

#[test]
fn sarif_has_rules_flows_and_escaped_uris() {
    let run = sarif(TWICE);
    let result = &run["results"][0];
    let rule = &run["tool"]["driver"]["rules"][result["ruleIndex"].as_u64().unwrap() as usize];
    assert_eq!([&result["ruleId"], &rule["id"]], ["double-free"; 2]);
    let place = &result["locations"][0]["physicalLocation"];
    assert_eq!(place["artifactLocation"], json!({"uri": "a%20b/%C3%A9%231.c", "uriBaseId": "SRCROOT"}));
    assert_eq!([&place["region"]["startLine"], &place["region"]["startColumn"]], [5, 14]);
    assert!(items(&result["codeFlows"][0]["threadFlows"][0]["locations"]).len() >= 2);
}

#[test]
fn a_fingerprint_survives_moved_lines_and_tells_findings_apart() {
    let fingerprints = |text: &str| -> Vec<Value> {
        items(&sarif(text)["results"]).iter().map(|result| result["partialFingerprints"].clone()).collect()
    };
    let before = fingerprints(TWICE);
    let after =
        fingerprints(&format!("{}\n\n{}", TWICE.replace("twice", "other"), TWICE.replace("    ", "\t")));
    assert_eq!(before[0], after[1]);
    assert_ne!(after[0], after[1]);
}
