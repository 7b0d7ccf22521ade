//! An optimistic transaction: an overlay of writes, and the versions of what was read.

mod audit;
mod changes;
mod paging;
mod retry;

use std::collections::{BTreeMap, HashSet};
use std::ops::ControlFlow;
use std::sync::Arc;

use futures_util::future::{BoxFuture, try_join_all};
use tokio::sync::OnceCell;
use weirgate_model::audit::Actor;
use weirgate_model::changes::ObjectChange;
use weirgate_model::outbox::ChangeContext;
use weirgate_model::trigger::{Event, Subscriptions};
use weirgate_model::{Reach, Record, UserId};
use weirgate_store::{Check, Commit, Key, KeyRange, Space, StagedBlob, Version};

use crate::quotas::Reservation;
use crate::triggers::Gauge;
use crate::{Engine, Result, finish};
pub use changes::ChangeObserver;
pub use retry::Attempt;

const AT_ONCE: usize = 16;

/// Dropping it leaves nothing behind.
pub struct Txn {
    pub(crate) engine: Arc<Engine>,
    pub(crate) commit: Commit,
    checked: HashSet<Key>,
    /// For the audit log.
    pub(crate) notes: Vec<String>,
    secrets_shown: Vec<String>,
    actor: Option<Actor>,
    /// The user whose admin rights it is made with.
    pub(crate) administrator: Option<UserId>,
    /// What is beyond it does not exist for this transaction.
    pub(crate) reach: Reach,
    /// The owner and the reseller that the last bucket record which the commit depends on names.
    pub(crate) known_reseller: Option<(UserId, Option<UserId>)>,
    /// Set once the ledgers have been brought up to date for its reads.
    pub(crate) fresh_ledgers: OnceCell<()>,
    /// For the events and replicas of the objects that it changes.
    pub(crate) change_context: ChangeContext,
    /// The blobs that the commit names. They are entered again in each attempt.
    blobs: Vec<StagedBlob>,
    /// The room that their data holds until the commit has ended.
    pub(crate) reservations: Vec<Reservation>,
    /// Read before the first change of an object.
    pub(crate) subscriptions: Option<Arc<Subscriptions>>,
    pub(crate) events: Vec<Event>,
    /// The quotas whose levels it may cross, each with whether the quota itself may change.
    pub(crate) gauges: BTreeMap<Gauge, bool>,
    /// What it does to objects, for the logs.
    changes: Vec<ObjectChange>,
    pub(crate) attempts: u64,
}

impl Engine {
    pub fn begin(&self) -> Txn {
        Txn {
            engine: self.shared(),
            commit: Commit::default(),
            checked: HashSet::new(),
            notes: Vec::new(),
            secrets_shown: Vec::new(),
            actor: None,
            administrator: None,
            reach: Reach::Everything,
            known_reseller: None,
            fresh_ledgers: OnceCell::new(),
            change_context: ChangeContext::default(),
            blobs: Vec::new(),
            reservations: Vec::new(),
            subscriptions: None,
            events: Vec::new(),
            gauges: BTreeMap::new(),
            changes: Vec::new(),
            attempts: 0,
        }
    }
}

impl Txn {
    pub fn caused_by(self, change_context: ChangeContext) -> Self {
        Self { change_context, ..self }
    }

    pub fn change_context(&mut self) -> &mut ChangeContext {
        &mut self.change_context
    }

    /// The transaction refuses a change by which this user would lock themselves out.
    pub fn administered_by(self, administrator: Option<UserId>) -> Self {
        Self { administrator, ..self }
    }

    /// [`Txn::transact`] commits an audit entry in this actor's name with the changes.
    pub fn audited_as(self, actor: Actor) -> Self {
        Self { actor: Some(actor), ..self }
    }

    /// Another transaction of the same administrator, for finding out whether a change would be refused.
    pub(crate) fn trial(&self) -> Self {
        self.engine.begin().administered_by(self.administrator.clone()).within(self.reach.clone())
    }

    pub fn engine(&self) -> &Arc<Engine> {
        &self.engine
    }

