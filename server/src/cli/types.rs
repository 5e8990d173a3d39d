//! `heapshape types`.

use std::path::PathBuf;

use heapshape_analysis::Span;

use super::explain::Format;
use super::inputs::Inputs;
use super::load::{self, ask};
use super::{Status, complain, json, print, text};
use crate::draw::{Theme, diagram};
use crate::schema::{self, Page};

#[derive(clap::Args)]
pub struct Arguments {
    /// C files, or folders of them
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Only this record or global, with the evidence; a diagram also has its neighbours
    #[arg(long = "type", value_name = "NAME")]
    name: Option<String>,
    /// The form of the output
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
    #[command(flatten)]
    project: load::Arguments,
}

pub fn run(arguments: Arguments) -> Result<Status, String> {
    let Inputs { snapshot, sources, files, mut problems, .. } =
        Inputs::load(&arguments.paths, arguments.project)?;
    problems.extend(files.iter().filter_map(|file| {
        let problem = ask(|| snapshot.text(file)).flatten().err()?;
        Some(load::blame(file, &sources.name(file), &problem))
    }));
    problems.iter().for_each(|problem| complain(problem));

    let page = Page::new(ask(|| snapshot.types())?, arguments.name.as_deref())?;
    let mut place = |span: &Span| {
        let place = sources.place(span);
        format!("{}:{}", place.path, place.line)
    };
    print(&match arguments.format {
        Format::Text => text::printable(&schema::text(&page, &mut place)),
        Format::Json => json::types(&page.subjects(), &sources),
        Format::Dot => diagram::dot(&page),
        Format::Svg => diagram::svg(&page, Theme::Auto),
    })?;
    Ok(if problems.is_empty() { Status::Clean } else { Status::Trouble })
}
