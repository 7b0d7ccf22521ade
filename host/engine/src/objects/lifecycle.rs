//! Applies lifecycle rules. Each bucket that has some gets one pass a day, over the prefixes that
//! they name. A pass goes in steps, and each step's commit records how far it has come.

use std::collections::HashMap;

use weirgate_model::lifecycle::Schedule;
use weirgate_model::{Bucket, BucketId, ObjectHead, Upload};
use weirgate_store::{Key, KeyRange, Space};

use super::Objects;
use super::aging::Cursor;
use crate::buckets::{LifecyclePass, lifecycle_ranges};
use crate::stride::Stride;
use crate::{Result, Txn, keys};

/// The most keys or uploads that one step looks at.
const STEP: usize = 200;
/// A step takes up no further key once it has looked at this many older versions.
const VERSIONS: u64 = 1000;
/// How often a step starts over after a conflict before the next bucket has its turn.
const ATTEMPTS: usize = 8;

impl Objects<'_> {
    pub fn lifecycle_schedule<'a>(self, bucket: &'a Bucket, key: &'a str) -> Schedule<'a> {
        Schedule { rules: &bucket.lifecycle, key, day: self.engine.lifecycle_day }
    }

    /// Finishes the passes that are due. Buckets take turns, so neither a large one nor one that fails
    /// holds up another.
    pub async fn apply_lifecycles(self) -> Result<()> {
        let mut after = None;
        let mut advanced = false;
        let mut outcome = Ok(());
        let mut strides = HashMap::new();
        loop {
            let due = Key::new(Space::Lifecycle)
                .range()
                .ending_before(keys::lifecycle(self.engine.clock().trusted_now().seconds() + 1, BucketId(0)));
            let passes =
                self.engine.metadata.records::<LifecyclePass>(&due.after(after.clone()), STEP).await?;
            if passes.is_empty() && !std::mem::take(&mut advanced) {
                return outcome;
            }
            after = passes.last().map(|(key, _)| key.clone());
            for (key, _) in passes {
                let stride = strides.entry(key.clone()).or_insert(Stride::up_to(STEP));
                match self.advance_pass(&key, stride).await {
                    Ok(moved) => advanced |= moved,
                    Err(error) => outcome = Err(error),
                }
            }
        }
    }

    /// Answers whether a step was committed.
    async fn advance_pass(self, record: &Key, stride: &mut Stride) -> Result<bool> {
        let mut txn = self.begin_expiring("lifecycle");
        for _ in 0..ATTEMPTS {
            txn.lifecycle_step(record.clone(), stride.width()).await?;
            if stride.adjust(txn.try_commit().await?) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

impl Txn {
    async fn lifecycle_step(&mut self, record: Key, width: usize) -> Result<()> {
        let Some(pass) = self.get::<LifecyclePass>(&record).await? else { return Ok(()) };
        self.delete(record.clone());
        let Some(bucket) = self.bucket(&pass.address).await?.filter(|bucket| bucket.id == pass.bucket) else {
            return Ok(());
        };
        if let Some((key, cursor)) = Cursor::at(&pass.position) {
            let head = self.peek::<ObjectHead>(&keys::head(bucket.id, &key)).await?;
            let rest = match head {
                Some(head) => self.age_versions(&bucket, &key, &head, cursor).await?,
                None => None,
            };
            let reached = rest.map_or(keys::head(bucket.id, &key), |rest| rest.position(bucket.id, &key));
            self.put(record, &LifecyclePass { position: reached.as_bytes().into(), ..pass });
            return Ok(());
        }
        let uploads = keys::uploads(bucket.id);
        for range in lifecycle_ranges(&bucket) {
            let rest = range.after(Some(Key::from_bytes(&pass.position)));
            let reached = if rest.start < uploads {
                self.expire_objects(&bucket, &rest, width).await?
            } else {
                self.give_up_uploads(&bucket, &rest, width).await?
            };
            if let Some(key) = reached {
                self.put(record, &LifecyclePass { position: key.as_bytes().into(), ..pass });
                return Ok(());
            }
        }
        self.schedule_lifecycle(
            &bucket,
            self.engine.lifecycle_day.after(self.engine.clock().trusted_now(), 0).seconds(),
        );
        Ok(())
    }

    /// Answers how far it came, or `None` if the range is empty.
    async fn give_up_uploads(
        &mut self,
        bucket: &Bucket,
        range: &KeyRange,
        width: usize,
    ) -> Result<Option<Key>> {
        let mut reached = None;
        let mut aborted = 0;
        for (record, upload) in self.scan::<Upload>(range, width).await? {
            let (_, key) = keys::object_of(record.as_bytes())?;
            if self
                .engine
                .objects()
                .lifecycle_schedule(bucket, &key)
                .gives_up_upload(upload.initiated, self.engine.clock().trusted_now())
            {
                self.abort_upload(bucket, &key, upload.id).await?;
                aborted += 1;
            }
            reached = Some(record);
            // Each may have ten thousand parts.
            if aborted == 16 {
                break;
            }
        }
        Ok(reached)
    }

    /// Answers how far it came, or `None` if the range is empty.
    async fn expire_objects(
        &mut self,
        bucket: &Bucket,
        range: &KeyRange,
        width: usize,
    ) -> Result<Option<Key>> {
        let mut reached = None;
        let mut versions = 0;
        for (record, head) in self.scan::<ObjectHead>(range, width).await? {
            let (_, key) = keys::object_of(record.as_bytes())?;
            if let Some(rest) = self.age_versions(bucket, &key, &head, Cursor::START).await? {
                return Ok(Some(rest.position(bucket.id, &key)));
            }
            versions += head.older;
            reached = Some(record);
            if versions > VERSIONS {
                break;
            }
        }
        Ok(reached)
    }
}
