//! Buckets, and the index that lists them by owner.

mod lifecycle;
mod pause;
mod reserved;

use std::sync::Arc;

use futures_util::future::BoxFuture;
use serde::{Deserialize, Serialize};
use weirgate_model::{
    Bounds, Bucket, BucketAddress, BucketId, Change, Reach, Record, Tally, Timestamp, UserId, bounds, swift,
};
use weirgate_store::{Key, Space, TallyMove};

use crate::{Engine, Error, Result, Txn, keys};

pub(crate) use lifecycle::{LifecyclePass, lifecycle_ranges};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct OwnedBucket {
    pub id: BucketId,
    pub address: BucketAddress,
    pub created: Timestamp,
    /// An unlinked bucket is left out of its owner's list and count.
    pub linked: bool,
}

impl Record for OwnedBucket {}

impl OwnedBucket {
    pub fn of(bucket: &Bucket) -> Self {
        Self { id: bucket.id, address: bucket.address.clone(), created: bucket.created, linked: true }
    }
}

/// Finding, creating, configuring and deleting buckets.
#[derive(Clone, Copy)]
pub struct Buckets<'a> {
    pub(crate) engine: &'a Engine,
}

impl<'a> Buckets<'a> {
    pub async fn bucket(self, address: &BucketAddress) -> Result<Option<Arc<Bucket>>> {
        self.engine.cached(&keys::bucket(address)).await
    }

    /// The bucket that a manifest in `home` means by `container`.
    pub async fn segment_bucket(self, home: &Bucket, container: &str) -> Result<Option<Arc<Bucket>>> {
        self.segment_bucket_of(&home.owner, home.address.tenant(), container).await
    }

    pub(crate) async fn segment_bucket_of(
        self,
        owner: &UserId,
        tenant: &str,
        container: &str,
    ) -> Result<Option<Arc<Bucket>>> {
        let address = swift::container_address(container, tenant)?;
        Ok(self.bucket(&address).await?.filter(|bucket| bucket.owner == *owner))
    }

    pub fn reserved_name(self) -> Option<&'a str> {
        self.engine.reserved_name.as_deref()
    }

    /// A bucket with a new id, to configure and then create.
    pub async fn draft_bucket(self, address: BucketAddress, owner: UserId) -> Result<Bucket> {
        address.check_not_reserved(self.reserved_name())?;
        let owner_predecessors =
            self.engine.accounts().user(&owner).await?.map_or(0, |user| user.predecessors);
        let id = BucketId(self.engine.new_id().await?);
        Ok(Bucket { owner_predecessors, ..Bucket::new(id, address, owner, self.engine.now()) })
    }

    pub fn create_bucket<'f>(self, bucket: &'f Bucket) -> BoxFuture<'f, Result<()>>
    where
        Self: 'f,
    {
        Box::pin(async move {
            let txn = self.engine.begin();
            txn.transact(|txn| {
                Box::pin(async move {
                    if txn.bucket(&bucket.address).await?.is_some() {
                        return Err(Error::BucketExists);
                    }
                    txn.refuse_reserved_name(&bucket.address).await?;
                    let owner = txn.user(&bucket.owner).await?;
                    let owner =
                        owner.filter(|user| bucket.owner_inner_id().is(user)).ok_or(Error::NoSuchUser)?;
                    let bucket = &Bucket { reseller: owner.reseller().cloned(), ..bucket.clone() };
                    txn.add_bucket(bucket, owner.max_buckets);
                    txn.bind_overhead(bucket).await?;
                    Ok(())
                })
            })
            .await
        })
    }

    /// Changes a bucket's configuration. `change` may run more than once.
    pub async fn update_bucket<E: From<Error>>(
        self,
        bucket: &Bucket,
        change: impl Fn(&mut Bucket) -> Result<(), E> + Send + Sync,
    ) -> Result<(), E> {
        let change = &change;
        let txn = self.engine.begin();
        txn.transact(|txn| {
            Box::pin(async move {
                let mut changed = Bucket::clone(&*txn.bucket_as_authorized(bucket).await?);
                change(&mut changed)?;
                txn.save_bucket(changed.clone()).await?;
                // At the bound, a customer must still be able to close a bucket, or to have lifecycle clean it up.
                if changed.overhead() > bounds::OVERHEAD_FREE_CONFIGURATION_BYTES {
                    txn.bind_overhead(&changed).await?;
                }
                Ok(())
            })
        })
        .await
    }
}

impl Txn {
    pub async fn bucket(&mut self, address: &BucketAddress) -> Result<Option<Arc<Bucket>>> {
        match self.bucket_beyond_reach(address).await? {
            Some(bucket) if self.reach == Reach::Everything || self.reaches_bucket(&bucket).await? => {
                Ok(Some(bucket))
            }
            _ => Ok(None),
        }
    }

    /// For a bucket whose own policy has let the caller in, and to learn whether a name is taken.
    pub async fn bucket_beyond_reach(&mut self, address: &BucketAddress) -> Result<Option<Arc<Bucket>>> {
        self.get_shared(&keys::bucket(address)).await
    }

