//! The C files under a folder.

use std::collections::{BTreeSet, HashSet};
use std::path::{Path, PathBuf};

use walkdir::{DirEntry, WalkDir};

use super::paths;
use crate::settings::Settings;

/// Folders that tools fill with code that is not the project's. Hidden ones are skipped too.
const GENERATED_FOLDERS: [&str; 3] = ["CMakeFiles", "meson-private", "node_modules"];

#[derive(Default)]
pub struct Scan {
    pub sources: BTreeSet<PathBuf>,
    pub headers: BTreeSet<PathBuf>,
    /// Folders that could not be listed.
    pub problems: Vec<String>,
}

/// Follows links, and enters each folder once.
pub fn walk(root: &Path, depth: usize) -> impl Iterator<Item = Result<DirEntry, walkdir::Error>> + use<> {
    let mut entered = HashSet::new();
    let walk = WalkDir::new(root).max_depth(depth).follow_links(true).sort_by_file_name();
    walk.into_iter().filter_entry(move |entry| {
        let name = entry.file_name().to_string_lossy();
        let skipped = name.starts_with('.') || GENERATED_FOLDERS.contains(&&*name);
        (entry.depth() == 0 || !skipped)
            && (!entry.file_type().is_dir() || entered.insert(paths::folder(entry.path())))
    })
}

impl Scan {
    /// Stops after `limit` directory entries, and returns whether it saw them all.
    pub fn add(&mut self, root: &Path, settings: &Settings, limit: usize) -> bool {
        let mut entries = walk(root, usize::MAX);
        for entry in entries.by_ref().take(limit) {
            match entry {
                Ok(entry) if entry.file_type().is_file() => self.add_file(entry.path(), settings),
                Ok(_) => {}
                // Links that loop or lead nowhere hide no code.
                Err(error)
                    if error.path().is_some_and(|path| path.is_symlink() || settings.excludes(path)) => {}
                Err(error) => self.problems.push(error.to_string()),
            }
        }
        entries.next().is_none()
    }

    fn add_file(&mut self, path: &Path, settings: &Settings) {
        if paths::is_header(path) {
            self.headers.insert(paths::file(path));
        } else if paths::is_source(path) {
            let file = paths::file(path);
            if !settings.excludes(path) && !settings.excludes(&file) {
                self.sources.insert(file);
            }
        }
    }
}
