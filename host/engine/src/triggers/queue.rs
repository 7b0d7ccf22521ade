//! A plugin's queues. A job is written by the commit that causes it, and deleted by the commit that does it.

use std::ops::ControlFlow::Continue;

use serde::{Deserialize, Serialize};
use weirgate_model::Timestamp;
use weirgate_model::bounds::plugin::{COUNTED_ENTRIES, DEAD_LETTER_DAYS};
use weirgate_model::trigger::{Job, Lane, Work};
use weirgate_store::{Key, KeyRange};

use super::Triggers;
use crate::{Engine, Error, Result, Txn, keys};

/// The pause before a job is tried again doubles from a second up to this.
const LONGEST_PAUSE_SECONDS: u64 = 3600;

/// What one look at a lane reads at most.
const BATCH_BYTES: usize = 1 << 20;

#[derive(Clone, Copy)]
pub struct PluginQueue<'a> {
    engine: &'a Engine,
    plugin: &'a str,
}

/// A job with its place.
#[derive(Clone)]
pub struct Waiting {
    place: Key,
    pub job: Job,
}

/// The first jobs of a lane that are due.
pub struct Due {
    /// For [`Txn::take_turn`].
    pub turn: u64,
    pub jobs: Vec<Waiting>,
}

/// Each count stops at [`COUNTED_ENTRIES`] for each lane.
#[derive(Default, Serialize, Deserialize)]
pub struct QueueCounts {
    pub waiting: usize,
    pub retrying: usize,
    pub dead: usize,
    /// The time of the oldest job that is next in a lane.
    pub oldest: Option<String>,
}

impl<'a> Triggers<'a> {
    pub fn queue(self, plugin: &'a str) -> PluginQueue<'a> {
        PluginQueue { engine: self.0, plugin }
    }
}

impl PluginQueue<'_> {
    /// New jobs come first, so that those which keep failing hold up none.
    pub async fn due(self, lane: Lane, limit: usize) -> Result<Due> {
        let txn = self.engine.begin();
        // Read first, so that whoever settles one of these jobs meanwhile has moved it on.
        let turn = txn.peek(&keys::plugin_turn(self.plugin, lane)).await?.unwrap_or(0);
        let retries = keys::plugin_jobs(self.plugin, lane, true);
        let now = self.engine.now();
        let at = |time: Timestamp| retries.clone().number(time.micros());
        let ripe = KeyRange { end: at(now), ..retries.clone().range() };
        // Only a clock that was wrong puts a job this far ahead.
        let stranded = retries.clone().range().starting_at(at(now.plus_seconds(2 * LONGEST_PAUSE_SECONDS)));
        let new = keys::plugin_jobs(self.plugin, lane, false).range();
        let mut jobs = Vec::new();
        for (range, limit) in [(new, limit), (ripe, limit.div_ceil(16)), (stranded, 1)] {
            let found = txn.scan_within(&range, limit, BATCH_BYTES).await?;
            jobs.extend(found.into_iter().map(|(place, job)| Waiting { place, job }));
        }
        Ok(Due { turn, jobs })
    }

    pub async fn counts(self) -> Result<QueueCounts> {
        let mut counts =
            QueueCounts { dead: self.count(keys::dead_letters(self.plugin)).await?, ..Default::default() };
        let mut first = Vec::new();
        for lane in Lane::ALL {
            for (is_retry, count) in [(false, &mut counts.waiting), (true, &mut counts.retrying)] {
                let jobs = keys::plugin_jobs(self.plugin, lane, is_retry);
                first.extend(self.engine.begin().values::<Job>(&jobs.clone().range(), 1).await?);
                *count += self.count(jobs).await?;
            }
        }
        Ok(QueueCounts {
            oldest: first.iter().map(|job| job.time).min().map(|time| time.to_string()),
            ..counts
        })
    }

