//! Puts the changes that two sites make to one key in one order, so that both end with the latest.
//!
//! A change is timed by its site's clock, but always after the key's last change that the site knows of.
//! A version carries its time, and a key that has lost its object keeps the time in a tombstone. A bucket
//! that replicates refuses a replica that is older than either.

use std::cmp::Ordering;

use weirgate_model::replication::{Amendment, Aspect, Replication, Ticket, Tombstone};
use weirgate_model::{Bucket, Object, Timestamp, bounds};
use weirgate_store::{Key, Space};

use super::Outbox;
use super::changes::visible;
use crate::{Error, Result, Txn, keys};

/// Whether a version is shared with other sites, and has a time that they can be held to.
pub(super) fn is_ranked(setup: &Replication, key: &str, object: &Object) -> bool {
    if object.trail.replica {
        return object.trail.written.is_some();
    }
    !object.trail.tickets.is_empty()
        || setup.deciding(key, &object.attributes.tags).iter().any(|(_, rule)| rule.existing)
}

/// Orders two writes of the same microsecond alike on both sites. Only the MD5 of an object that came
/// whole is the same everywhere.
fn break_tie(incoming: &Object, held: &Object) -> Ordering {
    let is_plain = |object: &Object| {
        object.etag.parts == 0 && object.attributes.manifest.is_none() && !object.attributes.has_keyed_etag()
    };
    if is_plain(incoming) && is_plain(held) { incoming.etag.md5.cmp(&held.etag.md5) } else { Ordering::Equal }
}

impl Outbox<'_> {
    /// Deletes the tombstones that no write can still cross.
    pub async fn forget_old_deletes(self) -> Result<()> {
        let mut rest = Key::new(Space::Tombstone).range();
        while let Some(page) = self.engine.begin().next_page::<Tombstone>(&mut rest).await? {
            let old = page.into_iter().filter(|(_, tombstone)| self.is_forgettable(tombstone.time));
            let mut txn = self.engine.begin();
            for (place, tombstone) in txn.get_all::<Tombstone>(old.map(|(place, _)| place).collect()).await? {
                let Some(tombstone) = tombstone.filter(|found| self.is_forgettable(found.time)) else {
                    continue;
                };
                let (_, key) = keys::object_of(place.as_bytes())?;
                if !txn.is_any_queued(&key, &tombstone.tickets).await? {
                    txn.delete(place.clone());
                }
            }
            // What a conflict leaves is still there in the next run.
            txn.try_commit().await?;
        }
        Ok(())
    }

    /// Whether the other site may soon forget a delete that came after a change of this time.
    pub fn may_outlive_tombstones(self, time: Timestamp) -> bool {
        time.plus_seconds(bounds::TOMBSTONE_DAYS * 86_400 / 2) < self.engine.now()
    }

    fn is_forgettable(self, time: Timestamp) -> bool {
        time.plus_seconds(bounds::TOMBSTONE_DAYS * 86_400) < self.engine.clock().trusted_now()
    }

    /// Times and tombstones came with format 2.
    pub(super) async fn keeps_times(self) -> Result<bool> {
        Ok(self.engine.format().in_use().await? >= 2)
    }
}

impl Txn {
    /// Judges a write, or with no `incoming` object a delete. A replica that is older than what the key
    /// has fails, and one that has been applied before answers `false`.
    pub(crate) async fn admits(
        &mut self,
        bucket: &Bucket,
        key: &str,
        current: Option<&Object>,
        incoming: Option<&Object>,
    ) -> Result<bool> {
        let (Some(made), Some(setup)) = (self.change_context.replica_of, &bucket.replication) else {
            return Ok(true);
        };
        // Of a write and a delete of the same time, the write wins.
        let order = match visible(current) {
            Some(held) if is_ranked(setup, key, held) => {
                made.cmp(&held.written()).then(incoming.map_or(Ordering::Less, |new| break_tie(new, held)))
            }
            Some(_) => Ordering::Greater,
            None => {
                let deleted = self.last_change(bucket, key, None).await?;
                (Some(made), incoming.is_some()).cmp(&(deleted, false))
            }
        };
        if order.is_lt() { Err(Error::PreconditionFailed) } else { Ok(order.is_gt()) }
    }

    /// When the key last got its object, or lost it.
    pub(super) async fn last_change(
        &mut self,
        bucket: &Bucket,
        key: &str,
        current: Option<&Object>,
    ) -> Result<Option<Timestamp>> {
        match visible(current) {
            Some(object) => Ok(Some(object.written())),
            None if bucket.replication.is_none() => Ok(None),
            None => Ok(self.get::<Tombstone>(&keys::tombstone(bucket.id, key)).await?.map(|left| left.time)),
        }
    }

    /// The time of the change by which a key gets an object in place of `before`. Its tombstone goes.
    pub(super) async fn time_of_write(
        &mut self,
        bucket: &Bucket,
        key: &str,
        before: Option<&Object>,
    ) -> Result<Timestamp> {
        let last = self.last_change(bucket, key, before).await?;
        if last.is_some() && visible(before).is_none() {
            self.delete(keys::tombstone(bucket.id, key));
        }
        Ok(self.change_context.replica_of.unwrap_or(self.engine.clock().time_after(last)))
    }

    /// Makes a version count as written at `time`, with all that it has now.
    pub(super) async fn stamp(&self, object: &mut Object, time: Timestamp) -> Result<()> {
        object.trail.written = self.engine.outbox().keeps_times().await?.then_some(time);
        object.trail.amended.clear();
        Ok(())
    }

    pub(super) async fn leave_tombstone(
        &mut self,
        bucket: &Bucket,
        key: &str,
        left: Tombstone,
    ) -> Result<()> {
        if self.engine.outbox().keeps_times().await? && !self.engine.outbox().is_forgettable(left.time) {
            self.put(keys::tombstone(bucket.id, key), &left);
        }
        Ok(())
    }

    /// Times the changes of a version's tags and lock, and refuses a replica of one that is outdated.
    pub(super) async fn time_amendments(
        &self,
        bucket: &Bucket,
        key: &str,
        object: &mut Object,
        before: &Object,
    ) -> Result<()> {
        let last = |aspect| before.trail.amended.get(&aspect).copied();
        let times: Vec<_> = match self.change_context.replica_of.zip(self.change_context.amendment) {
            Some((made, Amendment { aspect, base })) => {
                let is_outdated = |setup: &Replication| {
                    let is_replaced =
                        is_ranked(setup, key, before) && before.written() > base.unwrap_or(made);
                    is_replaced
                        || (Some(made), &object.attributes.tags) < (last(aspect), &before.attributes.tags)
                };
                if bucket.replication.as_deref().is_some_and(is_outdated) {
                    return Err(Error::PreconditionFailed);
                }
                vec![(aspect, made)]
            }
            None if bucket.replication.is_none() && !before.trail.replica => return Ok(()),
            None => Aspect::changed(&before.attributes, &object.attributes)
                .map(|aspect| {
                    (aspect, self.engine.clock().time_after(last(aspect).max(Some(before.written()))))
                })
                .collect(),
        };
        if self.engine.outbox().keeps_times().await? {
            object.trail.amended.extend(times);
        }
        Ok(())
    }

    async fn is_any_queued(&self, key: &str, tickets: &[Ticket]) -> Result<bool> {
        for ticket in tickets {
            if self.entry_of(key, *ticket).await?.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
