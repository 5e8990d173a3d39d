//! `heapshape explain`.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use heapshape_analysis::Hover;

use super::load::{self, ask};
use super::sources::Sources;
use super::{Status, complain, json, print, text};
use crate::draw::{self, Theme};
use crate::lines::{Columns, Lines};
use crate::project::{Build, paths};

#[derive(clap::Args)]
pub struct Arguments {
    /// Lines and columns count from 1; columns count characters
    #[arg(value_name = "FILE:LINE:COLUMN", value_parser = parse_position)]
    position: Position,
    /// The form of the output
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
    #[command(flatten)]
    project: load::Arguments,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum Format {
    Text,
    Json,
    Dot,
    Svg,
}

#[derive(Clone)]
struct Position {
    file: PathBuf,
    line: usize,
    column: usize,
}

/// Splits from the right, because the file's name may hold a colon.
fn parse_position(text: &str) -> Result<Position, String> {
    let number = |word: &str, what: &str| {
        let number = word.parse::<NonZeroUsize>().map(NonZeroUsize::get);
        number.map_err(|_| format!("the {what} must be a number from 1, not `{word}`"))
    };
    match text.rsplitn(3, ':').collect::<Vec<_>>()[..] {
        [column, line, file] => {
            Ok(Position { file: file.into(), line: number(line, "line")?, column: number(column, "column")? })
        }
        _ => Err("expected a file, a line and a column, as in list.c:12:5".to_owned()),
    }
}

pub fn run(arguments: Arguments) -> Result<Status, String> {
    let Position { file, line, column } = arguments.position;
    let path = paths::file(&file);
    let settings = arguments.project.settings(paths::parent(&path))?;
    let mut build = Build::new(&Default::default(), &settings.flags);
    let mut files = build.companions(&path);
    files.retain(|other| *other != path && !settings.excludes(other));
    files.push(path.clone());
    let snapshot = load::project(&files, &mut build, &settings);
    build.problems.iter().for_each(|problem| complain(problem));

    let text =
        ask(|| snapshot.text(&path)).flatten().map_err(|problem| load::blame(&path, &file, &problem))?;
    let place = format!("{}:{line}:{column}", file.display());
    let lines = Lines::new(text);
    if line > lines.count() {
        return Err(format!("{place}: the file ends before line {line}"));
    }
    let offset = lines.offset(line - 1, column - 1, Columns::Characters);
    if lines.position(offset, Columns::Characters).1 != column - 1 {
        return Err(format!("{place}: the line ends before column {column}"));
    }

    let hover = ask(|| snapshot.hover(&path, offset))?;
    let hover = hover.ok_or_else(|| format!("{place}: there is no pointer, record, loop or function here"));
    let picture = || {
        let own = hover.as_ref().ok().and_then(|hover| hover.picture.clone());
        let picture = if own.is_some() { own } else { ask(|| snapshot.picture(&path, offset))? };
        picture.ok_or_else(|| format!("{place}: no heap is known here"))
    };
    let sources = Sources::new(snapshot.clone(), Vec::new());
    print(&match arguments.format {
        Format::Text => describe(&hover?, &sources),
        Format::Json => json::explain(&hover?, &sources),
        Format::Dot => draw::dot(&picture()?),
        Format::Svg => draw::svg(&picture()?, Theme::Auto),
    })?;
    Ok(if build.problems.is_empty() { Status::Clean } else { Status::Trouble })
}

fn describe(hover: &Hover, sources: &Sources) -> String {
    let sentences = std::iter::once(&hover.headline).chain(&hover.details).map(|line| format!("{line}\n"));
    let links = hover.links.iter().map(|link| format!("{} ({})\n", link.message, sources.place(&link.span)));
    let definitions = hover.shape.iter().flat_map(|shape| &shape.definitions);
    let formulas = hover.formulas.iter().chain(definitions).map(|formula| format!("    {formula}\n"));
    let picture = hover.picture.iter().map(|picture| format!("\n{}\n", draw::text(picture).trim_end()));
    text::printable(&sentences.chain(links).chain(formulas).chain(picture).collect::<String>())
}
