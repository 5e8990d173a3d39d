//! One project in the editor: a workspace folder, or the open files that lie outside them all.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use heapshape_analysis::{Snapshot, Unit, Workspace};
use serde_json::Value;

use super::documents;
use crate::project::{self, Build, MAX_SCANNED_ENTRIES, Scan, paths};
use crate::settings::Settings;
use crate::threads;

/// A first answer needs every unit read, so a larger folder is analysed only around the open files.
const MAX_SOURCES: usize = 2000;

/// What identifies a project.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Home {
    Workspace(PathBuf),
    /// The open files of a folder, and those that its `compile_commands.json` lists.
    Loose(PathBuf),
    /// A buffer with no file. It may be another version of one, so it joins no project.
    Fileless(PathBuf),
}

impl Home {
    pub fn of(path: &Path, roots: &[PathBuf]) -> Self {
        match roots.iter().filter(|root| path.starts_with(root)).max() {
            _ if documents::is_fileless(path) => Self::Fileless(path.to_owned()),
            Some(root) => Self::Workspace(root.clone()),
            None => Self::Loose(paths::parent(path).to_owned()),
        }
    }

    fn folder(&self) -> &Path {
        match self {
            Self::Workspace(folder) | Self::Loose(folder) => folder,
            Self::Fileless(path) => paths::parent(path),
        }
    }
}

#[derive(Default)]
pub struct Folder {
    workspace: Workspace,
    pub settings: Arc<Settings>,
    /// `None` when the disk must be read again.
    build: Option<Build>,
    scan: Scan,
    /// Whether every source in the folder is a unit.
    whole: bool,
    open: BTreeSet<PathBuf>,
    sources: BTreeMap<PathBuf, Unit>,
    /// Open files that no source includes, which are therefore units of their own.
    lone: Vec<Unit>,
    /// Whether `lone` still holds.
    settled: bool,
}

impl Folder {
    pub fn snapshot(&self) -> Snapshot {
        self.workspace.snapshot()
    }

    pub fn set_buffer(&mut self, path: &Path, text: Option<&str>) {
        self.workspace.set_buffer(path, text.map(str::to_owned));
        self.settled = false;
    }

    pub fn reload(&mut self) {
        self.build = None;
    }

    /// `path` is a file or a folder that was changed, added or deleted.
    pub fn disk_changed(&mut self, path: &Path, home: &Home) {
        let scanned = || self.scan.sources.iter().chain(&self.scan.headers);
        let inside: Vec<_> =
            scanned().chain(self.sources.keys()).filter(|file| file.starts_with(path)).collect();
        inside.iter().for_each(|file| self.workspace.file_changed(file));
        self.workspace.file_changed(path);
        self.settled = false;
        let is_code = paths::is_source(path) || paths::is_header(path) || path.is_dir();
        let added = is_code && path.starts_with(home.folder()) && scanned().all(|file| file != path);
        if added || (!inside.is_empty() && !path.is_file()) || project::is_configuration(path) {
            self.reload();
        }
    }

    /// Brings the analysis up to date. `open` are the open files that are at home here.
    pub fn settle(&mut self, home: &Home, open: BTreeSet<PathBuf>, editor_settings: &Value) {
        let regroup = self.build.is_none() || self.open != open;
        if self.settled && !regroup {
            return;
        }
        self.open = open;
        let mut build = self.build.take().unwrap_or_else(|| self.load(home, editor_settings));
        if regroup {
            let files = self.choose_sources(home, &mut build);
            let sources: BTreeMap<_, _> = files.iter().map(|file| (file.clone(), build.unit(file))).collect();
            if sources != self.sources {
                self.sources = sources;
                self.set_units();
            }
        }
        let lone: Vec<_> = self.lone_files().into_iter().map(|file| build.unit(file)).collect();
        if lone != self.lone {
            self.lone = lone;
            self.set_units();
        }
        self.build = Some(build);
        self.settled = true;
    }

    /// The editor's settings go over the project's file, as a command line's options do.
    fn load(&mut self, home: &Home, editor_settings: &Value) -> Build {
        let mut settings = Settings::default();
        let mut problems = settings.apply_file(home.folder());
        let of_editor = settings.apply(editor_settings, home.folder());
        problems.extend(of_editor.iter().map(|problem| format!("the editor's settings: {problem}")));
        self.scan = Scan::default();
        self.whole = matches!(home, Home::Workspace(_))
            && self.scan.add(home.folder(), &settings, MAX_SCANNED_ENTRIES)
            && self.scan.sources.len() <= MAX_SOURCES;
        let mut build = Build::new(&self.scan.headers, &settings.flags);
        build.problems = problems;
        if let (Home::Workspace(folder), false) = (home, self.whole) {
            build.problems.push(format!(
                "{} is too large to analyse whole, so calls resolve only within the folders of open \
                 files; open a smaller folder or set `exclude`",
                folder.display()
            ));
        }
        self.workspace.set_options(settings.options.clone());
        self.workspace.set_functions(settings.functions.clone());
        self.settings = Arc::new(settings);
        build
    }

    fn choose_sources(&self, home: &Home, build: &mut Build) -> BTreeSet<PathBuf> {
        let mut files = match (home, self.open.first()) {
            (Home::Loose(_), Some(open)) => build.companions(open),
            _ => self.scan.sources.iter().cloned().collect(),
        };
        files.retain(|file| !self.settings.excludes(file));
        if files.len() > MAX_SOURCES || matches!(home, Home::Workspace(_)) && !self.whole {
            files.retain(|file| self.open.iter().any(|open| open.parent() == file.parent()));
        }
        files.into_iter().chain(self.open.iter().filter(|file| paths::is_source(file)).cloned()).collect()
    }

    fn lone_files(&self) -> Vec<&PathBuf> {
        let snapshot = self.snapshot();
        let is_included = |file: &PathBuf| {
            let mut closest: Vec<_> = self.sources.keys().collect();
            closest.sort_by_cached_key(|source| std::cmp::Reverse(paths::closeness(source, file)));
            closest.into_iter().any(|source| {
                matches!(threads::guarded(|| snapshot.includes(source)), Ok(Ok(all)) if all.contains(file))
            })
        };
        self.open.iter().filter(|file| !paths::is_source(file) && !is_included(file)).collect()
    }

    fn set_units(&mut self) {
        self.workspace.set_units(self.sources.values().chain(&self.lone).cloned().collect());
    }

    /// The files that have diagnostics although they are not open.
    pub fn background_files(&self) -> impl Iterator<Item = &PathBuf> {
        let files = self.sources.keys().chain(&self.scan.headers);
        files.filter(|file| self.whole && !self.open.contains(*file) && !self.settings.excludes(file))
    }

    pub fn problems(&self) -> &[String] {
        self.build.as_ref().map_or(&[], |build| &build.problems)
    }
}
