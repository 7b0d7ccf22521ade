//! Moving a customer to another reseller, or a bucket to another owner, reads totals, and starts over if a write
//! changes them first. A busy bucket always has a write on its way, so after a few attempts the move pauses it.

use std::time::Duration;

use futures_util::future::BoxFuture;
use weirgate_model::{Bucket, BucketAddress};

use crate::{Error, Result, Txn, keys};

const ATTEMPTS_WITHOUT_PAUSE: u64 = 2;
/// The move ends the pause. If the move fails, or its gateway does, the pause ends after this time.
const PAUSE: Duration = Duration::from_secs(2);
const POLL: Duration = Duration::from_millis(10);

impl Txn {
    /// For work that starts over in a new transaction each time, as a plugin's does.
    pub fn after_conflicts(mut self, count: u64) -> Self {
        self.attempts = count;
        self
    }

    /// The pause has a commit of its own.
    pub(crate) async fn pause_if_busy(&self, buckets: &[BucketAddress]) -> Result<()> {
        if self.attempts < ATTEMPTS_WITHOUT_PAUSE {
            return Ok(());
        }
        self.engine.begin().transact(|txn| Box::pin(txn.pause(buckets))).await
    }

    async fn pause(&mut self, buckets: &[BucketAddress]) -> Result<()> {
        let now = self.engine.now();
        for address in buckets {
            if let Some(bucket) = self.bucket(address).await?
                && bucket.paused_until.is_none_or(|end| end <= now)
            {
                let paused_until = Some(now.plus_seconds(PAUSE.as_secs()));
                self.put(keys::bucket(&bucket.address), &Bucket { paused_until, ..Bucket::clone(&bucket) });
            }
        }
        Ok(())
    }

    /// If the move has rewritten the bucket by then, this transaction's commit conflicts, and it starts over.
    pub(crate) fn wait_while_paused<'f>(&'f self, address: &'f BucketAddress) -> BoxFuture<'f, Result<()>> {
        Box::pin(async move {
            for _ in 0..PAUSE.as_millis() / POLL.as_millis() {
                let bucket = self.engine.buckets().bucket(address).await?.ok_or(Error::NoSuchBucket)?;
                if bucket.paused_until.is_none_or(|end| end <= self.engine.now()) {
                    break;
                }
                tokio::time::sleep(POLL).await;
            }
            Ok(())
        })
    }
}
