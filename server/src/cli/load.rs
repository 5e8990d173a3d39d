//! What the commands share: settings, and a workspace made of files on disk.

use std::collections::HashSet;
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};

use heapshape_analysis::{Cancelled, Snapshot, Workspace};
use rayon::prelude::*;

use crate::project::{Build, flags, paths};
use crate::settings::Settings;
use crate::threads;

#[derive(clap::Args)]
#[group(id = "project")]
pub struct Arguments {
    /// Do not explore the paths on which an allocation fails
    #[arg(long)]
    assume_alloc_succeeds: bool,
    /// Compiler flags such as -I, -D and -m32, added to each file's own
    #[arg(last = true, value_name = "CFLAGS")]
    flags: Vec<String>,
}

impl Arguments {
    /// The `heapshape.toml` that governs `folder`, under what the command line says.
    pub fn settings(self, folder: &Path) -> Result<Settings, String> {
        let mut settings = Settings::default();
        let problems = settings.apply_file(folder);
        if !problems.is_empty() {
            return Err(problems.join("\n"));
        }
        settings.options.assume_alloc_succeeds |= self.assume_alloc_succeeds;
        settings.flags.extend(flags::relevant(self.flags, &paths::folder(Path::new(".")))?);
        Ok(settings)
    }
}

/// One project of `files`. A header among them is read as part of the files that include it, and by
/// itself if none does.
pub fn project(files: &[PathBuf], build: &mut Build, settings: &Settings) -> Snapshot {
    let (headers, sources): (Vec<_>, Vec<_>) = files.iter().cloned().partition(|file| paths::is_header(file));
    let mut units: Vec<_> = sources.iter().map(|source| build.unit(source)).collect();
    let mut workspace = Workspace::default();
    workspace.set_options(settings.options.clone());
    workspace.set_functions(settings.functions.clone());
    workspace.set_units(units.clone());
    if !headers.is_empty() {
        let included = included(&workspace.snapshot(), &sources);
        units.extend(
            headers.iter().filter(|header| !included.contains(*header)).map(|header| build.unit(header)),
        );
        workspace.set_units(units);
    }
    // The process ends soon, and freeing every cached result would only delay that.
    ManuallyDrop::new(workspace).snapshot()
}

pub fn included(snapshot: &Snapshot, sources: &[PathBuf]) -> HashSet<PathBuf> {
    let includes =
        |snapshot: &mut Snapshot, source: &PathBuf| ask(|| snapshot.includes(source)).unwrap_or_default();
    sources.par_iter().map_with(snapshot.clone(), includes).flatten().collect()
}

/// Says what is wrong with the file at `path`, under the name by which the user knows it.
pub fn blame(path: &Path, name: &Path, problem: &str) -> String {
    match problem.strip_prefix(&path.display().to_string()) {
        Some(rest) => format!("{}{rest}", name.display()),
        None => format!("{}: {problem}", name.display()),
    }
}

/// Nothing changes the workspace of a command, so only a panic on another thread cancels a question.
pub fn ask<T>(question: impl FnOnce() -> Result<T, Cancelled>) -> Result<T, String> {
    threads::guarded(question)?.map_err(|Cancelled| "internal error: the analysis was interrupted".to_owned())
}