    /// Reads a record. The commit fails if it has changed by then, or has appeared.
    pub(crate) async fn get<R: Record>(&mut self, key: &Key) -> Result<Option<R>> {
        if let Some(written) = self.commit.writes.get(key) {
            return Ok(written.as_deref().map(R::decode).transpose()?);
        }
        let (version, record) = self.engine.metadata.record(key).await?.unzip();
        self.check(key, version);
        Ok(record)
    }

    /// Reads records that this transaction has not written, several at a time.
    pub(crate) async fn get_all<R: Record>(&mut self, keys: Vec<Key>) -> Result<Vec<(Key, Option<R>)>> {
        let mut records = Vec::with_capacity(keys.len());
        for some in keys.chunks(AT_ONCE) {
            let reads: Vec<_> = some.iter().map(|key| self.engine.metadata.record::<R>(key)).collect();
            for (key, found) in some.iter().zip(try_join_all(reads).await?) {
                let (version, record) = found.unzip();
                self.check(key, version);
                records.push((key.clone(), record));
            }
        }
        Ok(records)
    }

    /// The same as `get` through the cache, for the spaces that it covers.
    pub(crate) async fn get_shared<R: Record>(&mut self, key: &Key) -> Result<Option<Arc<R>>> {
        if self.commit.writes.contains_key(key) {
            return Ok(self.get(key).await?.map(Arc::new));
        }
        let (version, record) = self.engine.cached_with_version(key).await?.unzip();
        self.check(key, version);
        Ok(record)
    }

    /// Reads a record that the commit does not depend on.
    pub(crate) async fn peek<R: Record>(&self, key: &Key) -> Result<Option<R>> {
        match self.commit.writes.get(key) {
            Some(written) => Ok(written.as_deref().map(R::decode).transpose()?),
            None => Ok(self.engine.metadata.record(key).await?.map(|(_, record)| record)),
        }
    }

    /// The first `limit` records of a range, with this transaction's writes. It is not checked.
    pub(crate) async fn scan<R: Record>(&self, range: &KeyRange, limit: usize) -> Result<Vec<(Key, R)>> {
        if range.is_empty() {
            return Ok(Vec::new());
        }
        let written: Vec<_> = self.commit.writes.range(&range.start..&range.end).collect();
        let stored = self.engine.metadata.records(range, limit.saturating_add(written.len())).await?;
        if written.is_empty() {
            return Ok(stored);
        }
        let mut merged = BTreeMap::from_iter(stored);
        for (key, value) in written {
            match value {
                Some(value) => merged.insert(key.clone(), R::decode(value)?),
                None => merged.remove(key),
            };
        }
        Ok(merged.into_iter().take(limit).collect())
    }

