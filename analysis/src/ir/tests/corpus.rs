use super::*;
use crate::db::Unit;

/// `HEAPSHAPE_CORPUS` names another folder, and `HEAPSHAPE_CORPUS_FLAGS` its compiler flags.
#[test]
fn every_function_of_a_project_lowers() {
    let folder = std::env::var_os("HEAPSHAPE_CORPUS").map_or_else(fixtures, PathBuf::from);
    let flags = std::env::var("HEAPSHAPE_CORPUS_FLAGS").unwrap_or_default();
    let flags: Vec<String> = flags.split_whitespace().map(String::from).collect();
    on_large_stack(|| {
        let mut db = Database::new(crate::source::read_file);
        let files = c_files(&folder);
        db.set_units(files.iter().map(|path| Unit { path: path.clone(), flags: flags.clone() }).collect());
        let mut failures = Vec::new();
        for path in &files {
            failures.extend(problems(&db, path));
            failures.extend(definitions(&db, path).into_iter().filter_map(|definition| definition.error));
        }
        let failures: Vec<_> =
            failures.iter().map(|(at, why)| format!("{} @{}: {why}", at.path.display(), at.start)).collect();
        assert!(failures.is_empty(), "{}", failures.join("\n"));
        assert!(!project_functions(&db).is_empty());
        for symbol in project_functions(&db) {
            check_well_formed(&db, function(&db, symbol).unwrap().unwrap());
        }
        for symbol in project_globals(&db) {
            assert!(global(&db, symbol).is_some_and(|global| global.initial.is_some()), "{symbol:?}");
        }
    });
}
