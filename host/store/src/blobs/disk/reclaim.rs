//! Giving disk space back: deleting blobs, and compacting packs.

use std::collections::HashMap;
use std::sync::Arc;

use weirgate_model::{BlobId, Tally};

use super::DiskBlobs;
use super::packer::ENTRY_HEAD;
use super::runs::Run;
use crate::blobs::blocks;
use crate::blobs::place::{self, PackId, Place};
use crate::files::{self, File};
use crate::{BlobStore, Check, Commit, Error, Result, Version};

/// How many blobs one step of a compaction moves.
const STEP: usize = 64;

impl DiskBlobs {
    /// Deletes blobs that nothing names any more, and with them applies `commit`. Files go first,
    /// so a crash in between only repeats the work.
    pub(super) async fn delete_blobs(&self, ids: &[BlobId], mut commit: Commit) -> Result<()> {
        let mut paths = Vec::new();
        let mut packs = HashMap::new();
        for &id in ids {
            let Some((version, place)) = self.locate(id).await? else { continue };
            commit.checks.push(Check::Version(place::index(id), Some(version)));
            commit.delete(place::index(id));
            place.count(&mut commit, -1);
            match place.pack() {
                Some(pack) => *packs.entry(pack).or_default() += 1,
                None => paths.push(self.layout.file(place.volume, id)),
            }
        }
        self.count_freed(&packs, &mut commit).await?;
        self.disk.run(move |disk| paths.iter().try_for_each(|path| disk.remove(path))).await?;
        self.metadata.commit(commit).await?;
        self.thinned.lock().extend(packs.into_keys());
        Ok(())
    }

    async fn count_freed(&self, packs: &HashMap<PackId, u64>, commit: &mut Commit) -> Result<()> {
        for (pack, more) in packs {
            let (version, freed) = self.metadata.record::<u64>(&pack.freed()).await?.unzip();
            commit.checks.push(Check::Version(pack.freed(), version));
            commit.put(pack.freed(), &(freed.unwrap_or(0) + more));
        }
        Ok(())
    }

    /// If this fails, those packs only look as if they held unknown data to the next process.
    async fn record_given_up(&self) -> Result<()> {
        let mut packs = std::mem::take(&mut *self.given_up.lock());
        packs.retain(|pack, _| self.packer.has_made(*pack));
        let mut commit = Commit::default();
        self.count_freed(&packs, &mut commit).await?;
        if commit.changes_nothing() { Ok(()) } else { self.metadata.commit(commit).await }
    }

    /// Rewrites the closed packs that have lost enough blobs. One that fails holds up no other.
    pub(super) async fn compact_packs(&self) -> Result<()> {
        let packs: Vec<_> = self.thinned.lock().iter().copied().collect();
        let mut outcome = self.record_given_up().await;
        for pack in packs {
            // No upload will come to fill the open pack, and its dead bytes may be all there is to free.
            if self.is_nearly_full() && self.packer.is_held(pack) && self.is_sparse(pack).await == Some(true)
            {
                self.packer.close(pack);
            }
            if self.packer.is_held(pack) {
                continue;
            }
            self.thinned.lock().remove(&pack);
            match self.compact_pack(pack).await {
                Err(Error::Damaged(detail)) => tracing::error!(detail, "a damaged pack is left as it is"),
                Err(error) => {
                    self.thinned.lock().insert(pack);
                    outcome = outcome.and(Err(error));
                }
                Ok(()) => {}
            }
        }
        outcome
    }

    async fn is_sparse(&self, pack: PackId) -> Option<bool> {
        let length = self.disk.open(&self.layout.pack(pack)).ok()?.length().ok()?;
        Some(self.is_worth_moving(self.pack_tally(pack).await.ok()?.1, length))
    }

    /// Whether less than half of a pack is alive; on a full disk, less than the reserve can hold.
    fn is_worth_moving(&self, alive: Tally, length: u64) -> bool {
        let tenths = if self.is_nearly_full() { 7 } else { 5 };
        (alive.bytes + alive.objects * blocks::stored_length(ENTRY_HEAD as u64)) * 10 < length * tenths
    }

