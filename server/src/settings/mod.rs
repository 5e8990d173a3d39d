//! What a user can choose, with the same keys in `heapshape.toml` and in an editor's settings.

pub mod functions;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use globset::{GlobBuilder, GlobMatcher};
use heapshape_analysis::{Behaviour, Code, Finding, Options};
use serde_json::Value;

use crate::project::{flags, paths};

pub const FILE_NAME: &str = "heapshape.toml";

const KEYS: &str = "disable, enable, possible, exclude, flags, allocators, deallocators, functions, \
                    budget, assumeAllocSucceeds, analyse, inlayHints, codeLens";
const MAX_BUDGET_PERCENT: u64 = 100_000;

#[derive(Clone, Debug)]
pub struct Settings {
    /// The `heapshape.toml` that was applied, or where one would be.
    pub file: PathBuf,
    disabled: BTreeSet<Code>,
    /// Each glob with the folder that it is relative to.
    excluded: Vec<(PathBuf, GlobMatcher)>,
    pub possible: bool,
    pub flags: Vec<String>,
    pub options: Options,
    pub functions: BTreeMap<String, Behaviour>,
    pub on_save_only: bool,
    pub inlay_hints: bool,
    pub code_lens: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            file: PathBuf::new(),
            disabled: BTreeSet::from([Code::UncheckedAlloc]),
            excluded: Vec::new(),
            possible: false,
            flags: Vec::new(),
            options: Options::default(),
            functions: BTreeMap::new(),
            on_save_only: false,
            inlay_hints: false,
            code_lens: true,
        }
    }
}

impl Settings {
    /// Applies the `heapshape.toml` in or nearest above `folder`, and returns what is wrong with it.
    pub fn apply_file(&mut self, folder: &Path) -> Vec<String> {
        let home = folder.ancestors().find(|home| home.join(FILE_NAME).is_file());
        let file = home.unwrap_or(folder).join(FILE_NAME);
        self.file = file.clone();
        let Some(home) = home else { return Vec::new() };
        let table =
            paths::read(&file).and_then(|text| toml::from_str(&text).map_err(|error| error.to_string()));
        let problems = table.map_or_else(|problem| vec![problem], |table| self.apply(&table, home));
        problems.iter().map(|problem| format!("{}: {}", file.display(), problem.trim_end())).collect()
    }

    /// Applies every sound key, and returns a message for each of the others. Lists add to what is
    /// there already. Paths are relative to `home`.
    pub fn apply(&mut self, table: &Value, home: &Path) -> Vec<String> {
        match table {
            Value::Null => Vec::new(),
            Value::Object(table) => {
                let mut entries: Vec<_> = table.iter().filter(|(_, value)| !value.is_null()).collect();
                // A code in both lists is disabled, whichever list comes first.
                entries.sort_by_key(|(key, _)| *key == "disable");
                let mut problems = Vec::new();
                for (key, value) in entries {
                    if key == "functions" {
                        let (sound, wrong) = functions::read(value);
                        self.functions.extend(sound);
                        problems.extend(wrong);
                    } else if let Err(problem) = self.set(key, value, home) {
                        problems.push(format!("`{key}` {problem}"));
                    }
                }
                problems
            }
            // Lua cannot tell an empty table from an empty list.
            Value::Array(list) if list.is_empty() => Vec::new(),
            other => vec![format!("the settings must be an object, not {other}")],
        }
    }

