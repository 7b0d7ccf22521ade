//! Purging a user or a bucket. What object lock keeps is named, and everything else goes.

use std::fmt;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use weirgate_model::audit::Actor;
use weirgate_model::{Bucket, Object, ObjectHead, Record, Superseded, Tally, Timestamp, UserId, bounds};
use weirgate_store::{Key, KeyRange, Space};

use crate::task_runner::COPY_STEP;
use crate::tasks::{PartialPurge, Task};
use crate::{Error, OwnedBucket, Result, Tasks, Txn, keys};

/// Steps of a partial purge that its caller waits for. A job does the rest.
const STEPS_AT_ONCE: usize = 25;

#[derive(Clone)]
pub enum PurgeTarget {
    /// All their buckets, linked or not.
    User(UserId),
    Bucket(Arc<Bucket>),
}

/// What object lock keeps in one bucket.
#[derive(Default)]
struct Retained {
    versions: u64,
    /// When the last retention ends.
    until: Option<Timestamp>,
    legal_holds: u64,
    /// Not every version has been looked at.
    is_partial: bool,
}

impl Retained {
    fn count(&mut self, object: &Object, now: Timestamp) {
        let lock = object.attributes.lock;
        self.versions += u64::from(!lock.allows_deletion(now, false));
        self.until = self.until.max(lock.retention.map(|kept| kept.until).filter(|until| *until > now));
        self.legal_holds += u64::from(lock.legal_hold == Some(true));
    }
}

impl fmt::Display for Retained {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { versions, until, legal_holds, is_partial } = *self;
        if versions == 0 {
            return f.write_str("too many versions to look at now, so a job goes through them");
        }
        let least = if is_partial { "at least " } else { "" };
        write!(f, "{least}{versions} {} retained", if versions == 1 { "version" } else { "versions" })?;
        if let Some(until) = until {
            write!(f, ", the last until {until}")?;
        }
        if legal_holds > 0 {
            write!(f, ", {legal_holds} under legal hold")?;
        }
        Ok(())
    }
}

impl Txn {
    /// Deletes a user, and removes all their buckets with what they hold.
    ///
    /// On [`Error::Retained`] it has written nothing, and the caller goes on with [`Tasks::purge_unretained`].
    pub fn purge_user<'f>(&'f mut self, id: &'f UserId) -> BoxFuture<'f, Result<()>> {
        Box::pin(async move {
            // Nothing is erased for a user who may not be deleted.
            self.trial().delete_user(id).await?;
            let buckets = self.buckets_to_purge(&PurgeTarget::User(id.clone())).await?;
            self.refuse_retained(&buckets, "the user and what is retained stay").await?;
            self.discard_buckets(&buckets).await?;
            self.delete_user(id).await
        })
    }

    /// Names their owner in the audit log, so that a search for the owner finds them.
    pub(super) async fn discard_buckets(&mut self, buckets: &[Arc<Bucket>]) -> Result<()> {
        for bucket in buckets {
            self.discard_bucket(bucket).await?;
            self.note(format!("bucket {} of {} purged", bucket.address, bucket.owner));
        }
        Ok(())
    }

    /// Frees the bucket's name at once, and leaves what it holds to a job. Objects need `purge`, and
    /// [`Error::Retained`] is as for [`Txn::purge_user`].
    pub fn remove_bucket<'f>(&'f mut self, bucket: &'f Bucket, purge: bool) -> BoxFuture<'f, Result<()>> {
        Box::pin(async move {
            let bucket = self.same_bucket(bucket).await?;
            self.refuse_taking_from(&bucket.owner_inner_id()).await?;
            if purge {
                self.refuse_retained(std::slice::from_ref(&bucket), "what is retained stays").await?;
                return self.discard_buckets(&[bucket]).await;
            }
            if !self.is_empty(keys::heads(bucket.id).range()).await? {
                return Err(Error::BucketNotEmpty);
            }
            self.discard_bucket(&bucket).await
        })
    }

    /// Unlinked ones count too.
    pub async fn owns_buckets(&mut self, id: &UserId) -> Result<bool> {
        Ok(!self.is_empty(keys::owned_buckets(id).range()).await?)
    }

    async fn buckets_to_purge(&mut self, target: &PurgeTarget) -> Result<Vec<Arc<Bucket>>> {
        match target {
            PurgeTarget::User(id) => self.all_buckets_of(id, usize::MAX).await,
            PurgeTarget::Bucket(bucket) => {
                let present = self.same_bucket(bucket).await?;
                if present.transferred == bucket.transferred {
                    Ok(vec![present])
                } else {
                    Err(Error::Conflict)
                }
            }
        }
    }

    /// The first of a user's buckets, linked or not.
    pub(crate) async fn all_buckets_of(&mut self, id: &UserId, limit: usize) -> Result<Vec<Arc<Bucket>>> {
        // Checked, so that a bucket made meanwhile is not left behind.
        self.get::<Tally>(&keys::bucket_count(id)).await?;
        let mut buckets = Vec::new();
        for owned in self.values::<OwnedBucket>(&keys::owned_buckets(id).range(), limit).await? {
            let bucket = self.bucket(&owned.address).await?.filter(|bucket| bucket.owner == *id);
            buckets.push(bucket.ok_or(Error::Conflict)?);
        }
        Ok(buckets)
    }

