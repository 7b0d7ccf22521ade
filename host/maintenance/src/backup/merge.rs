//! The gateway's side of restoring one user or one bucket. It only adds what is missing.
//!
//! Data gets new blobs, since the old ids may be waiting in the garbage queue. No credential comes back,
//! since any of them may have been revoked after the backup.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::try_join_all;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::time::Instant;
use weirgate_model::audit::Actor;
use weirgate_model::bounds::BACKUPS;
use weirgate_model::replication::Trail;
use weirgate_model::{
    Bucket, BucketAddress, Content, Invalid, ObjectKey, Record, Sealed, Timestamp, UploadId, User, UserId,
};
use weirgate_store::{BlobWriter, StagedBlob};

use super::{HOLD_SECONDS, message};
use weirgate_engine::raw::StoredVersion;
use weirgate_engine::{Engine, Error, Result};

/// The pairs of a message of versions. The data of a version's blobs comes before it, in order.
pub(super) const DATA: &[u8] = b"data";
pub(super) const BLOB_END: &[u8] = b"end";
pub(super) const VERSION: &[u8] = b"version";
/// In place of a version whose data has turned out to be damaged.
pub(super) const DISCARD: &[u8] = b"discard";

#[derive(Serialize, Deserialize)]
pub(super) struct BucketRequest {
    pub bucket: Bucket,
    /// Tells its owner from a later user of that id.
    pub owner_created: Option<Timestamp>,
    pub new_address: Option<BucketAddress>,
    pub new_owner: Option<UserId>,
}

impl Record for BucketRequest {}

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