    async fn count(self, prefix: Key) -> Result<usize> {
        let mut count = 0;
        let mut note = |_: &[u8], _: &[u8]| {
            count += 1;
            Ok(Continue(()))
        };
        self.engine.metadata.scan(&prefix.range(), COUNTED_ENTRIES, &mut note).await?;
        Ok(count)
    }

    /// A page of the jobs that were given up, in order of id.
    pub async fn dead_letters(self, after: Option<u64>, limit: usize) -> Result<Vec<Job>> {
        let all = keys::dead_letters(self.plugin);
        let range = all.clone().range().after(after.map(|id| all.number(id)));
        self.engine.begin().values(&range, limit).await
    }

    /// Takes one dead letter or all off the list, and with `replay` queues them again. Answers how many.
    pub async fn clear_dead_letters(self, id: Option<u64>, replay: bool) -> Result<usize> {
        let all = keys::dead_letters(self.plugin);
        let mut rest = id.map_or_else(|| all.clone(), |id| all.clone().number(id)).range();
        let mut count = 0;
        while let Some(page) = self.engine.begin().next_page::<()>(&mut rest).await? {
            let page = &page;
            let clear = self.engine.begin().transact(|txn| {
                Box::pin(async move {
                    let found =
                        txn.get_all::<Job>(page.iter().map(|(place, ())| place.clone()).collect()).await?;
                    let mut cleared = 0;
                    for (place, job) in found {
                        let Some(job) = job else { continue };
                        txn.delete(place);
                        cleared += 1;
                        if replay {
                            txn.put_new_job(self.plugin, &Job { attempts: 0, failure: None, ..job });
                        }
                    }
                    Ok::<_, Error>(cleared)
                })
            });
            count += clear.await?;
        }
        Ok(count)
    }

    pub async fn forget_old_dead_letters(self) -> Result<()> {
        let now = self.engine.clock().trusted_now();
        let is_old = |job: &Job| {
            job.failure.as_ref().is_some_and(|(time, _)| time.plus_seconds(DEAD_LETTER_DAYS * 86_400) < now)
        };
        self.engine.begin().delete_where(keys::dead_letters(self.plugin).range(), is_old).await
    }
}

impl Txn {
    pub async fn queue_job(&mut self, plugin: &str, time: Timestamp, work: Work) -> Result<()> {
        let id = self.engine.new_id().await?;
        self.put_new_job(plugin, &Job { id, time, work, attempts: 0, failure: None });
        Ok(())
    }

    fn put_new_job(&mut self, plugin: &str, job: &Job) {
        self.put(keys::plugin_jobs(plugin, job.work.lane(), false).number(0).number(job.id), job);
    }

    /// Makes this the one commit that settles jobs in `turn`, so that no job's writes happen twice. Answers
    /// `false` if another has been that. Its next turn is one higher.
    pub async fn take_turn(&mut self, plugin: &str, lane: Lane, turn: u64) -> Result<bool> {
        let key = keys::plugin_turn(plugin, lane);
        let is_free = self.get::<u64>(&key).await?.unwrap_or(0) == turn;
        self.put(key, &(turn + 1));
        Ok(is_free)
    }

    pub fn finish_job(&mut self, done: &Waiting) {
        self.delete(done.place.clone());
    }

    /// Has it tried again after a pause, or once it has had its `retries`, makes it a dead letter.
    pub fn fail_job(&mut self, plugin: &str, failed: &Waiting, why: String, retries: u64) {
        let now = self.engine.now();
        let job = Job { attempts: failed.job.attempts + 1, failure: Some((now, why)), ..failed.job.clone() };
        let shelf = if job.attempts > retries {
            keys::dead_letters(plugin)
        } else {
            let pause = (1 << failed.job.attempts.min(32)).min(LONGEST_PAUSE_SECONDS);
            keys::plugin_jobs(plugin, job.work.lane(), true).number(now.plus_seconds(pause).micros())
        };
        self.delete(failed.place.clone());
        self.put(shelf.number(job.id), &job);
    }
}
