use std::fmt::Write;

use super::*;

const MARK: &str = "//> ";

/// In a fixture, each function is followed by its IR. `HEAPSHAPE_BLESS=1` rewrites those lines.
#[test]
fn fixtures_lower_as_they_say() {
    for path in c_files(&fixtures()) {
        let expected = std::fs::read_to_string(&path).unwrap();
        let code: String = expected.split_inclusive('\n').filter(|line| !line.starts_with(MARK)).collect();
        let db = project(&code);
        let (mut actual, mut copied) = (String::new(), 0);
        for definition in definitions(&db, Path::new(MAIN)) {
            let end = definition.whole.end as usize + 1;
            actual += &code[std::mem::replace(&mut copied, end)..end];
            describe(&db, definition.symbol)
                .lines()
                .for_each(|line| writeln!(actual, "{MARK}{line}").unwrap());
        }
        actual += &code[copied..];
        if std::env::var_os("HEAPSHAPE_BLESS").is_some() {
            std::fs::write(&path, &actual).unwrap();
        } else {
            let difference =
                actual.lines().zip(expected.lines()).find(|(actual, expected)| actual != expected);
            assert!(actual == expected, "{}: {difference:#?}", path.display());
        }
    }
}

fn describe(db: &Database, symbol: Symbol) -> String {
    let function = match function(db, symbol).unwrap() {
        Ok(function) => function,
        Err(reason) => return reason.to_string(),
    };
    let mut text = function.to_string();
    for Loop { head, body, step, exit } in &function.loops {
        writeln!(text, "loop: head {}, body {}, step {}, exit {}", head.0, body.0, step.0, exit.0).unwrap();
    }
    for run in &function.call_runs {
        writeln!(
            text,
            "calls: {:?} to {}",
            run.starts.iter().map(|start| start.0).collect::<Vec<_>>(),
            run.end.0
        )
        .unwrap();
    }
    text
}
