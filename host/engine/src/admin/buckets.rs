//! What only an administrator does to a bucket: hand it over, unlink it, remove it and recount it.

use weirgate_model::{
    Bucket, BucketAddress, Change, Head, Part, Superseded, Tally, Upload, UserId, acl::Acl,
};
use weirgate_store::{KeyRange, TallyMove};

use crate::{Error, OwnedBucket, Result, Txn, keys};

/// Records that a recount reads at a time.
const PAGE: usize = 1000;
const PAGE_BYTES: usize = 256 << 10;

impl Txn {
    /// Gives a bucket, with what it stores, to `owner`, whose tenant it joins, under `name`. No
    /// quota refuses this. If the owner changes, they own all its objects, nothing is shared any more,
    /// and the old owner's replication and notifications end.
    pub async fn relink_bucket(&mut self, bucket: &Bucket, owner: &UserId, name: Option<&str>) -> Result<()> {
        let old = self.same_bucket(bucket).await?;
        self.user(owner).await?.ok_or(Error::NoSuchUser)?;
        let address = BucketAddress::new(owner.tenant(), name.unwrap_or(old.address.name()))?;
        if address.name() != old.address.name() {
            address.check_s3_rules().and(address.check_not_reserved(self.engine.reserved_name()))?;
        }
        if address != old.address && self.bucket(&address).await?.is_some() {
            return Err(Error::BucketExists);
        }
        let mut new = Bucket { address, owner: owner.clone(), ..Bucket::clone(&old) };
        if new.owner != old.owner {
            let stored = self.get::<Tally>(&keys::bucket_tally(old.id)).await?.unwrap_or_default().totals();
            self.move_user_tally(&old.owner, -stored);
            self.move_user_tally(owner, stored);
            self.close_replication(&old);
            (new.acl, new.replication, new.notifications) = (Acl::Private, None, Vec::new());
            (new.policy, new.swift_acls, new.swift.temp_url_keys) = Default::default();
            new.transferred = Some(self.engine.time_after(old.transferred));
        }
        if new.address != old.address {
            self.put(keys::moved_bucket(new.id), &new.address);
            self.readdress_replication(&new);
        }
        self.add_overhead(&old, new.overhead() - old.overhead());
        if new.owner != old.owner {
            self.hand_on_overhead(old.id, &old.owner, Some(owner)).await?;
        }
        self.unlist_bucket(&old).await?;
        self.delete(keys::bucket(&old.address));
        self.put(keys::bucket(&new.address), &new);
        self.list_bucket(&new, None);
        self.schedule_lifecycle(&new, 0);
        Ok(())
    }

    /// Hides a bucket from its owner's list and count. It still works, and they still pay for it.
    pub async fn unlink_bucket(&mut self, bucket: &Bucket) -> Result<()> {
        let bucket = self.same_bucket(bucket).await?;
        self.unlist_bucket(&bucket).await?;
        let entry = OwnedBucket { linked: false, ..OwnedBucket::of(&bucket) };
        self.put(keys::owned_bucket(&bucket.owner, &bucket.address), &entry);
        Ok(())
    }

    pub async fn is_linked(&self, bucket: &Bucket) -> Result<bool> {
        let entry = self.peek::<OwnedBucket>(&keys::owned_bucket(&bucket.owner, &bucket.address)).await?;
        Ok(entry.is_some_and(|entry| entry.linked))
    }

    /// Frees the bucket's name at once, and leaves what it holds to a job. Objects need `purge`,
    /// and even that does not pass over object lock.
    pub async fn remove_bucket(&mut self, bucket: &Bucket, purge: bool) -> Result<()> {
        let bucket = self.same_bucket(bucket).await?;
        if (!purge || bucket.lock.is_some()) && !self.is_empty(keys::heads(bucket.id).range()).await? {
            return Err(if purge { Error::Locked } else { Error::BucketNotEmpty });
        }
        self.unlist_bucket(&bucket).await?;
        self.delete(keys::bucket(&bucket.address));
        self.delete(keys::moved_bucket(bucket.id));
        self.close_replication(&bucket);
        self.queue_purge(&bucket).await
    }

