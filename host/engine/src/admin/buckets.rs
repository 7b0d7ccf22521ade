//! Deleting a bucket, and what only an administrator does to one: hand it over, unlink, purge and recount it.

use futures_util::future::BoxFuture;
use weirgate_model::acl::Acl;
use weirgate_model::{Bucket, BucketAddress, Change, ObjectHead, Part, Superseded, Tally, Upload, UserId};
use weirgate_store::Key;

use crate::tasks::Task;
use crate::{Buckets, Error, OwnedBucket, Result, Txn, keys};

impl Buckets<'_> {
    /// Deletes a bucket that holds no object, aborting its unfinished uploads.
    pub fn delete_bucket<'f>(self, bucket: &'f Bucket) -> BoxFuture<'f, Result<()>>
    where
        Self: 'f,
    {
        Box::pin(async move {
            while !self.engine.begin().transact(|txn| Box::pin(txn.delete_or_abort_uploads(bucket))).await? {}
            Ok(())
        })
    }
}

impl Txn {
    /// Deletes an empty bucket and answers `true`. If it has unfinished uploads, aborts a few of them instead.
    async fn delete_or_abort_uploads(&mut self, bucket: &Bucket) -> Result<bool> {
        let bucket = self.bucket_as_authorized(bucket).await?;
        if !self.is_empty(keys::heads(bucket.id).range()).await? {
            return Err(Error::BucketNotEmpty);
        }
        if !self.is_empty(keys::uploads(bucket.id).range()).await? {
            self.abort_some_uploads(&bucket).await?;
            return Ok(false);
        }
        self.delete_bucket_record(&bucket).await?;
        self.delete(keys::bucket_tally(bucket.id));
        self.hand_on_overhead(bucket.id, &bucket.owner, None).await?;
        Ok(true)
    }

    /// Frees the bucket's name, and ends its replication.
    async fn delete_bucket_record(&mut self, bucket: &Bucket) -> Result<()> {
        self.unlist_bucket(bucket).await?;
        self.delete(keys::bucket(&bucket.address));
        self.delete(keys::moved_bucket(bucket.id));
        if bucket.lock.is_some() {
            self.delete(keys::lock_changed(bucket.id));
        }
        self.close_replication(bucket);
        Ok(())
    }

