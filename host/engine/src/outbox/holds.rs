//! A manifest is replicated as the data of its segments, so they must not expire before it has been sent.
//!
//! Queueing a manifest leaves a task, which puts a hold on each prefix that its segments have. A hold counts
//! for as long as its manifest is awaited.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use weirgate_model::swift::{self, Manifest};
use weirgate_model::{Bucket, BucketAddress, BucketId, Object, Record, bounds};
use weirgate_store::{Key, Space};

use crate::tasks::Task;
use crate::{Engine, Result, Txn, keys};

/// Names a manifest.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Hold {
    home: BucketId,
    address: BucketAddress,
    key: String,
    sequence: u64,
}

impl Record for Hold {}

impl Engine {
    /// Deletes the holds whose manifests have arrived, or are gone.
    pub async fn forget_old_holds(self: &Arc<Self>) -> Result<()> {
        let (mut txn, mut rest) = (self.begin(), Key::new(Space::SegmentHold).range());
        while let Some(page) = self.begin().next_page::<()>(&mut rest).await? {
            for (place, hold) in
                txn.get_all::<Hold>(page.into_iter().map(|(place, ())| place).collect()).await?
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

    /// For a manifest that cannot be sent.
    pub async fn release_segments(self: &Arc<Self>, home: &Bucket, manifest: &Object) -> Result<()> {
        let mut txn = self.begin();
        for (container, prefix) in self.segment_prefixes(home, manifest.clone()).await? {
            let Some(segments) = self.segment_bucket(home, &container).await? else { continue };
            let place = keys::segment_hold(segments.id, &prefix, home.id, manifest.sequence);
            if txn.peek::<()>(&place).await?.is_some() {
                txn.delete(place);
            }
        }
        txn.commit().await
    }

    /// The containers and prefixes that cover a manifest's segments. Those of a static one are their folders.
    async fn segment_prefixes(
        self: &Arc<Self>,
        home: &Bucket,
        manifest: Object,
    ) -> Result<BTreeSet<(String, String)>> {
        if let Some(Manifest::Dynamic { container, prefix }) = &manifest.attributes.manifest {
            return Ok([(container.clone(), prefix.clone())].into());
        }
        let (mut prefixes, mut pending, mut seen) = (BTreeSet::new(), vec![manifest], BTreeSet::new());
        while let Some(manifest) = pending.pop().filter(|_| prefixes.len() < bounds::LARGE_OBJECT_SEGMENTS) {
            for segment in self.segments_of(&manifest).await? {
                let (container, key) = swift::split_path(&segment.name);
                let folder = key.rfind('/').map_or(key, |slash| &key[..=slash]);
                prefixes.insert((container.into(), folder.into()));
                if segment.sub_slo
                    && seen.insert(segment.name.clone())
                    && let Some(bucket) = self.segment_bucket(home, container).await?
                {
                    pending.extend(self.stored_current(&bucket, key).await?);
                }
            }
        }
        Ok(prefixes)
    }
}

impl Txn {
    /// `manifest` is being queued for replication.
    pub(super) async fn queue_hold(&mut self, home: &Bucket, key: &str, manifest: &Object) -> Result<()> {
        if !self.engine.keeps_times().await? {
            return Ok(());
        }
        let hold = Hold {
            home: home.id,
            address: home.address.clone(),
            key: key.into(),
            sequence: manifest.sequence,
        };
        self.queue(&Task::HoldSegments(hold)).await
    }

    pub(crate) async fn hold_segments(&mut self, hold: &Hold) -> Result<()> {
        let Some((home, manifest)) = self.awaited_manifest(hold).await? else { return Ok(()) };
        let prefixes = match self.engine.segment_prefixes(&home, manifest).await {
            // What cannot be read cannot be sent either, and shows as failed.
            Err(error) if !error.is_outage() => return Ok(()),
            outcome => outcome?,
        };
        for (container, prefix) in prefixes {
            let Some(found) = self.engine.segment_bucket(&home, &container).await? else { continue };
            let Some(segments) = self.bucket(&found.address).await? else { continue };
            self.put(keys::segment_hold(segments.id, &prefix, home.id, hold.sequence), hold);
            if !segments.has_segments {
                self.save_bucket(Bucket { has_segments: true, ..Bucket::clone(&segments) }).await?;
            }
        }
        Ok(())
    }

    /// Whether the current version of `key` may be a segment of a manifest that has yet to be sent.
    pub(super) async fn is_held(&self, bucket: &Bucket, key: &str) -> Result<bool> {
        if !bucket.has_segments {
            return Ok(false);
        }
        let holds = self.under_prefixes_of::<Hold>(keys::segment_holds(bucket.id), key).await?;
        for (_, hold) in &holds {
            if self.awaited_manifest(hold).await?.is_some() {
                return Ok(true);
            }
        }
        // There may be more than were read.
        Ok(holds.len() >= bounds::MANIFESTS_SHARING_SEGMENTS)
    }

    async fn awaited_manifest(&self, hold: &Hold) -> Result<Option<(Arc<Bucket>, Object)>> {
        let address =
            self.peek(&keys::moved_bucket(hold.home)).await?.unwrap_or_else(|| hold.address.clone());
        let home = self.engine.bucket(&address).await?.filter(|home| home.id == hold.home);
        let Some(home) = home else { return Ok(None) };
        match self.engine.version_by_sequence(&home, &hold.key, hold.sequence).await? {
            Some((manifest, _)) if self.is_awaited(&home, &hold.key, &manifest).await? => {
                Ok(Some((home, manifest)))
            }
            _ => Ok(None),
        }
    }
}
