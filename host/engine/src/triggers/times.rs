//! Queues what is due by the clock: the times of schedules, and the ends of billing periods.
//!
//! A mark moves in the commit that queues a time, so each time is queued once, whichever gateway does it.

use weirgate_model::Timestamp;
use weirgate_model::bounds::plugin::MISSED_TIMES;
use weirgate_model::schedule::{Schedule, month_of};
use weirgate_model::trigger::{Event, EventKind, Lane, Work, fields};

use super::Triggers;
use crate::{Result, Txn, keys};

/// By then every gateway has written what it counted in the period.
const SETTLING_SECONDS: u64 = 10;

impl Triggers<'_> {
    pub async fn queue_due_times(self) -> Result<()> {
        let Some(all) = self.subscriptions().await? else { return Ok(()) };
        let now = self.0.clock().trusted_now();
        for (plugin, subscription) in &all.0 {
            let mut txn = self.0.begin();
            let waiting = keys::plugin_jobs(plugin, Lane::Schedules, false).range();
            // A plugin that lags gets its times later, so that its queue stays bounded.
            if !subscription.schedules.is_empty() && txn.scan::<()>(&waiting, 1).await?.is_empty() {
                for (name, times) in &subscription.schedules {
                    txn.queue_times(plugin, name, &times.parse()?, now).await?;
                }
            }
            if subscription.events.contains(&EventKind::PeriodEnded) {
                txn.queue_period_end(plugin, now).await?;
            }
            txn.try_commit().await?;
        }
        Ok(())
    }
}

impl Txn {
    async fn queue_times(
        &mut self,
        plugin: &str,
        name: &str,
        schedule: &Schedule,
        now: Timestamp,
    ) -> Result<()> {
        let key = keys::schedule_mark(plugin, name);
        let Some(mark) = self.get(&key).await?.map(Timestamp::from_micros) else { return Ok(()) };
        for time in schedule.times(mark, now, MISSED_TIMES) {
            self.queue_job(plugin, time, Work::Schedule(name.into())).await?;
            self.put(key.clone(), &time.micros());
        }
        Ok(())
    }

    async fn queue_period_end(&mut self, plugin: &str, now: Timestamp) -> Result<()> {
        let key = keys::period_mark(plugin);
        let month = self.get(&key).await?.map(Timestamp::from_micros).and_then(month_of);
        let Some(month) = month.filter(|month| month.end.plus_seconds(SETTLING_SECONDS) <= now) else {
            return Ok(());
        };
        let milliseconds = |time: Timestamp| Some((time.seconds() * 1000).to_string());
        let name = format!("{:.7}", month.start.to_string());
        let details = fields([
            ("period", Some(name)),
            ("start", milliseconds(month.start)),
            ("end", milliseconds(month.end)),
        ]);
        let event =
            Event { kind: EventKind::PeriodEnded, subject: None, key: None, details, causes: Vec::new() };
        self.put(key, &month.end.micros());
        self.queue_job(plugin, month.end, Work::Event(event)).await
    }
}
