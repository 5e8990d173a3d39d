//! Names across units, and variables of static storage.

use super::*;

fn callee(db: &Database, caller: Symbol) -> Symbol {
    let caller = function(db, caller).unwrap().unwrap();
    match caller.blocks[0].instrs[0] {
        Instr::Call { callee: Operand::Function(callee), .. } => callee,
        _ => panic!("{caller}"),
    }
}

fn defined(db: &Database, path: &str) -> Vec<Symbol> {
    definitions(db, Path::new(path)).iter().map(|definition| definition.symbol).collect()
}

fn cells(global: &Global) -> Vec<String> {
    let cell = |cell: &InitialCell| match cell.value {
        Some((Operand::Global(to) | Operand::Function(to), bytes)) => {
            format!("{}: {}+{bytes}", cell.offset, to.name)
        }
        Some((Operand::Int(value), _)) => format!("{}: {value}", cell.offset),
        Some(_) => format!("{}: text", cell.offset),
        None => format!("{}: unknown", cell.offset),
    };
    global.initial.as_ref().unwrap().iter().map(cell).collect()
}

#[test]
fn statics_and_mains_do_not_collide() {
    let program = "static void own(void) { shared(); }\nint main(void) { own(); }\n";
    let db = Database::with_files(
        &[(MAIN, program), ("/p/b.c", program), ("/p/c.c", "void shared(void) {}")],
        &[],
    );
    let (a, b) = (defined(&db, MAIN), defined(&db, "/p/b.c"));
    assert_eq!(project_functions(&db), [a[0], a[1], b[0], b[1], named(&db, "shared")]);
    assert!(a[0] != b[0] && a[1] != b[1]);
    assert_eq!((callee(&db, b[1]), callee(&db, b[0])), (b[0], named(&db, "shared")));
    assert!(!lowered(&db, "own").exported && lowered(&db, "shared").exported);
}

#[test]
fn of_several_definitions_the_nearest_is_called() {
    let (user, helper) = ("void user(void) { helper(); }", "void helper(void) {}");
    let files = [("/p/x/h.c", helper), ("/p/y/h.c", helper), ("/p/y/u.c", user), ("/p/z/u.c", user)];
    let db = Database::with_files(&files, &[]);
    assert_eq!(callee(&db, defined(&db, "/p/y/u.c")[0]), defined(&db, "/p/y/h.c")[0]);
    assert_eq!(function(&db, callee(&db, defined(&db, "/p/z/u.c")[0])), None);
}

#[test]
fn units_share_a_headers_layouts_and_tentative_variables() {
    let header = "typedef struct { struct s *p; } pair;\npair common;\nstatic inline void clear(pair *p) { p->p = 0; }\n";
    let unit = |name| format!("#include \"h.h\"\nvoid {name}(pair *p) {{}}\n");
    let db = Database::with_files(&[(MAIN, &unit("a")), ("/p/b.c", &unit("b")), ("/p/h.h", header)], &[]);
    let pointee = |name| lowered(&db, name).locals[0].pointee.unwrap();
    assert_eq!((pointee("a"), pointee("a").name.as_str()), (pointee("b"), "pair"));
    assert_eq!(project_globals(&db).len(), 1);
    assert_eq!(defined(&db, "/p/h.h"), [named(&db, "clear")]);
    assert!(lowered(&db, "clear").exported);
}

#[test]
fn an_initialised_flexible_member_has_room() {
    let db = project("struct { int count, items[]; } table = { 2, { 5, 0 } };");
    assert_eq!(global(&db, named(&db, "table")).unwrap().layout.size, 12);
}

#[test]
fn static_initialisers_become_cells() {
    let db = project(
        "struct s { struct s *next; int a[2]; void *(*make)(); unsigned low : 4, high : 4; double d; char *t, name[4]; };
         extern const struct s ring;
         const struct s ring = { &ring + 1, { [1] = 2 * 3 }, malloc, 1, 2, 0.5, \"t\", \"ab\" };
         int *literal = (int[]){ 0, 7 };
         extern int elsewhere[];
         int counter(void) { static int calls = 5; return calls + elsewhere[0]; }",
    );
    let ring = global(&db, named(&db, "ring")).unwrap();
    assert!(ring.constant);
    assert_eq!(
        cells(ring),
        ["0: ring+56", "12: 6", "16: malloc+0", "24: 33", "32: unknown", "40: text", "48: 97", "49: 98"]
    );
    let pointer = global(&db, named(&db, "literal")).unwrap();
    let Some((Operand::Global(array), 0)) = pointer.initial.as_ref().unwrap()[0].value else {
        panic!("{pointer:?}")
    };
    assert_eq!(cells(global(&db, array).unwrap()), ["4: 7"]);
    let counter = lowered(&db, "counter");
    let read = |index: usize| match counter.blocks[0].instrs[index] {
        Instr::Load { from: Place { base: Operand::Global(symbol), .. }, .. } => global(&db, symbol).unwrap(),
        _ => panic!("{counter}"),
    };
    assert_eq!(cells(read(0)), ["0: 5"]);
    assert_eq!(read(1).initial, None);
}
