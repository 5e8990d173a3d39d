//! A panic or a limit costs only the functions that it touches.

use std::sync::atomic::Ordering;

use super::*;
use crate::AssumptionKind;

fn verdicts(report: &FileReport) -> Vec<Verdict> {
    report.functions.iter().map(|function| function.verdict).collect()
}

fn reason(report: &FileReport) -> &str {
    &report.functions.iter().rev().find_map(|function| function.reason.as_ref()).unwrap().message
}

/// `f0` runs `first`, and each further function runs `link` and calls the one before it.
fn chain(first: &str, length: usize, link: impl Fn(usize) -> String) -> FileReport {
    chain_and(first, length, link, "")
}

fn chain_and(first: &str, length: usize, link: impl Fn(usize) -> String, rest: &str) -> FileReport {
    let links = (1..length).map(|at| format!("void f{at}(int *p) {{ {} f{}(p); }}\n", link(at), at - 1));
    let text =
        format!("void free(void *);\nvoid f0(int *p) {{ {first} }}\n{}{rest}", links.collect::<String>());
    let thread = std::thread::Builder::new().stack_size(crate::STACK_BYTES);
    thread.spawn(move || report(&project(&text), Path::new(PATH))).unwrap().join().unwrap()
}

#[test]
fn a_panic_costs_one_function() {
    let text = "void one(int *p) { *p = 1; }\nvoid two(int *p) { *p = 2; }\n";
    let db = project(text);
    assert_eq!(verdicts(&report(&db, Path::new(PATH))), [Verdict::Safe; 2]);
    let first = db.take_executed().iter().position(|query| query.contains("solved")).unwrap();

    let db = project(text);
    db.doomed.store(first, Ordering::Relaxed);
    let broken = report(&db, Path::new(PATH));
    assert_eq!(verdicts(&broken), [Verdict::Unknown, Verdict::Safe]);
    assert!(reason(&broken).contains("on purpose"), "{}", reason(&broken));
}

#[test]
fn a_long_chain_of_calls_is_proved() {
    assert_eq!(chain("*p = 1;", 3000, |_| String::new()).verdict, Verdict::Safe);
}

#[test]
fn a_fault_below_a_long_chain_is_found_once() {
    let report = chain("free(p); free(p);", 400, |_| String::new());
    assert_eq!(report.findings.len(), 1);
    assert_eq!(verdicts(&report), [&[Verdict::Unsafe][..], &[Verdict::Safe; 399]].concat());
    assert!(
        report.functions[1].assumptions.iter().any(|assumption| assumption.kind == AssumptionKind::Callee)
    );
}

#[test]
fn too_large_a_recursion_is_named_as_the_limit() {
    let main = "int rand(void); int main(void) { int n = rand(); f2000(&n); return 0; }";
    let report = chain_and("void f2000(int *); if (*p) f2000(p);", 2001, |_| String::new(), main);
    assert_eq!(verdicts(&report), [&[Verdict::Safe; 2001][..], &[Verdict::Unknown]].concat());
    assert!(reason(&report).contains("limit of 2,000"), "{}", reason(&report));
}

#[test]
fn too_many_globals_are_named_as_the_limit() {
    let counters = |_| (0..100).map(|at| format!("static int n{at}; n{at}++; ")).collect();
    let main = "int main(void) { int n = 0; f12(&n); return 0; }";
    let report = chain_and("*p = 1;", 13, counters, main);
    assert_eq!(verdicts(&report), [&[Verdict::Safe; 13][..], &[Verdict::Unknown]].concat());
    assert!(reason(&report).contains("limit of 1,000"), "{}", reason(&report));
}
