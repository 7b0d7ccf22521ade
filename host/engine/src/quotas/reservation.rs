//! An upload reserves its growth in memory before it commits, so that uploads in flight cannot fill the disk.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use weirgate_model::{Bounds, Bucket, Exceeded, Tally};
use weirgate_store::Key;

use super::Quotas;
use crate::{Engine, Error, Result, keys};

/// How long a reservation that may or may not fit waits for the commits under way, in milliseconds.
const MAX_WAIT_MS: usize = 5000;
/// For how long an upload of unknown length grows by the tally that it last read, as long as that has room.
const TRUST: Duration = Duration::from_secs(1);

impl Quotas<'_> {
    /// An empty reservation, or `None` if no quota applies.
    pub(crate) async fn reservation(self, bucket: &Bucket) -> Result<Option<Reservation>> {
        let of_reseller = match &bucket.reseller {
            Some(reseller) => Some((keys::reseller_tally(reseller), self.of_reseller(reseller).await?)),
            None => None,
        };
        let shares = self.bounded_tallies(bucket).await?.into_iter().chain(of_reseller);
        let shares = shares.filter(|(_, bounds)| *bounds != Bounds::NONE);
        let shares: Vec<_> = shares
            .map(|(tally, bounds)| Share { tally, bounds, reserved: 0, borrowed: 0, seen: None })
            .collect();
        if shares.is_empty() {
            return Ok(None);
        }
        shares
            .iter()
            .for_each(|share| self.engine.reservations.with(&share.tally, |pending| pending.holders += 1));
        Ok(Some(Reservation { engine: self.engine.shared(), shares, committing: false }))
    }
}

#[derive(Default)]
pub(crate) struct Reservations(Mutex<HashMap<Key, Pending>>);

/// The bytes on their way into one tally.
#[derive(Default)]
struct Pending {
    holders: usize,
    /// Reserved by uploads that have not begun to commit.
    streaming: u64,
    /// Of objects that uploads in flight will replace, and so need no reservation for.
    borrowed: u64,
    /// Running sums of the bytes whose commits have begun, and of those that have ended.
    begun: u64,
    ended: u64,
}

impl Reservations {
    fn with<T>(&self, tally: &Key, act: impl FnOnce(&mut Pending) -> T) -> T {
        let mut all = self.0.lock();
        let pending = all.entry(tally.clone()).or_default();
        let answer = act(pending);
        if pending.holders == 0 {
            all.remove(tally);
        }
        answer
    }
}

/// Room that is held until this is dropped.
pub(crate) struct Reservation {
    engine: Arc<Engine>,
    shares: Vec<Share>,
    committing: bool,
}

struct Share {
    tally: Key,
    bounds: Bounds,
    reserved: u64,
    borrowed: u64,
    /// The tally as it was last read, with `Pending::ended` from just before that, and when.
    seen: Option<(Tally, u64, Instant)>,
}

impl Reservation {
    /// Raises the reservation to `bytes`, and checks that there is room for `objects` more.
    pub async fn grow_to(&mut self, bytes: u64, objects: u64) -> Result<()> {
        for share in &mut self.shares {
            if bytes > share.reserved || objects > 0 {
                share.grow(&self.engine, bytes.saturating_sub(share.reserved), objects).await?;
            }
        }
        Ok(())
    }

    /// Counts on the `bytes` that the commit will free. Overwrites of one object all count on the
    /// same bytes, so together they may borrow no more than the quota, or what is stored beyond it.
    pub async fn borrow(&mut self, bytes: u64) -> Result<()> {
        for share in self.shares.iter_mut().filter(|_| bytes > 0) {
            let Some(quota) = share.bounds.bytes else { continue };
            let most = quota.max(bytes).max(share.used(&self.engine).await?.bytes);
            let take =
                |pending: &mut Pending| (pending.borrowed + bytes <= most).then(|| pending.borrowed += bytes);
            let mut tries = 0..MAX_WAIT_MS / 10;
            while self.engine.reservations.with(&share.tally, take).is_none() {
                tries.next().ok_or(Error::SlowDown)?;
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
            share.borrowed = bytes;
        }
        Ok(())
    }

    /// From here on the bytes may already be in the tally.
    pub fn begin_commit(&mut self) {
        self.committing = true;
        for share in &self.shares {
            self.engine.reservations.with(&share.tally, |pending| {
                pending.streaming -= share.reserved;
                pending.begun += share.reserved;
            });
        }
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        for share in &self.shares {
            self.engine.reservations.with(&share.tally, |pending| {
                pending.holders -= 1;
                pending.borrowed -= share.borrowed;
                if self.committing {
                    pending.ended += share.reserved;
                } else {
                    pending.streaming -= share.reserved;
                }
            });
        }
    }
}

impl Share {
    async fn used(&self, engine: &Engine) -> Result<Tally> {
        Ok(engine.metadata.record(&self.tally).await?.unzip().1.unwrap_or_default())
    }

    /// Bytes that are being committed may or may not be in the tally that was read. Counting them
    /// twice would refuse an upload that fits, so when they decide the matter, it waits for them.
    async fn grow(&mut self, engine: &Engine, bytes: u64, objects: u64) -> Result<()> {
        let most = self.bounds.bytes.filter(|_| bytes > 0).unwrap_or(u64::MAX);
        let mut recent = self.seen.filter(|(.., read)| objects == 0 && read.elapsed() < TRUST);
        for _ in 0..MAX_WAIT_MS {
            let is_fresh = recent.is_none();
            let (used, ended, _) = match recent.take() {
                Some(seen) => seen,
                None => {
                    let ended = engine.reservations.with(&self.tally, |pending| pending.ended);
                    *self.seen.insert((self.used(engine).await?, ended, Instant::now()))
                }
            };
            if let Some(most) =
                self.bounds.objects.filter(|most| objects > 0 && used.objects + objects > *most)
            {
                return Err(Error::out_of_bounds(&self.tally, Exceeded::Objects(most)));
            }
            let fits_surely = engine.reservations.with(&self.tally, |pending| {
                let surely = used.bytes + pending.streaming + bytes;
                let fits = surely + (pending.begun - ended) <= most;
                pending.streaming += if fits { bytes } else { 0 };
                (fits || surely > most).then_some(fits)
            });
            match fits_surely {
                Some(true) => {
                    self.reserved += bytes;
                    return Ok(());
                }
                _ if !is_fresh => {}
                Some(false) => break,
                None => tokio::time::sleep(Duration::from_millis(1)).await,
            }
        }
        Err(Error::out_of_bounds(&self.tally, Exceeded::Bytes(most)))
    }
}
