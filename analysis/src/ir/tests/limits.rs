//! Past a limit, a function gets a message and its neighbour is unharmed.

use super::*;

const MANY: usize = 200_000;

fn nested(open: &str, middle: &str, close: &str, depth: usize) -> String {
    open.repeat(depth) + middle + &close.repeat(depth)
}

fn doubling(pattern: impl Fn(usize, usize) -> String) -> String {
    (1..=40).map(|level| pattern(level, level - 1) + "\n").collect()
}

fn check(opening: &str, body: &str, expected: &str) {
    let code = format!(
        "#include <stddef.h>\n{opening}\nint f(int x) {{\n {body}\n}}\nvoid *next(void) {{ return NULL; }}\n"
    );
    on_large_stack(|| {
        let db = project(&code);
        let reason = failure(&db, "f");
        assert!(reason.contains(expected), "{reason}");
        assert_eq!(lowered(&db, "next").to_string(), "0: return 0\n");
    });
}

#[test]
fn nesting() {
    check("", &(nested("(", "x", ")", MANY) + ";"), "brackets nest deeper");
    check("", &nested("{", "", "}", MANY), "brackets nest deeper");
    check("", &"if (x) x++; else ".repeat(MANY / 2), "operators and branches");
    check("", &(nested("sizeof(int[", "1", "])", 40) + ";"), "nest too deep inside types");
    check("", &(nested("({ __auto_type y = ", "x", "; y; })", 40) + ";"), "steps");
}

#[test]
fn macros() {
    let expected = "macros here expand beyond the limit";
    let doubled = format!("#define A0 x++;\n{}", doubling(|a, b| format!("#define A{a} A{b} A{b}")));
    check(&doubled, "A40", expected);
    check(&format!("{doubled}#define JOIN(a, b) a##b"), "JOIN(A, 40)", expected);
    check(
        &format!("#define A0(x) x x\n{}", doubling(|a, b| format!("#define A{a}(x) A{b}(A{b}(x))"))),
        "A40(x++;)",
        expected,
    );
    check("#define D(x) x x", &nested("D(", "x++;", ")", 40), expected);
    check("#define P(x) x##x\n#define D(x) P(x)", &nested("D(", "x", ")", 40), expected);
    check("#define S(x) #x\n#define D(x) S(x)", &nested("D(", "x", ")", 40), expected);
    check("#define D(x) x x\n#define A D", &nested("A(", "x++;", ")", 40), expected);
    let by_argument = "#define D(x) x x\n#define T(m, x) m(m(x))\n#define U(m, x) T(m, T(m, x))";
    check(by_argument, &nested("U(D, ", "x++;", ")", 10), expected);
    check("#define I(x) x", &nested("I(", "x", ")", MANY), expected);
}

#[test]
fn types() {
    let records = doubling(|a, b| format!("struct s{a} {{ struct s{b} a, b; }};"));
    check(&format!("struct s0 {{ int a; }};\n{records}"), "struct s40 y;", "fields");
    let functions = doubling(|a, b| format!("typedef void t{a}(t{b} *, t{b} *);"));
    check(&format!("typedef int t0;\n{functions}"), "t40 *y;", "parts");
    check("struct a { struct b b; }; struct b { struct a a; };", "struct a y;", "depends on itself");
    check("struct a { struct a inner; };", "struct a *p = 0; p = &(struct a){ 1 };", "");
    check("struct a { struct a inner[1]; };", "struct a y[] = { 1 };", "");
}

#[test]
fn a_header_that_includes_itself_twice() {
    on_large_stack(|| {
        let files =
            [(MAIN, "#include \"a.h\"\nvoid f(void) {}"), ("/p/a.h", "#include \"a.h\"\n#include \"a.h\"\n")];
        let db = Database::with_files(&files, &[]);
        assert!(messages(&db, MAIN)[0].contains("the limit on `#include`s"));
        assert_eq!(lowered(&db, "f").to_string(), "0: return\n");
    });
}

#[cfg(unix)]
#[test]
fn headers_that_are_not_files() {
    let folder = tempfile::tempdir().unwrap();
    let (pipe, link) = (folder.path().join("pipe.h"), folder.path().join("link.h"));
    assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    std::os::unix::fs::symlink(&link, &link).unwrap();
    for (header, expected) in [(pipe, "is a device or a pipe"), (link, "cannot be read")] {
        let found = messages(&project(&format!("#include \"{}\"\n", header.display())), MAIN);
        assert!(found[0].contains(expected), "{found:?}");
    }
}
