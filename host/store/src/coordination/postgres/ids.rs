//! Ids for several gateways, from the database's sequence.

use std::ops::Range;
use std::sync::Arc;

use async_trait::async_trait;
use tokio::sync::Mutex;

use super::sequence::Sequence;
use crate::coordination::ids::{LEASE, lease};
use crate::{Ids, Metadata, Result};

/// How many ids a gateway takes at a time, for what needs no order.
const BLOCK: u64 = 4096;

pub struct SequenceIds {
    metadata: Arc<dyn Metadata>,
    sequence: Arc<Sequence>,
    /// The record of the next id is known to be at least this.
    covered: Mutex<u64>,
    unordered: Mutex<Range<u64>>,
    first: u64,
}

impl SequenceIds {
    pub async fn open(metadata: Arc<dyn Metadata>, sequence: Arc<Sequence>) -> Result<Self> {
        let leased = lease(&*metadata, 0).await?;
        sequence.skip(leased.start, 0).await?;
        Ok(Self {
            metadata,
            sequence,
            covered: leased.end.into(),
            unordered: Mutex::default(),
            first: leased.start,
        })
    }

    /// Keeps the record above every id in use, so that a copy of the records can go on from it.
    async fn cover(&self, id: u64) -> Result<()> {
        let mut covered = self.covered.lock().await;
        if id >= *covered {
            *covered = lease(&*self.metadata, id).await?.end;
        }
        Ok(())
    }
}

#[async_trait]
impl Ids for SequenceIds {
    fn first(&self) -> u64 {
        self.first
    }

    async fn next(&self) -> Result<u64> {
        let id = self.sequence.next().await?;
        self.cover(id).await?;
        Ok(id)
    }

    async fn next_unordered(&self) -> Result<u64> {
        let mut block = self.unordered.lock().await;
        loop {
            if let Some(id) = block.next() {
                return Ok(id);
            }
            *block = self.block(0, BLOCK).await?;
        }
    }

    async fn block(&self, least: u64, count: u64) -> Result<Range<u64>> {
        debug_assert!(count <= LEASE);
        self.cover(least).await?;
        let last = self.sequence.skip(least, count).await?;
        self.cover(last).await?;
        Ok(last + 1 - count..last + 1)
    }
}
