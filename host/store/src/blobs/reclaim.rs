//! Giving disk space back: deleting blobs, compacting packs, and sweeping up after a crash.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use weirgate_model::{BlobId, Tally};

use super::Blobs;
use super::blocks::{self, Run};
use super::packer::ENTRY_HEAD;
use super::place::{self, FOLDERS, PackId, Place};
use crate::{Check, Commit, Error, Result, Version, disk};

/// How many blobs one step of a compaction moves.
const STEP: usize = 64;

impl Blobs {
    /// Deletes blobs that nothing names any more, and with them applies `commit`. Files go first,
    /// so a crash in between only repeats the work.
    pub async fn delete(&self, ids: &[BlobId], mut commit: Commit) -> Result<()> {
        let (mut files, mut packs) = (Vec::new(), Vec::new());
        for &id in ids {
            let Some((version, place)) = self.locate(id).await? else { continue };
            commit.checks.push(Check::Version(place::index(id), Some(version)));
            commit.delete(place::index(id));
            place.count(&mut commit, -1);
            match place.pack() {
                Some(pack) => packs.push(pack),
                None => files.push(self.layout.file(place.volume, id)),
            }
        }
        disk::blocking(move || Ok(files.iter().try_for_each(|path| disk::remove(path))?)).await?;
        self.metadata.commit(commit).await?;
        self.thinned.lock().extend(packs);
        Ok(())
    }

    /// Removes files that an earlier process wrote and never committed, and has every pack looked at.
    pub async fn sweep(&self) -> Result<()> {
        let list = |folder: std::path::PathBuf| disk::blocking(move || Ok(disk::numbered_entries(&folder)?));
        for volume in 1..=self.volume() {
            let packs = list(self.layout.packs(volume)).await?;
            self.thinned.lock().extend(packs.into_iter().map(|number| PackId { volume, number }));
            for folder in 0..FOLDERS {
                for id in list(self.layout.files(volume, folder)).await? {
                    if id < self.ids.first() && self.locate(BlobId(id)).await?.is_none() {
                        let path = self.layout.file(volume, BlobId(id));
                        disk::blocking(move || Ok(disk::remove(&path)?)).await?;
                    }
                    tokio::task::coop::consume_budget().await;
                }
            }
        }
        Ok(())
    }

    /// Rewrites the closed packs that have lost blobs and are now less than half alive.
    pub async fn compact(&self) -> Result<()> {
        let packs: Vec<_> = self.thinned.lock().iter().copied().collect();
        for pack in packs.into_iter().filter(|pack| !self.packer.is_held(*pack)) {
            self.thinned.lock().remove(&pack);
            match self.compact_pack(pack).await {
                Err(Error::Damaged(detail)) => tracing::error!(detail, "a damaged pack is left as it is"),
                Err(error) => {
                    self.thinned.lock().insert(pack);
                    return Err(error);
                }
                Ok(()) => {}
            }
        }
        Ok(())
    }

    async fn compact_pack(&self, pack: PackId) -> Result<()> {
        let path = self.layout.pack(pack);
        let file = match File::open(&path) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(()),
            file => Arc::new(file?),
        };
        let alive = self.pack_tally(pack).await?;
        if alive.objects > 0 {
            if (alive.bytes + alive.objects * blocks::stored_length(ENTRY_HEAD as u64)) * 2
                >= file.metadata()?.len()
            {
                return Ok(());
            }
            let reading = file.clone();
            for runs in disk::blocking(move || entries(&reading)).await?.chunks(STEP) {
                self.move_out(pack, &file, runs).await?;
            }
            if self.pack_tally(pack).await?.objects > 0 {
                return Err(Error::Damaged(format!("pack {:016x} hides some of its blobs", pack.number)));
            }
        }
        disk::blocking(move || Ok(disk::remove(&path)?)).await?;
        self.open_packs.remove(&pack);
        let mut commit = Commit::default();
        commit.delete(pack.tally());
        self.metadata.commit(commit).await
    }

    /// Appends those of `runs` that are alive to the open pack, and points the index at the copies.
    async fn move_out(&self, pack: PackId, file: &Arc<File>, runs: &[Run]) -> Result<()> {
        let (mut commit, mut appends) = (Commit::default(), Vec::new());
        for &run in runs {
            let here = |(_, place): &(Version, Place)| place.packed == Some((pack.number, run.base));
            let Some((version, old)) = self.locate(run.id).await?.filter(here) else { continue };
            let file = file.clone();
            let bytes = disk::blocking(move || run.read(&file)).await?;
            let spare = PackId { volume: self.volume(), number: self.ids.next().await? };
            appends.push((run.id, self.packer.append(run.id, bytes, spare)));
            commit.checks.push(Check::Version(place::index(run.id), Some(version)));
            old.count(&mut commit, -1);
        }
        let mut holds = Vec::new();
        for (id, append) in appends {
            let (new, hold) = append.await?;
            commit.put(place::index(id), &new);
            new.count(&mut commit, 1);
            holds.push(hold);
        }
        if commit.changes_nothing() { Ok(()) } else { self.metadata.commit(commit).await }
    }

    async fn locate(&self, id: BlobId) -> Result<Option<(Version, Place)>> {
        self.metadata.record(&place::index(id)).await
    }

    async fn pack_tally(&self, pack: PackId) -> Result<Tally> {
        Ok(self.metadata.record(&pack.tally()).await?.map(|(_, tally)| tally).unwrap_or_default())
    }
}

/// The entries of a pack, up to a tail that a crash may have torn.
fn entries(file: &File) -> Result<Vec<Run>> {
    let (end, mut offset, mut runs) = (file.metadata()?.len(), 0, Vec::new());
    while offset + ENTRY_HEAD as u64 <= end {
        let mut head = [0; ENTRY_HEAD];
        file.read_exact_at(&mut head, offset)?;
        let [id @ .., a, b, c, d] = head;
        let (base, length) = (offset + ENTRY_HEAD as u64, u32::from_le_bytes([a, b, c, d]));
        offset = base + blocks::stored_length(length.into());
        if length == 0 || offset > end {
            break;
        }
        runs.push(Run { id: BlobId(u64::from_le_bytes(id)), base, first: 0, length: length as usize });
    }
    Ok(runs)
}
