//! Metering. Requests are counted in memory; twice a second the counts become one journal record;
//! and the journal is folded into each dialect's ledger, and deleted, in one commit.

mod fold;
mod read;
mod retention;
mod samples;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::Mutex;
use weirgate_model::usage::{Charge, Counters, JournalRecord};
use weirgate_store::{Commit, Metadata};

use crate::{Engine, Result, keys, random};
pub(crate) use fold::Freshness;
pub(crate) use retention::Trim;

const SHARDS: usize = 16;

/// Counts by the second in which their requests ended.
type Counts = HashMap<(u64, Charge), Counters>;

pub(crate) struct Meter {
    gateway: u64,
    period: u64,
    shards: [Mutex<Counts>; SHARDS],
    /// Held while the journal is written or folded.
    journal: tokio::sync::Mutex<Journal>,
}

#[derive(Default)]
struct Journal {
    /// A record whose commit failed. It is tried again under the same id, so it counts once.
    unwritten: Option<(u64, JournalRecord)>,
    /// The second at which the last complete fold began.
    folded_at: Option<u64>,
}

impl Meter {
    pub async fn open(metadata: &dyn Metadata, period: u64) -> Result<Self> {
        let key = keys::system("gateway");
        let gateway = match metadata.record(&key).await? {
            Some((_, gateway)) => gateway,
            None => {
                let (gateway, mut commit) =
                    (u64::from_le_bytes(random::bytes()) | 1 << 63, Commit::default());
                commit.put(key, &gateway);
                metadata.commit(commit).await?;
                gateway
            }
        };
        Ok(Self { gateway, period: period.max(1), shards: Default::default(), journal: Default::default() })
    }
}

impl Engine {
    /// Tells this gateway apart in usage reports and request ids.
    pub fn gateway_id(&self) -> u64 {
        self.meter.gateway
    }

    /// Counts a request that has ended.
    pub fn record_usage(&self, charge: Charge, counters: Counters) {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static SHARD: usize = THREADS.fetch_add(1, Ordering::Relaxed) % SHARDS);
        let mut counts = self.meter.shards[SHARD.with(|shard| *shard)].lock();
        // The time is read under the lock, so a flush that begins later finds every earlier count.
        *counts.entry((self.now().seconds(), charge)).or_default() += counters;
    }

    /// Makes what has been counted durable.
    pub async fn flush_usage(self: &Arc<Self>) -> Result<()> {
        self.write_journal(&mut *self.meter.journal.lock().await).await
    }

    async fn write_journal(self: &Arc<Self>, journal: &mut Journal) -> Result<()> {
        self.write_unwritten(journal).await?;
        if self.meter.shards.iter().all(|shard| shard.lock().is_empty()) {
            return Ok(());
        }
        let id = self.new_id().await?;
        let counts = self.meter.shards.iter().flat_map(|shard| std::mem::take(&mut *shard.lock()));
        let entries = counts.map(|((second, charge), counters)| (second, charge, counters)).collect();
        let record = JournalRecord { gateway: self.meter.gateway, period: self.meter.period, entries };
        journal.unwritten = Some((id, record));
        self.write_unwritten(journal).await
    }

    async fn write_unwritten(self: &Arc<Self>, journal: &mut Journal) -> Result<()> {
        if let Some((id, record)) = &journal.unwritten {
            let mut txn = self.begin();
            txn.put(keys::journal(*id), record);
            txn.commit().await?;
            journal.unwritten = None;
        }
        Ok(())
    }
}
