//! Indexes: each entry that a record calls for is there, and each that is there has its record.

use weirgate_engine::raw::index_keys;
use weirgate_engine::raw::keys;
use weirgate_engine::{OwnedBucket, Result};
use weirgate_model::notification::Topic;
use weirgate_model::outbox::{Queue, QueueId};
use weirgate_model::{Bucket, ObjectHead, Record, Superseded, User, UserId};
use weirgate_store::{Key, KeyReader};

use super::checker::Found;
use super::{Checker, Finding, Kind};

impl Checker<'_> {
    pub async fn user(&mut self, key: &Key, user: &User) -> Result<()> {
        for index in index_keys(user) {
            let subject = Finding::new(Kind::Index, "").of_user(&user.id);
            if let Found::Sound(other) = self.find::<UserId>(&index).await?
                && other != user.id
                && self.is_held_by(&index, &other).await?
            {
                let problem = format!("the entry {index} belongs to user {:?} too", other.as_str());
                self.findings.push(Finding { problem, ..subject });
                continue;
            }
            self.expect(index, &user.id, key, subject).await?;
        }
        for held in user.keys.iter().filter(|held| self.engine.secrets().reveal(&held.secret).is_err()) {
            let problem = format!("the secret of key {:?} does not open", held.id.as_str());
            self.findings.push(Finding::new(Kind::Record, problem).of_user(&user.id));
        }
        self.reseller_of_user(key, user).await?;
        self.count_topics(key, &user.id).await
    }

    pub async fn user_index(&mut self, index: &Key, id: &UserId) -> Result<()> {
        if !self.is_held_by(index, id).await? {
            self.remove_stale(index, &keys::user(id), Finding::new(Kind::Index, "").of_user(id)).await?;
        }
        Ok(())
    }

    async fn is_held_by(&self, index: &Key, id: &UserId) -> Result<bool> {
        let user = self.snapshot.record::<User>(&keys::user(id)).await?;
        Ok(user.is_some_and(|user| index_keys(&user).contains(index)))
    }

    pub async fn bucket(&mut self, key: &Key, bucket: &Bucket) -> Result<()> {
        let subject = Finding::new(Kind::Index, "").of_bucket(&bucket.address);
        let index = keys::owned_bucket(&bucket.owner, &bucket.address);
        let linked = !matches!(self.find(&index).await?, Found::Sound(OwnedBucket { linked: false, .. }));
        self.expect(index, &OwnedBucket { linked, ..OwnedBucket::of(bucket) }, key, subject.clone()).await?;
        let queues: Vec<QueueId> =
            bucket.replication.iter().flat_map(|setup| setup.queues.values().copied()).collect();
        for queue in queues {
            let record = Queue::Replication { source: bucket.address.clone() };
            self.expect(keys::queue(queue), &record, key, subject.clone()).await?;
        }
        self.reseller_of_bucket(key, bucket).await?;
        self.count_bucket(key, bucket).await
    }

    pub async fn owned_bucket(&mut self, index: &Key, entry: &OwnedBucket) -> Result<()> {
        let owner = UserId::new(&KeyReader::new(index.as_bytes()).text()?)?;
        if self.bucket_of(&owner, entry).await?.is_none() {
            let subject = Finding::new(Kind::Index, "").of_user(&owner).of_bucket(&entry.address);
            return self.remove_stale(index, &keys::bucket(&entry.address), subject).await;
        }
        self.count_if_absent(keys::user_tally(&owner)).await?;
        self.count_if_absent(keys::user_overhead(&owner)).await?;
        self.count_if_absent(keys::bucket_count(&owner)).await
    }

    /// The bucket that an entry in `owner`'s list stands for, unless the entry is stale.
    pub async fn bucket_of(&self, owner: &UserId, entry: &OwnedBucket) -> Result<Option<Bucket>> {
        let bucket = self.snapshot.record::<Bucket>(&keys::bucket(&entry.address)).await?;
        Ok(bucket.filter(|bucket| bucket.owner == *owner))
    }

    pub async fn topic(&mut self, key: &Key, topic: &Topic) -> Result<()> {
        let record = Queue::Topic { owner: topic.owner.clone(), name: topic.name.clone() };
        let subject = Finding::new(Kind::Index, "").of_user(&topic.owner);
        self.expect(keys::queue(topic.queue), &record, key, subject).await
    }

    pub async fn head(&mut self, key: &Key, head: ObjectHead) -> Result<()> {
        let (bucket, name) = keys::object_of(key.as_bytes())?;
        self.parts_of(key, &head.current).await?;
        if let Some(time) = head.current.attributes.delete_at {
            let index = keys::expiry(time.seconds(), bucket, &name);
            if !matches!(self.find::<weirgate_model::BucketAddress>(&index).await?, Found::Sound(_))
                && let Some(address) = self.address(bucket).await?
            {
                let subject = self.name(key, Finding::new(Kind::Index, "")).await?;
                self.expect(index, &address, key, subject).await?;
            }
        }
        if head.older > 0 || head.older_null.is_some() {
            self.count_versions(key, head).await
        } else {
            Ok(())
        }
    }

    pub async fn superseded(&mut self, key: &Key, old: &Superseded) -> Result<()> {
        let (bucket, name) = keys::object_of(key.as_bytes())?;
        self.parts_of(key, &old.object).await?;
        let head_key = keys::head(bucket, &name);
        match self.snapshot.record::<ObjectHead>(&head_key).await? {
            Some(head) if head.older == 0 => self.count_versions(&head_key, head).await?,
            None if !self.is_being_purged(bucket).await? => {
                let finding = Finding::new(Kind::Record, "the record of the key's newest version is missing");
                let finding = self.name(key, finding).await?;
                self.findings.push(finding);
            }
            _ => {}
        }
        Ok(())
    }

    async fn count_versions(&mut self, key: &Key, head: ObjectHead) -> Result<()> {
        let (bucket, name) = keys::object_of(key.as_bytes())?;
        let mut older = 0;
        let mut older_null = None;
        let count = |Superseded { object, .. }| {
            older += 1;
            older_null = older_null.or(object.null_version.then_some(object.sequence));
        };
        self.snapshot.each(keys::superseded_all(bucket, &name).range(), count).await?;
        if (older, older_null) != (head.older, head.older_null) && !self.is_being_purged(bucket).await? {
            let problem = format!("its {older} older versions are not as its index has them");
            let finding = self.name(key, Finding::new(Kind::Index, problem)).await?;
            self.repairable(finding, &[key]).await?;
            self.repairs.put(key.clone(), &ObjectHead { older, older_null, ..head });
        }
        Ok(())
    }

    /// The record at `source` calls for `entry` at `index`.
    pub async fn expect<R: Record>(
        &mut self,
        index: Key,
        entry: &R,
        source: &Key,
        subject: Finding,
    ) -> Result<()> {
        let fault = match self.find::<R>(&index).await? {
            Found::Sound(found) if found.encode() == entry.encode() => return Ok(()),
            Found::Sound(_) => "is wrong",
            Found::Absent => "is missing",
            Found::Damaged => "is damaged",
        };
        let finding = Finding { problem: format!("the entry {index} {fault}"), ..subject };
        self.repairable(finding, &[source, &index]).await?;
        self.repairs.put(index, entry);
        Ok(())
    }

    pub async fn remove_stale(&mut self, index: &Key, source: &Key, subject: Finding) -> Result<()> {
        let finding = Finding { problem: format!("the entry {index} stands for nothing"), ..subject };
        self.repairable(finding, &[source, index]).await?;
        self.repairs.delete(index.clone());
        Ok(())
    }
}
