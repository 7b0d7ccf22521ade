//! Data in the volumes that the metadata does not know.
//!
//! Mostly a crash left it. But the metadata may be the wrong one, so such data stays where it is for
//! [`UNKNOWN_DATA_DAYS`] from when it was first seen. If the right metadata comes back, it simply finds it.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use weirgate_model::bounds::UNKNOWN_DATA_DAYS;
use weirgate_model::{BlobId, Change, Clock, Record, Tally, Timestamp};

use super::DiskBlobs;
use super::layout::Layout;
use crate::blobs::place::PackId;
use crate::metadata::redb::{older_key, unmarked_key};
use crate::{Commit, DataDir, Key, Metadata, Result, Space, files};

/// Ids that newer metadata may have given out are passed over by this many.
const LEAP: u64 = 1 << 32;
/// Notes in one page.
const STEP: usize = 1000;

/// Each is followed by the number of a volume, and by that of a file or pack.
pub fn notes() -> Key {
    Key::new(Space::System).text("unknown-in-volume")
}

/// Adds up the notes.
pub fn total() -> Key {
    Key::new(Space::Tally).text("unknown")
}

pub fn rollback_key() -> Key {
    Key::new(Space::System).text("rolled-back")
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Note {
    volume: u64,
    number: u64,
    is_pack: bool,
    bytes: u64,
    since: Timestamp,
}

impl Record for Note {}

impl Note {
    fn key(&self) -> Key {
        note_key(self.volume, self.number)
    }

    fn count(&self, commit: &mut Commit, sign: i64) {
        commit.count(total(), Change { bytes: sign * self.bytes as i64, objects: sign, rounded_bytes: 0 });
    }

    fn pack(&self) -> PackId {
        PackId { volume: self.volume, number: self.number }
    }
}

fn note_key(volume: u64, number: u64) -> Key {
    notes().number(volume).number(number)
}

/// The last start that found the metadata older than the volumes.
#[derive(Serialize, Deserialize)]
struct Rollback {
    time: Timestamp,
    /// Packs from this number on were made since.
    first_id: u64,
}

impl Record for Rollback {}

fn is_recent(since: Timestamp, clock: &dyn Clock) -> bool {
    clock.now() < since.plus_seconds(UNKNOWN_DATA_DAYS * 86_400)
}

/// Finds out whether the metadata is older than the volumes. If so, it gives out no id that they use.
pub async fn notice_rollback(directory: &DataDir, metadata: &dyn Metadata, clock: &dyn Clock) -> Result<()> {
    let is_older = metadata.get(&older_key()).await?.is_some();
    let is_unmarked = metadata.get(&unmarked_key()).await?.is_some();
    if metadata.detects_rollback() && !is_older && !is_unmarked {
        return Ok(());
    }
    let layout = Layout { root: directory.volumes() };
    let highest = directory.disk().run(move |disk| highest_id(disk, &layout)).await?;
    let key = Key::new(Space::System).text("next-id");
    let next = metadata.record::<u64>(&key).await?.map_or(1, |(_, next)| next);
    let mut commit = Commit::default();
    if is_older || highest >= next {
        tracing::error!(
            "the metadata is older than the stored data; what it does not know is kept for \
             {UNKNOWN_DATA_DAYS} days, and is served again if the newer metadata is put back"
        );
        let first_id = next.max(highest) + LEAP;
        commit.put(key, &first_id);
        commit.put(rollback_key(), &Rollback { time: clock.start_of_wait(), first_id });
    } else if !is_unmarked {
        return Ok(());
    }
    commit.delete(older_key());
    commit.delete(unmarked_key());
    metadata.commit(commit).await
}

fn highest_id(disk: &files::Disk, layout: &Layout) -> std::io::Result<u64> {
    let mut highest = 0;
    for volume in disk.numbered_entries(&layout.root)? {
        let folders = disk.numbered_entries(&layout.folders(volume))?.into_iter();
        for folder in folders.map(|folder| layout.files(volume, folder)).chain([layout.packs(volume)]) {
            highest = disk.numbered_entries(&folder)?.into_iter().fold(highest, u64::max);
        }
    }
    Ok(highest)
}

impl DiskBlobs {
    /// The bytes that are being kept, and whether the metadata was lately found to be older than they are.
    pub(super) async fn unknown_bytes(&self) -> Result<(u64, bool)> {
        let total = self.metadata.record::<Tally>(&total()).await?;
        Ok((total.map_or(0, |(_, total)| total.bytes), self.recent_rollback().await?.is_some()))
    }

    async fn recent_rollback(&self) -> Result<Option<Rollback>> {
        let rollback = self.metadata.record::<Rollback>(&rollback_key()).await?;
        Ok(rollback.map(|(_, rollback)| rollback).filter(|rollback| is_recent(rollback.time, &*self.clock)))
    }

    /// Notes the files that nothing names, removes those that have been kept long enough, and has every
    /// pack looked at.
    pub(super) async fn sweep_volumes(&self) -> Result<()> {
        if self.metadata.known_damage() > 0 {
            return Ok(());
        }
        self.review_notes(false).await?;
        let own = self.ids.first()..self.ids.next().await? + LEAP / 2;
        let list = |folder: PathBuf| self.disk.run(move |disk| disk.numbered_entries(&folder));
        for volume in (1..=self.volume()).filter(|volume| self.volumes.require(*volume).is_ok()) {
            let packs = list(self.layout.packs(volume)).await?;
            self.thinned.lock().extend(packs.into_iter().map(|number| PackId { volume, number }));
            for folder in list(self.layout.folders(volume)).await? {
                let mut commit = Commit::default();
                for id in list(self.layout.files(volume, folder)).await? {
                    if !own.contains(&id) && self.locate(BlobId(id)).await?.is_none() {
                        self.note(volume, id, false, &mut commit).await?;
                    }
                    tokio::task::coop::consume_budget().await;
                }
                if !commit.changes_nothing() {
                    self.metadata.commit(commit).await?;
                }
            }
        }
        Ok(())
    }

    /// Removes at once all that nothing names. It is for volumes whose index is known to be right.
    pub async fn discard_unknown(&self) -> Result<()> {
        self.sweep_volumes().await?;
        self.compact_packs().await?;
        self.review_notes(true).await?;
        self.compact_packs().await
    }

    async fn review_notes(&self, is_all_due: bool) -> Result<()> {
        let mut rest = notes().range();
        loop {
            let page = self.metadata.records::<Note>(&rest, STEP).await?;
            let Some((last, _)) = page.last() else { return Ok(()) };
            rest.start = last.clone().successor();
            let mut commit = Commit::default();
            for (key, note) in page {
                if self.volumes.require(note.volume).is_err() {
                    continue;
                }
                let path = self.path_of(note.volume, note.number, note.is_pack);
                let is_due = is_all_due || !is_recent(note.since, &*self.clock);
                let is_resolved = !self.disk.files().exists(&path)?
                    || (!note.is_pack && self.locate(BlobId(note.number)).await?.is_some());
                if !is_resolved && (!is_due || note.is_pack) {
                    if is_due {
                        self.released.lock().insert(note.pack());
                        self.thinned.lock().insert(note.pack());
                    }
                    continue;
                }
                if !is_resolved {
                    self.disk.run(move |disk| disk.remove(&path)).await?;
                }
                commit.delete(key);
                note.count(&mut commit, -1);
            }
            if !commit.changes_nothing() {
                self.metadata.commit(commit).await?;
            }
        }
    }

    fn path_of(&self, volume: u64, number: u64, is_pack: bool) -> PathBuf {
        if is_pack {
            self.layout.pack(PackId { volume, number })
        } else {
            self.layout.file(volume, BlobId(number))
        }
    }

    async fn note(&self, volume: u64, number: u64, is_pack: bool, commit: &mut Commit) -> Result<()> {
        if self.metadata.get(&note_key(volume, number)).await?.is_some() {
            return Ok(());
        }
        let Some(file) = files::if_found(self.disk.open(&self.path_of(volume, number, is_pack)))? else {
            return Ok(());
        };
        let note = Note { volume, number, is_pack, bytes: file.length()?, since: self.clock.start_of_wait() };
        commit.put(note.key(), &note);
        note.count(commit, 1);
        Ok(())
    }

    /// Whether a pack may be compacted, which destroys its file. `is_accounted` says that a record knows of
    /// every entry, as alive or as deleted.
    pub(super) async fn may_destroy(&self, pack: PackId, is_accounted: bool) -> Result<bool> {
        if self.packer.has_made(pack) || self.released.lock().contains(&pack) {
            return Ok(true);
        }
        if is_accounted {
            // Newer metadata would look for the blobs where they are now.
            return Ok(self.recent_rollback().await?.is_none_or(|rollback| pack.number >= rollback.first_id));
        }
        let mut commit = Commit::default();
        self.note(pack.volume, pack.number, true, &mut commit).await?;
        if !commit.changes_nothing() {
            self.metadata.commit(commit).await?;
        }
        Ok(false)
    }

    /// Whether a pack that is not worth compacting has to be looked through all the same. Its note goes once it
    /// is due.
    pub(super) async fn may_hide_unknown(&self, pack: PackId) -> Result<bool> {
        if self.released.lock().contains(&pack) {
            let mut commit = Commit::default();
            self.forget_note(pack, &mut commit).await?;
            if !commit.changes_nothing() {
                self.metadata.commit(commit).await?;
            }
            return Ok(false);
        }
        Ok(self.recent_rollback().await?.is_some_and(|rollback| pack.number < rollback.first_id))
    }

    /// For a pack that is about to be removed.
    pub(super) async fn forget_note(&self, pack: PackId, commit: &mut Commit) -> Result<()> {
        if let Some((_, note)) = self.metadata.record::<Note>(&note_key(pack.volume, pack.number)).await? {
            commit.delete(note.key());
            note.count(commit, -1);
        }
        Ok(())
    }
}
