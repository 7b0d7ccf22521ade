//! The metadata store on redb, in one file.

mod backend;
mod batch;
mod correction;
mod damage;
mod file;
mod frame;
mod layout;
mod mark;
mod opened;
mod rebuild;
mod salvage;
mod tree;
mod view;
mod writer;

use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::{io, thread};

use arc_swap::ArcSwapOption;
use async_trait::async_trait;
use parking_lot::Mutex;
use redb::TableDefinition;
use tokio::sync::oneshot;

use crate::files::{self, Disk, Reserve};
use crate::{Commit, Entry, Error, Key, KeyRange, Metadata, Result, Snapshot, Space, Visitor};
use damage::Damage;
use file::DatabaseFile;
use mark::Mark;
use opened::Opened;
use rebuild::Draft;
pub(crate) use salvage::extract;
pub use salvage::{Extracted, SalvageChoices};
use view::View;
use writer::{Request, Writer};

const TABLE: TableDefinition<&[u8], &[u8]> = TableDefinition::new(tree::TABLE_NAME);

/// The file is rebuilt once it is this many times as long as its records need. redb doubles it to grow.
const SHRINK_RATIO: u64 = 3;
/// That, and this much more.
const SHRINK_SLACK: u64 = 2 << 20;

pub(crate) const DAMAGE_ADVICE: &str =
    "Nothing was deleted. Put the right file back, restore a backup, or run `weirgate salvage`";

/// The records as of the last durable commit. Readers share them, so a read opens no transaction.
type Latest = ArcSwapOption<View>;

#[derive(Clone)]
struct Home {
    disk: Disk,
    path: PathBuf,
    reserve: Arc<Reserve>,
    damage: Arc<Damage>,
}

pub struct RedbStore {
    home: Home,
    latest: Arc<Latest>,
    queue: mpsc::Sender<Request>,
    writer: Mutex<Option<JoinHandle<()>>>,
}

/// There once the store has been found to be older than a commit that was acknowledged.
pub(crate) fn older_key() -> Key {
    Key::new(Space::System).text("found-older")
}

/// There once the store has been opened with nothing to say whether it is.
pub(crate) fn unmarked_key() -> Key {
    Key::new(Space::System).text("found-unmarked")
}

impl RedbStore {
    /// Makes the file if there is none.
    pub(crate) fn open(disk: &Disk, path: &Path, reserve: Arc<Reserve>) -> Result<Self> {
        let home = Home { disk: disk.clone(), path: path.into(), reserve, damage: Arc::default() };
        let folder = path.parent().unwrap_or(path);
        let acknowledged = Mark::read(disk, folder)?;
        let mut notes = Commit::default();
        let opened = match files::if_found(disk.files().edit(path))? {
            Some(file) => {
                let file = Arc::new(DatabaseFile::new(file, home.reserve.clone())?);
                let (opened, version) = Opened::open(file, home.damage.clone(), acknowledged)?;
                match acknowledged {
                    Some(acknowledged) if version.0 >= acknowledged.0 => {}
                    Some(_) => notes.put(older_key(), &()),
                    None => notes.put(unmarked_key(), &()),
                }
                disk.remove(&Draft::path_for(path))?;
                opened
            }
            // redb cannot open a file whose making was cut short.
            None => {
                let draft = Draft::create(disk, path, home.reserve.clone(), home.damage.clone())?;
                draft.opened.pages.file.catch_up()?;
                disk.files().rename(&draft.path, path)?;
                draft.opened
            }
        };
        Self::start(home, opened, Mark::open(disk, folder)?, notes)
    }

    /// For a file that is not yet the directory's own, so that its commits say nothing of that one.
    pub(crate) fn open_unmarked(disk: &Disk, path: &Path, reserve: Arc<Reserve>) -> Result<Self> {
        let home = Home { disk: disk.clone(), path: path.into(), reserve, damage: Arc::default() };
        let file = Arc::new(DatabaseFile::new(disk.files().edit(path)?, home.reserve.clone())?);
        let (opened, _) = Opened::open(file, home.damage.clone(), None)?;
        let mut notes = Commit::default();
        notes.put(unmarked_key(), &());
        Self::start(home, opened, Mark::default(), notes)
    }