    async fn compact_pack(&self, pack: PackId) -> Result<()> {
        let path = self.layout.pack(pack);
        let Some(file) = files::if_found(self.disk.open(&path))? else { return Ok(()) };
        let (_, alive) = self.pack_tally(pack).await?;
        let is_dense = alive.objects > 0 && !self.is_worth_moving(alive, file.length()?);
        if is_dense && !self.may_hide_unknown(pack).await? {
            return Ok(());
        }
        let reading = file.clone();
        let runs = files::blocking(move || entries(&*reading)).await?;
        let freed = self.metadata.record::<u64>(&pack.freed()).await?.map_or(0, |(_, freed)| freed);
        if !self.may_destroy(pack, alive.objects + freed >= runs.len() as u64).await? || is_dense {
            return Ok(());
        }
        if alive.objects > 0 {
            for runs in runs.chunks(STEP) {
                while let Err(error) = self.move_out(pack, &file, runs).await {
                    let reserve = self.reserve.clone();
                    if !(error.is_full() && files::blocking(move || Ok(reserve.give_to_compaction())).await?)
                    {
                        return Err(error);
                    }
                }
            }
        }
        let (version, alive) = self.pack_tally(pack).await?;
        if alive.objects > 0 {
            return Err(Error::Damaged(format!("pack {:016x} hides some of its blobs", pack.number)));
        }
        // A commit that failed may still name a blob in the pack. Only a later commit can rule that out.
        let mut commit = Commit { checks: vec![Check::Version(pack.tally(), version)], ..Commit::default() };
        commit.delete(pack.tally());
        commit.delete(pack.freed());
        self.forget_note(pack, &mut commit).await?;
        self.metadata.commit(commit).await?;
        self.disk.run(move |disk| disk.remove(&path)).await?;
        self.open_packs.remove(&pack);
        self.released.lock().remove(&pack);
        self.packer.forget(pack);
        Ok(())
    }

    /// Appends those of `runs` that are alive to the open pack, and points the index at the copies.
    /// If some cannot be written the rest still move, since on a full disk no copy may be wasted.
    async fn move_out(&self, pack: PackId, file: &Arc<dyn File>, runs: &[Run]) -> Result<()> {
        let mut appends = Vec::new();
        for &run in runs {
            let here = |(_, place): &(Version, Place)| place.packed == Some((pack.number, run.base));
            let Some((version, old)) = self.locate(run.id).await?.filter(here) else { continue };
            let file = file.clone();
            let bytes = files::blocking(move || run.read(&*file)).await?;
            let spare = PackId { volume: self.volume(), number: self.ids.next().await? };
            appends.push((run.id, version, old, self.packer.append(run.id, bytes, spare)));
        }
        let mut commit = Commit::default();
        let mut holds = Vec::new();
        let mut outcome = Ok(());
        for (id, version, old, append) in appends {
            match append.await {
                Ok((new, hold)) => {
                    commit.checks.push(Check::Version(place::index(id), Some(version)));
                    commit.put(place::index(id), &new);
                    old.count(&mut commit, -1);
                    new.count(&mut commit, 1);
                    holds.push(hold);
                }
                Err(error) => outcome = Err(error),
            }
        }
        if !commit.changes_nothing() {
            self.count_freed(&HashMap::from([(pack, holds.len() as u64)]), &mut commit).await?;
            self.metadata.commit(commit).await?;
        }
        outcome
    }

    pub(super) async fn locate(&self, id: BlobId) -> Result<Option<(Version, Place)>> {
        self.metadata.record(&place::index(id)).await
    }

    async fn pack_tally(&self, pack: PackId) -> Result<(Option<Version>, Tally)> {
        let (version, tally) = self.metadata.record::<Tally>(&pack.tally()).await?.unzip();
        Ok((version, tally.unwrap_or_default()))
    }
}

/// The entries of a pack, up to a tail that a crash may have torn.
pub(super) fn entries(file: &dyn File) -> Result<Vec<Run>> {
    let end = file.length()?;
    let mut offset = 0;
    let mut runs = Vec::new();
    while offset + ENTRY_HEAD as u64 <= end {
        let mut head = [0; ENTRY_HEAD];
        file.read_exact_at(&mut head, offset)?;
        let [id @ .., a, b, c, d] = head;
        let base = offset + ENTRY_HEAD as u64;
        let length = u32::from_le_bytes([a, b, c, d]);
        offset = base + blocks::stored_length(length.into());
        if length == 0 || offset > end {
            break;
        }
        runs.push(Run { id: BlobId(u64::from_le_bytes(id)), base, first: 0, length: length as usize });
    }
    Ok(runs)
}
