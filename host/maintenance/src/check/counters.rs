//! Counters: each tally says what the records that it counts add up to.
//!
//! A repair moves a tally by its error and does not set it, so writes since the snapshot keep their part.

use weirgate_engine::raw::{self, keys};
use weirgate_engine::{OwnedBucket, Result};
use weirgate_model::notification::Topic;
use weirgate_model::outbox::{OutboxEntry, QueueId, SubQueue};
use weirgate_model::{Bounds, Bucket, Change, Record, Tally, Upload, User, UserId};
use weirgate_store::{Key, KeyReader, TallyMove};

use super::checker::Found;
use super::{Checker, Finding, Kind};

fn subject() -> Finding {
    Finding::new(Kind::Counter, "")
}

impl Checker<'_> {
    /// The tallies of volumes and packs. Answers with the bytes of all blobs.
    pub async fn count_blobs(&mut self) -> Result<u64> {
        let inventory = self.engine.raw().blobs().inventory(&*self.snapshot).await?;
        for (tally, counted) in inventory.tallies {
            self.expect_tally(tally, counted, &[], subject()).await?;
        }
        Ok(inventory.bytes)
    }

    pub async fn count_bucket(&mut self, key: &Key, bucket: &Bucket) -> Result<()> {
        let mut uploads = keys::uploads(bucket.id).range();
        while let Some(page) = self.snapshot.next_page(&mut uploads).await? {
            for (record, value) in page {
                let upload = Upload::decode(&value?)?;
                let tally = keys::upload_tally(upload.id);
                let counted = self.sum_parts(&upload).await?.0;
                if !self.agrees(&tally, counted).await? {
                    let subject = self.name(&record, subject()).await?;
                    self.expect_tally(tally, counted, &[&record], subject).await?;
                }
            }
        }
        let sums = self.sum_bucket(bucket.id).await?;
        if self.has_counted_overhead().await? {
            self.expect_bucket_overhead(key, bucket, sums.overhead).await?;
        }
        let counted = sums.stored;
        self.expect_tally(
            keys::bucket_tally(bucket.id),
            counted,
            &[key],
            subject().of_bucket(&bucket.address),
        )
        .await
    }

    pub async fn count_topics(&mut self, key: &Key, user: &UserId) -> Result<()> {
        let counted = self.number_of::<Topic>(keys::topics(user)).await?;
        self.expect_tally(keys::topic_count(user), counted, &[key], subject().of_user(user)).await
    }

    pub async fn count_outbox_entries(&mut self, key: &Key, queue: QueueId) -> Result<()> {
        for sub_queue in [SubQueue::Ready, SubQueue::Refused] {
            let counted = self.number_of::<OutboxEntry>(keys::sub_queue(queue, sub_queue)).await?;
            self.expect_tally(keys::sub_queue_tally(queue, sub_queue), counted, &[key], subject()).await?;
        }
        Ok(())
    }

    /// For a user's tally that the walk will not come to.
    pub async fn count_if_absent(&mut self, tally: Key) -> Result<()> {
        match self.find::<Tally>(&tally).await? {
            Found::Absent if !self.repairs.tallies.contains_key(&tally) => self.count_for(&tally).await,
            _ => Ok(()),
        }
    }

    /// A user's tallies rest on their buckets' and on their list, so they come after those in the walk.
    pub async fn count_for(&mut self, tally: &Key) -> Result<()> {
        let mut fields = KeyReader::new(tally.as_bytes());
        let kind = fields.text()?;
        if matches!(&*kind, "customers" | "with-customers" | "with-customers-overhead") {
            return self.count_for_reseller(tally, &UserId::new(&fields.text()?)?).await;
        }
        if !matches!(&*kind, "user" | "buckets" | "user-overhead") {
            return Ok(());
        }
        let Ok(user) = UserId::new(&fields.text()?) else { return Ok(()) };
        if kind == "user-overhead" {
            return if self.has_counted_overhead().await? {
                self.count_user_overhead(&user).await
            } else {
                Ok(())
            };
        }
        let counted = if kind == "buckets" {
            let mut linked = 0;
            self.each_bucket_of(&user, |entry, _| linked += i64::from(entry.linked)).await?;
            Change { objects: linked, ..Change::default() }
        } else {
            self.stored_by(&user, tally).await?
        };
        self.expect_tally(tally.clone(), counted, &[&keys::user(&user)], subject().of_user(&user)).await
    }

    async fn stored_by(&self, user: &UserId, tally: &Key) -> Result<Change> {
        let mut buckets = Vec::new();
        let purged = self.awaiting_purge(user).await?;
        self.each_bucket_of(user, |_, bucket| buckets.push(bucket.id)).await?;
        let mut sum = purged;
        for id in &buckets {
            if let Found::Sound(tally) = self.find::<Tally>(&keys::bucket_tally(*id)).await? {
                sum += tally.totals();
            }
        }
        if self.agrees(tally, sum).await? {
            return Ok(sum);
        }
        // The fault may be a bucket's, so only the objects can say what is right.
        let mut sum = purged;
        for id in buckets {
            sum += self.sum_bucket(id).await?.stored;
        }
        Ok(sum)
    }

    pub(super) async fn each_bucket_of(
        &self,
        user: &UserId,
        mut visit: impl FnMut(OwnedBucket, Bucket),
    ) -> Result<()> {
        for entry in self.snapshot.all::<OwnedBucket>(keys::owned_buckets(user).range()).await? {
            if let Some(bucket) = self.bucket_of(user, &entry).await? {
                visit(entry, bucket);
            }
        }
        Ok(())
    }

    /// What removed buckets held, and their purges have yet to take off the user's tally.
    async fn awaiting_purge(&self, user: &UserId) -> Result<Change> {
        let created = self.snapshot.record::<User>(&keys::user(user)).await?.map(|user| user.created);
        let mut sum = Change::default();
        for purge in raw::purges(&*self.snapshot).await? {
            if purge.owner == *user && (created.is_none() || created == purge.owner_created) {
                let tally = self.snapshot.record::<Tally>(&keys::bucket_tally(purge.bucket)).await?;
                sum += tally.unwrap_or_default().totals();
            }
        }
        Ok(sum)
    }

    async fn number_of<R: Record>(&self, prefix: Key) -> Result<Change> {
        let mut sum = Change::default();
        self.snapshot.each(prefix.range(), |_: R| sum += Change::object(0)).await?;
        Ok(sum)
    }

    /// `None` if it is damaged.
    async fn recorded(&self, tally: &Key) -> Result<Option<Change>> {
        Ok(match self.find::<Tally>(tally).await? {
            Found::Sound(tally) => Some(tally.totals()),
            Found::Absent => Some(Change::default()),
            Found::Damaged => None,
        })
    }

    async fn agrees(&self, tally: &Key, counted: Change) -> Result<bool> {
        Ok(self.recorded(tally).await? == Some(counted))
    }

    pub(super) async fn expect_tally(
        &mut self,
        tally: Key,
        counted: Change,
        sources: &[&Key],
        subject: Finding,
    ) -> Result<()> {
        let recorded = self.recorded(&tally).await?;
        let hour = self.engine.now().hour();
        if recorded == Some(counted) {
            return Ok(());
        }
        let says = recorded.map_or("is damaged".into(), |recorded| format!("says {}", show(recorded)));
        let problem = format!("the counter {tally} {says}, and a recount gives {}", show(counted));
        self.repairable(Finding { problem, ..subject }, sources).await?;
        match recorded {
            Some(recorded) => {
                let change = counted - recorded;
                self.repairs.move_tally(tally, TallyMove { change, bounds: Bounds::NONE, hour });
            }
            // No write can have moved a damaged tally since the snapshot.
            None => self
                .repairs
                .put(tally, &Tally::default().moved(counted, Bounds::NONE, hour).unwrap_or_default()),
        }
        Ok(())
    }
}

fn show(Change { bytes, objects, rounded_bytes }: Change) -> String {
    format!("count={objects} bytes={bytes} rounded={rounded_bytes}")
}
