//! Applies lifecycle rules to the versions of one key, a page at a time.
//!
//! The key may be rewritten all the while. So the older versions are read and changed first, each guarded by
//! its own record, and the head last and only if something has changed. A rewrite then conflicts with the
//! commit no more than with any other writer's.

use weirgate_model::changes::ChangeKind;
use weirgate_model::lifecycle::{LifecycleAction, Schedule};
use weirgate_model::{
    Attributes, Bucket, BucketId, Content, Object, ObjectHead, Superseded, Timestamp, Versioning,
};
use weirgate_store::{Key, KeyReader, Space};

use super::Condition;
use super::history::History;
use crate::{Result, Txn, keys};

const PAGE: usize = 200;

/// How far a pass has come among the older versions of a key.
#[derive(Clone, Copy)]
pub(super) struct Cursor {
    /// The sequence of the last version that is done.
    below: u64,
    /// How many of those that are done remain.
    newer: u64,
}

impl Cursor {
    pub const START: Self = Self { below: u64::MAX, newer: 0 };

    /// It sorts between the key's head and the next key's.
    pub fn position(self, bucket: BucketId, key: &str) -> Key {
        keys::head(bucket, key).number(self.below).number(self.newer)
    }

    /// The key and the cursor, if `position` lies within a key.
    pub fn at(position: &[u8]) -> Option<(String, Self)> {
        let mut fields = KeyReader::new(position);
        let _bucket = fields.number().ok()?;
        let key = fields.text().ok()?;
        let cursor = Self { below: fields.number().ok()?, newer: fields.number().ok()? };
        Key::from_bytes(position).is_in(Space::Object).then(|| (key.into_owned(), cursor))
    }
}

/// What one page of older versions came to.
#[derive(Default)]
struct Aged {
    removed: Vec<Object>,
    is_changed: bool,
    rest: Option<Cursor>,
}

impl Txn {
    /// `seen` is the key's head as an unchecked read found it. Answers where to go on, unless the key is done.
    pub(super) async fn age_versions(
        &mut self,
        bucket: &Bucket,
        key: &str,
        seen: &ObjectHead,
        cursor: Cursor,
    ) -> Result<Option<Cursor>> {
        let engine = self.engine.clone();
        let schedule = engine.objects().lifecycle_schedule(bucket, key);
        let now = engine.clock().trusted_now();
        let mut aged = Aged::default();
        if seen.older > 0 && schedule.minds_superseded() {
            aged = self.age_older(bucket, &schedule, cursor, now).await?;
        }
        if aged.is_changed || schedule.of_current(&seen.current, seen.older, now).is_some() {
            let mut history = self.history(bucket, key).await?;
            history.forget(&aged.removed);
            let due = if aged.rest.is_none() { due_current(&schedule, &history, now).await? } else { None };
            match due {
                Some((current, action)) => age_current(history, current, action).await?,
                None if aged.is_changed => history.save().await?,
                None => {}
            }
        }
        Ok(aged.rest)
    }

    async fn age_older(
        &mut self,
        bucket: &Bucket,
        schedule: &Schedule<'_>,
        mut cursor: Cursor,
        now: Timestamp,
    ) -> Result<Aged> {
        let key = schedule.key;
        let done = keys::superseded(bucket.id, key, cursor.below);
        let rest = keys::superseded_all(bucket.id, key).range().after(Some(done));
        let page = self.scan::<Superseded>(&rest, PAGE).await?;
        let mut due = Vec::new();
        let is_last = page.len() < PAGE;
        for (place, old) in page {
            let is_allowed = |action: &LifecycleAction| {
                *action != LifecycleAction::Expire || old.object.attributes.lock.allows_deletion(now, false)
            };
            let mut action = schedule.of_superseded(&old, cursor.newer, now).filter(is_allowed);
            if action.is_some() && self.is_awaited(bucket, key, &old.object).await? {
                action = None;
            }
            cursor.below = old.object.sequence;
            cursor.newer += u64::from(action != Some(LifecycleAction::Expire));
            due.extend(action.map(|action| (place, old, action)));
        }
        let mut aged = Aged { rest: (!is_last).then_some(cursor), ..Aged::default() };
        let checked =
            self.get_all::<Superseded>(due.iter().map(|(place, ..)| place.clone()).collect()).await?;
        for ((place, mut old, action), (_, stored)) in due.into_iter().zip(checked) {
            if stored.as_ref() != Some(&old) {
                continue;
            }
            aged.is_changed = true;
            match action {
                LifecycleAction::Expire => {
                    self.note_change(ChangeKind::Deleted, bucket, key, &old.object);
                    self.delete(place);
                    self.discard(old.object.content);
                    self.follow_drop(bucket, key, &old.object).await?;
                    self.follow_removal(bucket, key, &old.object).await?;
                    aged.removed.push(old.object);
                }
                LifecycleAction::Relabel(class) => {
                    old.object.attributes.storage_class = Some(class.into());
                    self.note_change(ChangeKind::Changed, bucket, key, &old.object);
                    self.put(place, &old);
                }
            }
        }
        Ok(aged)
    }
}

/// The current version with what the rules do to it now, unless it still waits for replication.
async fn due_current<'a>(
    schedule: &Schedule<'a>,
    history: &History<'_>,
    now: Timestamp,
) -> Result<Option<(Object, LifecycleAction<'a>)>> {
    let Some(current) = history.current() else { return Ok(None) };
    let Some(action) = schedule.of_current(current, history.older(), now) else { return Ok(None) };
    Ok((!history.is_awaited(current).await?).then(|| (current.clone(), action)))
}

/// Applies the action, and saves the history.
async fn age_current(
    mut history: History<'_>,
    mut current: Object,
    action: LifecycleAction<'_>,
) -> Result<()> {
    match action {
        LifecycleAction::Expire
            if history.bucket.versioning != Versioning::Never && !current.is_delete_marker() =>
        {
            let marker =
                history.txn.engine.objects().draft_object(Content::DeleteMarker, Attributes::default());
            return history.add_version(marker, &Condition::default()).await.map(drop);
        }
        LifecycleAction::Expire => history.remove(&current).await?,
        LifecycleAction::Relabel(class) => {
            current.attributes.storage_class = Some(class.into());
            history.replace(current).await?;
        }
    }
    history.save().await
}
