use super::*;
use crate::db::Database;

fn project(code: &str) -> Database {
    Database::with_files(&[("/p/a.c", code)], &[])
}

fn named(db: &Database, name: &str) -> Symbol {
    let symbols = ir::unit_symbols(db, db.project().units(db)[0]);
    *symbols.functions.iter().chain(&symbols.globals).find(|symbol| *symbol.name == name).unwrap()
}

/// What the calls through pointers in `caller` may reach.
fn reached(code: &str) -> Vec<&'static str> {
    let db = project(code);
    let all = targets(&db, named(&db, "caller")).iter().flat_map(|(_, targets)| targets);
    all.map(|target| target.name.as_ref().as_str()).collect()
}

const HOOKS: &str = "
    void one(void *p) {} void two(void *p) {} void wide(void *p, int n) {} void counted(long n) {}
    typedef void (*hook)(void *);
    static hook first = one, second = two;";

#[test]
fn hooks_that_are_copied_to_one_place_stay_apart() {
    let code =
        "void get(hook *a, hook *b) { *a = first; *b = second; } void caller(void *p) { (*first)(p); }";
    assert_eq!(reached(&format!("{HOOKS}{code}")), ["one"]);
}

#[test]
fn hooks_are_followed_through_addresses_and_results() {
    let cases = [
        "void get(hook *a) { *a = first; } void caller(void *p) { hook h; get(&h); h(p); }",
        "hook get(void) { return first; } void caller(void *p) { get()(p); }",
        "hook get(void) { return first; } hook (*far)(void) = get; hook h;
         void set(void) { h = far(); } void caller(void *p) { h(p); }",
        "hook h; void set(hook *a) { *a = one; } void init(void) { set(&h); } void caller(void *p) { h(p); }",
        "hook *slot = &first; void caller(void *p) { (**slot)(p); }",
        "hook all[2] = {one}; void caller(void *p, int i) { all[i](p); }",
        "struct s { int n; hook h; }; void set(hook *a) { *a = one; }
         void caller(struct s *s) { set(&s->h); s->h(s); }",
    ];
    for code in cases {
        assert_eq!(reached(&format!("{HOOKS}{code}")), ["one"], "{code}");
    }
}

#[test]
fn members_of_one_name_share_only_the_functions_that_fit_the_call() {
    let code = "
        struct a { hook run; } a = {one};
        struct b { void (*run)(void *, int); } b = {wide};
        struct c { void (*run)(long); } c = {counted};
        void caller(struct a *a) { a->run(a); }";
    assert_eq!(reached(&format!("{HOOKS}{code}")), ["one"]);
}

#[test]
fn a_function_that_is_cast_on_purpose_is_still_a_target() {
    let code = "void caller(void (*f)(void *, int)) { f(0, 1); } void g(void) { caller((void (*)(void *, int))one); }";
    assert_eq!(reached(&format!("{HOOKS}{code}")), ["one"]);
}

#[test]
fn a_table_is_changed_only_where_its_address_can_be_written_through() {
    let changes = |body: &str| {
        let db = project(&format!(
            "static struct row {{ char name[8]; int n; }} rows[4]; void other(void *); void *kept;
             void *f(int i, char **end) {{ {body}; return 0; }}"
        ));
        is_changed(&db, named(&db, "rows"))
    };
    let reading = [
        "i = rows[i].n",
        "for (struct row *r = rows; r < rows + 4; r++) i += r->n + (r - rows)",
        "struct row copy = rows[i]; copy.n = 1",
        "i = strcmp(rows[i].name, \"a\")",
    ];
    let writing = [
        "rows[i].n = 1",
        "struct row *r = 0, *s; while (i--) { s = r; r = &rows[i]; } s->n++",
        "rows[i] = rows[0]",
        "other(rows[i].name)",
        "kept = rows + i",
        "return &rows[i]",
        "*strchr(rows[i].name, 'a') = 0",
        "strtol(rows[i].name, end, 10)",
        "*(int *)(long)rows = 1",
        "rows[i].n = ",
    ];
    reading.into_iter().for_each(|body| assert!(!changes(body), "{body}"));
    writing.into_iter().for_each(|body| assert!(changes(body), "{body}"));
}

#[test]
fn a_recursion_may_pass_through_a_system_header() {
    let header = "struct v { int n; struct v *in; }; void destroy(struct v *);
                  static inline void drop(struct v *v) { if (v && !--v->n) destroy(v); }";
    let code = "#include <v.h>\nvoid destroy(struct v *v) { drop(v->in); free(v); }";
    let db = Database::with_files(&[("/p/a.c", code), ("/s/v.h", header)], &["-isystem", "/s"]);
    let destroy = named(&db, "destroy");
    assert!(component(&db, destroy).is_some());
    assert_eq!(footprint(&db, destroy).outside.len(), 1);
}
