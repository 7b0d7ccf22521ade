//! The gateway's side of a backup.
//!
//! A session has a snapshot of the records, and a [`BackupHold`] that keeps the garbage collector from their blobs.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, Weak};
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use parking_lot::Mutex;
use weirgate_engine::raw::{BackupHold, Origin, keys};
use weirgate_engine::{Engine, Error, Result, Txn};
use weirgate_model::bounds::BACKUPS;
use weirgate_model::{BlobId, Invalid, Sealed, Timestamp};

use super::message::{DAMAGED, MORE, Message, WHOLE};
use super::spool::Spool;
use super::{BlobRequest, Session};
use crate::damage::describe;

/// A backup that is not renewed for this long is over.
pub const HOLD_SECONDS: u64 = 60;
/// One answer has at most this many blobs,
pub(super) const REQUEST_BLOBS: usize = 1000;
/// and this many bytes of them.
const REQUEST_BYTES: u64 = 8 << 20;
/// Blobs that are read side by side.
const AT_ONCE: usize = 16;
pub(super) const PROOF: &[u8] = b"\0backup";

/// Of the backups whose blobs have yet to be asked for.
type Spools = Mutex<HashMap<u64, Arc<Spool>>>;

/// The backups that commands are taking from this gateway.
pub struct Backups {
    engine: Arc<Engine>,
    spools: Arc<Spools>,
}

fn lapsed() -> Error {
    Invalid("this backup has lapsed, or the gateway has restarted; run it again".into()).into()
}

impl Backups {
    pub(crate) fn new(engine: Arc<Engine>) -> Self {
        Self { engine, spools: Arc::default() }
    }

    /// `proof` is that of the backup which this one is to replace. One backup at a time may name an `archive`.
    pub async fn begin(&self, proof: Option<&str>, archive: Option<&str>) -> Result<Session> {
        let origin = Origin::read(self.engine.raw().metadata()).await?;
        let mark = [PROOF, &origin.lineage.to_be_bytes()].concat();
        if let Some(proof) = proof.filter(|proof| *proof != origin.proof) {
            let found =
                hex::decode(proof).ok().and_then(|bytes| self.engine.raw().sealer().open(&Sealed(bytes)));
            Invalid::unless(found == Some(mark.clone()), || {
                "the place holds a backup of another installation, or of another copy of this one; \
                 choose another folder or prefix"
                    .into()
            })?;
        }
        self.engine.usage().flush_usage().await?;
        let id = self.engine.new_id().await?;
        self.engine.begin().transact(|txn| Box::pin(self.add_hold(txn, id, archive))).await?;
        let snapshot = self.engine.raw().metadata().snapshot().await?;
        let time = self.engine.now().to_string();
        self.spools.lock().insert(id, Spool::start(&self.engine, id, snapshot.into()));
        tokio::spawn(release_when_lapsed(Arc::downgrade(&self.engine), Arc::downgrade(&self.spools), id));
        tracing::info!(id, "a backup has begun");
        let format = self.engine.format().in_use().await?;
        Ok(Session { format, id, time, proof: hex::encode(self.engine.raw().sealer().seal(&mark).0) })
    }

    async fn add_hold(&self, txn: &mut Txn, id: u64, archive: Option<&str>) -> Result<()> {
        if self.engine.raw().count_backup_holds().await? >= BACKUPS {
            return Err(Error::Unavailable(format!("{BACKUPS} backups are running; try again later")));
        }
        let running = txn.raw().scan::<BackupHold>(&keys::backup_holds().range(), usize::MAX).await?;
        if archive.is_some() && running.iter().any(|(_, hold)| hold.archive.as_deref() == archive) {
            let why = format!(
                "another backup into that place is running, or died in the last {HOLD_SECONDS} seconds"
            );
            return Err(Error::Unavailable(why));
        }
        // Of two that begin together, only one commits.
        txn.raw().get::<u64>(&keys::system("backup-began")).await?;
        txn.raw().put(keys::system("backup-began"), &id);
        let hold = BackupHold {
            until: self.engine.now().seconds() + HOLD_SECONDS,
            archive: archive.map(Into::into),
        };
        txn.raw().put(keys::backup_holds().number(id), &hold);
        Ok(())
    }

    pub async fn renew(&self, id: u64) -> Result<()> {
        let key = keys::backup_holds().number(id);
        let mut txn = self.engine.begin();
        let hold = txn.raw().get::<BackupHold>(&key).await?.ok_or_else(lapsed)?;
        txn.raw().put(key, &BackupHold { until: self.engine.now().seconds() + HOLD_SECONDS, ..hold });
        txn.commit().await
    }

    /// `completed` is the moment that it shows, if it has been completed.
    pub async fn end(&self, id: u64, completed: Option<Timestamp>) -> Result<()> {
        self.spools.lock().remove(&id);
        let mut txn = self.engine.begin();
        txn.raw().delete(keys::backup_holds().number(id));
        if let Some(time) = completed {
            txn.raw().put(keys::last_backup(), &time.min(self.engine.now()).micros());
        }
        txn.commit().await
    }

    /// A page of the snapshot. `from` is empty for the first, and each names the next.
    pub async fn records(&self, id: u64, from: &str) -> Result<Bytes> {
        let spool = self.spools.lock().get(&id).cloned().ok_or_else(lapsed)?;
        spool.page(from).await
    }

    pub async fn blobs(&self, id: u64, request: &BlobRequest) -> Result<Bytes> {
        self.spools.lock().remove(&id);
        let mut spans = Vec::new();
        let mut budget = REQUEST_BYTES;
        let mut offset = request.offset;
        for &blob in request.blobs.iter().take(REQUEST_BLOBS) {
            // Where there is no length, the read says why.
            let length = match self.engine.raw().blobs().length(BlobId(blob)).await {
                Err(error) if error.is_damage() => 0,
                length => length?,
            };
            let start = std::mem::take(&mut offset).min(length);
            let end = length.min(start + budget);
            spans.push((BlobId(blob), start..end, if end == length { WHOLE } else { MORE }));
            budget -= end - start;
            if budget == 0 {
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
        self.engine.raw().metadata().get(&keys::backup_holds().number(id)).await?.ok_or_else(lapsed)?;
        Ok(message.seal())
    }

    async fn read_span(&self, blob: BlobId, range: Range<u64>) -> weirgate_store::Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity((range.end - range.start) as usize);
        let mut reader = self.engine.raw().blobs().reader(blob, range).await?;
        while let Some(piece) = reader.next().await? {
            bytes.extend_from_slice(&piece);
            tokio::task::yield_now().await;
        }
        Ok(bytes)
    }
}

/// A command that has died must not keep its snapshot alive.
async fn release_when_lapsed(engine: Weak<Engine>, spools: Weak<Spools>, id: u64) {
    loop {
        tokio::time::sleep(Duration::from_secs(5)).await;
        let Some((engine, spools)) = engine.upgrade().zip(spools.upgrade()) else { return };
        if !spools.lock().contains_key(&id) {
            return;
        }
        let hold = engine.raw().metadata().record::<BackupHold>(&keys::backup_holds().number(id)).await;
        if !hold.is_ok_and(|hold| hold.is_some_and(|(_, hold)| hold.is_in_force(engine.now()))) {
            spools.lock().remove(&id);
        }
    }
}
