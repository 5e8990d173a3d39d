use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use crate::db::Database;
use crate::db::Db;
use crate::syntax::unit_items;

const TRICKY: &str = r##"
#include <limits.h>
#define STR(x) #x
#define XSTR(x) STR(x)
#define GLUE(a, b) a##b
#define SELF SELF + 1
#define PING(x) PONG(x)
#define PONG(x) PING(x) * 2
#define LOG(format, ...) log(format __VA_OPT__(,) __VA_ARGS__)
#define GNU(format, rest...) log(format, ##rest)
#define CALL APPLY
#define APPLY(f, x) f(x)
#define NOTHING
#define LONG(a) a + \
    a
#if defined(SELF) && (1 ? -1 < 0u : 0) || CHAR_BIT == 8 && 'a' == 97
int taken;
#elif 1 / 0
int skipped;
#endif
#ifndef FROM_FLAG
#error no flag
#endif
int GLUE(x, 1) = SELF, y = PING(2), z = LONG(FROM_FLAG), line = __LINE__;
char *s = XSTR(GLUE(a, b) "q\n"  'c'), *t = STR(  spaced   out  );
void f(void) { LOG("a"); LOG("b", 1, 2); GNU("c"); GNU("d", 3); CALL(STR, NOTHING); PING NOTHING; }
#undef SELF
int SELF = GLUE(0x, 1f) GLUE(<, <) GLUE(, 2) /* gone */ // too
;
"##;

fn tokens(path: &str, text: &str) -> Vec<&'static str> {
    let db = Database::with_files(&[(path, text)], &["-DFROM_FLAG=7"]);
    let items = unit_items(&db, db.project().units(&db)[0]);
    let own = items.iter().filter(|item| **item.position(0).path == *Path::new(path));
    own.flat_map(|item| item.code.tokens.iter().map(|token| token.as_str())).collect()
}

#[test]
fn tokens_are_those_of_the_compiler() {
    let mut command = Command::new("cc");
    command.args(["-E", "-P", "-DFROM_FLAG=7", "-xc", "-"]).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut compiler = command.spawn().unwrap();
    compiler.stdin.take().unwrap().write_all(TRICKY.as_bytes()).unwrap();
    let output = compiler.wait_with_output().unwrap();
    assert!(output.status.success());
    let ours = tokens("/p/a.c", TRICKY);
    assert!(ours.contains(&"taken"));
    assert_eq!(ours, tokens("/p/a.i", &String::from_utf8(output.stdout).unwrap()));
}

#[test]
fn the_last_line_may_be_continued() {
    for ending in ["\\\n", "\\\r\n", "\\\r", "\\ \t\n", "\\\n\\\n", "\\\\\n", "??/\n"] {
        let files = [
            ("/p/a.c", format!("#include \"b.h\"\nint a = B;\n#include \"b.h\"\nint z; {ending}")),
            ("/p/b.h", format!("#define B 1 {ending}")),
        ];
        let files = files.each_ref().map(|(path, text)| (*path, text.as_str()));
        let db = Database::with_files(&files, &["-std=c99", "-DLAST=2 \\"]);
        let items = unit_items(&db, db.project().units(&db)[0]);
        let own = items.iter().filter(|item| **item.position(0).path == *Path::new("/p/a.c"));
        let words: Vec<_> =
            own.flat_map(|item| item.code.tokens.iter().map(|token| token.as_str())).collect();
        assert_eq!(words.join(" "), "int a = 1 ; int z ;", "{ending:?}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn limits_of_posix_come_with_those_of_c() {
    let found = tokens("/p/a.c", "#include <limits.h>\nlong a = PATH_MAX + SSIZE_MAX + INT_MAX;");
    assert!(found.iter().all(|token| !token.ends_with("_MAX")), "{found:?}");
}