    fn set(&mut self, key: &str, value: &Value, home: &Path) -> Result<(), String> {
        let boolean = || value.as_bool().ok_or_else(|| wrong("true or false", value));
        match key {
            "disable" => self.disabled.extend(codes(value)?),
            "enable" => self.disabled = &self.disabled - &codes(value)?,
            "possible" => self.possible = boolean()?,
            "exclude" => {
                for pattern in strings(value)? {
                    self.excluded.push((home.to_owned(), glob(&pattern)?));
                }
            }
            "flags" => {
                let relevant = flags::relevant(strings(value)?, home);
                self.flags.extend(relevant.map_err(|problem| format!("cannot be used: {problem}"))?);
            }
            "allocators" => self.options.allocators.extend(strings(value)?),
            "deallocators" => self.options.deallocators.extend(strings(value)?),
            "budget" => {
                let percent = value.as_u64().filter(|percent| (1..=MAX_BUDGET_PERCENT).contains(percent));
                let expected = format!("a whole percentage from 1 to {MAX_BUDGET_PERCENT}");
                self.options.budget_percent = percent.ok_or_else(|| wrong(&expected, value))? as u32;
            }
            "assumeAllocSucceeds" => self.options.assume_alloc_succeeds = boolean()?,
            "analyse" => {
                self.on_save_only = match value.as_str() {
                    Some("change") => false,
                    Some("save") => true,
                    _ => return Err(wrong(r#""change" or "save""#, value)),
                }
            }
            "inlayHints" => self.inlay_hints = boolean()?,
            "codeLens" => self.code_lens = boolean()?,
            _ => return Err(format!("is not a setting; the settings are {KEYS}")),
        }
        self.options.report_unchecked_alloc = !self.disabled.contains(&Code::UncheckedAlloc);
        Ok(())
    }

    pub fn enables(&self, code: Code) -> bool {
        !self.disabled.contains(&code)
    }

    pub fn shows(&self, finding: &Finding) -> bool {
        self.enables(finding.code) && (finding.definite || self.possible)
    }

    /// Whether a glob matches `path` or a folder above it.
    pub fn excludes(&self, path: &Path) -> bool {
        self.excluded.iter().any(|(home, glob)| {
            path.strip_prefix(home).is_ok_and(|inside| {
                inside.ancestors().any(|part| !part.as_os_str().is_empty() && glob.is_match(part))
            })
        })
    }
}

/// Whether `table` is meant for us: editors also send the settings of other servers, or none.
pub fn names_any(table: &Value) -> bool {
    KEYS.split(", ").any(|key| table.get(key).is_some())
}

fn wrong(expected: &str, value: &Value) -> String {
    format!("must be {expected}, not {value}")
}

fn strings(value: &Value) -> Result<Vec<String>, String> {
    serde_json::from_value(value.clone()).map_err(|_| wrong("a list of strings", value))
}

fn codes(value: &Value) -> Result<BTreeSet<Code>, String> {
    let code = |name: &String| {
        Code::ALL.into_iter().find(|code| code.name() == name).ok_or_else(|| {
            format!(
                "names `{name}`, which is not a code; the codes are {}",
                Code::ALL.map(Code::name).join(", ")
            )
        })
    };
    strings(value)?.iter().map(code).collect()
}

/// As in `.gitignore`, a pattern with no `/` before its end matches at any depth.
fn glob(pattern: &str) -> Result<GlobMatcher, String> {
    let trimmed = pattern.trim_end_matches('/');
    let anchored = match trimmed.contains('/') {
        true => trimmed.trim_start_matches("./").trim_start_matches('/').to_owned(),
        false => format!("**/{trimmed}"),
    };
    let glob = GlobBuilder::new(&anchored).literal_separator(true).build();
    Ok(glob.map_err(|error| format!("has the bad pattern `{pattern}`: {}", error.kind()))?.compile_matcher())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_wrong_key_or_value_is_named_and_costs_only_itself() {
        let mut settings = Settings::default();
        let table =
            json!({"budgit": 1, "budget": 0, "enable": ["leek"], "exclude": ["a["], "possible": true});
        let problems = settings.apply(&table, Path::new("p"));
        let starts =
            ["`budgit` is not a setting", "`budget` must be", "`enable` names `leek`", "`exclude` has"];
        assert_eq!(problems.len(), starts.len());
        for (problem, start) in problems.iter().zip(starts) {
            assert!(problem.starts_with(start), "{problem}");
        }
        assert!(settings.possible);
    }

    #[test]
    fn every_listed_key_is_a_setting() {
        for key in KEYS.split(", ") {
            let problems = Settings::default().apply(&json!({key: 0.5}), Path::new("p"));
            assert!(problems[0].contains("must be"), "{problems:?}");
        }
    }

    #[test]
    fn globs_match_as_in_gitignore() {
        let mut settings = Settings::default();
        settings.apply(&json!({"exclude": ["vendor/", "*.gen.c", "src/*.c", "/top.c"]}), Path::new("p"));
        for path in ["p/vendor/a.c", "p/x/vendor/y/a.c", "p/x/a.gen.c", "p/src/a.c", "p/top.c"] {
            assert!(settings.excludes(Path::new(path)), "{path}");
        }
        for path in ["p/vendored.c", "p/src/x/a.c", "p/x/top.c", "q/vendor/a.c"] {
            assert!(!settings.excludes(Path::new(path)), "{path}");
        }
    }
}
