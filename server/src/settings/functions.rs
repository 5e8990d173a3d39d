//! The `functions` table: reading its entries, and adding one to the text of a file.

use heapshape_analysis::Behaviour;
use serde_json::{Map, Value, json};

use super::wrong;

/// The sound entries, and a message for each of the others.
pub(super) fn read(table: &Value) -> (Vec<(String, Behaviour)>, Vec<String>) {
    let (mut sound, mut problems) = (Vec::new(), Vec::new());
    match entries(table) {
        None => problems.push(format!("`functions` {}", wrong("a table of functions", table))),
        Some(entries) => {
            for (name, entry) in entries {
                match behaviour(name, entry) {
                    Ok(behaviour) => sound.push((name.clone(), behaviour)),
                    Err(problem) => problems.push(problem),
                }
            }
        }
    }
    (sound, problems)
}

fn entries(table: &Value) -> Option<Vec<(&String, &Value)>> {
    match table {
        Value::Object(table) => Some(table.iter().filter(|(_, value)| !value.is_null()).collect()),
        // Lua cannot tell an empty table from an empty list.
        Value::Array(list) if list.is_empty() => Some(Vec::new()),
        _ => None,
    }
}

fn behaviour(name: &str, entry: &Value) -> Result<Behaviour, String> {
    let is_letter =
        |letter: char| letter.is_ascii_alphanumeric() || "_$".contains(letter) || !letter.is_ascii();
    if !name.chars().all(is_letter) || name.chars().next().is_none_or(|first| first.is_ascii_digit()) {
        return Err(format!("`functions` has `{name}`, which is not the name of a C function"));
    }
    let expected = "a table such as { frees = [1] }";
    let mut found = Behaviour::default();
    for (key, value) in
        entries(entry).ok_or_else(|| format!("`functions.{name}` {}", wrong(expected, entry)))?
    {
        set(&mut found, key, value).map_err(|problem| format!("`functions.{name}.{key}` {problem}"))?;
    }
    let lists = [&found.frees, &found.keeps, &found.reads];
    let is_repeated = |argument: &usize| lists.iter().filter(|list| list.contains(argument)).count() > 1;
    let repeated = lists.into_iter().flatten().copied().find(is_repeated);
    match repeated {
        Some(argument) => Err(format!(
            "`functions.{name}` has argument {argument} in more than one of frees, keeps and reads"
        )),
        None => Ok(found),
    }
}

fn set(behaviour: &mut Behaviour, key: &str, value: &Value) -> Result<(), String> {
    let arguments = || {
        let most = Behaviour::MOST_ARGUMENTS;
        let list = serde_json::from_value::<Vec<usize>>(value.clone()).ok();
        list.filter(|list| list.iter().all(|argument| (1..=most).contains(argument)))
            .ok_or_else(|| wrong(&format!("a list of argument numbers from 1 to {most}"), value))
    };
    match key {
        "allocates" => {
            behaviour.allocates = Some(value.as_bool().ok_or_else(|| wrong("true or false", value))?)
        }
        "frees" => behaviour.frees = arguments()?,
        "keeps" => behaviour.keeps = arguments()?,
        "reads" => behaviour.reads = arguments()?,
        _ => return Err("is not known; the keys are allocates, frees, keeps and reads".to_owned()),
    }
    Ok(())
}

/// Where to insert what, so that the file gains the entry and is otherwise as it was; or why that cannot be done.
pub fn insertion(text: &str, name: &str, behaviour: &Behaviour) -> Result<(usize, String), String> {
    let parse = |text: &str| toml::from_str::<Value>(text).ok();
    let stated = stated(behaviour);
    let mut wanted = parse(text).ok_or("is not valid TOML")?;
    let functions = wanted.as_object_mut().map(|all| all.entry("functions").or_insert(json!({})));
    let functions =
        functions.and_then(Value::as_object_mut).ok_or("has a `functions` that is not a table")?;
    if functions.insert(name.to_owned(), Value::Object(stated.clone())).is_some() {
        return Err(format!("already has an entry for `{name}`"));
    }
    // TOML can write a table in several ways. The parser tells which place suits this file.
    let gives_wanted = |(at, new): &(usize, String)| {
        parse(&[&text[..*at], new, &text[*at..]].concat()).as_ref() == Some(&wanted)
    };
    let found = candidates(text, name, &stated).into_iter().find(gives_wanted);
    found.ok_or_else(|| "has no place for the entry".to_owned())
}

fn stated(behaviour: &Behaviour) -> Map<String, Value> {
    let lists = [("frees", &behaviour.frees), ("keeps", &behaviour.keeps), ("reads", &behaviour.reads)];
    let lists = lists.into_iter().filter(|(_, list)| !list.is_empty()).map(|(key, list)| (key, json!(list)));
    let allocates = behaviour.allocates.map(|allocates| ("allocates", json!(allocates)));
    allocates.into_iter().chain(lists).map(|(key, value)| (key.to_owned(), value)).collect()
}

