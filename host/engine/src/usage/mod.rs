//! Metering. Requests are counted in memory; twice a second the counts become one journal record;
//! and the journal is aggregated into each dialect's ledger, and deleted, in one commit.

mod aggregate;
mod earlier_deletions;
mod payers;
mod read;
mod retention;
mod samples;
mod totals;

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use weirgate_model::usage::{Charge, Counters, JournalRecord};

use crate::{Engine, Error, Result, finish, keys};

pub(crate) use aggregate::Freshness;
pub use read::BILLING_LEDGER;

const SHARDS: usize = 16;

/// Counts by the second in which their requests ended.
type Counts = HashMap<(u64, Charge), Counters>;

pub(crate) struct Meter {
    period: u64,
    shards: [Mutex<Counts>; SHARDS],
    /// Held while the journal is written.
    journal: tokio::sync::Mutex<Journal>,
    /// Held while it is aggregated: the second at which the last complete aggregation began.
    aggregated_at: tokio::sync::Mutex<Option<u64>>,
}

#[derive(Default)]
struct Journal {
    /// A record whose commit failed. It is tried again under the same id, so it counts once.
    unwritten: Option<(u64, JournalRecord)>,
}

impl Meter {
    pub fn new(period: u64) -> Self {
        Self {
            period: period.max(1),
            shards: Default::default(),
            journal: Default::default(),
            aggregated_at: None.into(),
        }
    }
}

/// Counts of requests and samples of storage, from which bills are made.
#[derive(Clone, Copy)]
pub struct Usage<'a> {
    pub(crate) engine: &'a Engine,
}

impl Usage<'_> {
    /// Counts a request that has ended.
    pub fn record_usage(self, charge: Charge, counters: Counters) {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static SHARD: usize = THREADS.fetch_add(1, Ordering::Relaxed) % SHARDS);
        let mut counts = self.engine.meter.shards[SHARD.with(|shard| *shard)].lock();
        // The time is read under the lock, so a flush that begins later finds every earlier count.
        *counts.entry((self.engine.now().seconds(), charge)).or_default() += counters;
    }

    /// Makes what has been counted durable.
    pub fn flush_usage<'f>(self) -> BoxFuture<'f, Result<()>>
    where
        Self: 'f,
    {
        Box::pin(async move {
            let engine = self.engine.shared();
            finish(async move { engine.usage().write_journal(&mut *engine.meter.journal.lock().await).await })
                .await
        })
    }

    async fn write_journal(self, journal: &mut Journal) -> Result<()> {
        self.write_unwritten(journal).await?;
        if self.engine.meter.shards.iter().all(|shard| shard.lock().is_empty()) {
            return Ok(());
        }
        let id = self.engine.new_id().await?;
        let is_format_1 = self.engine.format().in_use().await? < 2;
        let counts = self.engine.meter.shards.iter().flat_map(|shard| std::mem::take(&mut *shard.lock()));
        let entry = |((second, charge), counters): ((u64, Charge), Counters)| {
            let operation = if is_format_1 { charge.operation.in_format_1() } else { charge.operation };
            (second, Charge { operation, ..charge }, counters)
        };
        let entries = counts.map(entry).collect();
        let record = JournalRecord {
            gateway: self.engine.cluster().gateway_id(),
            period: self.engine.meter.period,
            entries,
        };
        journal.unwritten = Some((id, record));
        self.write_unwritten(journal).await
    }

    async fn write_unwritten(self, journal: &mut Journal) -> Result<()> {
        if let Some((id, record)) = &journal.unwritten {
            // An attempt that seemed to fail may stand, and another gateway have aggregated it since.
            let last = &keys::system("journal-written").number(self.engine.cluster().gateway_id());
            // During an upgrade in place, two processes write under one gateway's id.
            let txn = self.engine.begin();
            txn.transact(|txn| {
                Box::pin(async move {
                    if txn.get::<u64>(last).await? != Some(*id) {
                        txn.put(last.clone(), id);
                        txn.put(keys::journal(*id), record);
                    }
                    Ok::<_, Error>(())
                })
            })
            .await?;
            journal.unwritten = None;
        }
        Ok(())
    }
}
