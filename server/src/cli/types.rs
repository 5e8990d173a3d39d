//! `heapshape types`.

use std::path::PathBuf;

use super::load::{self, ask};
use super::sources::Sources;
use super::{Status, print};

#[derive(clap::Args)]
pub struct Arguments {
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    project: load::Arguments,
}

pub fn run(arguments: Arguments) -> Result<Status, String> {
    let files: Vec<_> = arguments.paths.iter().map(|path| crate::project::paths::file(path)).collect();
    let settings = arguments.project.settings(&files[0])?;
    let mut build = crate::project::Build::new(&Default::default(), &settings.flags);
    let snapshot = load::project(&files, &mut build, &settings);
    let sources = Sources::new(snapshot.clone(), Vec::new());
    for report in ask(|| snapshot.types())? {
        print(&format!("{} [{:?} {:?}]: {}\n", report.name, report.kind, report.certainty, report.summary))?;
        for field in report.fields {
            let doubt = field.unchecked.map(|note| format!("{} {}", note.message, sources.place(&note.span)));
            print(&format!(
                "    {} {} [{:?}] {}\n",
                field.name,
                field.summary,
                field.certainty,
                doubt.unwrap_or_default()
            ))?;
        }
    }
    Ok(Status::Clean)
}
