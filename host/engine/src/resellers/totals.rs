//! A reseller's totals. The commit that moves a user's tally also moves their reseller's, and that is worked
//! out from the commit itself, so no kind of write can miss it.
//!
//! The commit must also fail if the user has moved to another reseller meanwhile. An object's commit already
//! depends on its bucket's record, so that record names the reseller, and the commit needs no further read.

use std::borrow::Cow;

use weirgate_model::{Bounds, Bucket, Change, Record, Tally, UserId};
use weirgate_store::{Key, KeyReader, Space, TallyMove};

use crate::{Result, Txn, keys};

/// What a reseller and their customers have together.
pub struct ResellerTotals {
    pub customers: u64,
    pub stored: Tally,
    pub overhead: u64,
}

/// Gives the key of one kind of tally.
pub(super) type TallyOf = fn(&UserId) -> Key;

/// If `key` is a tally of one user that their reseller sums: the user's id, and the key of that sum.
fn summed_tally(key: &Key) -> Option<(Cow<'_, str>, TallyOf)> {
    let mut fields = KeyReader::new(key.as_bytes());
    let of_reseller = match &*fields.text().ok()? {
        "user" => keys::reseller_tally,
        "user-overhead" => keys::reseller_overhead,
        _ => return None,
    };
    Some((fields.text().ok()?, of_reseller))
}

impl Txn {
    pub async fn reseller_totals(&self, reseller: &UserId) -> Result<ResellerTotals> {
        let mut tallies = [Tally::default(); 3];
        if self.reaches(reseller).await? {
            let names = [keys::customer_count, keys::reseller_tally, keys::reseller_overhead];
            for (tally, name) in tallies.iter_mut().zip(names) {
                *tally = self.peek(&name(reseller)).await?.unwrap_or_default();
            }
        }
        let [customers, stored, overhead] = tallies;
        Ok(ResellerTotals { customers: customers.objects, stored, overhead: overhead.bytes })
    }

    /// The commit fails if what it adds to this tally of a reseller passes `bounds`.
    pub(crate) fn bound_reseller(&mut self, tally: Key, bounds: Bounds) {
        self.commit.move_tally(tally, TallyMove { change: Change::default(), bounds, hour: 0 });
    }

    /// Keeps the bounds that the tally has been given.
    pub(super) fn add_to_reseller(&mut self, tally: Key, change: Change) {
        if change != Change::default() {
            let unbounded = TallyMove { change: Change::default(), bounds: Bounds::NONE, hour: 0 };
            self.commit.tallies.entry(tally).or_insert(unbounded).change += change;
        }
    }

    /// The last step before a commit is sent.
    pub(crate) async fn follow_resellers(&mut self) -> Result<()> {
        let mut known = self.known_reseller.take();
        // Users and buckets are among the cached spaces, which sort first.
        if self.commit.writes.keys().next().is_some_and(Key::is_cached) {
            known = None;
            Box::pin(self.name_resellers_in_buckets()).await?;
        }
        let mut moves = Vec::new();
        for (key, step) in &self.commit.tallies {
            let Some((user, of_reseller)) = summed_tally(key) else { continue };
            let is_direct = matches!(&known, Some((owner, None)) if **owner == *user);
            // A tally that the commit also writes ends up with that value, whatever its move.
            if !is_direct && !self.commit.writes.contains_key(key) {
                moves.push((UserId::new(&user)?, of_reseller, step.change));
            }
        }
        for (user, of_reseller, change) in moves {
            let reseller = match &known {
                Some((owner, reseller)) if *owner == user => reseller.clone(),
                _ => Box::pin(self.reseller_of(&user)).await?,
            };
            reseller.into_iter().for_each(|reseller| self.add_to_reseller(of_reseller(&reseller), change));
        }
        Ok(())
    }

    /// Gives each bucket record in the commit its owner's reseller, and updates the resellers' lists of buckets.
    async fn name_resellers_in_buckets(&mut self) -> Result<()> {
        let all = Key::new(Space::Bucket).range();
        let written = self.commit.writes.range(all.start..all.end);
        let written = Vec::from_iter(written.map(|(key, value)| (key.clone(), value.clone())));
        for (key, value) in written {
            if let Some(old) = self.engine.cached::<Bucket>(&key).await?
                && let Some(reseller) = &old.reseller
            {
                self.delete(keys::resold_bucket(reseller, &old.address));
            }
            let Some(mut bucket) = value.as_deref().map(Bucket::decode).transpose()? else { continue };
            let reseller = self.reseller_of(&bucket.owner).await?;
            if let Some(reseller) = &reseller {
                self.put(keys::resold_bucket(reseller, &bucket.address), &bucket.address);
            }
            if bucket.reseller != reseller {
                bucket.reseller = reseller;
                self.put(key, &bucket);
            }
        }
        Ok(())
    }
}
