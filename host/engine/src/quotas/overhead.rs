//! The budget for overhead. Every change moves the tallies, and a customer's own write has to fit.

use weirgate_model::outbox::OutboxEntry;
use weirgate_model::{Bounds, Bucket, BucketId, Exceeded, Overhead, Tally, UserId};
use weirgate_store::Key;

use crate::{Error, Result, Txn, keys};

impl Txn {
    pub async fn user_overhead(&self, id: &UserId) -> Result<u64> {
        Ok(self.peek::<Tally>(&keys::user_overhead(id)).await?.unwrap_or_default().bytes)
    }

    pub async fn bucket_overhead(&self, id: BucketId) -> Result<u64> {
        Ok(self.peek::<Tally>(&keys::bucket_overhead(id)).await?.unwrap_or_default().bytes)
    }

    /// No budget refuses it, unless [`Txn::bind_overhead`] follows.
    pub(crate) fn add_overhead(&mut self, bucket: &Bucket, records: i64) {
        self.move_overhead(&bucket.owner, bucket.id, Overhead::of_records(records));
    }

    /// With `-1`, takes an entry out.
    pub(crate) fn count_entry(&mut self, key: &str, entry: &OutboxEntry, sign: i64) {
        if let Some((owner, bucket)) = &entry.charged_to {
            self.move_overhead(owner, *bucket, Overhead { records: 0, queued: sign * entry.overhead(key) });
        }
    }

    fn move_overhead(&mut self, owner: &UserId, bucket: BucketId, overhead: Overhead) {
        if overhead != Overhead::default() {
            self.commit.count(keys::user_overhead(owner), overhead.as_change());
            self.commit.count(keys::bucket_overhead(bucket), overhead.as_change());
        }
    }

    /// Takes a bucket's records off its owner, and gives them to `heir` if there is one.
    pub(crate) async fn hand_on_overhead(
        &mut self,
        bucket: BucketId,
        owner: &UserId,
        heir: Option<&UserId>,
    ) -> Result<()> {
        let Some(tally) = self.get::<Tally>(&keys::bucket_overhead(bucket)).await? else { return Ok(()) };
        let moved = self.commit.tallies.get(&keys::bucket_overhead(bucket));
        let records = Overhead::in_tally(tally).records + moved.map_or(0, |step| step.change.rounded_bytes);
        let records = Overhead::of_records(records).as_change();
        self.commit.count(keys::user_overhead(owner), -records);
        match heir {
            Some(heir) => self.commit.count(keys::user_overhead(heir), records),
            None => self.delete(keys::bucket_overhead(bucket)),
        }
        Ok(())
    }

    /// The commit fails if all that it has added so far does not fit the budgets.
    pub(crate) async fn bind_overhead(&mut self, bucket: &Bucket) -> Result<()> {
        if self.commit.tallies.contains_key(&keys::bucket_overhead(bucket.id)) {
            for (tally, bytes) in self.budgets(bucket).await? {
                if let Some(step) = self.commit.tallies.get_mut(&tally) {
                    step.bounds = Bounds { bytes, objects: None };
                }
            }
            if let Some(reseller) = &bucket.reseller {
                let bytes = Overhead::budget(self.engine.quotas().of_reseller(reseller).await?);
                self.bound_reseller(keys::reseller_overhead(reseller), Bounds { bytes, objects: None });
            }
        }
        Ok(())
    }

    /// Fails if a budget is used up. For one change of many in a commit, which must not fail the others.
    pub(crate) async fn require_overhead_room(&self, bucket: &Bucket) -> Result<()> {
        for (tally, budget) in self.budgets(bucket).await? {
            self.require_room(&tally, &tally, budget).await?;
        }
        let Some(reseller) = &bucket.reseller else { return Ok(()) };
        let budget = Overhead::budget(self.engine.quotas().of_reseller(reseller).await?);
        self.require_room(&keys::reseller_overhead(reseller), &keys::user_overhead(&bucket.owner), budget)
            .await
    }

    /// So far this commit has moved `tally` by as much as `moved_with`.
    async fn require_room(&self, tally: &Key, moved_with: &Key, budget: Option<u64>) -> Result<()> {
        let Some(budget) = budget else { return Ok(()) };
        let moved = self.commit.tallies.get(moved_with).map_or(0, |step| step.change.bytes);
        let used = self.peek::<Tally>(tally).await?.unwrap_or_default().bytes;
        if used.saturating_add_signed(moved) >= budget {
            return Err(Error::out_of_bounds(tally, Exceeded::Bytes(budget)));
        }
        Ok(())
    }

    async fn budgets(&self, bucket: &Bucket) -> Result<[(Key, Option<u64>); 2]> {
        let [of_user, of_bucket] = self.engine.quotas().quotas_in_force(bucket).await?.map(Overhead::budget);
        Ok([(keys::user_overhead(&bucket.owner), of_user), (keys::bucket_overhead(bucket.id), of_bucket)])
    }
}
