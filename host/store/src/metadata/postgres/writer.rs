//! A gateway's one writer: it takes whatever has queued, and commits it in one round trip.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{mpsc, oneshot};
use weirgate_model::bounds::cluster::{BATCH, BATCH_BYTES, SETTLING_SECONDS};

use super::locks::{self, Locks};
use super::pools::{self, Arguments, Pools};
use super::steps::Steps;
use crate::{Commit, Error, Result};

const RESEND_TIMEOUT: Duration = Duration::from_secs(SETTLING_SECONDS);
const PAUSE: Duration = Duration::from_millis(50);

const APPLY: &str = "select refused, raised from apply($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)";

/// With the generation that the commit's batch raised, if it did.
type Reply = oneshot::Sender<Result<Option<i64>>>;

pub enum Request {
    /// With the time at which it was queued.
    Commit(Commit, Reply, Instant),
    Stop,
}

pub struct Writer {
    pub pools: Arc<Pools>,
    /// With a batch's number, what the server recognises it by.
    pub id: i64,
}

impl Writer {
    pub async fn run(self, mut requests: mpsc::UnboundedReceiver<Request>) {
        let mut number = 0;
        while let Some(first) = requests.recv().await {
            let mut commits = Vec::new();
            let mut replies = Vec::new();
            let mut bytes = 0;
            let mut next = Some(first);
            while let Some(request) = next {
                match request {
                    Request::Commit(_, reply, queued) if queued.elapsed() > pools::STATEMENT_TIMEOUT => {
                        reply.send(Err(pools::unavailable("earlier commits have taken too long"))).ok();
                    }
                    Request::Commit(commit, reply, _) => {
                        bytes += commit.writes.values().flatten().map(Vec::len).sum::<usize>();
                        commits.push(commit);
                        replies.push(reply);
                    }
                    Request::Stop => requests.close(),
                }
                next = if commits.len() < BATCH && bytes < BATCH_BYTES {
                    requests.try_recv().ok()
                } else {
                    None
                };
            }
            if commits.is_empty() {
                continue;
            }
            number += 1;
            let written = self.write(number, commits).await;
            let (outcomes, raised) = written.unwrap_or_else(|error| (vec![Err(error); replies.len()], None));
            for (reply, outcome) in replies.into_iter().zip(outcomes) {
                reply.send(outcome.map(|()| raised)).ok();
            }
        }
    }

    async fn write(&self, number: i64, commits: Vec<Commit>) -> Result<(Vec<Result<()>>, Option<i64>)> {
        let mut locks = Locks::new();
        let mut steps = Steps::default();
        // A batch that is sent again waits for the first, which may still be running.
        locks::add(&mut locks, &self.id.to_be_bytes(), true);
        locks::take(&mut locks, commits.iter());
        let (locks, exclusive): (Vec<i32>, Vec<bool>) = locks.into_iter().unzip();
        commits.into_iter().for_each(|commit| steps.add(commit));
        let Steps { kinds, keys, data, numbers: [a, b, c, d], .. } = &steps;
        let rows = self.send(&[&self.id, &number, &locks, &exclusive, kinds, keys, data, a, b, c, d]).await?;
        let row = pools::only(&rows)?;
        Ok((steps.outcomes(&row.try_get::<_, Vec<i32>>(0)?), row.try_get(1)?))
    }

    async fn send(&self, batch: Arguments<'_>) -> Result<Vec<tokio_postgres::Row>> {
        let attempt = || pools::query(&self.pools.commits, APPLY, batch);
        let was_sent = !self.pools.is_unreachable();
        let outcome = self.pools.bounded(attempt()).await;
        if !was_sent || !matches!(outcome, Err(Error::Unavailable(_))) {
            return outcome;
        }
        let resend = async {
            loop {
                tokio::time::sleep(PAUSE).await;
                if let Ok(rows) = attempt().await {
                    return Ok(rows);
                }
            }
        };
        pools::within(RESEND_TIMEOUT, resend).await.or(outcome)
    }
}
