//! Files as people save them, and headers that are not there.

use encoding_rs::{SHIFT_JIS, WINDOWS_1252};

use super::*;
use crate::db::Unit;
use crate::source::{read_file, text};

fn saved(name: &str, bytes: &[u8]) -> (Database, PathBuf, tempfile::TempDir) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    std::fs::write(&path, bytes).unwrap();
    let mut db = Database::new(read_file);
    db.set_units(vec![Unit { path: path.clone(), flags: Vec::new() }]);
    (db, path, folder)
}

#[test]
fn encodings_and_line_ends_change_nothing() {
    let with = |comment: &str| {
        format!(
            "#include <stddef.h>\n#define TWO \\\n 2\n// {comment}\nint f(int *p) {{\n\treturn p == NULL ? TWO : 3;\n}}\n"
        )
    };
    let plain = with("x");
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let expected = lowered(&project(&plain), "f").to_string();
    for bytes in [
        format!("\u{feff}{plain}").into_bytes(),
        utf16(&format!("\u{feff}{plain}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}{plain}"), u16::to_be_bytes),
        utf16(&plain, u16::to_le_bytes),
        WINDOWS_1252.encode(&with("größe")).0.into_owned(),
        // Its second byte is a backslash, which would join the next line to the comment.
        SHIFT_JIS.encode(&with("表")).0.into_owned(),
        plain.replace('\n', "\r\n").into_bytes(),
        plain.replace('\n', "\r").into_bytes(),
        plain.replace("int f", "\x0cint f").into_bytes(),
        plain.trim_end().into(),
        format!("{plain}\x1a").into_bytes(),
    ] {
        let (db, path, _folder) = saved("a.c", &bytes);
        assert_eq!(problems(&db, &path), [], "{bytes:?}");
        assert_eq!(lowered(&db, "f").to_string(), expected);
        let name = &definitions(&db, &path)[0].name;
        assert_eq!(&text(&db, &path).unwrap()[name.start as usize..name.end as usize], "f");
    }
}

#[test]
fn what_is_not_c_is_called_by_its_name() {
    for (name, bytes, expected) in [
        ("a.cpp", &b"int f() { return 0; }"[..], "is C++"),
        ("a.c", b"#include <vector>\nusing namespace std;\n", "is C++"),
        ("a.c", b"\x7fELF\x02\x01\x01\0\0\0\0\0\0\0\0\0\x03\0>\0\x01\0\0\0", "is a binary file"),
    ] {
        let (db, path, _folder) = saved(name, bytes);
        assert!(problems(&db, &path)[0].1.contains(expected), "{name}");
        assert_eq!(definitions(&db, &path), []);
    }
}

#[test]
fn a_missing_header_is_one_note() {
    let code = "#include \"gone.h\"\n#include \"gone.h\"\nAPI int whole(handle *h) { return h != 0; }\n\
                int part(int n) { if (n) return LIMIT; return 0; }\nint none(handle *h) { return h->size; }\n\
                struct outer { handle inner; int n; };\nint around(struct outer *o) { use(&o->inner); return o->n; }\n";
    let mut db = project(code);
    let found = problems(&db, Path::new(MAIN));
    assert!(
        matches!(&found[..], [(at, why)] if at.start == 0 && why.contains("`gone.h` was not found")),
        "{found:?}"
    );
    assert!(lowered(&db, "whole").to_string().contains("Ne(h, 0)"));
    assert!(lowered(&db, "part").to_string().contains("unsupported `LIMIT`, which is not declared"));
    assert_eq!(failure(&db, "none"), "syntax: the type `handle` is not defined");
    assert_eq!(lowered(&db, "around").to_string(), "0: use(o); %1 = i32 [o+8]; return %1\n");
    db.edit(
        "/p/gone.h",
        "#pragma once\n#define API\nenum { LIMIT };\ntypedef struct { int size; } handle;\n",
    );
    assert_eq!(problems(&db, Path::new(MAIN)), []);
    assert!(lowered(&db, "none").to_string().contains("i32 [h]"));
}

#[test]
fn the_library_is_known_without_its_headers() {
    let code = "#include <assert.h>\n#include <stdio.h>\n#include <stdlib.h>\n#include <string.h>\n#include <stdint.h>\n\
                char *f(size_t n) { char *p = calloc(n, sizeof(uint16_t)); if (p == NULL) exit(EXIT_FAILURE); fputs(p, stderr); return p; }";
    let db = Database::with_files(&[(MAIN, code)], &["-nostdinc"]);
    assert_eq!(problems(&db, Path::new(MAIN)), []);
    let text = lowered(&db, "f").to_string();
    assert!(text.contains("p = calloc(n, 2)") && text.contains("exit(1); unreachable"), "{text}");
}

#[test]
fn the_macros_of_system_headers_lower() {
    let db = project(
        "#include <ctype.h>\n#include <errno.h>\n#include <pthread.h>\n#include <sys/select.h>\n#include <tgmath.h>\n\
         int f(int n) { pthread_mutex_t m = PTHREAD_MUTEX_INITIALIZER; fd_set s; FD_ZERO(&s); FD_SET(n, &s);\n\
         return errno + isalpha(n) + isnan(sqrt(n * 1.0f)); }",
    );
    assert_eq!(problems(&db, Path::new(MAIN)), []);
    check_well_formed(&db, &lowered(&db, "f"));
}

#[test]
fn a_preprocessed_file_keeps_its_own_positions() {
    let code = "# 1 \"a.c\"\n# 1 \"/usr/include/x.h\" 1 3 4\nstatic int swap(int x) { return x; }\n# 9 \"a.c\" 2\n\
                int linux(void) { return swap(sizeof(long)); }\n";
    let db = Database::with_files(&[("/p/a.i", code)], &["-m32"]);
    let found = definitions(&db, Path::new("/p/a.i"));
    assert!(
        matches!(&found[..], [only] if code[only.name.start as usize..].starts_with("linux")),
        "{found:?}"
    );
    let caller = lowered(&db, "linux");
    let Instr::Call { callee: Operand::Function(callee), args, .. } = &caller.blocks[0].instrs[0] else {
        panic!("{caller}")
    };
    assert_eq!(args, &[Operand::Int(4)]);
    assert!(function(&db, *callee).is_some_and(|body| body.is_ok()));
}
