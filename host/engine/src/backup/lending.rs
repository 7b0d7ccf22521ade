//! The gateway's side of a backup.
//!
//! A hold is committed before the snapshot is taken, and the collector looks for holds after it has read
//! its queue. So whatever it still deletes was garbage in the snapshot, and is not asked for.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, Weak};
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use parking_lot::Mutex;
use weirgate_model::bounds::BACKUPS;
use weirgate_model::{BlobId, Invalid, Sealed};
use weirgate_store::{Blobs, Key, KeyRange, KeyReader, Snapshot, Space};

use super::message::{DAMAGED, MORE, Message, WHOLE};
use super::restore::Origin;
use super::{FORMAT, Loan, Order};
use crate::check::describe;
use crate::{Engine, Error, Result, keys};

/// A backup that is not renewed for this long is over.
pub const HOLD_SECONDS: u64 = 60;
/// One answer has at most this many blobs,
pub(super) const ORDER_BLOBS: usize = 1000;
/// and this many bytes of them.
const ORDER_BYTES: u64 = 8 << 20;
/// Blobs that are read side by side.
const AT_ONCE: usize = 16;
const PROOF: &[u8] = b"\0backup";

/// Of the backups whose records are still being read.
#[derive(Default)]
pub(crate) struct Snapshots(Mutex<HashMap<u64, Arc<dyn Snapshot>>>);

fn lapsed() -> Error {
    Invalid("this backup has lapsed, or the gateway has restarted; run it again".into()).into()
}

impl Engine {
    /// `proof` is that of the backup which this one is to replace.
    pub async fn begin_backup(self: &Arc<Self>, proof: Option<&str>) -> Result<Loan> {
        let origin = self.metadata.record::<Origin>(&keys::system("restored")).await?;
        let origin = origin.map(|(_, origin)| origin).unwrap_or_default();
        let mark = [PROOF, &origin.line.to_be_bytes()].concat();
        if let Some(proof) = proof.filter(|proof| *proof != origin.proof) {
            let found = hex::decode(proof).ok().and_then(|bytes| self.sealer.open(&Sealed(bytes)));
            Invalid::unless(found == Some(mark.clone()), || {
                "the folder holds a backup of another installation, or of another copy of this one; \
                 choose another folder"
                    .into()
            })?;
        }
        if self.running_backups().await? >= BACKUPS {
            return Err(Error::Unavailable(format!("{BACKUPS} backups are running; try again later")));
        }
        self.flush_usage().await?;
        let (id, mut txn) = (self.new_id().await?, self.begin());
        txn.put(keys::backup_holds().number(id), &(self.now().seconds() + HOLD_SECONDS));
        txn.commit().await?;
        let (snapshot, time) = (self.metadata.snapshot().await?, self.now().to_string());
        self.snapshots.0.lock().insert(id, snapshot.into());
        tokio::spawn(release_when_lapsed(Arc::downgrade(self), id));
        tracing::info!(id, "a backup has begun");
        Ok(Loan { format: FORMAT, id, time, proof: hex::encode(self.sealer.seal(&mark).0) })
    }

    pub async fn renew_backup(self: &Arc<Self>, id: u64) -> Result<()> {
        let (key, mut txn) = (keys::backup_holds().number(id), self.begin());
        txn.get::<u64>(&key).await?.ok_or_else(lapsed)?;
        txn.put(key, &(self.now().seconds() + HOLD_SECONDS));
        txn.commit().await
    }

    pub async fn end_backup(self: &Arc<Self>, id: u64) -> Result<()> {
        self.snapshots.0.lock().remove(&id);
        let mut txn = self.begin();
        txn.delete(keys::backup_holds().number(id));
        txn.commit().await
    }

    /// Ends the backups that have lapsed, and counts the rest.
    pub(crate) async fn running_backups(self: &Arc<Self>) -> Result<usize> {
        let (mut txn, mut running) = (self.begin(), 0);
        for (key, _) in txn.scan::<u64>(&keys::backup_holds().range(), usize::MAX).await? {
            match txn.get::<u64>(&key).await? {
                Some(until) if until > self.now().seconds() => running += 1,
                _ => txn.delete(key),
            }
        }
        // A conflict is a renewal.
        Ok(if txn.try_commit().await? { running } else { running + 1 })
    }

