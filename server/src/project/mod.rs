//! Which files make up a project, and the flags of each.

mod database;
pub mod flags;
mod guess;
pub mod paths;
mod scan;

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use database::Database;
use heapshape_analysis::Unit;
pub use scan::{Scan, walk};

/// The files that say how a project is to be analysed.
pub const CONFIGURATION_NAMES: [&str; 3] =
    [crate::settings::FILE_NAME, database::COMMANDS_NAME, database::FLAGS_NAME];
/// How much of a folder the server looks through, since editors open home folders too.
pub const MAX_SCANNED_ENTRIES: usize = 100_000;

pub fn is_configuration(path: &Path) -> bool {
    CONFIGURATION_NAMES.iter().any(|name| path.ends_with(name))
}

/// Finds each file's flags, reading each database once.
pub struct Build {
    header_folders: BTreeSet<PathBuf>,
    extra_flags: Vec<String>,
    databases: HashMap<PathBuf, Option<Arc<Database>>>,
    guesses: HashMap<PathBuf, Vec<String>>,
    /// What is wrong with the databases read so far.
    pub problems: Vec<String>,
}

impl Build {
    pub fn new(headers: &BTreeSet<PathBuf>, extra_flags: &[String]) -> Self {
        Self {
            header_folders: headers.iter().map(|header| paths::parent(header).to_owned()).collect(),
            extra_flags: extra_flags.to_vec(),
            databases: HashMap::new(),
            guesses: HashMap::new(),
            problems: Vec::new(),
        }
    }

    pub fn unit(&mut self, file: &Path) -> Unit {
        let folder = paths::parent(file);
        let database = self.database(folder);
        let flags = match database.as_ref().and_then(|database| database.flags(file)) {
            Some(flags) => [flags, &self.extra_flags].concat(),
            None => {
                let guess = || guess::flags(folder, &self.header_folders);
                // Folders that the user names are searched before the guessed ones.
                [self.extra_flags.as_slice(), self.guesses.entry(folder.to_owned()).or_insert_with(guess)]
                    .concat()
            }
        };
        Unit { path: file.to_owned(), flags }
    }

    /// The files of the `compile_commands.json` nearest to `file`.
    pub fn companions(&mut self, file: &Path) -> Vec<PathBuf> {
        let files = self.database(paths::parent(file)).map(|database| database.files());
        files.into_iter().flatten().filter(|file| file.is_file()).collect()
    }

    fn database(&mut self, folder: &Path) -> Option<Arc<Database>> {
        folder.ancestors().find_map(|above| {
            let load = || Database::load(above, &mut self.problems).map(Arc::new);
            self.databases.entry(above.to_owned()).or_insert_with(load).clone()
        })
    }
}
