//! The tallies of overhead: checking them, and counting what was stored before there were any.

use std::ops::ControlFlow;
use std::sync::Arc;

use weirgate_model::{Bucket, BucketId, Head, Overhead, Record, Superseded, Tally, Upload, UserId};
use weirgate_store::{Key, KeyReader, Space};

use super::exam::Found;
use super::{Exam, Finding, Kind};
use crate::tasks::Task;
use crate::{Engine, Result, keys};

impl Engine {
    /// Does its work once, when no gateway of format 1 is left to write past the tallies.
    pub async fn count_old_overhead(self: &Arc<Self>) -> Result<()> {
        let mut txn = self.begin();
        if self.format_in_use().await? < 2 || txn.peek::<()>(&keys::overhead_counted()).await?.is_some() {
            return Ok(());
        }
        let mut rest = Key::new(Space::Bucket).range();
        while let Some(page) = txn.next_page::<()>(&mut rest).await? {
            for (key, ()) in page {
                while self.recount_bucket_overhead(&key).await?.is_continue() {}
            }
        }
        let owners = Key::new(Space::OwnedBucket);
        for mut rest in [owners.range(), Key::new(Space::Tally).text("user-overhead").range()] {
            while let Some((key, ())) = txn.scan(&rest, 1).await?.pop() {
                let mut fields = KeyReader::new(key.as_bytes());
                let is_tally = key.is_in(Space::Tally);
                if is_tally {
                    fields.text()?;
                }
                let user = UserId::new(&fields.text()?)?;
                rest.start = if is_tally { key.clone() } else { keys::owned_buckets(&user) }.past_prefix();
                while self.recount_user_overhead(&user).await?.is_continue() {}
            }
        }
        txn.put(keys::overhead_counted(), &());
        txn.commit().await
    }

    /// A tally stops at zero, so a delete beside the recount can leave it wrong. It is done when it agrees.
    async fn recount_bucket_overhead(self: &Arc<Self>, key: &Key) -> Result<ControlFlow<()>> {
        let mut exam = Exam::begin(self).await?;
        if let Some(bucket) = exam.snapshot.record::<Bucket>(key).await? {
            exam.count_bucket_overhead(key, &bucket).await?;
        }
        self.apply_any_remedy(exam).await
    }

    async fn recount_user_overhead(self: &Arc<Self>, user: &UserId) -> Result<ControlFlow<()>> {
        let mut exam = Exam::begin(self).await?;
        exam.count_user_overhead(user).await?;
        self.apply_any_remedy(exam).await
    }

    async fn apply_any_remedy(self: &Arc<Self>, exam: Exam<'_>) -> Result<ControlFlow<()>> {
        if !exam.has_remedy() {
            return Ok(ControlFlow::Break(()));
        }
        self.apply(exam.end().1).await.map(|_| ControlFlow::Continue(()))
    }
}

impl Exam<'_> {
    pub async fn has_counted_overhead(&self) -> Result<bool> {
        Ok(self.snapshot.get(&keys::overhead_counted()).await?.is_some())
    }

    pub async fn count_bucket_overhead(&mut self, key: &Key, bucket: &Bucket) -> Result<()> {
        let mut records = bucket.overhead();
        for space in [Space::Object, Space::Superseded, Space::Upload] {
            let mut rest = Key::new(space).number(bucket.id.0).range();
            while let Some(page) = self.snapshot.next_page(&mut rest).await? {
                for (place, value) in page {
                    records +=
                        self.overhead_of(space, &keys::object_of(place.as_bytes())?.1, &value?).await?;
                }
            }
        }
        let subject = Finding::new(Kind::Counter, "").of_bucket(&bucket.address);
        self.expect_overhead(keys::bucket_overhead(bucket.id), records, key, subject).await
    }

    async fn overhead_of(&self, space: Space, key: &str, value: &[u8]) -> Result<i64> {
        Ok(match space {
            Space::Object => Head::decode(value)?.current.overhead(key),
            Space::Superseded => Superseded::decode(value)?.object.overhead(key),
            _ => {
                let (upload, mut parts) = (Upload::decode(value)?, 0);
                self.snapshot.each(keys::parts(upload.id).range(), |()| parts += 1).await?;
                upload.overhead(key) + parts * Overhead::OF_PART
            }
        })
    }

    /// It rests on the tallies of the user's buckets, and of those that await their purge.
    pub async fn count_user_overhead(&mut self, user: &UserId) -> Result<()> {
        let mut buckets = Vec::<BucketId>::new();
        self.each_bucket_of(user, |_, bucket| buckets.push(bucket.id)).await?;
        let gather = |task| match task {
            Task::Purge { bucket, owner, .. } if owner == *user => buckets.push(bucket),
            _ => {}
        };
        self.snapshot.each(Key::new(Space::Task).range(), gather).await?;
        let mut records = 0;
        for id in buckets {
            let tally = self.snapshot.record::<Tally>(&keys::bucket_overhead(id)).await?;
            records += Overhead::in_tally(tally.unwrap_or_default()).records;
        }
        let subject = Finding::new(Kind::Counter, "").of_user(user);
        self.expect_overhead(keys::user_overhead(user), records, &keys::user(user), subject).await
    }

    /// No index leads to one customer's parcels, so their share is checked only while no queue holds any.
    async fn expect_overhead(
        &mut self,
        tally: Key,
        records: i64,
        ground: &Key,
        subject: Finding,
    ) -> Result<()> {
        let recorded = match self.find::<Tally>(&tally).await? {
            Found::Sound(found) => Overhead::in_tally(found).queued.max(0),
            Found::Absent | Found::Damaged => 0,
        };
        let outbox = Key::new(Space::Outbox).range();
        let is_busy = recorded > 0 && !self.snapshot.page(&outbox).await?.is_empty();
        let counted = Overhead { records, queued: if is_busy { recorded } else { 0 } };
        self.expect_tally(tally, counted.as_change(), &[ground], subject).await
    }
}
