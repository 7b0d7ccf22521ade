//! The gateway's side of restoring one user or one bucket. It only adds what is missing.
//!
//! Data gets new blobs, since the old ids may be waiting in the garbage queue.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::try_join_all;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::time::Instant;
use weirgate_engine::raw::StoredVersion;
use weirgate_engine::{Engine, Error, Result, Txn};
use weirgate_model::audit::Actor;
use weirgate_model::bounds::BACKUPS;
use weirgate_model::replication::Trail;
use weirgate_model::{Bucket, Content, ObjectKey, Record, Sealed, UploadId, User};
use weirgate_store::{BlobWriter, StagedBlob};

use super::owners::{BucketRequest, has_same_access, invalid, restore_bucket, restore_user};
use super::{HOLD_SECONDS, message};

/// The pairs of a message of versions. The data of a version's blobs comes before it, in order.
pub(super) const DATA: &[u8] = b"data";
pub(super) const BLOB_END: &[u8] = b"end";
pub(super) const VERSION: &[u8] = b"version";
/// In place of a version whose data has turned out to be damaged.
pub(super) const DISCARD: &[u8] = b"discard";

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Merged {
    pub versions: u64,
    pub bytes: u64,
    pub kept: u64,
}

/// The restores that commands are sending to this gateway.
pub struct Restores {
    engine: Arc<Engine>,
    /// With the time of their last step. One is taken out for the time of each step.
    sessions: Mutex<HashMap<u64, (Instant, RestoreSession)>>,
}

#[derive(Default)]
struct RestoreSession {
    bucket: Option<Bucket>,
    /// The objects go to another name or owner, or under other rules of access, so they grant nothing.
    is_private: bool,
    writer: Option<BlobWriter>,
    /// Those of the next version.
    blobs: Vec<tokio::task::JoinHandle<weirgate_store::Result<StagedBlob>>>,
}

impl Restores {
    pub(crate) fn new(engine: Arc<Engine>) -> Self {
        Self { engine, sessions: Mutex::default() }
    }

    /// `proof` is the backup's. Another installation's secrets would not open here.
    pub async fn begin(&self, proof: &str) -> Result<u64> {
        let opened =
            hex::decode(proof).ok().and_then(|bytes| self.engine.raw().sealer().open(&Sealed(bytes)));
        if !opened.is_some_and(|mark| mark.starts_with(super::sessions::PROOF)) {
            return Err(invalid("the backup is of another installation"));
        }
        let id = self.engine.new_id().await?;
        self.end_idle();
        let mut sessions = self.sessions.lock();
        if sessions.len() >= BACKUPS {
            return Err(Error::Unavailable(format!("{BACKUPS} restores are running; try again later")));
        }
        sessions.insert(id, (Instant::now(), RestoreSession::default()));
        Ok(id)
    }

    pub fn end(&self, id: u64) {
        self.sessions.lock().remove(&id);
    }

    pub(crate) fn end_idle(&self) {
        self.sessions.lock().retain(|_, (used, _)| used.elapsed() < Duration::from_secs(10 * HOLD_SECONDS));
    }

    /// A step that fails ends the restore.
    pub async fn step(&self, id: u64, step: &str, body: &[u8], by: Actor) -> Result<Value> {
        let session = self.sessions.lock().remove(&id);
        let (_, mut session) = session
            .ok_or_else(|| invalid("this restore has lapsed, or the gateway has restarted; run it again"))?;
        let answer = match step {
            "user" => {
                let user = User::decode(body)?;
                json!(self.engine.begin().transact(|txn| Box::pin(restore_user(txn, &user, &by))).await?)
            }
            "bucket" => {
                let request = BucketRequest::decode(body)?;
                let old = &request.bucket;
                let is_moved = request.new_address.is_some() || request.new_owner.is_some();
                let txn = self.engine.begin();
                let (bucket, is_new) =
                    txn.transact(|txn| Box::pin(restore_bucket(txn, &request, is_moved, &by))).await?;
                session.is_private = is_moved || (bucket.id != old.id && !has_same_access(&bucket, old));
                session.bucket = Some(bucket);
                json!(is_new)
            }
            "wanted" => json!(self.wanted_versions(session.bucket()?, body).await?),
            "versions" => json!(self.receive_versions(&mut session, body).await?),
            _ => return Err(invalid("a restore has no such step")),
        };
        self.sessions.lock().insert(id, (Instant::now(), session));
        Ok(answer)
    }

