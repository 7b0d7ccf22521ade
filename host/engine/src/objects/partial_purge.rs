//! Erases the versions of a bucket that object lock does not keep, a few at a time.
//!
//! As when a whole bucket is purged, no event is sent and no replica is deleted.

use weirgate_model::{Bucket, Object, Superseded, Upload};
use weirgate_store::Key;

use crate::tasks::PartialPurge;
use crate::{Result, Txn, keys};

/// Each may have ten thousand parts.
const UPLOADS_AT_ONCE: usize = 16;

impl Txn {
    /// Looks at about `width` versions, and gives what is left. In the end it removes a bucket that is empty.
    pub(crate) async fn purge_some(
        &mut self,
        mut purge: PartialPurge,
        width: usize,
    ) -> Result<Option<PartialPurge>> {
        let is_meant = |bucket: &Bucket| (bucket.id, bucket.transferred) == (purge.bucket, purge.transferred);
        let Some(bucket) = self.bucket(&purge.address).await?.filter(|bucket| is_meant(bucket)) else {
            return Ok(None);
        };
        self.change_context.job = Some("purge");
        let position = Key::from_bytes(&purge.position);
        let heads =
            self.scan::<()>(&keys::heads(bucket.id).range().starting_at(position.clone()), width).await?;
        if !heads.is_empty() {
            let mut left = width;
            for (head, ()) in heads {
                let below = if head == position { purge.below } else { u64::MAX };
                let (_, key) = keys::object_of(head.as_bytes())?;
                let rest = self.purge_versions(&bucket, &key, purge.before, below, &mut left).await?;
                purge.below = rest.unwrap_or(u64::MAX);
                purge.position = if rest.is_some() { head } else { head.successor() }.as_bytes().into();
                if left == 0 {
                    break;
                }
            }
            return Ok(Some(purge));
        }
        let uploads = keys::uploads(bucket.id).range().starting_at(position);
        let uploads = self.scan::<Upload>(&uploads, UPLOADS_AT_ONCE).await?;
        if uploads.is_empty() {
            if self.is_empty(keys::heads(bucket.id).range()).await? {
                self.discard_bucket(&bucket).await?;
            }
            return Ok(None);
        }
        for (record, upload) in uploads {
            if upload.id.0 < purge.before {
                self.abort_upload(&bucket, &keys::object_of(record.as_bytes())?.1, upload.id).await?;
            }
            purge.position = record.successor().as_bytes().into();
        }
        Ok(Some(purge))
    }

    /// Answers with the last sequence that is done, unless the whole key is.
    async fn purge_versions(
        &mut self,
        bucket: &Bucket,
        key: &str,
        before: u64,
        below: u64,
        left: &mut usize,
    ) -> Result<Option<u64>> {
        let now = self.engine.clock().trusted_now();
        let may_go =
            |object: &Object| object.sequence < before && object.attributes.lock.allows_deletion(now, false);
        let mut history = self.history(bucket, key).await?;
        let done = keys::superseded(bucket.id, key, below);
        let rest = keys::superseded_all(bucket.id, key).range().after(Some(done));
        let older = history.txn.values::<Superseded>(&rest, *left).await?;
        let reached = older.last().filter(|_| older.len() == *left).map(|old| old.object.sequence);
        *left = left.saturating_sub(older.len() + 1);
        let mut is_changed = false;
        for old in older.iter().filter(|old| may_go(&old.object)) {
            history.take_out(&old.object).await?;
            is_changed = true;
        }
        // Versions that are kept end up under a marker, or old content would be served again.
        if let Some(current) =
            history.current().filter(|current| reached.is_none() && may_go(current)).cloned()
            && !(current.is_delete_marker() && history.older() > 0)
        {
            if history.older() > 0 {
                history.cover().await?;
            }
            history.take_out(&current).await?;
            is_changed = true;
        }
        if is_changed {
            history.save().await?;
        }
        Ok(reached)
    }
}
