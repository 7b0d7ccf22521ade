//! A daily sample of what each bucket stores, for the dialects that bill from samples.

use std::ops::Range;

use weirgate_model::usage::StorageSample;
use weirgate_model::{Bucket, BucketId, InnerId};
use weirgate_store::{Key, KeyRange, Space};

use super::Usage;
use super::read::ROWS_AT_ONCE;
use crate::{Result, Txn, keys};

const DAY: u64 = 86_400;

impl Usage<'_> {
    /// Takes today's samples, unless they have been taken. A pass that is cut off is done again
    /// under the same time, so that no day is sampled twice.
    pub async fn sample_storage(self) -> Result<()> {
        let began = keys::system("sampling-began");
        let ended = keys::system("sampling-ended");
        let mut txn = self.engine.begin();
        let now = self.engine.now().seconds();
        let time = txn.get::<u64>(&began).await?.filter(|time| time / DAY >= now / DAY).unwrap_or(now);
        if txn.get::<u64>(&ended).await? == Some(time) {
            return Ok(());
        }
        txn.put(began, &time);
        txn.commit().await?;
        let mut txn = self.engine.begin();
        let mut rest = Key::new(Space::Bucket).range();
        while let Some(page) = txn.next_page::<Bucket>(&mut rest).await? {
            for (_, bucket) in page.into_iter().filter(|(_, bucket)| bucket.created.seconds() <= time) {
                let tally = txn.bucket_tally(bucket.id).await?;
                let key = keys::storage_sample(&bucket.owner_inner_id(), time, bucket.id);
                let sample = StorageSample {
                    time,
                    bucket: (bucket.id, bucket.address),
                    bytes: tally.bytes,
                    objects: tally.objects,
                };
                txn.put(key, &sample);
            }
            txn.try_commit().await?;
        }
        txn.put(ended, &time);
        txn.commit().await
    }
}

impl Txn {
    /// A page of the samples of one owner's buckets that were taken within `seconds`, by time and bucket id.
    pub async fn storage_samples(
        &self,
        owner: &InnerId,
        seconds: Range<u64>,
        after: Option<(u64, BucketId)>,
        limit: usize,
    ) -> Result<Vec<StorageSample>> {
        if !self.reaches_payer(owner).await? {
            return Ok(Vec::new());
        }
        let [start, end] =
            [seconds.start, seconds.end].map(|time| keys::storage_sample(owner, time, BucketId(0)));
        let after = after.map(|(time, bucket)| keys::storage_sample(owner, time, bucket));
        self.values(&KeyRange { start, end }.after(after), limit).await
    }

    /// Visits all the samples of one owner's buckets that were taken within `seconds`.
    pub async fn visit_storage_samples(
        &self,
        owner: &InnerId,
        seconds: &Range<u64>,
        mut visit: impl FnMut(&StorageSample),
    ) -> Result<()> {
        let mut after = None;
        loop {
            let samples = self.storage_samples(owner, seconds.clone(), after, ROWS_AT_ONCE).await?;
            samples.iter().for_each(&mut visit);
            let Some(last) = samples.get(ROWS_AT_ONCE - 1) else { return Ok(()) };
            after = Some((last.time, last.bucket.0));
            tokio::task::yield_now().await;
        }
    }
}
