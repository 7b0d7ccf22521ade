//! Reading and writing records in a transaction, and putting back what a backup holds.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use weirgate_model::{Bucket, Content, Object, Part, PartList, Record, Timestamp, User};
use weirgate_store::{Commit, Key, KeyRange, StagedBlob};

use crate::{Result, Txn, keys};

/// One version of an object, as a restore sends it to the gateway.
#[derive(Serialize, Deserialize)]
pub struct StoredVersion {
    pub key: String,
    pub object: Object,
    /// When it was superseded, if it was.
    pub since: Option<Timestamp>,
    pub parts: Vec<Part>,
}

impl Record for StoredVersion {}

impl StoredVersion {
    pub fn lacks_parts(&self) -> bool {
        matches!(self.object.content, Content::Parts(_)) && self.parts.is_empty()
    }
}

pub struct RawTxn<'a>(&'a mut Txn);

impl Txn {
    /// See [`crate::raw`].
    pub fn raw(&mut self) -> RawTxn<'_> {
        RawTxn(self)
    }
}

impl RawTxn<'_> {
    /// Reads a record. The commit fails if it has changed by then, or has appeared.
    pub async fn get<R: Record>(self, key: &Key) -> Result<Option<R>> {
        self.0.get(key).await
    }

    /// Reads a record that the commit does not depend on.
    pub async fn peek<R: Record>(self, key: &Key) -> Result<Option<R>> {
        self.0.peek(key).await
    }

    /// The first `limit` records of a range. The commit does not depend on them.
    pub async fn scan<R: Record>(self, range: &KeyRange, limit: usize) -> Result<Vec<(Key, R)>> {
        self.0.scan(range, limit).await
    }

    /// Takes a page of records off the front of `rest`.
    pub async fn next_page<R: Record>(self, rest: &mut KeyRange) -> Result<Option<Vec<(Key, R)>>> {
        self.0.next_page(rest).await
    }

    pub fn put(self, key: Key, record: &impl Record) {
        self.0.put(key, record);
    }

    pub fn delete(self, key: Key) {
        self.0.delete(key);
    }

    /// Puts `commit` in place of all that the transaction has read and written.
    pub fn replace_commit(self, commit: Commit) {
        self.0.commit = commit;
    }

    /// Creates a user who existed before, so the buckets that still carry their id are no obstacle.
    pub async fn revive_user(self, user: User) -> Result<()> {
        self.0.revive_user(user).await
    }

    /// Adds a bucket, however many its owner has.
    pub fn add_bucket(self, bucket: &Bucket) {
        self.0.add_bucket(bucket, None);
    }

    /// The bucket as it is now. It fails if the bucket has been removed, even if another has its name.
    pub async fn same_bucket(self, bucket: &Bucket) -> Result<Arc<Bucket>> {
        self.0.same_bucket(bucket).await
    }

    /// Makes a pass of the bucket's lifecycle rules due at once.
    pub fn schedule_lifecycle(self, bucket: &Bucket) {
        self.0.schedule_lifecycle(bucket, 0);
    }

    /// Whether [`RawTxn::reinstate_version`] would change anything.
    pub async fn wants_version(self, bucket: &Bucket, version: &StoredVersion) -> Result<bool> {
        let history = self.0.history(bucket, &version.key).await?;
        let ends_stand_in = version.since.is_none() && history.stand_in_for(&version.object).await?.is_some();
        Ok(ends_stand_in || history.lacks(&version.object).await?)
    }

    /// Puts a version back into its key's history, with `blobs` as its data. Answers whether it was missing.
    pub async fn reinstate_version(
        self,
        bucket: &Bucket,
        version: &StoredVersion,
        blobs: &[StagedBlob],
    ) -> Result<bool> {
        let mut history = self.0.history(bucket, &version.key).await?;
        let stand_in = history.stand_in_for(&version.object).await?.filter(|_| version.since.is_none());
        if let Some(marker) = &stand_in {
            history.take_out(marker).await?;
        }
        if !history.lacks(&version.object).await? {
            if stand_in.is_some() {
                history.save().await?;
            }
            return Ok(false);
        }
        history.reinstate(version.object.clone(), version.since).await?;
        history.save().await?;
        if let Content::Parts(list) = version.object.content {
            self.0.put(keys::part_list(list), &PartList(version.parts.clone()));
        }
        blobs.iter().for_each(|blob| blob.register(&mut self.0.commit));
        Ok(true)
    }
}