    /// What the bucket's tally says, and what its records add up to. With `repair`, the tallies of
    /// the bucket and its owner are moved to agree; a write meanwhile then fails the commit.
    pub async fn recount_bucket(&mut self, bucket: &Bucket, repair: bool) -> Result<(Change, Change)> {
        let recorded = self.get::<Tally>(&keys::bucket_tally(bucket.id)).await?.unwrap_or_default().totals();
        let mut counted = Change::default();
        let mut heads = keys::heads(bucket.id).range();
        while let Some(page) = self.next_page::<Head>(&mut heads).await? {
            for (key, head) in page {
                counted += if head.older == 0 {
                    head.current.footprint()
                } else {
                    self.all_versions(bucket, &key).await?
                };
            }
        }
        let mut uploads = keys::uploads(bucket.id).range();
        while let Some(page) = self.next_page::<Upload>(&mut uploads).await? {
            for (_, upload) in page {
                let parts = self.values::<Part>(&keys::parts(upload.id).range(), usize::MAX).await?;
                parts.iter().for_each(|part| counted += Change::data(part.size));
            }
        }
        if repair && counted != recorded {
            self.move_user_tally(&bucket.owner, counted - recorded);
            self.move_unbounded(keys::bucket_tally(bucket.id), counted - recorded);
        }
        Ok((recorded, counted))
    }

    /// Read again if the current version goes, since an older one then changes places, perhaps without
    /// changing a tally. Versions that are added meanwhile are left out, so that rewrites cannot starve it.
    async fn all_versions(&self, bucket: &Bucket, head_key: &crate::Key) -> Result<Change> {
        let (_, name) = keys::object_of(head_key.as_bytes())?;
        let tally = self.bucket_tally(bucket.id).await?;
        loop {
            let Some(Head { current, .. }) = self.peek(head_key).await? else { return Ok(Change::default()) };
            let newest = keys::superseded(bucket.id, &name, current.sequence);
            let mut older = keys::superseded_all(bucket.id, &name).range().after(Some(newest));
            let mut sum = current.footprint();
            while let Some(page) = self.next_page::<Superseded>(&mut older).await? {
                page.iter().for_each(|(_, old)| sum += old.object.footprint());
            }
            // Once the tally has moved, no count is exact, and a repair will fail.
            if self.engine.version_by_sequence(bucket, &name, current.sequence).await?.is_some()
                || self.bucket_tally(bucket.id).await? != tally
            {
                return Ok(sum);
            }
        }
    }

    /// Takes a page off the front of `rest`, letting other work run first.
    pub(crate) async fn next_page<R: weirgate_model::Record>(
        &self,
        rest: &mut KeyRange,
    ) -> Result<Option<Vec<(crate::Key, R)>>> {
        self.next_page_of(rest, PAGE).await
    }

    /// The same with at most `limit` records. A page of large ones ends sooner.
    pub(crate) async fn next_page_of<R: weirgate_model::Record>(
        &self,
        rest: &mut KeyRange,
        limit: usize,
    ) -> Result<Option<Vec<(crate::Key, R)>>> {
        tokio::task::yield_now().await;
        let page = self.scan_within::<R>(rest, limit, PAGE_BYTES).await?;
        let Some((last, _)) = page.last() else { return Ok(None) };
        rest.start = last.clone().successor();
        Ok(Some(page))
    }

    pub(crate) fn move_user_tally(&mut self, user: &UserId, change: Change) {
        self.move_unbounded(keys::user_tally(user), change);
    }

    fn move_unbounded(&mut self, tally: crate::Key, change: Change) {
        let step = TallyMove { change, bounds: weirgate_model::Bounds::NONE, hour: self.engine.now().hour() };
        self.commit.move_tally(tally, step);
    }
}
