//! A manifest is replicated as the data of its segments, so they must not expire before it has been sent.
//!
//! Queueing a manifest leaves a task, which puts a hold on each prefix that its segments have. A hold counts
//! for as long as its manifest is awaited.

use std::sync::Arc;

use weirgate_model::{Bucket, Object, bounds};
use weirgate_store::{Key, Space};

use super::Outbox;
use crate::tasks::{SegmentHold, Task};
use crate::{Result, Txn, keys};

impl Outbox<'_> {
    /// Deletes the holds whose manifests have arrived, or are gone.
    pub async fn forget_old_holds(self) -> Result<()> {
        let mut txn = self.engine.begin();
        let mut rest = Key::new(Space::SegmentHold).range();
        while let Some(page) = self.engine.begin().next_page::<()>(&mut rest).await? {
            for (place, hold) in
                txn.get_all::<SegmentHold>(page.into_iter().map(|(place, ())| place).collect()).await?
            {
                if let Some(hold) = hold
                    && txn.awaited_manifest(&hold).await?.is_none()
                {
                    txn.delete(place);
                }
            }
            // What a conflict leaves is still there in the next run.
            txn.try_commit().await?;
        }
        Ok(())
    }
}

impl Txn {
    /// `manifest` is being queued for replication.
    pub(super) async fn queue_hold(&mut self, home: &Bucket, key: &str, manifest: &Object) -> Result<()> {
        if !self.engine.outbox().keeps_times().await? {
            return Ok(());
        }
        let hold = SegmentHold {
            home: home.id,
            address: home.address.clone(),
            key: key.into(),
            sequence: manifest.sequence,
        };
        self.queue(&Task::HoldSegments(hold)).await
    }

    /// Whether the current version of `key` may be a segment of a manifest that has yet to be sent.
    pub(super) async fn is_held(&self, bucket: &Bucket, key: &str) -> Result<bool> {
        if !bucket.has_segments {
            return Ok(false);
        }
        let holds = self.under_prefixes_of::<SegmentHold>(keys::segment_holds(bucket.id), key).await?;
        for (_, hold) in &holds {
            if self.awaited_manifest(hold).await?.is_some() {
                return Ok(true);
            }
        }
        // There may be more than were read.
        Ok(holds.len() >= bounds::MANIFESTS_SHARING_SEGMENTS)
    }

    pub(crate) async fn awaited_manifest(&self, hold: &SegmentHold) -> Result<Option<(Arc<Bucket>, Object)>> {
        let address =
            self.peek(&keys::moved_bucket(hold.home)).await?.unwrap_or_else(|| hold.address.clone());
        let home = self.engine.buckets().bucket(&address).await?.filter(|home| home.id == hold.home);
        let Some(home) = home else { return Ok(None) };
        match self.engine.outbox().version_by_sequence(&home, &hold.key, hold.sequence).await? {
            Some((manifest, _)) if self.is_awaited(&home, &hold.key, &manifest).await? => {
                Ok(Some((home, manifest)))
            }
            _ => Ok(None),
        }
    }
}
