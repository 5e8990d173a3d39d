//! Include folders for a file that no database describes.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::paths;

const ROOT_MARKERS: [&str; 3] = [crate::settings::FILE_NAME, ".git", ".hg"];
/// How far above a file to look when nothing marks the project's root.
const LEVELS_WITHOUT_ROOT: usize = 3;
const MAX_HEADER_FOLDERS: usize = 64;

/// Only folders named `include` come before the system's, so that a `string.h` elsewhere in the
/// project cannot hide the real one.
pub fn flags(folder: &Path, header_folders: &BTreeSet<PathBuf>) -> Vec<String> {
    let is_root = |above: &Path| ROOT_MARKERS.iter().any(|marker| above.join(marker).exists());
    let levels = folder.ancestors().position(is_root).map_or(LEVELS_WITHOUT_ROOT, |root| root + 1);
    let above: Vec<_> = folder.ancestors().take(levels).filter(|above| above.parent().is_some()).collect();

    let mut closest: Vec<_> = header_folders.iter().collect();
    closest.sort_by_cached_key(|other| std::cmp::Reverse(paths::closeness(other, folder)));
    closest.truncate(MAX_HEADER_FOLDERS);

    let is_public = |folder: &&Path| folder.ends_with("include") || folder.ends_with("inc");
    let public_above = above.iter().flat_map(|above| [above.join("include"), above.join("inc")]);
    let public_elsewhere =
        closest.iter().filter_map(|other| other.ancestors().take(LEVELS_WITHOUT_ROOT).find(is_public));
    let public = public_above.chain(public_elsewhere.map(Path::to_owned));
    let private_above = above.iter().flat_map(|above| [above.to_path_buf(), above.join("src")]);
    let private = private_above.chain(closest.iter().map(|other| other.to_path_buf()));

    let mut seen = BTreeSet::new();
    let folders = public.map(|folder| ("-I", folder)).chain(private.map(|folder| ("-idirafter", folder)));
    folders
        .filter(|(_, folder)| folder.is_dir() && seen.insert(folder.clone()))
        .flat_map(|(flag, folder)| [flag.to_owned(), paths::folder(&folder).to_string_lossy().into_owned()])
        .collect()
}