    /// A page of the snapshot. `from` is empty for the first, and each names the next.
    pub async fn lend_records(&self, id: u64, from: &str) -> Result<Bytes> {
        let snapshot = self.snapshots.0.lock().get(&id).cloned().ok_or_else(lapsed)?;
        let from = hex::decode(from).map_err(|_| Invalid("a page starts where the last one says".into()))?;
        let (mut rest, mut message) =
            (KeyRange::all().starting_at(Key::from_bytes(&from)), Message::default());
        let Some(page) = snapshot.next_page(&mut rest).await? else {
            self.snapshots.0.lock().remove(&id);
            message.push(b"", b"");
            return Ok(message.seal());
        };
        for (key, value) in page {
            match value {
                _ if !is_copied(&*snapshot, &key).await? => {}
                Ok(value) => message.push(key.as_bytes(), &value),
                Err(_) => message.push(b"", format!("the record {key} fails its checksum").as_bytes()),
            }
        }
        message.push(b"", hex::encode(rest.start.as_bytes()).as_bytes());
        Ok(message.seal())
    }

    pub async fn lend_blobs(&self, id: u64, order: &Order) -> Result<Bytes> {
        let (mut spans, mut room, mut offset) = (Vec::new(), ORDER_BYTES, order.offset);
        for &blob in order.blobs.iter().take(ORDER_BLOBS) {
            // Where there is no length, the read says why.
            let length = match self.blobs.length(BlobId(blob)).await {
                Err(error) if error.is_damage() => 0,
                length => length?,
            };
            let start = std::mem::take(&mut offset).min(length);
            let end = length.min(start + room);
            spans.push((BlobId(blob), start..end, if end == length { WHOLE } else { MORE }));
            room -= end - start;
            if room == 0 {
                break;
            }
        }
        let mut message = Message::default();
        for some in spans.chunks(AT_ONCE) {
            let reads: Vec<_> =
                some.iter().map(|(blob, range, _)| self.read_span(*blob, range.clone())).collect();
            for ((blob, _, state), outcome) in some.iter().zip(join_all(reads).await) {
                match outcome {
                    Err(error) if error.is_damage() => {
                        message.push(DAMAGED, describe(*blob, &error).as_bytes())
                    }
                    bytes => message.push(state, &bytes?),
                }
            }
        }
        // Looked at last, so that what was collected after a lapse is not taken for damage.
        self.metadata.get(&keys::backup_holds().number(id)).await?.ok_or_else(lapsed)?;
        Ok(message.seal())
    }

    async fn read_span(&self, blob: BlobId, range: Range<u64>) -> weirgate_store::Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity((range.end - range.start) as usize);
        let mut reader = self.blobs.reader(blob, range).await?;
        while let Some(piece) = reader.next().await? {
            bytes.extend_from_slice(&piece);
            tokio::task::yield_now().await;
        }
        Ok(bytes)
    }
}

/// Garbage is left out, and so is what only concerns this copy of the store.
async fn is_copied(snapshot: &(dyn Snapshot + 'static), key: &Key) -> Result<bool> {
    Ok(match key.space() {
        Some(Space::Garbage) => false,
        Some(Space::PartList) => {
            let upload = KeyReader::new(key.as_bytes()).number()?;
            match snapshot.get(&keys::garbage(upload)).await {
                Err(weirgate_store::Error::Damaged(_)) => false,
                queued => queued?.is_none(),
            }
        }
        Some(Space::System) => {
            ![keys::system("version"), keys::scrub()].contains(key)
                && !keys::backup_holds().range().contains(key)
                && !Blobs::is_placement(key)
        }
        _ => !Blobs::is_placement(key),
    })
}

/// A command that has died must not keep its snapshot alive.
async fn release_when_lapsed(engine: Weak<Engine>, id: u64) {
    loop {
        tokio::time::sleep(Duration::from_secs(5)).await;
        let Some(engine) = engine.upgrade().filter(|engine| engine.snapshots.0.lock().contains_key(&id))
        else {
            return;
        };
        let hold = engine.metadata.record::<u64>(&keys::backup_holds().number(id)).await;
        if !hold.is_ok_and(|hold| hold.is_some_and(|(_, until)| until > engine.now().seconds())) {
            engine.snapshots.0.lock().remove(&id);
        }
    }
}