    async fn refuse_retained(&mut self, buckets: &[Arc<Bucket>], what_stays: &str) -> Result<()> {
        let mut budget = bounds::PURGE_SURVEY_VERSIONS;
        let mut named = Vec::new();
        for bucket in buckets.iter().filter(|bucket| bucket.lock.is_some()) {
            let retained = self.survey(bucket, &mut budget).await?;
            if retained.versions > 0 || retained.is_partial {
                named.push(format!("bucket {}: {retained}", bucket.address));
            }
        }
        if named.is_empty() {
            return Ok(());
        }
        let unnamed = named.len().saturating_sub(bounds::PURGE_NAMED_BUCKETS);
        named.truncate(bounds::PURGE_NAMED_BUCKETS);
        named.extend((unnamed > 0).then(|| format!("and {unnamed} more buckets")));
        Err(Error::Retained(format!(
            "object lock holds up the purge ({}). Everything else is erased, and {what_stays} until you purge again",
            named.join("; ")
        )))
    }

    /// The commit fails if a version has come or gone, or a lock has changed, by then.
    async fn survey(&mut self, bucket: &Bucket, budget: &mut usize) -> Result<Retained> {
        self.get::<Tally>(&keys::bucket_tally(bucket.id)).await?;
        // Only this one moves when a delete marker goes, and uncovers a version behind the survey.
        self.get::<Tally>(&keys::bucket_overhead(bucket.id)).await?;
        self.get::<u64>(&keys::lock_changed(bucket.id)).await?;
        let now = self.engine.clock().trusted_now();
        let mut retained = Retained::default();
        let heads = keys::heads(bucket.id).range();
        let older = Key::new(Space::Superseded).number(bucket.id.0).range();
        let is_whole =
            self.visit(heads, budget, |head: ObjectHead| retained.count(&head.current, now)).await?
                && self.visit(older, budget, |old: Superseded| retained.count(&old.object, now)).await?;
        Ok(Retained { is_partial: !is_whole, ..retained })
    }

    /// Answers whether the budget was enough for the whole range.
    async fn visit<R: Record>(
        &self,
        mut rest: KeyRange,
        budget: &mut usize,
        mut visit: impl FnMut(R),
    ) -> Result<bool> {
        while let Some(page) = self.next_page_of::<R>(&mut rest, *budget + 1).await? {
            for (_, record) in page {
                let Some(left) = budget.checked_sub(1) else { return Ok(false) };
                *budget = left;
                visit(record);
            }
        }
        Ok(true)
    }

    /// Gives the keys of the tasks that it has queued.
    async fn begin_partial_purge(&mut self, target: &PurgeTarget) -> Result<Vec<Key>> {
        let mut tasks = Vec::new();
        for bucket in self.buckets_to_purge(target).await? {
            if bucket.lock.is_none() {
                self.discard_buckets(&[bucket]).await?;
                continue;
            }
            let purge = PartialPurge {
                bucket: bucket.id,
                address: bucket.address.clone(),
                transferred: bucket.transferred,
                before: self.engine.new_id().await?,
                position: keys::heads(bucket.id).as_bytes().into(),
                below: u64::MAX,
            };
            self.put(keys::task(bucket.id.0), &Task::PurgeUnretained(purge));
            self.note(format!(
                "bucket {} of {} purged: all that is not retained",
                bucket.address, bucket.owner
            ));
            tasks.push(keys::task(bucket.id.0));
        }
        Ok(tasks)
    }
}

impl Tasks<'_> {
    /// Erases all that object lock does not keep. It commits by itself, since its caller is about to fail.
    pub fn purge_unretained<'f>(self, target: &'f PurgeTarget, by: Actor) -> BoxFuture<'f, Result<()>>
    where
        Self: 'f,
    {
        Box::pin(async move {
            // A policy that would refuse the whole purge must not be left with a part of it done.
            let mut whole = self.engine.begin();
            let buckets = whole.buckets_to_purge(target).await?;
            whole.discard_buckets(&buckets).await?;
            if let PurgeTarget::User(id) = target {
                whole.delete_user(id).await?;
            }
            whole.ask_policies(&by).await?;

            let txn = self.engine.begin().audited_as(by.clone());
            let mut tasks = txn.transact(|txn| Box::pin(txn.begin_partial_purge(target))).await?;
            for _ in 0..STEPS_AT_ONCE {
                let Some(task) = tasks.last() else { break };
                let mut txn = self.engine.begin().audited_as(by.clone());
                txn.step_task(task.clone(), COPY_STEP).await?;
                txn.try_commit().await?;
                if txn.peek::<Task>(task).await?.is_none() {
                    tasks.pop();
                }
            }
            Ok(())
        })
    }
}
