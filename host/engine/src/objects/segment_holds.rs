//! Placing and releasing the holds on a manifest's segments, which takes reading the manifest.
//! `outbox::holds` says when a hold counts.

use std::collections::BTreeSet;

use weirgate_model::swift::{self, Manifest};
use weirgate_model::{Bucket, Object, bounds};

use super::Objects;
use crate::tasks::SegmentHold;
use crate::{Result, Txn, keys};

impl Objects<'_> {
    /// For a manifest that cannot be sent.
    pub async fn release_segments(self, home: &Bucket, manifest: &Object) -> Result<()> {
        let mut txn = self.engine.begin();
        for (container, prefix) in self.segment_prefixes(home, manifest.clone()).await? {
            let Some(segments) = self.engine.buckets().segment_bucket(home, &container).await? else {
                continue;
            };
            let place = keys::segment_hold(segments.id, &prefix, home.id, manifest.sequence);
            if txn.peek::<()>(&place).await?.is_some() {
                txn.delete(place);
            }
        }
        txn.commit().await
    }

    /// The containers and prefixes that cover a manifest's segments. Those of a static one are their folders.
    async fn segment_prefixes(self, home: &Bucket, manifest: Object) -> Result<BTreeSet<(String, String)>> {
        if let Some(Manifest::Dynamic { container, prefix }) = &manifest.attributes.manifest {
            return Ok([(container.clone(), prefix.clone())].into());
        }
        let mut prefixes = BTreeSet::new();
        let mut pending = vec![manifest];
        let mut seen = BTreeSet::new();
        while let Some(manifest) = pending.pop().filter(|_| prefixes.len() < bounds::LARGE_OBJECT_SEGMENTS) {
            for segment in self.segments_of(&manifest).await? {
                let (container, key) = swift::split_path(&segment.name);
                let folder = key.rfind('/').map_or(key, |slash| &key[..=slash]);
                prefixes.insert((container.into(), folder.into()));
                if segment.sub_slo
                    && seen.insert(segment.name.clone())
                    && let Some(bucket) = self.engine.buckets().segment_bucket(home, container).await?
                {
                    pending.extend(self.engine.outbox().stored_current(&bucket, key).await?);
                }
            }
        }
        Ok(prefixes)
    }
}

impl Txn {
    pub(crate) async fn hold_segments(&mut self, hold: &SegmentHold) -> Result<()> {
        let Some((home, manifest)) = self.awaited_manifest(hold).await? else { return Ok(()) };
        let prefixes = match self.engine.objects().segment_prefixes(&home, manifest).await {
            // What cannot be read cannot be sent either, and shows as failed.
            Err(error) if !error.is_outage() => return Ok(()),
            outcome => outcome?,
        };
        for (container, prefix) in prefixes {
            let Some(found) = self.engine.buckets().segment_bucket(&home, &container).await? else {
                continue;
            };
            let Some(segments) = self.bucket_beyond_reach(&found.address).await? else { continue };
            self.put(keys::segment_hold(segments.id, &prefix, home.id, hold.sequence), hold);
            if !segments.has_segments {
                self.save_bucket(Bucket { has_segments: true, ..Bucket::clone(&segments) }).await?;
            }
        }
        Ok(())
    }
}