    /// Gives a bucket, with what it stores, to `owner`, whose tenant it joins, under `name`. No
    /// quota refuses this. If the owner changes, they own all its objects, nothing is shared any more,
    /// and the old owner's replication and notifications end.
    pub async fn relink_bucket(&mut self, bucket: &Bucket, owner: &UserId, name: Option<&str>) -> Result<()> {
        let old = self.same_bucket(bucket).await?;
        let recipient = self.user(owner).await?.ok_or(Error::NoSuchUser)?;
        let owner = recipient.membership.as_ref().map_or(owner, |of| &of.account.id);
        let owner_predecessors = self.user(owner).await?.ok_or(Error::NoSuchUser)?.predecessors;
        let address = BucketAddress::new(owner.tenant(), name.unwrap_or(old.address.name()))?;
        if address.name() != old.address.name() {
            address
                .check_s3_rules()
                .and(address.check_not_reserved(self.engine.buckets().reserved_name()))?;
            self.refuse_reserved_name(&address).await?;
        }
        if address != old.address && self.bucket_beyond_reach(&address).await?.is_some() {
            return Err(Error::BucketExists);
        }
        let mut new = Bucket { address, owner: owner.clone(), owner_predecessors, ..Bucket::clone(&old) };
        if new.owner != old.owner {
            self.permit_transfer(&old)?;
            self.refuse_taking_from(&old.owner_inner_id()).await?;
            // It would be erased with that account, perhaps long before its own 30 days.
            self.refuse_closing(&new.owner_inner_id()).await?;
            new.logging = None;
            self.pause_if_busy(std::slice::from_ref(&old.address)).await?;
            new.paused_until = None;
            let stored = self.get::<Tally>(&keys::bucket_tally(old.id)).await?.unwrap_or_default().totals();
            self.move_user_tally(&old.owner, -stored);
            self.move_user_tally(owner, stored);
            self.close_replication(&old);
            (new.acl, new.replication, new.notifications) = (Acl::Private, None, Vec::new());
            (new.policy, new.swift_acls, new.swift.temp_url_keys) = Default::default();
            new.transferred = Some(self.engine.clock().time_after(old.transferred));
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
        self.list_bucket(&new, recipient.max_buckets.filter(|_| self.reach.is_own(owner)));
        self.schedule_lifecycle(&new, 0);
        Ok(())
    }

    /// Hides a bucket from its owner's list and count. It still works, and they still pay for it.
    pub async fn unlink_bucket(&mut self, bucket: &Bucket) -> Result<()> {
        let bucket = self.same_bucket(bucket).await?;
        self.permit_unlink(&bucket)?;
        self.refuse_taking_from(&bucket.owner_inner_id()).await?;
        self.unlist_bucket(&bucket).await?;
        let entry = OwnedBucket { linked: false, ..OwnedBucket::of(&bucket) };
        self.put(keys::owned_bucket(&bucket.owner, &bucket.address), &entry);
        Ok(())
    }

    pub async fn is_linked(&self, bucket: &Bucket) -> Result<bool> {
        let entry = self.peek::<OwnedBucket>(&keys::owned_bucket(&bucket.owner, &bucket.address)).await?;
        Ok(entry.is_some_and(|entry| entry.linked))
    }

    /// Frees the name of a bucket that this transaction has read, and leaves what it holds to a job. It does
    /// not ask what object lock keeps.
    pub(crate) async fn discard_bucket(&mut self, bucket: &Bucket) -> Result<()> {
        self.note_purge(bucket);
        self.delete_bucket_record(bucket).await?;
        let owner_created = self.user(&bucket.owner).await?.map(|owner| owner.created);
        self.queue(&Task::Purge { bucket: bucket.id, owner: bucket.owner.clone(), owner_created }).await
    }

    /// What the bucket's tally says, and what its records add up to. With `repair`, the tallies of
    /// the bucket and its owner are moved to agree; a write meanwhile then fails the commit.
    pub fn recount_bucket<'f>(
        &'f mut self,
        bucket: &'f Bucket,
        repair: bool,
    ) -> BoxFuture<'f, Result<(Change, Change)>> {
        Box::pin(async move {
            let recorded =
                self.get::<Tally>(&keys::bucket_tally(bucket.id)).await?.unwrap_or_default().totals();
            let mut counted = Change::default();
            let mut heads = keys::heads(bucket.id).range();
            while let Some(page) = self.next_page::<ObjectHead>(&mut heads).await? {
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
        })
    }

    /// Read again if the current version goes, since an older one then changes places, perhaps without
    /// changing a tally. Versions that are added meanwhile are left out, so that rewrites cannot starve it.
    async fn all_versions(&self, bucket: &Bucket, head_key: &Key) -> Result<Change> {
        let (_, name) = keys::object_of(head_key.as_bytes())?;
        let tally = self.bucket_tally(bucket.id).await?;
        loop {
            let Some(ObjectHead { current, .. }) = self.peek(head_key).await? else {
                return Ok(Change::default());
            };
            let newest = keys::superseded(bucket.id, &name, current.sequence);
            let mut older = keys::superseded_all(bucket.id, &name).range().after(Some(newest));
            let mut sum = current.footprint();
            while let Some(page) = self.next_page::<Superseded>(&mut older).await? {
                page.iter().for_each(|(_, old)| sum += old.object.footprint());
            }
            // Once the tally has moved, no count is exact, and a repair will fail.
            if self.engine.outbox().version_by_sequence(bucket, &name, current.sequence).await?.is_some()
                || self.bucket_tally(bucket.id).await? != tally
            {
                return Ok(sum);
            }
        }
    }
}
