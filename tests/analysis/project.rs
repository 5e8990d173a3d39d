//! The one way in which these tests reach the analysis.

use std::path::{Path, PathBuf};

use heapshape_analysis::{
    ActionKind, Edit, FileReport, STACK_BYTES, Shape, Site, TypeReport, Unit, Workspace,
};
use rayon::prelude::*;

/// One C file, whose text need not be saved. Ask only from inside `on_all_cores`, for the stack's sake.
pub struct Project {
    workspace: Workspace,
    path: PathBuf,
}

impl Project {
    pub fn of_text(path: &Path, text: &str) -> Self {
        let mut project = Self { workspace: Workspace::default(), path: std::path::absolute(path).unwrap() };
        project.set_text(&project.path.clone(), text);
        project.workspace.set_units(vec![Unit { path: project.path.clone(), flags: Vec::new() }]);
        project
    }

    pub fn set_text(&mut self, path: &Path, text: &str) {
        self.workspace.set_buffer(path, Some(text.to_owned()));
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn report(&self) -> FileReport {
        self.workspace.snapshot().report(&self.path).unwrap()
    }

    pub fn sites(&self) -> Vec<Site> {
        self.workspace.snapshot().sites(&self.path).unwrap()
    }

    pub fn types(&self) -> Vec<TypeReport> {
        self.workspace.snapshot().types().unwrap()
    }

    pub fn shape(&self, offset: u32) -> Option<Shape> {
        self.workspace.snapshot().hover(&self.path, offset).unwrap()?.shape
    }

    pub fn openmp_edits(&self, offset: u32) -> Result<Vec<Edit>, String> {
        let actions = self.workspace.snapshot().actions(&self.path, offset, offset).unwrap();
        actions
            .into_iter()
            .find(|action| action.kind == ActionKind::OpenMp)
            .ok_or("no rewrite is offered")?
            .edits
    }
}

/// Maps on threads whose stacks are large enough for the analysis.
pub fn on_all_cores<I: IntoParallelIterator + Send, R: Send>(
    items: I,
    map: impl Fn(I::Item) -> R + Sync,
) -> Vec<R> {
    let pool = rayon::ThreadPoolBuilder::new().stack_size(STACK_BYTES).build().unwrap();
    pool.install(|| items.into_par_iter().map(&map).collect())
}

/// Counts from 1.
pub fn line_of(text: &str, offset: u32) -> usize {
    1 + text[..offset as usize].matches('\n').count()
}
