//! From a compiler's command line to the flags that change how C is read. Nothing is ever run.

use std::path::Path;

use super::paths;

const MAX_RESPONSE_FILES: usize = 256;

const FOLDER_FLAGS: [&str; 4] = ["-I", "-isystem", "-iquote", "-idirafter"];
const FILE_FLAGS: [&str; 2] = ["-include", "-imacros"];
const MACRO_FLAGS: [&str; 2] = ["-D", "-U"];
/// Flags whose next argument could be mistaken for a flag of its own.
const SKIPPED_WITH_VALUE: [&str; 9] =
    ["-o", "-MF", "-MT", "-MQ", "-Xclang", "-Xlinker", "-Xassembler", "-mllvm", "-include-pch"];
const KEPT_PREFIXES: [&str; 7] = ["-std=", "--std=", "-ansi", "-m", "-f", "-nostdinc", "-pthread"];

/// Splits a command as the shell of the system that wrote it would. `directory` tells which.
pub fn split(command: &str, directory: &Path) -> Result<Vec<String>, String> {
    let windows = matches!(directory.as_os_str().as_encoded_bytes(), [_, b':', ..] | [b'\\', b'\\', ..]);
    let words = if windows { split_windows(command) } else { shlex::split(command) };
    words.ok_or_else(|| "a quote is not closed".to_owned())
}

/// Backslashes are literal unless they lead up to a quote.
fn split_windows(command: &str) -> Option<Vec<String>> {
    let (mut words, mut word) = (Vec::new(), None::<String>);
    let (mut quoted, mut backslashes) = (false, 0usize);
    for character in command.chars() {
        if character == '"' {
            let word = word.get_or_insert_default();
            word.truncate(word.len() - backslashes.div_ceil(2));
            if backslashes % 2 == 1 { word.push('"') } else { quoted = !quoted }
        } else if character.is_whitespace() && !quoted {
            words.extend(word.take());
        } else {
            word.get_or_insert_default().push(character);
        }
        backslashes = if character == '\\' { backslashes + 1 } else { 0 };
    }
    words.extend(word);
    (!quoted).then_some(words)
}

/// The flags that matter, response files expanded, paths made absolute from `directory`.
pub fn relevant(arguments: Vec<String>, directory: &Path) -> Result<Vec<String>, String> {
    let arguments = expand(arguments, directory)?;
    let microsoft = arguments.first().is_some_and(|compiler| is_microsoft(compiler));
    let mut arguments = arguments.into_iter().map(|word| if microsoft { from_microsoft(word) } else { word });
    let mut flags = Vec::new();
    while let Some(argument) = arguments.next() {
        if SKIPPED_WITH_VALUE.contains(&argument.as_str()) {
            arguments.next();
        } else if let Some(name) = flags_with_value().find(|name| argument.starts_with(name)) {
            let value = match &argument[name.len()..] {
                "" => arguments.next().ok_or_else(|| format!("`{name}` needs a value"))?,
                joined => joined.to_owned(),
            };
            flags.extend([name.to_owned(), resolve(name, value, directory)]);
        } else if KEPT_PREFIXES.iter().any(|prefix| argument.starts_with(prefix)) {
            flags.push(argument);
        }
    }
    Ok(flags)
}

fn flags_with_value() -> impl Iterator<Item = &'static str> {
    FOLDER_FLAGS.into_iter().chain(FILE_FLAGS).chain(MACRO_FLAGS)
}

pub fn takes_value(flag: &str) -> bool {
    flags_with_value().any(|name| name == flag)
}

fn resolve(flag: &str, value: String, directory: &Path) -> String {
    let path = directory.join(&value);
    if FOLDER_FLAGS.contains(&flag) {
        paths::folder(&path).to_string_lossy().into_owned()
    } else if FILE_FLAGS.contains(&flag) && path.is_file() {
        paths::file(&path).to_string_lossy().into_owned()
    } else {
        // A macro, or a file to look for in the include folders.
        value
    }
}

/// Replaces `@file` and `-Wp,a,b` by the arguments that they stand for.
fn expand(arguments: Vec<String>, directory: &Path) -> Result<Vec<String>, String> {
    let mut waiting: Vec<_> = arguments.into_iter().rev().collect();
    let (mut expanded, mut files_read) = (Vec::new(), 0);
    while let Some(argument) = waiting.pop() {
        if let Some(name) = argument.strip_prefix('@') {
            files_read += 1;
            let words = match files_read > MAX_RESPONSE_FILES {
                true => Err(format!("more than {MAX_RESPONSE_FILES} in one command; does one name itself?")),
                false => paths::read(&directory.join(name))
                    .and_then(|text| split(&text.replace('\r', "\n"), directory)),
            };
            waiting.extend(
                words.map_err(|problem| format!("response file `{name}`: {problem}"))?.into_iter().rev(),
            );
        } else if let Some(list) = argument.strip_prefix("-Wp,") {
            expanded.extend(list.split(',').map(str::to_owned));
        } else {
            expanded.push(argument);
        }
    }
    Ok(expanded)
}

fn is_microsoft(compiler: &str) -> bool {
    let name = compiler.rsplit(['/', '\\']).next().unwrap_or(compiler).to_ascii_lowercase();
    matches!(name.trim_end_matches(".exe"), "cl" | "clang-cl")
}

fn from_microsoft(argument: String) -> String {
    let spellings = [("/I", "-I"), ("/D", "-D"), ("/U", "-U"), ("/FI", "-include"), ("/std:", "-std=")];
    let translated =
        spellings.iter().find_map(|(theirs, ours)| Some(format!("{ours}{}", argument.strip_prefix(theirs)?)));
    translated.unwrap_or(argument)
}
