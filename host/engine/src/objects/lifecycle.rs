//! Applies lifecycle rules. Each bucket that has some gets one pass a day, over the prefixes that
//! they name. A pass goes in steps, and each step's commit records how far it has come.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use weirgate_model::lifecycle::{Fate, Schedule};
use weirgate_model::outbox::{Cause, Means};
use weirgate_model::{
    Attributes, Bucket, BucketAddress, BucketId, Content, Head, Object, Record, Upload, Versioning,
};
use weirgate_store::{Key, KeyRange, Space};

use super::history::History;
use crate::{Engine, Result, Txn, keys};

/// Records that one step looks at, and versions of one key that it changes.
const STEP: usize = 200;

#[derive(Serialize, Deserialize)]
struct Pass {
    bucket: BucketId,
    address: BucketAddress,
    /// The last store key that is done. Objects come before uploads.
    position: Vec<u8>,
}

impl Record for Pass {}

impl Engine {
    pub fn lifecycle_schedule<'a>(&self, bucket: &'a Bucket, key: &'a str) -> Schedule<'a> {
        Schedule { rules: &bucket.lifecycle, key, day: self.lifecycle_day }
    }

    /// Finishes the passes that are due. Buckets take turns, so neither a large one nor one that fails
    /// holds up another.
    pub async fn apply_lifecycles(self: &Arc<Self>) -> Result<()> {
        let (mut after, mut advanced, mut outcome) = (None, false, Ok(()));
        loop {
            let due = Key::new(Space::Lifecycle)
                .range()
                .ending_before(keys::lifecycle(self.now().seconds() + 1, BucketId(0)));
            let passes = self.metadata.records::<Pass>(&due.after(after.clone()), STEP).await?;
            if passes.is_empty() && !std::mem::take(&mut advanced) {
                return outcome;
            }
            after = passes.last().map(|(key, _)| key.clone());
            for (key, _) in passes {
                let mut txn = self.begin().caused_by(Cause { means: Means::Lifecycle, ..Cause::default() });
                let step = async {
                    txn.lifecycle_step(key).await?;
                    txn.try_commit().await
                };
                match step.await {
                    Ok(_) => advanced = true,
                    Err(error) => outcome = Err(error),
                }
            }
        }
    }
}

/// The ranges of store keys that a bucket's rules cover, in order.
fn covered(bucket: &Bucket) -> Vec<KeyRange> {
    let mut ranges = Vec::new();
    for rule in bucket.lifecycle.iter().filter(|rule| rule.enabled) {
        let objects = rule.is_about_versions().then(|| keys::heads(bucket.id));
        let uploads = rule.abort_uploads_after_days.map(|_| keys::uploads(bucket.id));
        ranges.extend(objects.into_iter().chain(uploads).map(|base| base.text_prefix(rule.prefix()).range()));
    }
    ranges.sort_by(|a, b| a.start.cmp(&b.start));
    // Two prefixes' ranges are apart, or one lies within the other.
    ranges.dedup_by(|next, kept| next.end <= kept.end);
    ranges
}

impl Txn {
    pub(crate) fn schedule_lifecycle(&mut self, bucket: &Bucket, due: u64) {
        if !covered(bucket).is_empty() {
            let pass = Pass { bucket: bucket.id, address: bucket.address.clone(), position: Vec::new() };
            self.put(keys::lifecycle(due, bucket.id), &pass);
        }
    }

    async fn lifecycle_step(&mut self, record: Key) -> Result<()> {
        let Some(pass) = self.get::<Pass>(&record).await? else { return Ok(()) };
        self.delete(record.clone());
        let Some(bucket) = self.bucket(&pass.address).await?.filter(|bucket| bucket.id == pass.bucket) else {
            return Ok(());
        };
        let uploads = keys::uploads(bucket.id);
        for range in covered(&bucket) {
            let rest = range.after(Some(Key::from_bytes(&pass.position)));
            let reached = match rest.start < uploads {
                true => self.expire_objects(&bucket, &rest).await?,
                false => self.give_up_uploads(&bucket, &rest).await?,
            };
            if let Some(key) = reached {
                self.put(record, &Pass { position: key.as_bytes().into(), ..pass });
                return Ok(());
            }
        }
        self.schedule_lifecycle(&bucket, self.engine.lifecycle_day.after(self.engine.now(), 0).seconds());
        Ok(())
    }

