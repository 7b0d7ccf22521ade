//! The one writer: it takes whatever has queued and makes it durable with a single sync.
//!
//! A batch that fails is never seen. redb may hold it all the same, so it is taken back before the next.
//! Only if the process ends first can it turn out to have taken effect.

use std::sync::{Arc, mpsc};

use tokio::sync::oneshot;

use super::backend::guarded;
use super::batch::{Undo, apply_all};
use super::file::DatabaseFile;
use super::mark::Mark;
use super::opened::Opened;
use super::rebuild::{Draft, Rebuild};
use super::{Home, Latest, TABLE, failed};
use crate::{Commit, Error, Result};

const BATCH: usize = 512;

pub enum Request {
    Commit(Commit, oneshot::Sender<Result<()>>),
    /// One step towards a new file, which answers whether that has taken the old one's place.
    Rebuild(oneshot::Sender<Result<bool>>),
    Stop,
}

pub struct Writer {
    home: Home,
    file: Arc<DatabaseFile>,
    opened: Option<Opened>,
    latest: Arc<Latest>,
    mark: Mark,
    /// Of the batch that is being written, or that has failed.
    undo: Undo,
    rebuild: Option<Rebuild>,
    /// Files that a rebuild has replaced, for as long as someone reads them.
    replaced: Vec<Opened>,
    is_name_durable: bool,
}

impl Writer {
    pub fn new(home: Home, opened: Opened, mark: Mark, latest: Arc<Latest>) -> Result<Self> {
        let mut writer = Self {
            home,
            file: opened.pages.file.clone(),
            opened: Some(opened),
            latest,
            mark,
            undo: Undo::new(),
            rebuild: None,
            replaced: Vec::new(),
            is_name_durable: false,
        };
        writer.recover()?;
        Ok(writer)
    }

    pub fn run(mut self, requests: &mpsc::Receiver<Request>) {
        let mut running = true;
        while running && let Ok(first) = requests.recv() {
            let mut commits = Vec::new();
            let mut replies = Vec::new();
            let mut steps = Vec::new();
            for request in [first].into_iter().chain(requests.try_iter().take(BATCH)) {
                match request {
                    Request::Commit(commit, reply) => {
                        commits.push(commit);
                        replies.push(reply);
                    }
                    Request::Rebuild(reply) => steps.push(reply),
                    Request::Stop => running = false,
                }
            }
            if !commits.is_empty() {
                for (reply, outcome) in replies.into_iter().zip(self.commit(&commits)) {
                    reply.send(outcome).ok();
                }
            }
            for reply in steps {
                reply.send(self.recover().and_then(|()| self.step_rebuild())).ok();
            }
            self.replaced.retain(Opened::is_being_read);
        }
        self.latest.store(None);
    }

    /// Each commit passes or fails alone. An error of the database fails them all.
    pub fn commit(&mut self, commits: &[Commit]) -> Vec<Result<()>> {
        let mut outcomes = vec![Ok(()); commits.len()];
        let written = self.recover().map_err(Error::before_writing).and_then(|()| {
            while !guarded(|| self.write(commits, &mut outcomes))? {}
            Ok(())
        });
        written.map_or_else(|error| vec![Err(error); commits.len()], |()| outcomes)
    }

    /// Brings the database and the disk to the state that readers last saw. Mostly there is nothing to do.
    fn recover(&mut self) -> Result<()> {
        if self.file.is_unreadable() || self.opened.is_none() {
            self.latest.store(None);
            self.opened = None;
            self.file.forget_failed_read();
            let (opened, _) = Opened::open(self.file.clone(), self.home.damage.clone(), self.mark.version)?;
            self.opened = Some(opened);
        }
        if !self.undo.is_empty() {
            guarded(|| self.take_back())?;
            self.publish()?;
        } else if self.latest.load().is_none() {
            self.publish()?;
        }
        self.file.catch_up()?;
        if !self.is_name_durable {
            self.home.disk.sync_entry(&self.home.path)?;
            self.is_name_durable = true;
        }
        Ok(())
    }

    fn take_back(&mut self) -> Result<()> {
        let transaction = self.opened()?.database.begin_write().map_err(failed)?;
        let mut table = transaction.open_table(TABLE).map_err(failed)?;
        for (key, frame) in self.undo.iter().rev() {
            match frame {
                Some(frame) => table.insert(key.as_bytes(), frame.as_slice()).map_err(failed)?,
                None => table.remove(key.as_bytes()).map_err(failed)?,
            };
        }
        drop(table);
        transaction.commit().map_err(failed)?;
        self.undo.clear();
        Ok(())
    }

    /// Answers `false` if a commit has met a damaged page, and the batch is to be written again without it.
    fn write(&mut self, commits: &[Commit], outcomes: &mut [Result<()>]) -> Result<bool> {
        let transaction = self.opened()?.database.begin_write().map_err(failed)?;
        let table = transaction.open_table(TABLE).map_err(failed)?;
        let version = match apply_all(table, &mut self.undo, commits, outcomes) {
            Ok(Some(version)) if outcomes.iter().any(Result::is_ok) => version,
            applied => {
                self.undo.clear();
                let aborted = transaction.abort().map_err(failed);
                return applied.and_then(|version| aborted.map(|()| version.is_some()));
            }
        };
        transaction.commit().map_err(failed)?;
        self.file.catch_up()?;
        self.publish()?;
        self.mark.set(version);
        for (key, _) in self.undo.drain(..) {
            self.rebuild.iter_mut().for_each(|rebuild| rebuild.note_write(&key));
        }
        Ok(true)
    }

    /// After an error the draft is gone, and the next step starts afresh.
    fn step_rebuild(&mut self) -> Result<bool> {
        let Home { disk, path, reserve, damage } = self.home.clone();
        let mut step = || {
            let mut rebuild = match self.rebuild.take() {
                Some(rebuild) => rebuild,
                None => Rebuild::new(Draft::create(&disk, &path, reserve.clone(), damage.clone())?),
            };
            if !rebuild.step(&self.opened()?.view()?)? {
                self.rebuild = Some(rebuild);
                return Ok(None);
            }
            disk.files().rename(&rebuild.draft.path, &path)?;
            Ok::<_, Error>(Some(rebuild.draft.opened))
        };
        let finished = step().inspect_err(|_| drop(disk.remove(&Draft::path_for(&path))))?;
        let Some(opened) = finished else { return Ok(false) };
        // Closing the old database need not reach the disk.
        std::mem::replace(&mut self.file, opened.pages.file.clone()).hold();
        self.replaced.extend(self.opened.replace(opened));
        self.is_name_durable = false;
        self.publish().inspect_err(|_| self.latest.store(None))?;
        self.recover().map(|()| true)
    }

    fn publish(&self) -> Result<()> {
        self.latest.store(Some(Arc::new(guarded(|| self.opened()?.view())?)));
        Ok(())
    }

    fn opened(&self) -> Result<&Opened> {
        self.opened.as_ref().ok_or_else(Error::stopped)
    }
}