/// Under a `[functions]` line, in a table of its own at the end, or inside `functions = { .. }`. A new
/// `[functions]` line is not among them: two fixes between saves would write it twice.
fn candidates(text: &str, name: &str, stated: &Map<String, Value>) -> Vec<(usize, String)> {
    let is_bare = name.bytes().all(|letter| letter.is_ascii_alphanumeric() || letter == b'_');
    let name = if is_bare { name.to_owned() } else { json!(name).to_string() };
    let pairs: Vec<_> = stated
        .iter()
        .map(|(key, value)| format!("{key} = {}", value.to_string().replace(',', ", ")))
        .collect();
    let entry = format!("{name} = {{ {} }}", pairs.join(", "));
    let newline = if text.contains("\r\n") { "\r\n" } else { "\n" };
    let line_end = |text: &str| if text.is_empty() || text.ends_with('\n') { "" } else { newline };

    let (mut under_header, mut in_braces, mut start) = (Vec::new(), Vec::new(), 0);
    for line in text.split_inclusive('\n') {
        let bare = line.split('#').next().unwrap_or_default().replace([' ', '\t', '"', '\''], "");
        if bare.starts_with("[functions]") {
            under_header.push((start + line.len(), format!("{}{entry}{newline}", line_end(line))));
        } else if let Some(brace) = line.find('{').filter(|_| bare.starts_with("functions={")) {
            in_braces
                .extend([format!(" {entry},"), format!(" {entry} ")].map(|new| (start + brace + 1, new)));
        }
        start += line.len();
    }
    let gap = if text.is_empty() { "" } else { newline };
    let table = format!("{}{gap}[functions.{name}]{newline}{}{newline}", line_end(text), pairs.join(newline));
    [under_header, vec![(text.len(), table)], in_braces].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_entry(text: &str, name: &str) -> Result<String, String> {
        let mut behaviour = Behaviour::default();
        behaviour.reads = vec![1, 2];
        let (at, new) = insertion(text, name, &behaviour)?;
        Ok([&text[..at], &new, &text[at..]].concat())
    }

    #[test]
    fn an_entry_is_added_in_the_style_of_the_file() {
        for (before, after) in [
            ("", "[functions.f]\nreads = [1, 2]\n"),
            ("budget = 50 # half", "budget = 50 # half\n\n[functions.f]\nreads = [1, 2]\n"),
            (
                "[functions] # ours\r\ng = {}\r\n",
                "[functions] # ours\r\nf = { reads = [1, 2] }\r\ng = {}\r\n",
            ),
            ("[ 'functions' ]", "[ 'functions' ]\nf = { reads = [1, 2] }\n"),
            ("functions.g = {}\n", "functions.g = {}\n\n[functions.f]\nreads = [1, 2]\n"),
            ("functions = { g = {} }\n", "functions = { f = { reads = [1, 2] }, g = {} }\n"),
            ("a = '''\n[functions]\n'''\n", "a = '''\n[functions]\n'''\n\n[functions.f]\nreads = [1, 2]\n"),
        ] {
            assert_eq!(with_entry(before, "f").as_deref(), Ok(after));
        }
        assert_eq!(with_entry("", "größe").unwrap(), "[functions.\"größe\"]\nreads = [1, 2]\n");
    }

    #[test]
    fn a_file_that_cannot_take_the_entry_says_why() {
        for (text, reason) in
            [("[", "not valid"), ("functions = 1", "not a table"), ("[functions.f]", "already has")]
        {
            assert!(with_entry(text, "f").unwrap_err().contains(reason), "{text}");
        }
    }

    #[test]
    fn a_wrong_entry_is_named_and_costs_only_itself() {
        let (sound, problems) = read(&json!({
            "a": {"free": [1]}, "b": {"frees": [0]}, "c": {"keeps": 1}, "d": {"allocates": 1}, "e": true,
            "f": {"frees": [2], "reads": [1, 2]}, "g()": {}, "good": {"allocates": true}, "empty": [],
        }));
        let starts = [
            "`functions.a.free` is not known",
            "`functions.b.frees` must be a list of argument numbers from 1",
            "`functions.c.keeps` must be a list",
            "`functions.d.allocates` must be true or false",
            "`functions.e` must be a table",
            "`functions.f` has argument 2 in more than one",
            "`functions` has `g()`",
        ];
        assert_eq!((sound.len(), problems.len()), (2, starts.len()));
        problems
            .iter()
            .zip(starts)
            .for_each(|(problem, start)| assert!(problem.starts_with(start), "{problem}"));
    }
}
