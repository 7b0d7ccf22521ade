use std::sync::Arc;

use weirgate_model::{Bucket, BucketAddress, UserId};

use super::weirgate::plugin::buckets::{self, BucketPage};
use super::{Host, last_if_more, milliseconds, with_lookahead};
use crate::capability::Power;
use crate::rights::Whose;
use crate::{Failure, Result};

/// Roughly what a bucket's record takes.
const BUCKET_BYTES: usize = 512;

impl Host {
    /// The bucket of this name, if `power` may be used on it.
    pub(super) async fn bucket(&mut self, power: Power, name: &str) -> Result<Arc<Bucket>> {
        self.touch_record(name.len())?;
        let found = match BucketAddress::parse(name) {
            Ok(address) => self.txn.bucket(&address).await?,
            Err(_) => None,
        };
        self.rights().check(power, Whose::Bucket(found.as_ref().map(|bucket| &bucket.owner)))?;
        found.ok_or_else(|| Failure::new("no-such-bucket", format!("There is no bucket {name:.255}.")))
    }

    pub(super) async fn save_bucket(&mut self, bucket: Bucket) -> Result<()> {
        self.touch_record(BUCKET_BYTES)?;
        Ok(self.txn.save_bucket(bucket).await?)
    }
}

fn row(bucket: &Bucket) -> buckets::Bucket {
    buckets::Bucket {
        name: bucket.address.to_string(),
        id: bucket.id.0,
        owner: bucket.owner.to_string(),
        created: milliseconds(bucket.created),
    }
}

impl buckets::Host for Host {
    async fn find_bucket(&mut self, name: String) -> Result<buckets::Bucket> {
        Ok(row(&*self.bucket(Power::ReadBuckets, &name).await?))
    }

    async fn list_buckets(
        &mut self,
        owner: Option<String>,
        after: Option<String>,
        limit: u32,
    ) -> Result<BucketPage> {
        let owner = owner.as_deref().map(UserId::new).transpose()?;
        self.rights().check(Power::ReadBuckets, Whose::Bucket(owner.as_ref()))?;
        let after = after.as_deref().map(BucketAddress::parse).transpose()?;
        let mut buckets: Vec<_> = match owner {
            None => self.txn.buckets(after.as_ref(), with_lookahead(limit)).await?.iter().map(row).collect(),
            Some(owner) => {
                let owned =
                    self.txn.buckets_of(&owner, "", after.as_ref(), with_lookahead(limit)).await?.into_iter();
                owned
                    .map(|bucket| row(&Bucket::new(bucket.id, bucket.address, owner.clone(), bucket.created)))
                    .collect()
            }
        };
        let next = last_if_more(&mut buckets, limit).map(|bucket| bucket.name.clone());
        Ok(BucketPage { buckets, next })
    }
}
