//! The files and folders of a command line, loaded as one project.

use std::collections::HashSet;
use std::path::PathBuf;

use heapshape_analysis::Snapshot;

use super::load;
use super::sources::Sources;
use crate::project::{Build, Scan, paths};
use crate::settings::Settings;

pub struct Inputs {
    pub snapshot: Snapshot,
    pub sources: Sources,
    pub settings: Settings,
    /// Those that were named, and the sources in the folders. Some may not be readable.
    pub files: Vec<PathBuf>,
    /// The headers in the folders.
    pub headers: Vec<PathBuf>,
    pub problems: Vec<String>,
}

impl Inputs {
    /// The first of `written`, which is never empty, chooses the settings.
    pub fn load(written: &[PathBuf], project: load::Arguments) -> Result<Self, String> {
        let absolute = |path: &PathBuf| if path.is_dir() { paths::folder(path) } else { paths::file(path) };
        let roots: Vec<_> = written.iter().map(|path| (absolute(path), path.clone())).collect();
        let settings = project.settings(&roots[0].0)?;
        let (files, scan) = list_files(&roots, &settings);
        let mut build = Build::new(&scan.headers, &settings.flags);
        let snapshot = load::project(&files, &mut build, &settings);
        Ok(Self {
            sources: Sources::new(snapshot.clone(), roots),
            snapshot,
            settings,
            files,
            headers: scan.headers.into_iter().collect(),
            problems: [scan.problems, build.problems].concat(),
        })
    }
}

/// In the order of the command line, each file once. A file that is named is never excluded.
fn list_files(roots: &[(PathBuf, PathBuf)], settings: &Settings) -> (Vec<PathBuf>, Scan) {
    let (mut files, mut scan) = (Vec::new(), Scan::default());
    for (root, written) in roots {
        if root.is_dir() {
            scan.add(root, settings, usize::MAX);
            if scan.sources.is_empty() {
                scan.problems.push(format!("{}: no `.c` file to check in this folder", written.display()));
            }
            files.extend(std::mem::take(&mut scan.sources));
        } else {
            files.push(root.clone());
        }
    }
    let mut seen = HashSet::new();
    files.retain(|file| seen.insert(file.clone()));
    (files, scan)
}
