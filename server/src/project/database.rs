//! `compile_commands.json` and `compile_flags.txt`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::{flags, paths};

pub const COMMANDS_NAME: &str = "compile_commands.json";
pub const FLAGS_NAME: &str = "compile_flags.txt";

#[derive(Debug, PartialEq)]
pub enum Database {
    PerFile(BTreeMap<PathBuf, Vec<String>>),
    ForAll(Vec<String>),
}

#[derive(Deserialize)]
struct Entry {
    #[serde(default)]
    directory: PathBuf,
    file: PathBuf,
    command: Option<String>,
    arguments: Option<Vec<String>>,
}

impl Database {
    /// The database of `folder` itself, if it has one. A bad entry costs only that entry.
    pub fn load(folder: &Path, problems: &mut Vec<String>) -> Option<Self> {
        let places =
            [folder.join(COMMANDS_NAME), folder.join("build").join(COMMANDS_NAME), folder.join(FLAGS_NAME)];
        let file = places.into_iter().find(|file| file.is_file())?;
        let mut report = |problem: String| problems.push(format!("{}: {problem}", file.display()));
        let database = paths::read(&file).and_then(|text| match file.ends_with(FLAGS_NAME) {
            true => Self::parse_flags(&text, folder),
            false => Self::parse_commands(&text, paths::parent(&file), &mut report),
        });
        database.map_err(report).ok()
    }

    fn parse_flags(text: &str, home: &Path) -> Result<Self, String> {
        let lines = text.split(['\r', '\n']).map(str::trim).filter(|line| !line.is_empty());
        // People write `-I include` on one line, though the format has one argument on each.
        let arguments = lines.flat_map(|line| match line.split_once(' ') {
            Some((flag, value)) if flags::takes_value(flag) => vec![flag, value.trim_start()],
            _ => vec![line],
        });
        flags::relevant(arguments.map(str::to_owned).collect(), home).map(Self::ForAll)
    }

    fn parse_commands(text: &str, home: &Path, report: &mut impl FnMut(String)) -> Result<Self, String> {
        let entries: Vec<Entry> =
            serde_json::from_str(text).map_err(|error| format!("not a compilation database: {error}"))?;
        let mut files = BTreeMap::new();
        for entry in entries.into_iter().filter(|entry| paths::is_source(&entry.file)) {
            let directory = home.join(&entry.directory);
            let arguments = match (entry.arguments, entry.command) {
                (Some(arguments), _) => Ok(arguments),
                (None, Some(command)) => flags::split(&command, &directory),
                (None, None) => Err("it has neither `arguments` nor `command`".to_owned()),
            };
            match arguments.and_then(|arguments| flags::relevant(arguments, &directory)) {
                Ok(flags) => _ = files.entry(paths::file(&directory.join(&entry.file))).or_insert(flags),
                Err(problem) => report(format!("the entry for `{}`: {problem}", entry.file.display())),
            }
        }
        Ok(Self::PerFile(files))
    }

    pub fn files(&self) -> Vec<PathBuf> {
        match self {
            Self::PerFile(files) => files.keys().cloned().collect(),
            Self::ForAll(_) => Vec::new(),
        }
    }

    /// A file that is not listed borrows the flags of a listed file that includes it, or else of
    /// the closest one.
    pub fn flags(&self, file: &Path) -> Option<&[String]> {
        let files = match self {
            Self::ForAll(flags) => return Some(flags),
            Self::PerFile(files) => files,
        };
        if let Some(flags) = files.get(file) {
            return Some(flags);
        }
        let mut closest: Vec<_> = files.iter().collect();
        closest.sort_by_cached_key(|(listed, _)| std::cmp::Reverse(paths::closeness(listed, file)));
        let includer =
            paths::is_header(file).then(|| closest.iter().find(|(listed, _)| includes(listed, file)));
        includer.flatten().or(closest.first()).map(|(_, flags)| flags.as_slice())
    }
}

/// Whether an `#include` line of `source` names `header`.
fn includes(source: &Path, header: &Path) -> bool {
    let names = |line: &str| {
        let rest = line.trim_start().strip_prefix('#')?.trim_start().strip_prefix("include")?;
        let name = rest.split(['"', '<', '>']).nth(1)?;
        Some(header.ends_with(name.trim_start_matches(['.', '/'])))
    };
    paths::read(source).is_ok_and(|text| text.split(['\r', '\n']).any(|line| names(line) == Some(true)))
}
