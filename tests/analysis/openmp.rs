//! Every site that a fixture calls parallel gets a rewrite, which prints what the original prints.

use std::path::Path;
use std::process::Command;

use heapshape_analysis::Edit;

use crate::expectations::{self, Expectation};
use crate::fixtures::{File, check_each};
use crate::project::Project;

#[test]
fn rewrites_print_the_same_with_and_without_openmp() {
    let can_compile = output("#include <omp.h>\nint main(void) { }", Path::new("."), &["-fopenmp"]).is_ok();
    if !can_compile {
        eprintln!("`gcc -fopenmp` is not available: rewrites are asked for, but not compiled");
    }
    check_each(|fixture| {
        let project = Project::of_text(&fixture.path, &fixture.text);
        let mut expectations = expectations::read(&fixture.text);
        expectations.retain(|expectation| expectation.words[0] == "parallel");
        let problem = |expectation: &Expectation| {
            let rewritten = rewrite(&project, &fixture.text, expectation);
            let checked =
                rewritten.and_then(|text| if can_compile { compare(&fixture, &text) } else { Ok(()) });
            checked.err().map(|problem| format!("{}:{}: {problem}", fixture.path.display(), expectation.line))
        };
        expectations.iter().filter_map(problem).collect()
    });
}

fn rewrite(project: &Project, text: &str, expectation: &Expectation) -> Result<String, String> {
    let sites = project.sites();
    let site = expectations::site_of(expectation, &sites, text).ok_or("no site is listed")?;
    let mut rewritten = text.to_owned();
    for Edit { span, text } in project.openmp_edits(site.span.start)?.iter().rev() {
        rewritten.replace_range(span.start as usize..span.end as usize, text);
    }
    if rewritten.contains("#pragma omp") {
        Ok(rewritten)
    } else {
        Err("the rewrite adds no pragma".to_owned())
    }
}

fn compare(fixture: &File, rewritten: &str) -> Result<(), String> {
    let folder = fixture.path.parent().unwrap();
    let driver = if fixture.text.contains("main(") { "" } else { "\nint main(void) { }\n" };
    let expected = output(&(fixture.text.clone() + driver), folder, &[])?;
    for flags in [&[][..], &["-fopenmp"]] {
        let printed = output(&(rewritten.to_owned() + driver), folder, flags)?;
        if printed != expected {
            return Err(format!("with {flags:?} it prints\n{printed}and not\n{expected}from\n{rewritten}"));
        }
    }
    Ok(())
}

/// Compiles a program and runs it on four threads.
fn output(text: &str, includes: &Path, flags: &[&str]) -> Result<String, String> {
    let scratch = tempfile::tempdir().unwrap();
    let (source, program) = (scratch.path().join("program.c"), scratch.path().join("program"));
    std::fs::write(&source, text).unwrap();
    let run = |command: &mut Command| match command.output() {
        Ok(done) if done.status.success() => Ok(String::from_utf8_lossy(&done.stdout).into_owned()),
        Ok(done) => Err(format!("{}: {}in\n{text}", done.status, String::from_utf8_lossy(&done.stderr))),
        Err(error) => Err(error.to_string()),
    };
    run(Command::new("gcc").args(flags).arg("-I").arg(includes).arg(&source).arg("-o").arg(&program))?;
    run(Command::new(&program).env("OMP_NUM_THREADS", "4"))
}
