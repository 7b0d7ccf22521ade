//! The scrub: a check that runs slowly in the background, again and again. Its position is a record.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep_until};
use weirgate_engine::Result;
use weirgate_engine::raw::keys;
use weirgate_model::{Record, Timestamp};

use super::{Checks, Finding, Step};

/// How many findings of a pass are kept. The log has them all.
const KEPT_FINDINGS: usize = 100;
/// What a record weighs against the rate.
const RECORD_BYTES: u64 = 4096;

#[derive(Debug, Clone, Copy)]
pub struct Scrub {
    pub bytes_per_second: u64,
    /// The least time from the start of one pass to the start of the next.
    pub interval_seconds: u64,
    pub repair: bool,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct ScrubStatus {
    pub running: Option<ScrubPass>,
    /// The last pass that was completed.
    pub last: Option<ScrubPass>,
}

impl Record for ScrubStatus {}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct ScrubPass {
    pub began: Timestamp,
    pub ended: Option<Timestamp>,
    pub records: u64,
    pub bytes: u64,
    pub total_bytes: u64,
    /// How many findings have been left as they are, and how many repaired.
    pub damaged: u64,
    pub repaired: u64,
    pub findings: Vec<Finding>,
    position: Option<String>,
}

impl ScrubPass {
    fn add(&mut self, step: Step) {
        self.records += step.records;
        self.bytes += step.bytes;
        self.total_bytes = step.total_bytes.unwrap_or(self.total_bytes);
        self.position = step.next;
        for finding in step.findings {
            *(if finding.repaired { &mut self.repaired } else { &mut self.damaged }) += 1;
            if self.findings.len() < KEPT_FINDINGS {
                self.findings.push(finding);
            }
        }
    }
}

impl Checks {
    pub async fn scrub_status(&self) -> Result<ScrubStatus> {
        Ok(self
            .engine
            .raw()
            .metadata()
            .record(&keys::scrub())
            .await?
            .map(|(_, status)| status)
            .unwrap_or_default())
    }

    /// Finishes the pass that is under way or due, if one is.
    pub(crate) async fn scrub(&self, scrub: Scrub) -> Result<()> {
        loop {
            let began = Instant::now();
            let mut txn = self.engine.begin();
            // A status that cannot be read must not end the scrubbing for good.
            let mut status: ScrubStatus =
                super::unless_damaged(txn.raw().get(&keys::scrub()).await)?.flatten().unwrap_or_default();
            // A pass that began in the future began by a wrong clock.
            let is_recent = |last: &ScrubPass| {
                (last.began..last.began.plus_seconds(scrub.interval_seconds)).contains(&self.engine.now())
            };
            let mut pass = match status.running.take() {
                Some(pass) => pass,
                None if status.last.as_ref().is_some_and(is_recent) => return Ok(()),
                None => ScrubPass { began: self.engine.now(), ..ScrubPass::default() },
            };
            let step = self.step(pass.position.as_deref(), scrub.repair).await?;
            let weight = step.bytes + step.records * RECORD_BYTES;
            pass.add(step);
            let ended = pass.position.is_none();
            if ended {
                let ScrubPass { records, bytes, damaged, repaired, .. } = pass;
                tracing::info!(records, bytes, damaged, repaired, "a scrub has ended");
                status.last = Some(ScrubPass { ended: Some(self.engine.now()), ..pass });
            } else {
                status.running = Some(pass);
            }
            txn.raw().put(keys::scrub(), &status);
            txn.try_commit().await?;
            if ended {
                return Ok(());
            }
            let pause = weight as f64 / scrub.bytes_per_second.max(1) as f64;
            sleep_until(began + Duration::from_secs_f64(pause)).await;
        }
    }
}
