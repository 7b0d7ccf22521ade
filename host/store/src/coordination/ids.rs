//! Numbers that are never used twice, for buckets, blobs, uploads and versions.

use std::ops::Range;

use async_trait::async_trait;

use crate::{Check, Commit, Error, Key, Metadata, Result, Space};

/// How many ids one durable write reserves.
pub const LEASE: u64 = 1 << 20;

#[async_trait]
pub trait Ids: Send + Sync + 'static {
    /// Ids below this were given out before this process started.
    fn first(&self) -> u64;

    /// Each is above the last, on whichever gateway: versions, events and the audit log sort by them.
    async fn next(&self) -> Result<u64>;

    /// One that need not be above those of other gateways, and so seldom costs a round trip.
    async fn next_unordered(&self) -> Result<u64>;

    /// `count` ids in a row, of which none is below `least`. Later ones are above them.
    async fn block(&self, least: u64, count: u64) -> Result<Range<u64>>;
}

/// Durably reserves [`LEASE`] ids, of which none is below `least`.
pub async fn lease(metadata: &dyn Metadata, least: u64) -> Result<Range<u64>> {
    let key = Key::new(Space::System).text("next-id");
    loop {
        let (version, start) = metadata.record::<u64>(&key).await?.unzip();
        let start = start.unwrap_or(1).max(least);
        let mut commit = Commit { checks: vec![Check::Version(key.clone(), version)], ..Commit::default() };
        commit.put(key.clone(), &(start + LEASE));
        match metadata.commit(commit).await {
            Err(Error::Conflict) => {}
            outcome => return outcome.map(|()| start..start + LEASE),
        }
    }
}