    /// The same, but it may end once it has read `bytes`.
    pub(crate) async fn scan_within<R: Record>(
        &self,
        range: &KeyRange,
        limit: usize,
        mut bytes: usize,
    ) -> Result<Vec<(Key, R)>> {
        if range.is_empty() || self.commit.writes.range(&range.start..&range.end).next().is_some() {
            return self.scan(range, limit).await;
        }
        let mut records = Vec::new();
        let mut collect = |key: &[u8], value: &[u8]| {
            records.push((Key::from_bytes(key), R::decode(value)?));
            bytes = bytes.saturating_sub(value.len());
            Ok(if bytes == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        };
        self.engine.metadata.scan(range, limit, &mut collect).await?;
        Ok(records)
    }

    /// The same without the keys.
    pub(crate) async fn values<R: Record>(&self, range: &KeyRange, limit: usize) -> Result<Vec<R>> {
        Ok(self.scan(range, limit).await?.into_iter().map(|(_, record)| record).collect())
    }

    pub(crate) fn put(&mut self, key: Key, record: &impl Record) {
        self.commit.put(key, record);
    }

    pub(crate) fn delete(&mut self, key: Key) {
        self.commit.delete(key);
    }

    /// Whether a range is empty in the store. If it is, the commit fails unless it still is.
    pub(crate) async fn is_empty(&mut self, range: KeyRange) -> Result<bool> {
        let mut empty = true;
        let mut note = |_: &[u8], _: &[u8]| {
            empty = false;
            Ok(ControlFlow::Break(()))
        };
        self.engine.metadata.scan(&range, 1, &mut note).await?;
        if empty {
            self.commit.checks.push(Check::Empty(range));
        }
        Ok(empty)
    }

    /// Whether it writes anything but plugins' own data.
    pub fn changes_gateway(&self) -> bool {
        let ends = [self.commit.writes.first_key_value(), self.commit.writes.last_key_value()];
        ends.into_iter().flatten().any(|(key, _)| !key.is_in(Space::PluginData))
    }

    pub fn changes_users(&self) -> bool {
        self.commit.writes.keys().any(|key| key.is_in(Space::User))
    }

    pub fn has_writes(&self) -> bool {
        !self.commit.changes_nothing()
    }

    /// Drops the changes so far, and all that was noted for the audit log.
    pub fn roll_back(&mut self) {
        self.commit = Commit::default();
        self.checked.clear();
        self.known_reseller = None;
        self.notes.clear();
        self.changes.clear();
        self.events.clear();
        self.gauges.clear();
        self.blobs.clear();
        self.secrets_shown.clear();
    }

    /// Fails with [`Error::Conflict`](crate::Error::Conflict) if something that was read has changed.
    pub async fn commit(mut self) -> Result<()> {
        self.send().await
    }

    pub(crate) fn attach(&mut self, blob: Option<StagedBlob>) {
        self.blobs.extend(blob);
    }

    pub(crate) fn check(&mut self, key: &Key, version: Option<Version>) {
        if self.checked.insert(key.clone()) {
            self.commit.checks.push(Check::Version(key.clone(), version));
        }
    }

    fn send(&mut self) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            self.refuse_settings_beyond_reach()?;
            self.follow_resellers().await?;
            if self.commit.writes.keys().next().is_some_and(Key::is_cached) {
                self.subscriptions = self.engine.triggers().subscriptions().await?;
            }
            let subscriptions = self.subscriptions.take();
            if let Some(all) = &subscriptions {
                Box::pin(self.queue_events(all)).await?;
                if all.any(|each| !each.quota_levels.is_empty()) {
                    Box::pin(self.note_written_gauges()).await?;
                }
            }
            let gauges = std::mem::take(&mut self.gauges);
            let mut commit = std::mem::take(&mut self.commit);
            let changes = std::mem::take(&mut self.changes);
            let read = Vec::from_iter(self.checked.drain().filter(Key::is_cached));
            if commit.changes_nothing() {
                return Ok(());
            }
            self.engine.format().require(&commit).await?;
            let engine = self.engine.clone();
            let mut blobs = std::mem::take(&mut self.blobs);
            blobs.iter().for_each(|blob| blob.register(&mut commit));
            let cached: Vec<_> = commit.writes.keys().take_while(|key| key.is_cached()).cloned().collect();
            let outcome;
            (outcome, self.blobs) = finish(async move {
                let outcome = engine.metadata.commit(commit).await;
                engine.cache.forget(&cached);
                // Another gateway may have changed them, and the news not have come yet.
                if matches!(outcome, Err(weirgate_store::Error::Conflict)) {
                    engine.cache.forget(&read);
                }
                let may_stand = matches!(
                    outcome,
                    Ok(()) | Err(weirgate_store::Error::Io(_) | weirgate_store::Error::Unavailable(_))
                );
                if may_stand {
                    blobs.drain(..).for_each(StagedBlob::keep);
                }
                (outcome, blobs)
            })
            .await;
            if outcome.is_ok() && !changes.is_empty() {
                self.log_changes(changes);
            }
            outcome?;
            if let Some(all) = subscriptions.filter(|_| !gauges.is_empty())
                && let Err(error) = self.engine.triggers().review_levels(&all, gauges).await
            {
                tracing::warn!(%error, "the levels of quotas cannot be read now, and are left to the next sweep");
            }
            Ok(())
        })
    }
}