    /// The present record of `bucket`, unless it was deleted, even if its name is in use again.
    pub(crate) async fn same_bucket(&mut self, bucket: &Bucket) -> Result<Arc<Bucket>> {
        let present = self.bucket_beyond_reach(&bucket.address).await?;
        let present = present.filter(|now| now.id == bucket.id).ok_or(Error::NoSuchBucket)?;
        self.known_reseller = Some((present.owner.clone(), present.reseller.clone()));
        Ok(present)
    }

    /// The same for a customer's request, whose body may have taken long since it was authorised. It fails if
    /// the bucket has changed hands meanwhile, or its owner or the caller has been suspended or deleted.
    pub(crate) async fn bucket_as_authorized(&mut self, bucket: &Bucket) -> Result<Arc<Bucket>> {
        let present = self.same_bucket(bucket).await?;
        if present.paused_until.is_some() {
            self.wait_while_paused(&present.address).await?;
        }
        if (&present.owner, present.transferred) != (&bucket.owner, bucket.transferred) {
            return Err(Error::Conflict);
        }
        let caller = self.change_context.user.as_ref().filter(|user| **user != present.owner);
        for id in [Some(&present.owner), caller, self.change_context.parent.as_ref()] {
            if let Some(id) = id
                && !self.engine.accounts().is_active(id).await?
            {
                return Err(Error::Suspended);
            }
        }
        Ok(present)
    }

    /// A page of all buckets, by tenant and then by name. Only what `keep` takes of each is held, since a
    /// bucket's configuration may be large.
    pub async fn buckets<T>(
        &self,
        after: Option<&BucketAddress>,
        limit: usize,
        keep: impl Fn(Bucket) -> T,
    ) -> Result<Vec<T>> {
        if self.reach != Reach::Everything {
            return self.buckets_in_reach(after, limit, keep).await;
        }
        let mut rest = Key::new(Space::Bucket).range().after(after.map(keys::bucket));
        let mut kept = Vec::new();
        while kept.len() < limit
            && let Some(page) = self.next_page_of::<Bucket>(&mut rest, limit - kept.len()).await?
        {
            kept.extend(page.into_iter().map(|(_, bucket)| keep(bucket)));
        }
        Ok(kept)
    }

    /// A page of one user's buckets whose names start with `prefix`, by name.
    pub fn buckets_of<'f>(
        &'f self,
        owner: &'f UserId,
        prefix: &'f str,
        after: Option<&'f BucketAddress>,
        limit: usize,
    ) -> BoxFuture<'f, Result<Vec<OwnedBucket>>> {
        Box::pin(async move {
            if !self.reaches(owner).await? {
                return Ok(Vec::new());
            }
            let range = keys::owned_buckets(owner).text_prefix(prefix).range();
            let mut rest = range.after(after.map(|address| keys::owned_bucket(owner, address)));
            let mut buckets = Vec::new();
            while buckets.len() < limit {
                let page = self.scan::<OwnedBucket>(&rest, limit - buckets.len()).await?;
                let Some((last, _)) = page.last() else { break };
                rest.start = last.clone().successor();
                buckets.extend(page.into_iter().map(|(_, entry)| entry).filter(|entry| entry.linked));
            }
            Ok(buckets)
        })
    }

    /// How many buckets [`Txn::buckets_of`] lists in all.
    pub async fn bucket_count(&self, owner: &UserId) -> Result<u64> {
        Ok(self.peek::<Tally>(&keys::bucket_count(owner)).await?.unwrap_or_default().objects)
    }

    /// Replaces the configuration of a bucket that exists. Its owner stays.
    pub async fn save_bucket(&mut self, mut bucket: Bucket) -> Result<()> {
        let old = self.same_bucket(&bucket).await?;
        self.permit_bucket_change(&old, &bucket)?;
        bucket.owner = old.owner.clone();
        bucket.limits_revision = old.limits_revision + u64::from(bucket.limits != old.limits);
        if bucket.lock != old.lock {
            self.engine.accounts().check_default_retention(&bucket).await?;
        }
        if bucket.lifecycle != old.lifecycle {
            self.schedule_lifecycle(&bucket, 0);
        }
        self.add_overhead(&bucket, bucket.overhead() - old.overhead());
        self.put(keys::bucket(&bucket.address), &bucket);
        Ok(())
    }

    /// Its owner may have `most`.
    pub(crate) fn add_bucket(&mut self, bucket: &Bucket, most: Option<u64>) {
        self.put(keys::bucket(&bucket.address), bucket);
        self.add_overhead(bucket, bucket.overhead());
        self.list_bucket(bucket, most);
    }

    /// Enters the bucket in its owner's list, which may hold `most`.
    pub(crate) fn list_bucket(&mut self, bucket: &Bucket, most: Option<u64>) {
        self.put(keys::owned_bucket(&bucket.owner, &bucket.address), &OwnedBucket::of(bucket));
        let bounds = Bounds { bytes: None, objects: most };
        let step = TallyMove { change: Change::object(0), bounds, hour: 0 };
        self.commit.move_tally(keys::bucket_count(&bucket.owner), step);
    }

    pub(crate) async fn unlist_bucket(&mut self, bucket: &Bucket) -> Result<()> {
        let key = keys::owned_bucket(&bucket.owner, &bucket.address);
        if self.get::<OwnedBucket>(&key).await?.is_some_and(|entry| entry.linked) {
            self.commit.count(keys::bucket_count(&bucket.owner), -Change::object(0));
        }
        self.delete(key);
        Ok(())
    }
}
