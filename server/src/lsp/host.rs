//! The threads that hold and run the analysis.
//!
//! A change waits for the questions under way to unwind, so changes are made on a thread of their
//! own, the keeper. Changes and questions reach it through one queue: a question sees every change
//! that was sent before it.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak, mpsc};

use heapshape_analysis::{STACK_BYTES, Snapshot};
use rayon::ThreadPool;
use serde_json::Value;
use tokio::sync::oneshot;

use super::folder::{Folder, Home};
use crate::settings::Settings;
use crate::threads;

pub enum Change {
    /// `None` closes it.
    Buffer(PathBuf, Option<Arc<str>>),
    Disk(Vec<PathBuf>),
    Roots(Vec<PathBuf>),
    Settings(Value),
}

/// Each lane has its own threads, so that no question queues behind slower kinds of work.
#[derive(Clone, Copy)]
pub enum Lane {
    /// Someone is waiting with a finger on the mouse.
    Interactive,
    /// Lenses, hints and actions, which editors ask for after every edit.
    Decorations,
    OpenFiles,
    Background,
}

/// So that one slow request does not hold up the next.
const REQUEST_THREADS: Option<NonZeroUsize> = NonZeroUsize::new(2);

#[derive(Default)]
pub struct Overview {
    pub background_files: BTreeSet<PathBuf>,
    /// What is wrong with the settings and the compilation databases.
    pub problems: BTreeSet<String>,
}

type Question = Box<dyn FnOnce(Snapshot, Arc<Settings>) + Send>;

enum Order {
    Change(Change),
    /// Someone awaits the answer for as long as the token lives.
    Ask(Lane, PathBuf, Question, Weak<()>),
    Survey(oneshot::Sender<Overview>),
}

pub struct Host {
    orders: mpsc::Sender<Order>,
    /// The number of threads in the background lane.
    pub width: usize,
}

impl Host {
    pub fn start(jobs: Option<NonZeroUsize>) -> Result<Self, String> {
        let lanes = [REQUEST_THREADS, REQUEST_THREADS, jobs, jobs].map(threads::pool);
        let lanes = lanes.into_iter().collect::<Result<Vec<_>, _>>()?;
        let width = lanes[Lane::Background as usize].current_num_threads();
        let (orders, queue) = mpsc::channel();
        let keep = move || {
            let mut keeper = Keeper::default();
            while let Ok(first) = queue.recv() {
                for order in still_wanted([first].into_iter().chain(queue.try_iter())) {
                    // The panic is in the log, and whoever waits for an answer learns that none comes.
                    _ = threads::guarded(|| keeper.obey(order, &lanes));
                }
            }
        };
        let keeper =
            std::thread::Builder::new().name("keeper".to_owned()).stack_size(STACK_BYTES).spawn(keep);
        keeper.map_err(|error| format!("cannot start the analysis thread: {error}"))?;
        Ok(Self { orders, width })
    }

    pub fn change(&self, change: Change) {
        _ = self.orders.send(Order::Change(change));
    }

    /// Asks the project that `path` is at home in. A question that nobody awaits any more is skipped.
    pub async fn ask<T: Send + 'static>(
        &self,
        lane: Lane,
        path: &Path,
        question: impl FnOnce(Snapshot, Arc<Settings>) -> T + Send + 'static,
    ) -> Result<T, String> {
        let (sender, answer) = oneshot::channel();
        let question = move |snapshot, settings| {
            if !sender.is_closed() {
                _ = sender.send(threads::guarded(|| question(snapshot, settings)));
            }
        };
        let awaited = Arc::new(());
        _ = self.orders.send(Order::Ask(lane, path.to_owned(), Box::new(question), Arc::downgrade(&awaited)));
        answer.await.unwrap_or_else(|_| Err("internal error: the project could not be loaded".to_owned()))
    }

    pub async fn survey(&self) -> Overview {
        let (sender, overview) = oneshot::channel();
        _ = self.orders.send(Order::Survey(sender));
        overview.await.unwrap_or_default()
    }
}

/// Without abandoned questions, and without texts that are replaced before anyone asks about them.
fn still_wanted(orders: impl Iterator<Item = Order>) -> Vec<Order> {
    let mut kept: Vec<Order> = Vec::new();
    for order in orders {
        match (&order, kept.last()) {
            (Order::Ask(.., awaited), _) if awaited.strong_count() == 0 => continue,
            (Order::Change(Change::Buffer(path, _)), Some(Order::Change(Change::Buffer(earlier, _))))
                if path == earlier =>
            {
                _ = kept.pop()
            }
            _ => {}
        }
        kept.push(order);
    }
    kept
}

#[derive(Default)]
struct Keeper {
    roots: Vec<PathBuf>,
    settings: Value,
    buffers: BTreeMap<PathBuf, Arc<str>>,
    /// Made when first asked about.
    folders: BTreeMap<Home, Folder>,
}

impl Keeper {
    fn obey(&mut self, order: Order, lanes: &[ThreadPool]) {
        match order {
            Order::Change(change) => self.change(change),
            Order::Ask(lane, path, question, _) => {
                let folder = self.settled(Home::of(&path, &self.roots));
                let (snapshot, settings) = (folder.snapshot(), folder.settings.clone());
                lanes[lane as usize].spawn_fifo(move || question(snapshot, settings));
            }
            Order::Survey(sender) => {
                let mut overview = Overview::default();
                let roots = self.roots.clone();
                for home in self.homes() {
                    let folder = self.settled(home.clone());
                    let own = folder.background_files().filter(|file| Home::of(file, &roots) == home);
                    overview.background_files.extend(own.cloned());
                    overview.problems.extend(folder.problems().iter().cloned());
                }
                _ = sender.send(overview);
            }
        }
    }

    fn change(&mut self, change: Change) {
        match change {
            // Every project gets every buffer: one may include a header of another.
            Change::Buffer(path, text) => {
                self.folders.values_mut().for_each(|folder| folder.set_buffer(&path, text.as_deref()));
                match text {
                    Some(text) => self.buffers.insert(path, text),
                    None => self.buffers.remove(&path),
                };
            }
            Change::Disk(paths) => {
                for (home, folder) in &mut self.folders {
                    paths.iter().for_each(|path| folder.disk_changed(path, home));
                }
            }
            Change::Roots(roots) => self.roots = roots,
            Change::Settings(settings) if settings == self.settings => {}
            Change::Settings(settings) => {
                self.settings = settings;
                self.folders.values_mut().for_each(Folder::reload);
            }
        }
        let homes = self.homes();
        self.folders.retain(|home, _| homes.contains(home));
    }

    fn homes(&self) -> BTreeSet<Home> {
        let of_buffers = self.buffers.keys().map(|path| Home::of(path, &self.roots));
        self.roots.iter().cloned().map(Home::Workspace).chain(of_buffers).collect()
    }

    fn settled(&mut self, home: Home) -> &Folder {
        let folder = self.folders.entry(home.clone()).or_insert_with(|| {
            let mut folder = Folder::default();
            self.buffers.iter().for_each(|(path, text)| folder.set_buffer(path, Some(text)));
            folder
        });
        let open = self.buffers.keys().filter(|path| Home::of(path, &self.roots) == home);
        folder.settle(&home, open.cloned().collect(), &self.settings);
        folder
    }
}