fn invalid(why: &str) -> Error {
    Invalid(why.into()).into()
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
            "user" => json!(self.restore_user(User::decode(body)?, by).await?),
            "bucket" => {
                let request = BucketRequest::decode(body)?;
                let old = request.bucket.clone();
                let is_moved = request.new_address.is_some() || request.new_owner.is_some();
                let (bucket, is_new) = self.restore_bucket(request, is_moved, by).await?;
                session.is_private = is_moved || (bucket.id != old.id && !has_same_access(&bucket, &old));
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

    /// Answers whether the user was missing.
    async fn restore_user(&self, user: User, by: Actor) -> Result<bool> {
        let mut txn = self.engine.begin();
        loop {
            match txn.user(&user.id).await? {
                Some(present) if present.created == user.created => return Ok(false),
                Some(_) => return Err(reused_id(&user.id)),
                None => {}
            }
            let mut revived =
                User { system: false, keys: Vec::new(), caps: Default::default(), ..user.clone() };
            revived.swift.temp_url_keys = Default::default();
            if let Some(email) = &user.email
                && txn.user_by_email(email).await?.is_some()
            {
                revived.email = None;
            }
            txn.raw().revive_user(revived).await?;
            txn.audit(by.clone(), Some("restored from a backup".into())).await?;
            if txn.try_commit().await? {
                return Ok(true);
            }
        }
    }

    /// Gives the bucket to restore into, and whether it was missing.
    async fn restore_bucket(
        &self,
        request: BucketRequest,
        is_private: bool,
        by: Actor,
    ) -> Result<(Bucket, bool)> {
        let BucketRequest { bucket: old, owner_created, new_address, new_owner } = request;
        new_address.iter().try_for_each(BucketAddress::check_s3_rules)?;
        let is_renamed = new_address.is_some();
        let address = new_address.unwrap_or_else(|| old.address.clone());
        let mut txn = self.engine.begin();
        loop {
            let present = txn.bucket(&address).await?;
            let is_same = present.as_ref().is_some_and(|present| present.id == old.id && new_owner.is_none());
            let owner = new_owner.clone().unwrap_or_else(|| old.owner.clone());
            match txn.user(&owner).await? {
                _ if is_same => {}
                Some(user) if new_owner.is_some() || Some(user.created) == owner_created => {}
                Some(_) => return Err(reused_id(&owner)),
                None if new_owner.is_some() => return Err(Error::NoSuchUser),
                None => {
                    let why = format!(
                        "its owner {:?} is gone; restore them with --user, or give --owner",
                        owner.as_str()
                    );
                    return Err(invalid(&why));
                }
            }
            let (bucket, is_new) = match present {
                Some(present) if is_same || present.owner == owner => {
                    // One that an earlier run has made has the old one's date.
                    let is_taken = is_renamed && present.created != old.created;
                    if !is_same && (is_taken || shares_more(&present, &old)) {
                        let name = address.to_string();
                        return Err(invalid(&format!(
                            "{name:?} is another bucket, or is shared more widely; give a free name in --as"
                        )));
                    }
                    (Bucket::clone(&present), false)
                }
                Some(_) => {
                    let why = format!(
                        "the bucket {:?} is another user's now; restore it with --bucket and --as",
                        address.to_string()
                    );
                    return Err(invalid(&why));
                }
                None => {
                    let bucket =
                        remade(&old, self.engine.buckets().draft_bucket(address.clone(), owner).await?, is_private);
                    txn.raw().add_bucket(&bucket);
                    (bucket, true)
                }
            };
            let stated =
                format!("bucket {address}: objects restored from a backup of bucket {}", old.address);
            txn.audit(by.clone(), Some(stated)).await?;
            if txn.try_commit().await? {
                return Ok((bucket, is_new));
            }
        }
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
        let mut txn = self.engine.begin();
        loop {
            let bucket = txn.raw().same_bucket(bucket).await?;
            let mut added = Vec::new();
            for (version, blobs) in &versions {
                added.push(txn.raw().reinstate_version(&bucket, version, blobs).await?);
            }
            let outcome = txn.try_commit().await;
            if matches!(outcome, Ok(false)) {
                continue;
            }
            // A commit that storage has failed may stand all the same.
            let may_stand = matches!(outcome, Ok(_) | Err(Error::Storage(_) | Error::DiskFull));
            let mut merged = Merged::default();
            for ((version, blobs), is_added) in versions.into_iter().zip(added) {
                if is_added && may_stand {
                    blobs.into_iter().for_each(StagedBlob::keep);
                    merged.versions += 1;
                    merged.bytes += version.object.size;
                } else {
                    merged.kept += 1;
                }
            }
            return outcome.map(|_| merged);
        }
    }
}

impl RestoreSession {
    fn bucket(&self) -> Result<&Bucket> {
        self.bucket.as_ref().ok_or_else(|| invalid("a restore names its bucket first"))
    }
}

fn reused_id(id: &UserId) -> Error {
    invalid(&format!(
        "another user has the id {:?} now; restore each bucket with --bucket and --owner",
        id.as_str()
    ))
}

fn has_same_access(a: &Bucket, b: &Bucket) -> bool {
    (&a.policy, &a.acl, a.public_access, a.ownership) == (&b.policy, &b.acl, b.public_access, b.ownership)
}

/// Whether even private objects in `present` could reach someone whom `old` kept out.
fn shares_more(present: &Bucket, old: &Bucket) -> bool {
    let destinations = |bucket: &Bucket| {
        let setup = bucket.replication.as_ref()?;
        Some((setup.site.url().map(String::from), Vec::from_iter(setup.queues.keys().cloned())))
    };
    let grants = present.policy.is_some() || present.acl != Default::default();
    (grants && !has_same_access(present, old))
        || (present.replication.is_some() && destinations(present) != destinations(old))
}

/// Lifecycle rules would delete the objects again, and the queues of replication and events are gone.
fn remade(old: &Bucket, new: Bucket, is_private: bool) -> Bucket {
    let versioning = old.versioning;
    let lock = old.lock;
    let encryption = old.encryption.clone();
    if is_private {
        return Bucket { versioning, lock, encryption, created: old.created, ..new };
    }
    let Bucket { id, lifecycle, replication, notifications, .. } = new;
    let mut bucket = Bucket { id, lifecycle, replication, notifications, ..old.clone() };
    bucket.swift.temp_url_keys = Default::default();
    bucket
}
