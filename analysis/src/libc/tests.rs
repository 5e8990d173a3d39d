use super::Extent::{Argument, Bytes, Product, StringOf, Unknown, UpTo};
use super::Null::{Allowed, Forbidden};
use super::Param::{Frees, Keeps, Printed, Reads, Value, Writes};
use super::*;
use crate::db::Database;
use crate::ir::SymbolData;
use crate::source::name;

const READS: Param = Reads(Unknown, Allowed);
const FOREIGN: Returns = Returns::Foreign(Allowed);

fn in_project(db: &Database, function: &str) -> Outside {
    outside(db, Symbol::new(SymbolData { name: name(function), scope: None }))
}

/// The model of `f`.
fn guessed(code: &str) -> Model {
    let found = in_project(&Database::with_files(&[("/p/a.c", code)], &[]), "f");
    assert!(found.is_guessed);
    found.model
}

fn allocation(size: Extent) -> Returns {
    Returns::Allocation { size, contents: Contents::Opaque }
}

#[test]
fn types_tell_what_may_be_written() {
    let model = guessed(
        "typedef const struct s *view;
         int f(const char *a, char *const b, view c, double d, void (*e)(void), const int g[], ...);",
    );
    assert_eq!(model.params, [READS, Keeps, READS, Value, Keeps, READS]);
    assert_eq!((model.rest, model.result), (Keeps, FOREIGN));
    for unknown in ["", "int f();", "int f(int"] {
        let model = guessed(unknown);
        assert_eq!((model.params, model.rest, model.result), (&[][..], Keeps, FOREIGN), "{unknown}");
    }
}

#[test]
fn records_go_by_pointer_and_shift_the_arguments() {
    let model = guessed(
        "struct pair { int a, b; }; struct box { char *p; };
         struct pair f(struct pair, struct box, const char *, const char *) __attribute__((nonnull(4)));",
    );
    let pair = Bytes(8);
    assert_eq!(
        model.params,
        [Writes(pair, Forbidden), Reads(pair, Forbidden), Keeps, READS, Reads(Unknown, Forbidden)]
    );
}

#[test]
fn attributes_say_what_happens_to_arguments() {
    let cases: [(&str, &[Param]); 11] = [
        ("__attribute__((__nonnull__)) void f(const int *, int);", &[Reads(Unknown, Forbidden), Value]),
        ("[[gnu::pure]] int f(char *, void **);", &[READS, READS]),
        (
            "void f(char *, long) __attribute__((access(write_only, 1, 2)));",
            &[Writes(UpTo(1), Allowed), Value],
        ),
        ("void f(int *, long) __attribute__((access(__read_only__, 1, 2)));", &[READS, Value]),
        ("void f(char **) __attribute__((access(write_only, 1)));", &[Keeps]),
        ("void f(const void *) __attribute__((access(none, 1)));", &[Keeps]),
        ("void f(int, const char *, ...) __attribute__((format(printf, 2, 3)));", &[Value, Param::Format]),
        (
            "void f(const char *, __builtin_va_list) __attribute__((format(printf, 1, 0)));",
            &[Reads(StringOf(0), Allowed), Printed],
        ),
        (
            "void f(void *, const void *) __attribute__((ownership_takes(pool, 1), ownership_holds(pool, 2)));",
            &[Frees, Keeps],
        ),
        ("void f(int, char *); char *g(void) __attribute__((malloc, malloc(f, 2)));", &[Value, Frees]),
        ("char *f(char *); char *g(void) __attribute__((malloc(f)));", &[Keeps]),
    ];
    for (code, params) in cases {
        assert_eq!(guessed(code).params, params, "{code}");
    }
}

#[test]
fn attributes_say_what_is_returned() {
    let cases = [
        ("void *f(void) __attribute__((malloc));", allocation(Unknown)),
        (
            "void *f(int, int); void *f(int, int) __attribute__((alloc_size(1, 2), malloc));",
            allocation(Product(0, 1)),
        ),
        ("void *f(long) __attribute__((ownership_returns(pool, 1)));", allocation(Argument(0))),
        ("void *f(long) __attribute__((alloc_size(1)));", FOREIGN),
        ("void *f(void) __attribute__((malloc, malloc(fclose, 1)));", FOREIGN),
        ("void *f(void) __attribute__((returns_nonnull));", Returns::Foreign(Forbidden)),
        ("_Noreturn void f(void);", Returns::Never),
        ("void f(void) __attribute__((noreturn));", Returns::Never),
    ];
    for (code, result) in cases {
        assert_eq!(guessed(code).result, result, "{code}");
    }
}

#[test]
fn only_a_const_function_of_numbers_depends_on_nothing_hidden() {
    assert_eq!(guessed("int f(int) __attribute__((const));").state, Hidden::None);
    assert_ne!(guessed("int f(int) __attribute__((pure));").state, Hidden::None);
}

#[test]
fn the_attributes_of_other_declarations_do_not_count() {
    assert_eq!(guessed("void *g(void) __attribute__((malloc)), *f(void);").result, FOREIGN);
    assert_eq!(guessed("void *f(void *g(void) __attribute__((malloc)));").result, FOREIGN);
    assert_eq!(guessed("__attribute__((malloc)) void *g(void), *f(void);").result, allocation(Unknown));
}

#[test]
fn attributes_that_name_no_fitting_argument_are_ignored() {
    let model = guessed(
        "int f(int, char *) __attribute__((nonnull(0, 9), access(read_only), access(read_only, 1),
            format(printf, 7, 8), format(), malloc(f, 99999999999999999999), ownership_takes(pool, 1)));",
    );
    assert_eq!((model.params, model.result), (&[Value, Keeps][..], FOREIGN));
}

#[test]
fn units_that_disagree_promise_nothing() {
    let db = Database::with_files(
        &[
            ("/p/a.c", "void f(const char *); void g(const char *a) __attribute__((nonnull));"),
            ("/p/b.c", "void f(char *); void g(const char *b);"),
        ],
        &[],
    );
    let (f, g) = (in_project(&db, "f").model, in_project(&db, "g").model);
    assert_eq!((f.params, f.rest, g.params), (&[][..], Keeps, &[READS][..]));
}

#[test]
fn the_c_library_keeps_its_entries_whatever_its_headers_say() {
    let code = "int fclose(void *); void *fopen(const char *, const char *) __attribute__((malloc(fclose)));";
    let db = Database::with_files(&[("/p/a.c", code)], &[]);
    for function in ["fopen", "fclose"] {
        assert_eq!(
            in_project(&db, function),
            Outside { model: table::model(function).unwrap(), is_guessed: false }
        );
    }
}