    fn start(home: Home, opened: Opened, mark: Mark, notes: Commit) -> Result<Self> {
        let latest = Arc::new(Latest::empty());
        let mut writer = Writer::new(home.clone(), opened, mark, latest.clone())?;
        if !notes.changes_nothing() {
            writer.commit(&[notes]).into_iter().collect::<Result<()>>()?;
        }
        let (queue, requests) = mpsc::channel();
        let writer = thread::Builder::new().name("metadata".into()).spawn(move || writer.run(&requests))?;
        Ok(Self { home, latest, queue, writer: Mutex::new(Some(writer)) })
    }

    /// After a failed read the database has to be opened again, which the writer does before any commit.
    async fn await_reopening(&self) -> Result<()> {
        if self.latest.load().as_ref().is_some_and(|view| !view.pages.file.is_unreadable()) {
            return Ok(());
        }
        let outcome = self.commit(Commit::default()).await;
        if self.latest.load().is_some() { Ok(()) } else { outcome }
    }

    async fn view(&self) -> Result<Arc<View>> {
        self.await_reopening().await?;
        self.latest.load_full().ok_or_else(Error::stopped)
    }

    fn stop(&self) -> Option<JoinHandle<()>> {
        self.queue.send(Request::Stop).ok();
        self.writer.lock().take()
    }
}

impl Drop for RedbStore {
    fn drop(&mut self) {
        self.stop().map(JoinHandle::join);
    }
}

#[async_trait]
impl Metadata for RedbStore {
    async fn get(&self, key: &Key) -> Result<Option<Entry>> {
        self.await_reopening().await?;
        View::get(self.latest.load().as_ref().ok_or_else(Error::stopped)?, key)
    }

    async fn scan(&self, range: &KeyRange, limit: usize, visit: &mut Visitor<'_>) -> Result<()> {
        self.view().await?.scan(range, limit, visit)
    }

    async fn snapshot(&self) -> Result<Box<dyn Snapshot>> {
        Ok(Box::new(self.view().await?))
    }

    async fn commit(&self, commit: Commit) -> Result<()> {
        let (reply, outcome) = oneshot::channel();
        self.queue.send(Request::Commit(commit, reply)).map_err(|_| Error::stopped())?;
        outcome.await.map_err(|_| Error::stopped())?
    }

    fn detects_rollback(&self) -> bool {
        true
    }

    fn damage_advice(&self) -> Option<&'static str> {
        Some(DAMAGE_ADVICE)
    }

    fn known_damage(&self) -> u64 {
        let damage = &self.home.damage;
        let mut records = damage.records.lock().clone();
        if let Some(view) = &*self.latest.load() {
            records.retain(|key| View::get(view, key).is_err());
        }
        let count = damage.pages() + records.len();
        *damage.records.lock() = records;
        count as u64
    }

    async fn shrink(&self, always: bool) -> Result<bool> {
        let view = self.view().await?;
        let length = view.pages.file.length();
        if self.home.damage.pages() > 0 || (length <= SHRINK_SLACK && !always) {
            return Ok(false);
        }
        let Home { disk, path, .. } = self.home.clone();
        let (size, free) = files::blocking(move || Ok((view.size()?, disk.capacity(&path)?.free))).await?;
        if free < 2 * size + SHRINK_SLACK || (length <= SHRINK_RATIO * size + SHRINK_SLACK && !always) {
            return Ok(false);
        }
        loop {
            let (reply, outcome) = oneshot::channel();
            self.queue.send(Request::Rebuild(reply)).map_err(|_| Error::stopped())?;
            if outcome.await.map_err(|_| Error::stopped())?? {
                return Ok(true);
            }
        }
    }

    async fn close(&self) {
        if let Some(writer) = self.stop() {
            tokio::task::spawn_blocking(|| writer.join()).await.ok();
        }
    }
}

fn failed(error: impl Into<redb::Error>) -> Error {
    match error.into() {
        redb::Error::Io(error) => error.into(),
        redb::Error::Corrupted(detail) => Error::Damaged(detail),
        other => io::Error::other(other.to_string()).into(),
    }
}
