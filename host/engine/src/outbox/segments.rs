//! A dynamic manifest's data changes when its segments do, so it is then sent again.
//!
//! The sender leaves a watch on the segments' prefix before it reads them, and each change of a key in
//! their bucket looks for the watches on that key.

use std::sync::Arc;

use weirgate_model::outbox::OutboxTask;
use weirgate_model::swift::Manifest;
use weirgate_model::{Bucket, BucketAddress, BucketId, Invalid, Object, ObjectHead, Record, bounds};
use weirgate_store::{Key, KeyReader};

use super::Outbox;
use crate::{Result, Txn, keys};

impl Outbox<'_> {
    /// Has a manifest sent again whenever one of its segments changes from now on.
    pub async fn watch_segments(self, home: &Bucket, key: &str, manifest: &Object) -> Result<()> {
        let Some(Manifest::Dynamic { prefix, .. }) = &manifest.attributes.manifest else { return Ok(()) };
        let txn = self.engine.begin();
        txn.transact(|txn| {
            Box::pin(async move {
                if !self.keeps_times().await? {
                    return Ok(());
                }
                let Some((segments, watch)) = self.watch_of(home, key, manifest).await? else {
                    return Ok(());
                };
                if txn.get::<BucketAddress>(&watch).await?.is_some() {
                    return Ok(());
                }
                // Read before the count, so that a watch which is added meanwhile fails the commit.
                let segments = txn.same_bucket(&segments).await?;
                let most = bounds::MANIFESTS_SHARING_SEGMENTS;
                Invalid::unless(txn.watches_on(segments.id, prefix).await?.len() < most, || {
                    format!("at most {most} replicated manifests can share their segments")
                })?;
                txn.put(watch, &home.address);
                // Always rewritten, so that a segment's commit which has not seen the watch starts over.
                txn.save_bucket(Bucket { has_segments: true, ..Bucket::clone(&segments) }).await
            })
        })
        .await
    }

    /// The bucket of a dynamic manifest's segments, and the key of its watch.
    async fn watch_of(self, home: &Bucket, key: &str, object: &Object) -> Result<Option<(Arc<Bucket>, Key)>> {
        let Some(Manifest::Dynamic { container, prefix }) = &object.attributes.manifest else {
            return Ok(None);
        };
        Ok(self.engine.buckets().segment_bucket(home, container).await?.map(|segments| {
            let watch = keys::segment_watch(segments.id, prefix, home.id, key);
            (segments, watch)
        }))
    }
}

impl Txn {
    /// `manifest` is no longer the current version of its key, or names other segments now.
    pub(crate) async fn unwatch_segments(
        &mut self,
        home: &Bucket,
        key: &str,
        manifest: &Object,
    ) -> Result<()> {
        if let Some((_, watch)) = self.engine.outbox().watch_of(home, key, manifest).await? {
            self.delete(watch);
        }
        Ok(())
    }

    /// `segment` has got other data, or has been deleted.
    pub(crate) async fn follow_segment(
        &mut self,
        bucket: &Bucket,
        segment: &str,
        is_deleted: bool,
    ) -> Result<()> {
        for (watch, address) in self.watches_on(bucket.id, segment).await? {
            let mut fields = KeyReader::new(watch.as_bytes());
            let _segments = fields.number()?;
            let _prefix = fields.text()?;
            let id = BucketId(fields.number()?);
            let key = fields.text()?;
            if (id, &*key) == (bucket.id, segment) {
                continue;
            }
            let address = self.peek(&keys::moved_bucket(id)).await?.unwrap_or(address);
            let home = self
                .bucket_beyond_reach(&address)
                .await?
                .filter(|home| home.id == id && home.replication.is_some());
            match (home, self.get::<ObjectHead>(&keys::head(id, &key)).await?) {
                (Some(home), Some(head)) if head.current.attributes.manifest.is_some() => {
                    self.send_again(&home, &key, head, is_deleted).await?;
                }
                _ => self.delete(watch.clone()),
            }
        }
        Ok(())
    }

    async fn send_again(
        &mut self,
        home: &Bucket,
        key: &str,
        mut head: ObjectHead,
        for_a_delete: bool,
    ) -> Result<()> {
        let (Some(setup), manifest) = (&home.replication, &mut head.current) else { return Ok(()) };
        let mut deciding = setup.deciding(key, &manifest.attributes.tags);
        deciding.retain(|(queue, rule)| {
            manifest.trail.ticket(*queue).is_some() && (rule.deletes || !for_a_delete)
        });
        if deciding.is_empty() || manifest.has_expired(self.engine.now()) {
            return Ok(());
        }
        let as_of = self.engine.clock().time_after(Some(manifest.written()));
        self.stamp(manifest, as_of).await?;
        let task = OutboxTask::Copy { version: manifest.sequence, as_of };
        for (queue, _) in deciding {
            self.send_version(home, queue, key, manifest, task.clone()).await?;
        }
        self.put(keys::head(home.id, key), &head);
        Ok(())
    }

    async fn watches_on(&self, bucket: BucketId, name: &str) -> Result<Vec<(Key, BucketAddress)>> {
        self.under_prefixes_of(keys::segment_watches(bucket), name).await
    }

    /// The records whose key goes on from `base` with a prefix of `name`. It jumps over the others.
    pub(super) async fn under_prefixes_of<R: Record>(&self, base: Key, name: &str) -> Result<Vec<(Key, R)>> {
        let whole = base.clone().text(name);
        let mut rest = base.clone().range().ending_before(whole.clone().past_prefix());
        let mut found = Vec::new();
        while let Some((next, _)) = self.scan::<()>(&rest, 1).await?.pop() {
            let (_, prefix) = keys::object_of(next.as_bytes())?;
            if name.starts_with(&*prefix) {
                let same = base.clone().text(&prefix).range();
                found.extend(self.scan(&same, bounds::MANIFESTS_SHARING_SEGMENTS).await?);
                rest.start = same.end;
            } else {
                let shared = whole.as_bytes().iter().zip(next.as_bytes()).take_while(|(a, b)| a == b).count();
                rest.start = Key::from_bytes(&whole.as_bytes()[..=shared]);
            }
        }
        Ok(found)
    }
}
