//! Numbers that are never used twice, for buckets, blobs, uploads and versions.

use std::ops::Range;
use std::sync::Arc;

use crate::{Check, Commit, Error, Key, Metadata, Result, Space};

/// How many ids one durable write reserves.
const LEASE: u64 = 1 << 20;
/// How many ids one of several gateways takes at a time, for what needs no order.
const BLOCK: u64 = 4096;

pub struct Ids {
    metadata: Arc<dyn Metadata>,
    free: tokio::sync::Mutex<Range<u64>>,
    block: tokio::sync::Mutex<Range<u64>>,
    first: u64,
}

impl Ids {
    pub async fn open(metadata: Arc<dyn Metadata>) -> Result<Self> {
        let free = lease(&*metadata, 0).await?;
        if let Some(cluster) = metadata.cluster() {
            cluster.skip_ids(free.start, 0).await?;
        }
        Ok(Self { metadata, first: free.start, free: free.into(), block: Default::default() })
    }

    /// Ids below this were given out before this process started.
    pub fn first(&self) -> u64 {
        self.first
    }

    /// Each is above the last, on whichever gateway: versions, events and the audit log sort by them.
    pub async fn next(&self) -> Result<u64> {
        if let Some(cluster) = self.metadata.cluster() {
            let id = cluster.next_id().await?;
            self.cover(id).await?;
            return Ok(id);
        }
        if let Some(successor) = self.metadata.successor() {
            let id = successor.next_id().await?;
            // Should the store come back, ids go on above the successor's.
            *self.free.lock().await = 0..0;
            return Ok(id);
        }
        let mut free = self.free.lock().await;
        loop {
            match free.next() {
                Some(id) => return Ok(id),
                None => *free = lease(&*self.metadata, 0).await?,
            }
        }
    }

    /// One that need not be above those of other gateways, and so seldom costs a round trip.
    pub async fn next_unordered(&self) -> Result<u64> {
        if self.metadata.cluster().is_none() {
            return self.next().await;
        }
        let mut block = self.block.lock().await;
        loop {
            if let Some(id) = block.next() {
                return Ok(id);
            }
            *block = self.block(0, BLOCK).await?;
        }
    }

    /// `count` ids in a row, of which none is below `least`. Later ones are above them.
    pub async fn block(&self, least: u64, count: u64) -> Result<Range<u64>> {
        debug_assert!(count <= LEASE);
        if let Some(cluster) = self.metadata.cluster() {
            self.cover(least).await?;
            let last = cluster.skip_ids(least, count).await?;
            self.cover(last).await?;
            return Ok(last + 1 - count..last + 1);
        }
        let mut free = self.free.lock().await;
        if free.start.max(least) + count > free.end {
            *free = lease(&*self.metadata, least).await?;
        }
        let start = free.start.max(least);
        free.start = start + count;
        Ok(start..start + count)
    }

    /// The record stays above every id in use, so a copy of the records can go on from it.
    async fn cover(&self, id: u64) -> Result<()> {
        let mut free = self.free.lock().await;
        if id >= free.end {
            *free = lease(&*self.metadata, id).await?;
        }
        Ok(())
    }
}

async fn lease(metadata: &dyn Metadata, least: u64) -> Result<Range<u64>> {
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
