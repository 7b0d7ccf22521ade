//! Ids on one machine: a range is reserved in the metadata, and given out from memory.

use std::ops::Range;
use std::sync::Arc;

use async_trait::async_trait;
use tokio::sync::Mutex;

use super::movable::Movable;
use crate::coordination::ids::{LEASE, lease};
use crate::{Ids, Result};

pub struct LeasedIds {
    metadata: Arc<Movable>,
    free: Mutex<Range<u64>>,
    first: u64,
}

impl LeasedIds {
    pub async fn open(metadata: Arc<Movable>) -> Result<Self> {
        let free = lease(&*metadata, 0).await?;
        Ok(Self { metadata, first: free.start, free: free.into() })
    }

    async fn take(&self) -> Result<u64> {
        if let Some(successor) = self.metadata.successor() {
            let id = Box::pin(successor.next_id()).await?;
            // Should the store come back, ids go on above the successor's.
            *self.free.lock().await = 0..0;
            return Ok(id);
        }
        let mut free = self.free.lock().await;
        loop {
            match free.next() {
                Some(id) => return Ok(id),
                None => *free = Box::pin(lease(&*self.metadata, 0)).await?,
            }
        }
    }
}

#[async_trait]
impl Ids for LeasedIds {
    fn first(&self) -> u64 {
        self.first
    }

    async fn next(&self) -> Result<u64> {
        self.take().await
    }

    async fn next_unordered(&self) -> Result<u64> {
        self.take().await
    }

    async fn block(&self, least: u64, count: u64) -> Result<Range<u64>> {
        debug_assert!(count <= LEASE);
        let mut free = self.free.lock().await;
        if free.start.max(least) + count > free.end {
            *free = lease(&*self.metadata, least).await?;
        }
        let start = free.start.max(least);
        free.start = start + count;
        Ok(start..start + count)
    }
}
