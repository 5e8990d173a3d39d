//! The compiler flags that change what a file means.

use std::path::PathBuf;

use crate::db::{Db, UnitInput};

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Flags {
    pub quote_folders: Vec<PathBuf>,
    pub folders: Vec<PathBuf>,
    pub system_folders: Vec<PathBuf>,
    pub last_folders: Vec<PathBuf>,
    /// `-D` and `-U` as directives, in their order.
    pub definitions: String,
    pub forced_includes: Vec<String>,
    pub standard: Option<String>,
    pub no_system_folders: bool,
    pub target: Target,
}

/// What the flags say about sizes and layouts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Target {
    pub pointer_bytes: u8,
    pub signed_char: bool,
    pub short_enums: bool,
}

impl Default for Target {
    fn default() -> Self {
        Self { pointer_bytes: 8, signed_char: std::ffi::c_char::MIN != 0, short_enums: false }
    }
}

#[salsa::tracked]
pub(crate) fn unit_flags(db: &dyn Db, unit: UnitInput) -> Flags {
    let mut flags = Flags::default();
    if unit.path(db).extension().is_some_and(|extension| extension == "i") {
        // The only predefined macros that a preprocessed file may use as names.
        flags.definitions.push_str("#undef linux\n#undef unix\n#undef i386\n");
    }
    let mut words = unit.flags(db).iter().map(String::as_str);
    while let Some(word) = words.next() {
        const WITH_VALUE: [&str; 8] =
            ["-I", "-D", "-U", "-iquote", "-isystem", "-idirafter", "-include", "-imacros"];
        match WITH_VALUE.iter().find_map(|flag| Some((*flag, word.strip_prefix(flag)?))) {
            Some(("-include", "-pch")) => drop(words.next()),
            Some((flag, "")) => flags.set(flag, words.next().unwrap_or_default()),
            Some((flag, value)) => flags.set(flag, value),
            None => flags.switch(word),
        }
    }
    flags
}

impl Flags {
    fn set(&mut self, flag: &str, value: &str) {
        match flag {
            "-I" => self.folders.push(value.into()),
            "-iquote" => self.quote_folders.push(value.into()),
            "-isystem" => self.system_folders.push(value.into()),
            "-idirafter" => self.last_folders.push(value.into()),
            "-U" => self.definitions += &format!("#undef {value}\n"),
            "-D" => {
                let (name, body) = value.split_once('=').unwrap_or((value, "1"));
                self.definitions += &format!("#define {name} {}\n", body.lines().next().unwrap_or_default());
            }
            _ => self.forced_includes.push(value.into()),
        }
    }

    fn switch(&mut self, word: &str) {
        match word {
            "-m32" => self.target.pointer_bytes = 4,
            "-m64" => self.target.pointer_bytes = 8,
            "-fsigned-char" => self.target.signed_char = true,
            "-funsigned-char" => {
                self.target.signed_char = false;
                self.set("-D", "__CHAR_UNSIGNED__");
            }
            "-fshort-enums" => self.target.short_enums = true,
            "-nostdinc" => self.no_system_folders = true,
            "-pthread" => self.set("-D", "_REENTRANT"),
            "-fopenmp" => self.set("-D", "_OPENMP=201511"),
            "-ansi" => self.standard = Some("c89".into()),
            _ => {
                if let Some(standard) = word.strip_prefix("-std=").or_else(|| word.strip_prefix("--std=")) {
                    self.standard = Some(standard.into());
                }
            }
        }
    }
}
