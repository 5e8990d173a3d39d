//! Tests of the whole front end, from C text to IR.

mod corpus;
mod edits;
mod execution;
mod files;
mod fuzz;
#[cfg(all(target_arch = "x86_64", unix))]
mod layouts;
mod limits;
mod lowering;
mod places;
mod projects;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use fastrand::Rng;

use super::*;
use crate::db::Database;

const MAIN: &str = "/p/a.c";

fn project(code: &str) -> Database {
    Database::with_files(&[(MAIN, code)], &[])
}

fn named(db: &Database, name: &str) -> Symbol {
    let mut all = project_functions(db).into_iter().chain(project_globals(db));
    all.find(|symbol| *symbol.name == name).unwrap_or_else(|| panic!("`{name}` is not defined"))
}

fn lowered(db: &Database, name: &str) -> Arc<Function> {
    Arc::new(function(db, named(db, name)).unwrap().unwrap().clone())
}

fn failure(db: &Database, name: &str) -> String {
    function(db, named(db, name)).unwrap().unwrap_err().to_string()
}

fn messages(db: &Database, path: &str) -> Vec<String> {
    problems(db, Path::new(path)).into_iter().map(|(_, message)| message).collect()
}

fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

/// Runs `test` on a stack as large as the server's.
fn on_large_stack(test: impl FnOnce() + Send) {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(crate::STACK_BYTES).spawn_scoped(scope, test);
        thread.unwrap().join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
    });
}

fn c_files(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<PathBuf> =
        std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    let is_c =
        |path: &PathBuf| path.extension().is_some_and(|extension| extension == "c" || extension == "i");
    paths
        .into_iter()
        .flat_map(|path| if path.is_dir() { c_files(&path) } else { vec![path] })
        .filter(is_c)
        .collect()
}

fn fixtures() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src/ir/tests/fixtures")
}

/// Checks what the engine relies on in any function.
fn check_well_formed(db: &Database, function: &Function) {
    let places = function_places(db, function.symbol).unwrap();
    let exists = |block: &BlockId| assert!((block.0 as usize) < function.blocks.len(), "{function}");
    assert_eq!(places.instrs.len(), function.blocks.len());
    for (block, places) in function.blocks.iter().zip(&places.instrs) {
        assert_eq!(places.len(), block.instrs.len() + 1);
        match &block.end {
            Terminator::Jump(to) => exists(to),
            Terminator::Branch { then, otherwise, .. } => [then, otherwise].into_iter().for_each(exists),
            Terminator::Return(_) | Terminator::Unreachable => {}
        }
        for instr in &block.instrs {
            if let Instr::Assign { to, .. } | Instr::Load { to, .. } | Instr::Call { to: Some(to), .. } =
                instr
            {
                assert!(matches!(function.locals[to.0 as usize].home, Home::Register(_)), "{function}");
            }
        }
    }
    for found in &function.loops {
        assert!(
            found.head <= found.body && found.body <= found.step && found.step < found.exit,
            "{function}"
        );
        exists(&found.exit);
    }
    for probe in &places.probes {
        assert!(probe.point.index as usize <= function.blocks[probe.point.block.0 as usize].instrs.len());
        function.operand_text(probe.value);
    }
    // Printing looks up every local.
    assert!(!function.to_string().is_empty());
}
