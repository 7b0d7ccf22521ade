//! Numbers that are never used twice, for buckets, blobs, uploads and versions.

use std::ops::Range;
use std::sync::Arc;

use crate::{Check, Commit, Error, Key, Metadata, Result, Space};

/// How many ids one durable write reserves.
const LEASE: u64 = 1 << 20;

pub struct Ids {
    metadata: Arc<dyn Metadata>,
    free: tokio::sync::Mutex<Range<u64>>,
    first: u64,
}

impl Ids {
    pub async fn open(metadata: Arc<dyn Metadata>) -> Result<Self> {
        let free = lease(&*metadata).await?;
        Ok(Self { metadata, first: free.start, free: free.into() })
    }

    /// Ids below this were given out before this process started.
    pub fn first(&self) -> u64 {
        self.first
    }

    pub async fn next(&self) -> Result<u64> {
        let mut free = self.free.lock().await;
        loop {
            match free.next() {
                Some(id) => return Ok(id),
                None => *free = lease(&*self.metadata).await?,
            }
        }
    }
}

async fn lease(metadata: &dyn Metadata) -> Result<Range<u64>> {
    let key = Key::new(Space::System).text("next-id");
    loop {
        let (version, start) = metadata.record::<u64>(&key).await?.unzip();
        let start = start.unwrap_or(1);
        let mut commit = Commit { checks: vec![Check::Version(key.clone(), version)], ..Commit::default() };
        commit.put(key.clone(), &(start + LEASE));
        match metadata.commit(commit).await {
            Err(Error::Conflict) => {}
            outcome => return outcome.map(|()| start..start + LEASE),
        }
    }
}
