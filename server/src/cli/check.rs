//! `heapshape check`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use heapshape_analysis::{FileReport, Site, Snapshot};
use indicatif::{ProgressBar, ProgressStyle};
use rayon::prelude::*;

use super::inputs::Inputs;
use super::load::{self, ask};
use super::{Status, complain, json, print, sarif, text};
use crate::settings::Settings;

/// A run shorter than this shows no progress bar.
const PROGRESS_DELAY: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
pub struct Arguments {
    /// C files, or folders of them
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// The form of the output
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
    /// Also show findings that no path confirms (JSON always has them)
    #[arg(long)]
    possible: bool,
    /// List the verdict on every loop and run of calls (JSON always has them)
    #[arg(long)]
    loops: bool,
    /// List every function that could not be decided, not just the first few
    #[arg(long)]
    unknown: bool,
    /// List what each proof takes for granted (JSON always has that)
    #[arg(long)]
    assumptions: bool,
    #[command(flatten)]
    project: load::Arguments,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    Text,
    Json,
    Sarif,
}

/// A file's results, without the findings that the settings hide.
pub struct Checked {
    pub path: PathBuf,
    pub report: FileReport,
    pub sites: Vec<Site>,
}

pub fn run(arguments: Arguments) -> Result<Status, String> {
    let mut inputs = Inputs::load(&arguments.paths, arguments.project)?;
    inputs.settings.possible |= arguments.possible || arguments.format == Format::Json;
    let Inputs { snapshot, sources, settings, mut files, headers, mut problems } = inputs;

    let listed = files.len();
    if !headers.is_empty() {
        let included = load::included(&snapshot, &files);
        let is_new = |header: &PathBuf| {
            included.contains(header) && !settings.excludes(header) && !files.contains(header)
        };
        files.extend(headers.into_iter().filter(is_new).collect::<Vec<_>>());
    }

    let with_sites = arguments.loops || arguments.format == Format::Json;
    let results = with_progress(files.len(), |bar| {
        let check = |snapshot: &mut Snapshot, path: &PathBuf| {
            let checked = check_file(snapshot, path, &settings, with_sites);
            bar.inc(1);
            checked
        };
        files.par_iter().with_max_len(1).map_with(snapshot.clone(), check).collect::<Vec<_>>()
    });

    let mut checked = Vec::new();
    for (index, result) in results.into_iter().enumerate() {
        match result {
            // A header that was only met on the way is worth listing if it has code.
            Ok(file) if index >= listed && file.report.functions.is_empty() => {}
            Ok(file) => checked.push(file),
            Err(problem) => problems.push(load::blame(&files[index], &sources.name(&files[index]), &problem)),
        }
    }
    problems.iter().for_each(|problem| complain(problem));
    print(&match arguments.format {
        Format::Text => text::check(
            &checked,
            &sources,
            text::Listed { unknown: arguments.unknown, assumptions: arguments.assumptions },
        ),
        Format::Json => json::check(&checked, &sources),
        Format::Sarif => sarif::check(&checked, &sources, &problems),
    })?;
    let definite = checked.iter().flat_map(|file| &file.report.findings).any(|finding| finding.definite);
    Ok(match (problems.is_empty(), definite) {
        (false, _) => Status::Trouble,
        (true, true) => Status::Findings,
        (true, false) => Status::Clean,
    })
}

fn check_file(
    snapshot: &Snapshot,
    path: &Path,
    settings: &Settings,
    with_sites: bool,
) -> Result<Checked, String> {
    ask(|| snapshot.text(path))??;
    let (mut report, sites) = ask(|| snapshot.check(path, with_sites))?;
    report.findings.retain(|finding| settings.shows(finding));
    Ok(Checked { path: path.to_owned(), report, sites })
}

/// The bar appears only on a terminal, and only once the work has taken a while.
fn with_progress<T>(files: usize, work: impl FnOnce(&ProgressBar) -> T) -> T {
    let style = ProgressStyle::with_template("{spinner} checking {wide_bar} {pos}/{len} files, {elapsed}");
    let bar = ProgressBar::hidden().with_style(style.expect("the template is valid"));
    bar.set_length(files as u64);
    let (finished, waiting) = std::sync::mpsc::channel::<()>();
    let result = std::thread::scope(|scope| {
        let bar = &bar;
        scope.spawn(move || {
            if waiting.recv_timeout(PROGRESS_DELAY) == Err(std::sync::mpsc::RecvTimeoutError::Timeout) {
                bar.set_draw_target(indicatif::ProgressDrawTarget::stderr());
                bar.enable_steady_tick(Duration::from_millis(100));
            }
        });
        let _finished = finished;
        work(bar)
    });
    bar.finish_and_clear();
    result
}
