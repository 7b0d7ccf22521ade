//! Objects that delete themselves at a time that their writer chose. Reads leave them out from that
//! second on, and a record in the order of those times has a job delete them.

use std::time::Instant;

use parking_lot::Mutex;
use weirgate_model::outbox::{ChangeContext, Means};
use weirgate_model::{Bucket, BucketAddress, BucketId, ObjectHead, ObjectKey, Timestamp};
use weirgate_store::{Key, KeyRange, KeyReader, Space};

use super::{Deletion, Objects};
use crate::stride::Stride;
use crate::{Result, Txn, keys};

/// Objects in one commit.
const STEP: usize = 200;

/// Expired objects that wait for replication stay due. If they are many, the job passes over their
/// records until the given time, so that looking at them takes a small share of one core.
#[derive(Default)]
pub(crate) struct HeldExpiries(Mutex<Option<(Key, Instant)>>);

impl Objects<'_> {
    /// Deletes the objects whose time has come. A step that fails holds up no later one.
    pub async fn delete_expired(self) -> Result<()> {
        let later = Key::new(Space::Expiry).number(self.engine.clock().trusted_now().seconds() + 1);
        let mut due = Key::new(Space::Expiry).range().ending_before(later);
        let began = Instant::now();
        let passed_over = self.engine.held_expiries.0.lock().clone().filter(|(_, until)| *until > began);
        if let Some((end, _)) = &passed_over {
            due.start = end.clone();
        }
        let mut stride = Stride::up_to(STEP);
        let mut held = 0;
        let mut outcome = Ok(());
        let mut txn = self.begin_expiring("expiry");
        loop {
            let records = self.engine.metadata.records::<BucketAddress>(&due, stride.width()).await?;
            let Some((last, _)) = records.last() else { break };
            let rest: KeyRange = due.clone().after(Some(last.clone()));
            let step = async {
                let mut waiting = 0;
                for (record, address) in records {
                    waiting += usize::from(!txn.delete_if_expired(record, &address).await?);
                }
                Ok(stride.adjust(txn.try_commit().await?).then_some(waiting))
            };
            match step.await {
                Ok(None) => continue,
                Ok(Some(waiting)) => held += waiting,
                Err(error) => outcome = Err(error),
            }
            due = rest;
            txn = self.begin_expiring("expiry");
        }
        if held > STEP {
            let until = passed_over.map_or(Instant::now() + 20 * began.elapsed(), |(_, until)| until);
            *self.engine.held_expiries.0.lock() = Some((due.start, until));
        }
        outcome
    }

    pub(super) fn begin_expiring(self, job: &'static str) -> Txn {
        self.engine.begin().caused_by(ChangeContext {
            means: Means::Lifecycle,
            job: Some(job),
            ..ChangeContext::default()
        })
    }
}

impl Txn {
    /// Keeps the record in step with the current version of `key`.
    pub(super) fn move_expiry(
        &mut self,
        bucket: &Bucket,
        key: &str,
        from: Option<Timestamp>,
        to: Option<Timestamp>,
    ) {
        if let Some(time) = from {
            self.delete(keys::expiry(time.seconds(), bucket.id, key));
        }
        if let Some(time) = to {
            self.put(keys::expiry(time.seconds(), bucket.id, key), &bucket.address);
        }
    }

    /// Answers `false`, and keeps the record, if the object waits for replication.
    async fn delete_if_expired(&mut self, record: Key, address: &BucketAddress) -> Result<bool> {
        let mut fields = KeyReader::new(record.as_bytes());
        let due = fields.number()?;
        let id = BucketId(fields.number()?);
        let key = fields.text()?;
        let key = ObjectKey::new(&key)?;
        let address = self.get(&keys::moved_bucket(id)).await?.unwrap_or_else(|| address.clone());
        let bucket = self.bucket(&address).await?.filter(|bucket| bucket.id == id);
        let current = self.get::<ObjectHead>(&keys::head(id, &key)).await?.map(|head| head.current);
        let is_due = |time: Timestamp| time.seconds() == due;
        if let Some(bucket) = bucket
            && let Some(object) = current.filter(|object| object.attributes.delete_at.is_some_and(is_due))
        {
            if !object.has_expired(self.engine.clock().trusted_now())
                || self.is_current_awaited(&bucket, &key, &object).await?
            {
                return Ok(false);
            }
            self.delete_object(&bucket, &bucket.owner_inner_id(), &Deletion::of(key, None)).await?;
        }
        self.delete(record);
        Ok(true)
    }
}
