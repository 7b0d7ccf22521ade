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
use serde::{Deserialize, Serialize};
use weirgate_model::bounds::{BACKUPS, CLOCK_JUMP_SECONDS};
use weirgate_model::{BlobId, Invalid, Record, Sealed, Timestamp};

use super::message::{DAMAGED, MORE, Message, WHOLE};
use super::restore::Origin;
use super::spool::Spool;
use super::{Loan, Order};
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
pub(super) const PROOF: &[u8] = b"\0backup";

/// Of the backups whose blobs have yet to be asked for.
#[derive(Default)]
pub(crate) struct Spools(Mutex<HashMap<u64, Arc<Spool>>>);

/// What keeps the collector from a running backup's blobs.
#[derive(Serialize, Deserialize)]
struct Hold {
    /// A second.
    until: u64,
    /// Names an archive that has no lock of its own.
    #[serde(with = "weirgate_model::Since::<2>")]
    archive: Option<String>,
}

impl Record for Hold {}

impl Hold {
    /// One that ends further ahead than a renewal reaches was made by a wrong clock.
    fn stands(&self, engine: &Engine) -> bool {
        (1..=CLOCK_JUMP_SECONDS).contains(&self.until.saturating_sub(engine.now().seconds()))
    }
}

fn lapsed() -> Error {
    Invalid("this backup has lapsed, or the gateway has restarted; run it again".into()).into()
}

impl Engine {
    /// `proof` is that of the backup which this one is to replace. One backup at a time may name an `archive`.
    pub async fn begin_backup(self: &Arc<Self>, proof: Option<&str>, archive: Option<&str>) -> Result<Loan> {
        let origin = self.metadata.record::<Origin>(&keys::system("restored")).await?;
        let origin = origin.map(|(_, origin)| origin).unwrap_or_default();
        let mark = [PROOF, &origin.line.to_be_bytes()].concat();
        if let Some(proof) = proof.filter(|proof| *proof != origin.proof) {
            let found = hex::decode(proof).ok().and_then(|bytes| self.sealer.open(&Sealed(bytes)));
            Invalid::unless(found == Some(mark.clone()), || {
                "the place holds a backup of another installation, or of another copy of this one; \
                 choose another folder or prefix"
                    .into()
            })?;
        }
        if self.running_backups().await? >= BACKUPS {
            return Err(Error::Unavailable(format!("{BACKUPS} backups are running; try again later")));
        }
        self.usage().flush_usage().await?;
        let (id, mut txn) = (self.new_id().await?, self.begin());
        let running = txn.values::<Hold>(&keys::backup_holds().range(), usize::MAX).await?;
        if archive.is_some() && running.iter().any(|hold| hold.archive.as_deref() == archive) {
            let why = format!(
                "another backup into that place is running, or died in the last {HOLD_SECONDS} seconds"
            );
            return Err(Error::Unavailable(why));
        }
        // Of two that begin together, only one commits.
        txn.get::<u64>(&keys::system("backup-began")).await?;
        txn.put(keys::system("backup-began"), &id);
        let hold = Hold { until: self.now().seconds() + HOLD_SECONDS, archive: archive.map(Into::into) };
        txn.put(keys::backup_holds().number(id), &hold);
        if !txn.try_commit().await? {
            return Box::pin(self.begin_backup(proof, archive)).await;
        }
        let (snapshot, time) = (self.metadata.snapshot().await?, self.now().to_string());
        self.spools.0.lock().insert(id, Spool::start(self, id, snapshot.into()));
        tokio::spawn(release_when_lapsed(Arc::downgrade(self), id));
        tracing::info!(id, "a backup has begun");
        let format = self.format_in_use().await?;
        Ok(Loan { format, id, time, proof: hex::encode(self.sealer.seal(&mark).0) })
    }

    pub async fn renew_backup(self: &Arc<Self>, id: u64) -> Result<()> {
        let (key, mut txn) = (keys::backup_holds().number(id), self.begin());
        let hold = txn.get::<Hold>(&key).await?.ok_or_else(lapsed)?;
        txn.put(key, &Hold { until: self.now().seconds() + HOLD_SECONDS, ..hold });
        txn.commit().await
    }

    /// `completed` is the moment that it shows, if it has been completed.
    pub async fn end_backup(self: &Arc<Self>, id: u64, completed: Option<Timestamp>) -> Result<()> {
        self.spools.0.lock().remove(&id);
        let mut txn = self.begin();
        txn.delete(keys::backup_holds().number(id));
        if let Some(time) = completed {
            txn.put(keys::last_backup(), &time.min(self.now()).micros());
        }
        txn.commit().await
    }

    /// A restored copy has another name than its original.
    pub(crate) async fn instance_name(&self) -> Result<String> {
        let origin = self.metadata.record::<Origin>(&keys::system("restored")).await?;
        Ok(format!("{:016x}", self.installation_id() ^ origin.map_or(0, |(_, origin)| origin.line)))
    }

    /// Ends the backups that have lapsed, and counts the rest.
    pub(crate) async fn running_backups(self: &Arc<Self>) -> Result<usize> {
        let (mut txn, mut running) = (self.begin(), 0);
        for (key, _) in txn.scan::<Hold>(&keys::backup_holds().range(), usize::MAX).await? {
            match txn.get::<Hold>(&key).await? {
                Some(hold) if hold.stands(self) => running += 1,
                _ => txn.delete(key),
            }
        }
        // A conflict is a renewal.
        Ok(if txn.try_commit().await? { running } else { running + 1 })
    }

    /// A page of the snapshot. `from` is empty for the first, and each names the next.
    pub async fn lend_records(&self, id: u64, from: &str) -> Result<Bytes> {
        let spool = self.spools.0.lock().get(&id).cloned().ok_or_else(lapsed)?;
        spool.page(from).await
    }

    pub async fn lend_blobs(&self, id: u64, order: &Order) -> Result<Bytes> {
        self.spools.0.lock().remove(&id);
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

/// A command that has died must not keep its snapshot alive.
async fn release_when_lapsed(engine: Weak<Engine>, id: u64) {
    loop {
        tokio::time::sleep(Duration::from_secs(5)).await;
        let Some(engine) = engine.upgrade().filter(|engine| engine.spools.0.lock().contains_key(&id)) else {
            return;
        };
        let hold = engine.metadata.record::<Hold>(&keys::backup_holds().number(id)).await;
        if !hold.is_ok_and(|hold| hold.is_some_and(|(_, hold)| hold.stands(&engine))) {
            engine.spools.0.lock().remove(&id);
        }
    }
}
