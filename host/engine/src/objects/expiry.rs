//! Objects that delete themselves at a time that their writer chose. Reads leave them out from that
//! second on, and a record in the order of those times has a job delete them.

use std::sync::Arc;

use weirgate_model::outbox::{Cause, Means};
use weirgate_model::{Bucket, BucketAddress, BucketId, ObjectKey, Timestamp};
use weirgate_store::{Key, KeyReader, Space};

use super::Deletion;
use crate::{Engine, Result, Txn, keys};

/// Objects in one commit.
const STEP: usize = 200;

impl Engine {
    /// Deletes the objects whose time has come. A step that fails holds up no later one.
    pub async fn delete_expired(self: &Arc<Self>) -> Result<()> {
        let later = Key::new(Space::Expiry).number(self.now().seconds() + 1);
        let (mut due, mut outcome) = (Key::new(Space::Expiry).range().ending_before(later), Ok(()));
        loop {
            let records = self.metadata.records::<BucketAddress>(&due, STEP).await?;
            let Some((last, _)) = records.last() else { return outcome };
            due = due.after(Some(last.clone()));
            let step = async {
                let mut txn = self.begin().caused_by(Cause { means: Means::Lifecycle, ..Cause::default() });
                for (record, address) in records {
                    txn.delete_if_expired(record, &address).await?;
                }
                // What a conflict leaves is still due in the next run.
                txn.try_commit().await.map(drop)
            };
            outcome = outcome.and(step.await);
        }
    }
}

impl Txn {
    /// Keeps the record in step with the current version of `key`.
    pub(super) fn move_expiry(
        &mut self,
        bucket: &Bucket,
        key: &str,
        from: Option<Timestamp>,
        to: Option<Timestamp>,
    ) {
        if let Some(time) = from {
            self.delete(keys::expiry(time.seconds(), bucket.id, key));
        }
        if let Some(time) = to {
            self.put(keys::expiry(time.seconds(), bucket.id, key), &bucket.address);
        }
    }

    async fn delete_if_expired(&mut self, record: Key, address: &BucketAddress) -> Result<()> {
        let mut fields = KeyReader::new(record.as_bytes());
        let (_due, id, key) = (fields.number()?, BucketId(fields.number()?), fields.text()?);
        let key = ObjectKey::new(&key)?;
        self.delete(record);
        let address = self.get(&keys::moved_bucket(id)).await?.unwrap_or_else(|| address.clone());
        let Some(bucket) = self.bucket(&address).await?.filter(|bucket| bucket.id == id) else {
            return Ok(());
        };
        let now = self.engine.now();
        if self.history(&bucket, &key).await?.current().is_some_and(|object| object.has_expired(now)) {
            self.delete_object(&bucket, &bucket.owner, &Deletion::of(key, None)).await?;
        }
        Ok(())
    }
}
