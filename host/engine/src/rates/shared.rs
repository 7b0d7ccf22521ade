//! Limits that hold for several gateways together. Each limit is a token bucket in the database, and a
//! gateway syncs with all of its buckets in one round trip, beside the requests and not within them.
//!
//! Tokens for operations are leased ahead of need. Bytes are paid for afterwards, and the bucket's debt
//! then delays the next ones on every gateway.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout, timeout_at};
use weirgate_model::{LimitClass, PerMinute};
use weirgate_store::{Coordination, Key, Refill, Space};

use super::lease::Lease;
use super::token_bucket::TokenBucket;
use super::{Direction, Limited, MAX_WAIT, SharedTokenBucket, Subject};
use crate::{Error, Result};

/// Milliseconds between two refills. They vary, so that no gateway always comes just after another.
const PAUSE: std::ops::Range<u64> = 30..60;
const SHORTEST_PAUSE: Duration = Duration::from_millis(5);

/// The seconds of unused bandwidth that carry over. They make up for bytes being reported late.
const BANDWIDTH_SLACK: f64 = 0.15;

#[derive(Default)]
pub struct Shared {
    leases: Mutex<HashMap<Key, Arc<Lease>>>,
    /// The token buckets that may have bytes to report.
    flows: Mutex<HashMap<Subject, Weak<Mutex<TokenBucket>>>>,
    hurry: Notify,
    /// Wakes the syncing once there is something in either table.
    added: Notify,
}

/// A limit that changes gets another name, and so a full bucket.
fn name(subject: &Subject, revision: u64, what: &str, rate: PerMinute) -> Key {
    let name = Key::new(Space::System).text(what).number(revision).number(rate.0);
    match subject {
        Subject::User(id) => name.text("user").text(id),
        Subject::Reseller(id) => name.text("reseller").text(id),
        Subject::Bucket(id, _) => name.text("bucket").number(id.0),
        Subject::Anonymous { owner, is_billed } => {
            name.text("anonymous").text(owner.as_deref().unwrap_or_default()).number((*is_billed).into())
        }
    }
}

impl Shared {
    pub(super) fn watch_bandwidth(&self, limited: &[Limited], token_buckets: &[SharedTokenBucket]) {
        for ((subject, limits, _), token_bucket) in limited.iter().zip(token_buckets) {
            let limits_bytes = limits.bytes_in.is_limited() || limits.bytes_out.is_limited();
            if limits_bytes
                && self.flows.lock().insert(subject.clone(), Arc::downgrade(token_bucket)).is_none()
            {
                // What moved while this gateway was alone has been paid for here, and is no debt of the others.
                token_bucket.lock().report(Direction::In);
                token_bucket.lock().report(Direction::Out);
                self.added.notify_one();
            }
        }
    }

    /// Takes a token of each limit or of none. The widest limit comes last, so that waiting for one
    /// bucket's or one customer's does not keep it from the others.
    pub(super) async fn take(&self, limited: &[Limited], class: LimitClass, gateways: u64) -> Result<()> {
        let deadline = Instant::now() + MAX_WAIT;
        let mut taken = Vec::new();
        for (subject, limits, revision) in limited.iter().rev() {
            let rate = limits.ops(class);
            if rate.is_limited() {
                let name = name(subject, *revision, class.name(), rate);
                let lease = self.leases.lock().entry(name).or_insert_with(|| Lease::new(rate).into()).clone();
                self.added.notify_one();
                let token = timeout_at(deadline, lease.take(gateways, &self.hurry)).await;
                taken.push((token.ok().flatten().ok_or(Error::SlowDown)?, lease));
            }
        }
        taken.into_iter().for_each(|(token, _)| token.forget());
        Ok(())
    }

    pub async fn keep_syncing(&self, coordination: &dyn Coordination) {
        loop {
            // A database that is away is the heartbeat's to report.
            self.sync(coordination).await.ok();
            sleep(SHORTEST_PAUSE).await;
            while self.is_idle() {
                self.added.notified().await;
            }
            let pause = Duration::from_millis(rand::random_range(PAUSE));
            timeout(pause, self.hurry.notified()).await.ok();
        }
    }

    fn is_idle(&self) -> bool {
        self.leases.lock().is_empty() && self.flows.lock().is_empty()
    }

    async fn sync(&self, coordination: &dyn Coordination) -> Result<()> {
        let mut refills = Vec::new();
        let mut leases = Vec::new();
        let mut flows = Vec::new();
        self.leases.lock().retain(|name, lease| {
            let is_done = Arc::strong_count(lease) == 1 && lease.is_idle();
            if let Some(refill) = lease.refill(name.as_bytes(), is_done) {
                refills.push(refill);
                leases.push(lease.clone());
            }
            !is_done
        });
        self.flows.lock().retain(|subject, token_bucket| {
            // Besides the table of token buckets, every body on its way holds it.
            let is_in_use = token_bucket.strong_count() > 1;
            let Some(token_bucket) = token_bucket.upgrade() else { return false };
            for (direction, what) in [(Direction::In, "in"), (Direction::Out, "out")] {
                let (bytes, rate, revision) = token_bucket.lock().report(direction);
                if bytes > 0 && rate.is_limited() && coordination.peers() > 0 {
                    let name = name(subject, revision, what, rate).as_bytes().into();
                    let rate = rate.0 as f64 / 60.0;
                    let owed = bytes as i64;
                    refills.push(Refill { name, rate, capacity: rate * BANDWIDTH_SLACK, owed, wanted: 0 });
                    flows.push((token_bucket.clone(), direction, revision));
                }
            }
            is_in_use
        });
        if refills.is_empty() {
            return Ok(());
        }
        let mut answers = refills.iter().zip(coordination.refill_tokens(&refills).await?);
        for (lease, (refill, refilled)) in leases.iter().zip(answers.by_ref()) {
            lease.receive(refill, refilled);
        }
        for ((token_bucket, direction, revision), (_, refilled)) in flows.into_iter().zip(answers) {
            token_bucket.lock().queue_behind(direction, revision, -refilled.remaining as u64, Instant::now());
        }
        Ok(())
    }
}
