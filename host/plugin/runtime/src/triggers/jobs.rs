//! Runs events and the times of schedules. Jobs that touch only the plugin's own data share an instance and a
//! commit, since either costs more than such a job does.

use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;
use tokio::time::Instant;
use weirgate_engine::{Due, Error, Waiting};
use weirgate_model::trigger::{Job, Lane, Work};

use super::as_fields;
use super::bindings::exports::weirgate::plugin::event::Notice;
use super::worker::PATIENCE;
use crate::imports::milliseconds;
use crate::invocation::{ATTEMPTS, Guest, Invocation};
use crate::plugin::Plugin;
use crate::registry::Shared;
use crate::rights::Role;
use crate::{Failure, Request, Result};

pub(super) const BATCH: usize = 1000;

/// No further job joins a batch after this long.
const BATCH_TIME: Duration = Duration::from_millis(100);

enum Outcome {
    /// So many jobs are done.
    Done(usize),
    /// Nothing is done. So many jobs should succeed without the next, which has failed.
    Failed(usize, Failure),
    /// Nothing is done, as a commit of several jobs was refused.
    Refused,
    /// Another gateway has done these jobs, or another version has to.
    Overtaken,
}

/// Takes and gives the count of failures in a row.
pub(super) async fn run_all(
    shared: Arc<Shared>,
    plugin: Arc<Plugin>,
    lane: Lane,
    due: Due,
    mut failures: u32,
) -> Result<u32> {
    let (mut turn, mut rest) = (due.turn, &due.jobs[..]);
    let (mut width, mut widest) = (BATCH, BATCH);
    while let Some(first) = rest.first().filter(|_| shared.is_current(&plugin)) {
        let call = Invocation::new(
            &shared,
            &plugin,
            Arc::new(Request::none(first.job.id.to_string())),
            Role::Worker,
        );
        let outcome = call.commit_jobs(lane, turn, &rest[..width.min(widest).min(rest.len())]).await;
        call.audit_secrets().await?;
        let settled = match outcome? {
            Outcome::Overtaken => break,
            Outcome::Refused => {
                widest = 1;
                continue;
            }
            Outcome::Failed(good @ 1.., _) => {
                width = good;
                continue;
            }
            Outcome::Failed(0, why) => {
                let is_final = why.status().is_client_error()
                    && why.name != "conflict"
                    && why.status() != StatusCode::TOO_MANY_REQUESTS;
                if !call.record_failure(lane, turn, first, &why, is_final).await? {
                    break;
                }
                // Jobs that are known to fail say nothing about the plugin.
                failures += u32::from(!is_final && first.job.attempts == 0);
                if failures >= PATIENCE {
                    break;
                }
                1
            }
            Outcome::Done(count) => {
                plugin.activity.count(count as u64, false);
                failures = 0;
                count
            }
        };
        (turn, rest, width) = (turn + 1, &rest[settled..], BATCH);
    }
    Ok(failures)
}

fn causes(job: &Job) -> &[String] {
    if let Work::Event(event) = &job.work { &event.causes } else { &[] }
}

impl Invocation {
    /// Does the first of `jobs`, and as many more as can go with it.
    async fn commit_jobs(&self, lane: Lane, turn: u64, jobs: &[Waiting]) -> Result<Outcome> {
        for attempt in 1..=ATTEMPTS {
            let _turn = self.take_turn(attempt).await;
            let mut txn = self.begin(causes(&jobs[0].job));
            if !txn.take_turn(self.plugin.name().as_str(), lane, turn).await? {
                return Ok(Outcome::Overtaken);
            }
            let mut guest = match self.start(txn, Instant::now() + self.plugin.bounds.time).await {
                Ok(guest) => guest,
                Err(why) => return Ok(Outcome::Failed(0, why)),
            };
            let (mut done, began) = (0, Instant::now());
            for waiting in jobs.iter().take_while(|each| causes(&each.job) == causes(&jobs[0].job)) {
                let outcome = self.run_job(&mut guest, &waiting.job).await;
                let host = guest.store.data_mut();
                if host.is_outdated {
                    return Ok(Outcome::Overtaken);
                }
                if let Err(why) = outcome {
                    return Ok(Outcome::Failed(done, why));
                }
                host.txn.finish_job(waiting);
                done += 1;
                if host.reached_outside || host.txn.changes_gateway() || began.elapsed() > BATCH_TIME {
                    break;
                }
            }
            match self.commit(guest.end().txn).await {
                Ok(()) => return Ok(Outcome::Done(done)),
                Err(Error::Conflict) => {}
                Err(error @ (Error::Storage(_) | Error::DiskFull)) => return Err(error.into()),
                Err(_) if done > 1 => return Ok(Outcome::Refused),
                Err(error) => return Ok(Outcome::Failed(0, error.into())),
            }
        }
        Ok(Outcome::Failed(0, Error::Conflict.into()))
    }

    async fn run_job(&self, guest: &mut Guest<'_>, job: &Job) -> Result<()> {
        let deadline = Instant::now() + self.plugin.bounds.time;
        let time = milliseconds(job.time);
        match &job.work {
            Work::Event(event) => {
                let notice = Notice {
                    id: job.id.to_string(),
                    kind: event.kind.name().into(),
                    time,
                    customer: event.subject.as_ref().map(|subject| subject.customer.to_string()),
                    bucket: event.subject.as_ref().and_then(|subject| subject.bucket.clone()),
                    key: event.key.clone(),
                    details: as_fields(&event.details),
                };
                let export = guest
                    .export(|exports, store, instance| Some(exports.event.as_ref()?.load(store, instance)))?;
                self.answer(deadline, export.call_handle(&mut guest.store, &notice)).await
            }
            Work::Schedule(name) => {
                let export = guest.export(|exports, store, instance| {
                    Some(exports.schedule.as_ref()?.load(store, instance))
                })?;
                self.answer(deadline, export.call_run(&mut guest.store, name, time)).await
            }
            Work::Request { .. } => {
                Err(Error::damaged("a request is in the queue of a plugin's code").into())
            }
        }
    }

    /// Answers `false` if another gateway has come first.
    async fn record_failure(
        &self,
        lane: Lane,
        turn: u64,
        failed: &Waiting,
        why: &Failure,
        is_final: bool,
    ) -> Result<bool> {
        let name = self.plugin.name().as_str();
        let mut txn = self.shared.engine.begin();
        if !txn.take_turn(name, lane, turn).await? {
            return Ok(false);
        }
        let retries = if is_final { 0 } else { self.plugin.bounds.retries };
        self.fail_job(&mut txn, failed, why, retries);
        Ok(txn.try_commit().await?)
    }

    pub(super) fn fail_job(
        &self,
        txn: &mut weirgate_engine::Txn,
        failed: &Waiting,
        why: &Failure,
        retries: u64,
    ) {
        let fate = if failed.job.attempts < retries { "will be tried again" } else { "is now a dead letter" };
        self.transcript.report(&format!("{} has failed, and {fate}: {why}", failed.job.work));
        self.plugin.activity.count(1, true);
        txn.fail_job(self.plugin.name().as_str(), failed, self.transcript.struck_out(&why.message), retries);
    }
}