    /// Answers how far it came, or `None` if the range is empty.
    async fn give_up_uploads(&mut self, bucket: &Bucket, range: &KeyRange) -> Result<Option<Key>> {
        let (mut reached, mut aborted) = (None, 0);
        for (record, upload) in self.scan::<Upload>(range, STEP).await? {
            let (_, key) = keys::object_of(record.as_bytes())?;
            if self
                .engine
                .lifecycle_schedule(bucket, &key)
                .gives_up_upload(upload.initiated, self.engine.now())
            {
                self.abort_upload(bucket, &key, upload.id).await?;
                aborted += 1;
            }
            reached = Some(record);
            // Each may have ten thousand parts.
            if aborted == 16 {
                break;
            }
        }
        Ok(reached)
    }

    /// Answers how far it came, or `None` if the range is empty.
    async fn expire_objects(&mut self, bucket: &Bucket, range: &KeyRange) -> Result<Option<Key>> {
        let (engine, mut reached) = (self.engine.clone(), None);
        for (record, head) in self.scan::<Head>(range, STEP).await? {
            let (_, key) = keys::object_of(record.as_bytes())?;
            let schedule = engine.lifecycle_schedule(bucket, &key);
            let due = schedule.of_current(&head.current, head.older, engine.now()).is_some();
            if due || (head.older > 0 && schedule.minds_superseded()) {
                let history = self.history(bucket, &key).await?;
                if !expire_versions(&engine, bucket, &schedule, history).await? {
                    // Just short of this key, so that the next step takes it up again.
                    return Ok(Some(keys::heads(bucket.id).text_prefix(&key)));
                }
            }
            reached = Some(record);
            if self.commit.writes.len() > 10 * STEP {
                break;
            }
        }
        Ok(reached)
    }
}

/// Answers whether all that is due for this key has been done.
async fn expire_versions(
    engine: &Engine,
    bucket: &Bucket,
    schedule: &Schedule<'_>,
    mut history: History<'_>,
) -> Result<bool> {
    let now = engine.now();
    let possible = |object: &Object, fate: &Fate| {
        *fate != Fate::Expire || object.attributes.lock.allows_deletion(now, false)
    };
    let (mut due, mut newer, mut below) = (Vec::new(), 0, u64::MAX);
    while schedule.minds_superseded() && due.len() < STEP {
        let page = history.superseded_page(below, STEP).await?;
        let Some(last) = page.last() else { break };
        below = last.object.sequence;
        for old in page {
            let fate = schedule.of_superseded(&old, newer, now).filter(|fate| possible(&old.object, fate));
            due.extend(fate.map(|fate| (old.object, fate)));
            newer += 1;
        }
    }
    let (done, mut changed) = (due.len() < STEP, !due.is_empty());
    for (object, fate) in due {
        apply(&mut history, object, fate).await?;
    }
    if let Some(current) = history.current().cloned()
        && let Some(fate) = schedule.of_current(&current, history.older(), now)
    {
        changed = true;
        if fate == Fate::Expire && bucket.versioning != Versioning::Never && !current.is_delete_marker() {
            history.push(engine.draft_object(Content::DeleteMarker, Attributes::default())).await?;
        } else {
            apply(&mut history, current, fate).await?;
        }
    }
    if changed {
        history.save().await?;
    }
    Ok(done)
}

async fn apply(history: &mut History<'_>, mut object: Object, fate: Fate<'_>) -> Result<()> {
    match fate {
        Fate::Expire => history.remove(&object).await,
        Fate::Relabel(class) => {
            object.attributes.storage_class = Some(class.into());
            history.replace(object).await
        }
    }
}