    async fn wanted_versions(&self, bucket: &Bucket, body: &[u8]) -> Result<Vec<bool>> {
        let mut txn = self.engine.begin();
        let mut wanted = Vec::new();
        let bucket = txn.raw().same_bucket(bucket).await?;
        for (_, version) in message::open(body)? {
            wanted.push(txn.raw().wants_version(&bucket, &StoredVersion::decode(version)?).await?);
        }
        Ok(wanted)
    }

    async fn receive_versions(&self, session: &mut RestoreSession, body: &[u8]) -> Result<Merged> {
        if self.engine.raw().blobs().is_nearly_full() {
            return Err(Error::DiskFull);
        }
        let mut finishing = Vec::new();
        for (kind, bytes) in message::open(body)? {
            match kind {
                DATA => {
                    let writer = match session.writer.take() {
                        Some(writer) => writer,
                        None => self.engine.raw().blobs().writer().await?,
                    };
                    session.writer.insert(writer).write(bytes).await?;
                }
                BLOB_END => {
                    session.blobs.extend(session.writer.take().map(|writer| tokio::spawn(writer.finish())))
                }
                VERSION => {
                    finishing.push((StoredVersion::decode(bytes)?, std::mem::take(&mut session.blobs)))
                }
                _ => (session.writer, session.blobs) = Default::default(),
            }
        }
        let mut versions = Vec::new();
        for (mut version, blobs) in finishing {
            let blobs = try_join_all(blobs).await.map_err(std::io::Error::other)?;
            let blobs = blobs.into_iter().collect::<Result<Vec<_>, _>>()?;
            self.adopt(&mut version, &blobs, session.is_private).await?;
            versions.push((version, blobs));
        }
        self.merge_versions(session.bucket()?, versions).await
    }

    /// Points a version at its new blobs.
    async fn adopt(&self, version: &mut StoredVersion, blobs: &[StagedBlob], is_private: bool) -> Result<()> {
        ObjectKey::new(&version.key)?;
        let mut ids = blobs.iter().map(StagedBlob::id);
        let mut next = || ids.next().ok_or_else(|| invalid("a version came without its data"));
        let object = &mut version.object;
        let encryption = &mut object.attributes.encryption;
        match &mut object.content {
            Content::Blob(blob) => {
                let old = std::mem::replace(blob, next()?);
                encryption.iter_mut().for_each(|of| of.encrypted_as = of.encrypted_as.or(Some(old)));
            }
            Content::Parts(list) => {
                *list = UploadId(self.engine.new_id().await?);
                for part in version.parts.iter_mut().filter(|part| part.blob.is_some()) {
                    let old = part.blob.replace(next()?);
                    part.encrypted_as = part.encrypted_as.or(old).filter(|_| encryption.is_some());
                }
            }
            Content::DeleteMarker | Content::Empty => {}
        }
        object.trail = Trail::default();
        if is_private {
            (object.attributes.acl, object.attributes.owner) = Default::default();
        }
        Ok(())
    }

    async fn merge_versions(
        &self,
        bucket: &Bucket,
        versions: Vec<(StoredVersion, Vec<StagedBlob>)>,
    ) -> Result<Merged> {
        // For each version, whether the attempt that was last sent to the store added it.
        let added = Mutex::new(Vec::new());
        let outcome =
            self.engine.begin().transact(|txn| Box::pin(add_versions(txn, bucket, &versions, &added))).await;
        // A commit that storage has failed may stand all the same.
        let may_stand = matches!(outcome, Ok(()) | Err(Error::Storage(_) | Error::DiskFull));
        let mut merged = Merged::default();
        for ((version, blobs), is_added) in versions.into_iter().zip(added.into_inner()) {
            if is_added && may_stand {
                blobs.into_iter().for_each(StagedBlob::keep);
                merged.versions += 1;
                merged.bytes += version.object.size;
            } else {
                merged.kept += 1;
            }
        }
        outcome.map(|()| merged)
    }
}

/// Fills `added` only if it succeeds.
async fn add_versions(
    txn: &mut Txn,
    bucket: &Bucket,
    versions: &[(StoredVersion, Vec<StagedBlob>)],
    added: &Mutex<Vec<bool>>,
) -> Result<()> {
    added.lock().clear();
    let bucket = txn.raw().same_bucket(bucket).await?;
    let mut outcomes = Vec::new();
    for (version, blobs) in versions {
        outcomes.push(txn.raw().reinstate_version(&bucket, version, blobs).await?);
    }
    *added.lock() = outcomes;
    Ok(())
}

impl RestoreSession {
    fn bucket(&self) -> Result<&Bucket> {
        self.bucket.as_ref().ok_or_else(|| invalid("a restore names its bucket first"))
    }
}
