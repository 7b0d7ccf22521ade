//! Quotas. A write's own commit moves the tallies and is the authority. Before that, an upload
//! reserves its growth in memory, so that uploads in flight cannot fill the disk.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use weirgate_model::{Bounds, Bucket, Change, Exceeded, Tally};
use weirgate_store::{Key, KeyReader, TallyMove};

use crate::{Engine, Error, Result, Txn, keys};

/// How long a reservation that may or may not fit waits for the commits under way, in milliseconds.
const PATIENCE: usize = 5000;
/// For how long an upload of unknown length grows by the tally that it last read, as long as that has room.
const TRUST: Duration = Duration::from_secs(1);

const OVERHEAD: &str =
    "bytes of overhead (delete markers, unfinished uploads, metadata, configuration and queued events)";

impl Engine {
    /// The owner's tally and the bucket's, each with its bounds: the quota in force, or a lower one that the
    /// customer has set through Swift.
    async fn scopes(&self, bucket: &Bucket) -> Result<[(Key, Bounds); 2]> {
        let [of_user, of_bucket] = self.quotas_in_force(bucket).await?;
        let of_account = self.user(&bucket.owner).await?.map_or(Bounds::NONE, |user| user.swift.quota());
        Ok([
            (keys::user_tally(&bucket.owner), of_user.and(of_account)),
            (keys::bucket_tally(bucket.id), of_bucket.and(bucket.swift.quota())),
        ])
    }

    /// The operator's bounds on what a bucket's owner stores, and on what the bucket does.
    pub async fn quotas_in_force(&self, bucket: &Bucket) -> Result<[Bounds; 2]> {
        let (defaults, owner) = (self.defaults().await?, self.user(&bucket.owner).await?);
        let (user_quota, each_bucket) = owner.map(|user| (user.quota, user.bucket_quota)).unwrap_or_default();
        Ok([
            Bounds::of_first([user_quota, defaults.user_quota]),
            Bounds::of_first([bucket.quota, each_bucket, defaults.bucket_quota]),
        ])
    }

    /// An empty reservation, or `None` if no quota applies.
    pub(crate) async fn reservation(self: &Arc<Self>, bucket: &Bucket) -> Result<Option<Reservation>> {
        let scopes = self.scopes(bucket).await?.into_iter().filter(|(_, bounds)| *bounds != Bounds::NONE);
        let scopes: Vec<_> = scopes
            .map(|(tally, bounds)| Scope { tally, bounds, reserved: 0, borrowed: 0, seen: None })
            .collect();
        if scopes.is_empty() {
            return Ok(None);
        }
        scopes.iter().for_each(|scope| self.reservations.with(&scope.tally, |pending| pending.holders += 1));
        Ok(Some(Reservation { engine: self.clone(), scopes, committing: false }))
    }
}

impl Txn {
    /// Moves the tallies of a bucket and its owner. Growth past a quota fails the commit.
    pub(crate) async fn charge(&mut self, bucket: &Bucket, change: Change) -> Result<()> {
        if change != Change::default() {
            let hour = self.engine.now().hour();
            for (tally, bounds) in self.engine.scopes(bucket).await? {
                self.commit.move_tally(tally, TallyMove { change, bounds, hour });
            }
        }
        Ok(())
    }
}

/// The error for a tally that would pass `bound`.
pub(crate) fn refusal(tally: &Key, bound: Exceeded) -> Error {
    let (most, unit) = match bound {
        Exceeded::Bytes(most) => (most, "bytes"),
        Exceeded::Objects(most) => (most, "objects"),
    };
    match KeyReader::new(tally.as_bytes()).text().as_deref() {
        Ok("buckets") => Error::TooManyBuckets(most),
        Ok("user-overhead") => Error::QuotaExceeded { scope: "user", most, unit: OVERHEAD },
        Ok("bucket-overhead") => Error::QuotaExceeded { scope: "bucket", most, unit: OVERHEAD },
        Ok("bucket") => Error::QuotaExceeded { scope: "bucket", most, unit },
        _ => Error::QuotaExceeded { scope: "user", most, unit },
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
    scopes: Vec<Scope>,
    committing: bool,
}

struct Scope {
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
        for scope in &mut self.scopes {
            if bytes > scope.reserved || objects > 0 {
                scope.grow(&self.engine, bytes.saturating_sub(scope.reserved), objects).await?;
            }
        }
        Ok(())
    }

    /// Counts on the `bytes` that the commit will free. Overwrites of one object all count on the
    /// same bytes, so together they may borrow no more than the quota, or what is stored beyond it.
    pub async fn borrow(&mut self, bytes: u64) -> Result<()> {
        for scope in self.scopes.iter_mut().filter(|_| bytes > 0) {
            let Some(quota) = scope.bounds.bytes else { continue };
            let most = quota.max(bytes).max(scope.used(&self.engine).await?.bytes);
            let take =
                |pending: &mut Pending| (pending.borrowed + bytes <= most).then(|| pending.borrowed += bytes);
            let mut patience = 0..PATIENCE / 10;
            while self.engine.reservations.with(&scope.tally, take).is_none() {
                patience.next().ok_or(Error::SlowDown)?;
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
            scope.borrowed = bytes;
        }
        Ok(())
    }

    /// From here on the bytes may already be in the tally.
    pub fn begin_commit(&mut self) {
        self.committing = true;
        for scope in &self.scopes {
            self.engine.reservations.with(&scope.tally, |pending| {
                pending.streaming -= scope.reserved;
                pending.begun += scope.reserved;
            });
        }
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        for scope in &self.scopes {
            self.engine.reservations.with(&scope.tally, |pending| {
                pending.holders -= 1;
                pending.borrowed -= scope.borrowed;
                match self.committing {
                    true => pending.ended += scope.reserved,
                    false => pending.streaming -= scope.reserved,
                }
            });
        }
    }
}

impl Scope {
    async fn used(&self, engine: &Engine) -> Result<Tally> {
        Ok(engine.metadata.record(&self.tally).await?.unzip().1.unwrap_or_default())
    }

    /// Bytes that are being committed may or may not be in the tally that was read. Counting them
    /// twice would refuse an upload that fits, so when they decide the matter, it waits for them.
    async fn grow(&mut self, engine: &Engine, bytes: u64, objects: u64) -> Result<()> {
        let most = self.bounds.bytes.filter(|_| bytes > 0).unwrap_or(u64::MAX);
        let mut recent = self.seen.filter(|(.., read)| objects == 0 && read.elapsed() < TRUST);
        for _ in 0..PATIENCE {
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
                return Err(refusal(&self.tally, Exceeded::Objects(most)));
            }
            let verdict = engine.reservations.with(&self.tally, |pending| {
                let surely = used.bytes + pending.streaming + bytes;
                let fits = surely + (pending.begun - ended) <= most;
                pending.streaming += if fits { bytes } else { 0 };
                (fits || surely > most).then_some(fits)
            });
            match verdict {
                Some(true) => {
                    self.reserved += bytes;
                    return Ok(());
                }
                _ if !is_fresh => {}
                Some(false) => break,
                None => tokio::time::sleep(Duration::from_millis(1)).await,
            }
        }
        Err(refusal(&self.tally, Exceeded::Bytes(most)))
    }
}
