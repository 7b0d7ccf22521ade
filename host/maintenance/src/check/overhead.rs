//! The tallies of overhead: checking them, and counting what was stored before there were any.

use std::ops::ControlFlow;

use weirgate_engine::Result;
use weirgate_engine::raw::{self, keys};
use weirgate_model::{Bucket, BucketId, Overhead, Tally, UserId};
use weirgate_store::{Key, KeyReader, Space};

use super::checker::Found;
use super::{Checker, Checks, Finding, Kind};

impl Checks {
    /// Does its work once, when no gateway of format 1 is left to write past the tallies.
    pub(crate) async fn count_old_overhead(&self) -> Result<()> {
        let mut txn = self.engine.begin();
        if self.engine.format().in_use().await? < 2
            || txn.raw().peek::<()>(&keys::overhead_counted()).await?.is_some()
        {
            return Ok(());
        }
        let mut rest = Key::new(Space::Bucket).range();
        while let Some(page) = txn.raw().next_page::<()>(&mut rest).await? {
            for (key, ()) in page {
                while self.recount_bucket_overhead(&key).await?.is_continue() {}
            }
        }
        let owners = Key::new(Space::OwnedBucket);
        for mut rest in [owners.range(), Key::new(Space::Tally).text("user-overhead").range()] {
            while let Some((key, ())) = txn.raw().scan(&rest, 1).await?.pop() {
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
        txn.raw().put(keys::overhead_counted(), &());
        txn.commit().await
    }

    /// A tally stops at zero, so a delete beside the recount can leave it wrong. It is done when it agrees.
    async fn recount_bucket_overhead(&self, key: &Key) -> Result<ControlFlow<()>> {
        let mut checker = Checker::begin(&self.engine).await?;
        if let Some(bucket) = checker.snapshot.record::<Bucket>(key).await? {
            let sums = checker.sum_bucket(bucket.id).await?;
            checker.expect_bucket_overhead(key, &bucket, sums.overhead).await?;
        }
        self.apply_any_repairs(checker).await
    }

    async fn recount_user_overhead(&self, user: &UserId) -> Result<ControlFlow<()>> {
        let mut checker = Checker::begin(&self.engine).await?;
        checker.count_user_overhead(user).await?;
        self.apply_any_repairs(checker).await
    }

    async fn apply_any_repairs(&self, checker: Checker<'_>) -> Result<ControlFlow<()>> {
        if !checker.has_repairs() {
            return Ok(ControlFlow::Break(()));
        }
        self.apply(checker.end().1).await.map(|_| ControlFlow::Continue(()))
    }
}

impl Checker<'_> {
    pub async fn has_counted_overhead(&self) -> Result<bool> {
        Ok(self.snapshot.get(&keys::overhead_counted()).await?.is_some())
    }

    /// `of_objects` is the overhead of all that the bucket holds.
    pub async fn expect_bucket_overhead(
        &mut self,
        key: &Key,
        bucket: &Bucket,
        of_objects: i64,
    ) -> Result<()> {
        let records = bucket.overhead() + of_objects;
        let subject = Finding::new(Kind::Counter, "").of_bucket(&bucket.address);
        self.expect_overhead(keys::bucket_overhead(bucket.id), records, key, subject).await
    }

    /// It rests on the tallies of the user's buckets, and of those that await their purge.
    pub async fn count_user_overhead(&mut self, user: &UserId) -> Result<()> {
        let mut buckets = Vec::<BucketId>::new();
        self.each_bucket_of(user, |_, bucket| buckets.push(bucket.id)).await?;
        let purges = raw::purges(&*self.snapshot).await?;
        buckets.extend(purges.into_iter().filter(|purge| purge.owner == *user).map(|purge| purge.bucket));
        let mut records = 0;
        for id in buckets {
            let tally = self.snapshot.record::<Tally>(&keys::bucket_overhead(id)).await?;
            records += Overhead::in_tally(tally.unwrap_or_default()).records;
        }
        let subject = Finding::new(Kind::Counter, "").of_user(user);
        self.expect_overhead(keys::user_overhead(user), records, &keys::user(user), subject).await
    }

    /// No index leads to one customer's outbox entries, so their share is checked only while no queue holds any.
    async fn expect_overhead(
        &mut self,
        tally: Key,
        records: i64,
        source: &Key,
        subject: Finding,
    ) -> Result<()> {
        let recorded = match self.find::<Tally>(&tally).await? {
            Found::Sound(found) => Overhead::in_tally(found).queued.max(0),
            Found::Absent | Found::Damaged => 0,
        };
        let outbox = Key::new(Space::Outbox).range();
        let is_busy = recorded > 0 && !self.snapshot.page(&outbox).await?.is_empty();
        let counted = Overhead { records, queued: if is_busy { recorded } else { 0 } };
        self.expect_tally(tally, counted.as_change(), &[source], subject).await
    }
}
