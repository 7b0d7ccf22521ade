use std::sync::Arc;

use weirgate_engine::{Deletion, Engine, Error, PurgeTarget};
use weirgate_model::acl::{self, Grant, Grantee};
use weirgate_model::{Bucket, BucketAddress, Change, InnerId, Object, ObjectKey, UserId, Versioning};

use super::weirgate::plugin::buckets::{self, BucketPage};
use super::{Host, last_if_more, milliseconds, with_lookahead};
use crate::capability::Permission;
use crate::rights::Whose;
use crate::{Failure, Result};

/// Roughly what a bucket's record takes.
pub(super) const BUCKET_BYTES: usize = 512;

impl Host {
    /// The bucket of this name, if `permission` may be used on it.
    pub(super) async fn bucket(&mut self, permission: Permission, name: &str) -> Result<Arc<Bucket>> {
        self.bucket_as(permission, &[permission], name).await
    }

    /// The same, for a caller who has any of `rights` over it.
    pub(super) async fn bucket_as(
        &mut self,
        permission: Permission,
        rights: &[Permission],
        name: &str,
    ) -> Result<Arc<Bucket>> {
        self.touch_record(name.len())?;
        let found = match BucketAddress::parse(name) {
            Ok(address) => self.txn.bucket(&address).await?,
            Err(_) => None,
        };
        self.rights().check_as(
            permission,
            rights,
            Whose::Bucket(found.as_ref().map(|bucket| &bucket.owner)),
        )?;
        found.ok_or_else(|| Failure::new("no-such-bucket", format!("There is no bucket {name:.255}.")))
    }

    /// If object lock has held up a purge, erases the rest before it fails. That stands however the call ends.
    pub(super) async fn finish_purge(
        &mut self,
        outcome: weirgate_engine::Result<()>,
        target: PurgeTarget,
    ) -> Result<()> {
        if let Err(Error::Retained(named)) = &outcome {
            if self.is_dry_run {
                let answer = format!("this dry run has erased nothing. A purge would answer: {named}");
                return Err(Error::Retained(answer).into());
            }
            self.shared.engine.tasks().purge_unretained(&target, self.request.actor(&self.plugin)).await?;
        }
        Ok(outcome?)
    }

    async fn bucket_with_copies(&mut self, name: &str) -> Result<Arc<Bucket>> {
        let rights = [Permission::ReadReplication, Permission::ReadBuckets];
        self.bucket_as(Permission::ReadReplication, &rights, name).await
    }

    /// Of all buckets within reach.
    async fn addresses_starting_with(
        &mut self,
        prefix: &str,
        after: Option<BucketAddress>,
        limit: usize,
    ) -> Result<Vec<BucketAddress>> {
        let mut found = Vec::new();
        let start = (!prefix.is_empty()).then(|| BucketAddress::parse(prefix)).transpose()?;
        if let (None, Some(start)) = (&after, &start) {
            self.touch_record(prefix.len())?;
            found.extend(self.txn.bucket(start).await?.map(|bucket| bucket.address.clone()));
        }
        let later = self.txn.buckets(after.or(start).as_ref(), limit, |bucket| bucket.address).await?;
        found.extend(later.into_iter().take_while(|address| address.to_string().starts_with(prefix)));
        found.truncate(limit);
        Ok(found)
    }

    async fn bucket_to_change(&mut self, name: &str) -> Result<Arc<Bucket>> {
        self.touch_record(2 * BUCKET_BYTES)?;
        self.bucket(Permission::WriteBuckets, name).await
    }
}

async fn current_object(engine: &Engine, bucket: &Bucket, key: &str) -> Result<Object> {
    let object =
        engine.objects().object(bucket, key, None).await?.filter(|object| !object.is_delete_marker());
    object.ok_or_else(|| Failure::new("no-such-object", format!("The bucket has no object {key:.1024}.")))
}

/// A user's id and display name. A deleted one has no display name, and is named as in a bill.
async fn names_of(engine: &Engine, id: &InnerId) -> Result<(String, String)> {
    Ok(match engine.accounts().user_by_inner_id(id).await? {
        Some(user) => (user.id.to_string(), user.display_name.clone()),
        None => (engine.begin().payer_name(id).await?, String::new()),
    })
}

async fn describe_grant(engine: &Engine, grant: &Grant) -> Result<buckets::Grant> {
    let (kind, user_id, display_name) = match &grant.grantee {
        Grantee::User(id) => {
            let (id, display_name) = names_of(engine, id).await?;
            ("user", id, display_name)
        }
        Grantee::IamUser(id) => ("user", id.clone(), String::new()),
        Grantee::Everyone => ("everyone", String::new(), String::new()),
        Grantee::Authenticated => ("authenticated", String::new(), String::new()),
        Grantee::LogDelivery => ("log-delivery", String::new(), String::new()),
    };
    let permission = match grant.permission {
        acl::Permission::Read => "read",
        acl::Permission::Write => "write",
        acl::Permission::ReadAcl => "read-acl",
        acl::Permission::WriteAcl => "write-acl",
        acl::Permission::FullControl => "full-control",
        acl::Permission::ReadObjects => "read-objects",
    };
    Ok(buckets::Grant { kind: kind.into(), user_id, display_name, permission: permission.into() })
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
        Ok(row(&*self.bucket(Permission::ReadBuckets, &name).await?))
    }

    async fn list_buckets(
        &mut self,
        owner: Option<String>,
        after: Option<String>,
        limit: u32,
    ) -> Result<BucketPage> {
        let owner = owner.as_deref().map(UserId::new).transpose()?;
        self.rights().check(Permission::ReadBuckets, Whose::Bucket(owner.as_ref()))?;
        let after = after.as_deref().map(BucketAddress::parse).transpose()?;
        let mut buckets: Vec<_> = match owner {
            None => self.txn.buckets(after.as_ref(), with_lookahead(limit), |bucket| row(&bucket)).await?,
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

    async fn list_bucket_names(
        &mut self,
        owner: Option<String>,
        prefix: String,
        after: Option<String>,
        limit: u32,
    ) -> Result<(Vec<String>, Option<String>)> {
        let owner = owner.as_deref().map(UserId::new).transpose()?;
        self.rights().check(Permission::ReadBuckets, Whose::Bucket(owner.as_ref()))?;
        let after = after.as_deref().map(BucketAddress::parse).transpose()?;
        let mut addresses = match owner {
            Some(owner) => {
                let owned =
                    self.txn.buckets_of(&owner, &prefix, after.as_ref(), with_lookahead(limit)).await?;
                owned.into_iter().map(|bucket| bucket.address).collect()
            }
            None => self.addresses_starting_with(&prefix, after, with_lookahead(limit)).await?,
        };
        let next = last_if_more(&mut addresses, limit).map(ToString::to_string);
        Ok((addresses.iter().map(ToString::to_string).collect(), next))
    }

    async fn replication_targets(&mut self, name: String) -> Result<(Option<String>, Vec<String>)> {
        let bucket = self.bucket_with_copies(&name).await?;
        let Some(setup) = &bucket.replication else { return Ok((None, Vec::new())) };
        Ok((setup.site.url().map(Into::into), setup.queues.keys().cloned().collect()))
    }

    async fn replication_progress(&mut self, name: String) -> Result<Vec<buckets::Copies>> {
        let bucket = self.bucket_with_copies(&name).await?;
        let queues = bucket.replication.as_ref().map(|setup| setup.queues.clone());
        let mut all = Vec::new();
        for (destination, queue) in queues.unwrap_or_default() {
            let (status, copying_existing) = self.shared.engine.outbox().replication_progress(queue).await?;
            all.push(buckets::Copies { destination, status: status.into(), copying_existing });
        }
        Ok(all)
    }

    async fn is_linked(&mut self, name: String) -> Result<bool> {
        let bucket = self.bucket(Permission::ReadBuckets, &name).await?;
        Ok(self.txn.is_linked(&bucket).await?)
    }

    async fn features(&mut self, name: String) -> Result<Vec<String>> {
        let bucket = self.bucket(Permission::ReadBuckets, &name).await?;
        let features = [
            ("versioning", bucket.versioning == Versioning::Enabled),
            ("versioning-suspended", bucket.versioning == Versioning::Suspended),
            ("object-lock", bucket.lock.is_some()),
            ("requester-pays", bucket.requester_pays),
            ("website", bucket.website.is_some()),
        ];
        Ok(features.into_iter().filter(|(_, on)| *on).map(|(name, _)| name.to_owned()).collect())
    }

    async fn get_acl(&mut self, name: String, key: Option<String>) -> Result<buckets::Acl> {
        let bucket = self.bucket(Permission::ReadBuckets, &name).await?;
        let (owner, listed) = match key {
            Some(key) => {
                let attributes = current_object(&self.shared.engine, &bucket, &key).await?.attributes;
                (bucket.owner_of(&attributes), bucket.grants_on(&attributes))
            }
            None => (bucket.owner_inner_id(), bucket.acl.grants(&bucket.owner_inner_id())),
        };
        let mut grants = Vec::new();
        for grant in listed {
            grants.push(describe_grant(&self.shared.engine, &grant).await?);
        }
        let (owner_id, owner_name) = names_of(&self.shared.engine, &owner).await?;
        Ok(buckets::Acl { owner_id, owner_name, grants })
    }

    async fn recount_bucket(&mut self, name: String, repair: bool) -> Result<buckets::Recount> {
        let bucket = self
            .bucket(if repair { Permission::WriteBuckets } else { Permission::ReadBuckets }, &name)
            .await?;
        let (recorded, counted) = self.txn.recount_bucket(&bucket, repair).await?;
        if repair && recorded != counted {
            self.txn.note(format!("bucket {name} repaired: {recorded:?} is now {counted:?}"));
        }
        let totals = |sum: Change| buckets::Totals {
            bytes: sum.bytes as u64,
            objects: sum.objects as u64,
            rounded_bytes: sum.rounded_bytes as u64,
        };
        Ok(buckets::Recount { recorded: totals(recorded), counted: totals(counted) })
    }

    async fn link_bucket(&mut self, name: String, owner: String, new_name: Option<String>) -> Result<()> {
        let bucket = self.bucket_to_change(&name).await?;
        let owner = UserId::new(&owner)?;
        self.txn.relink_bucket(&bucket, &owner, new_name.as_deref()).await?;
        self.txn.note(format!("bucket {name} linked to {owner}"));
        Ok(())
    }

    async fn unlink_bucket(&mut self, name: String) -> Result<()> {
        let bucket = self.bucket_to_change(&name).await?;
        self.txn.unlink_bucket(&bucket).await?;
        self.txn.note(format!("bucket {name} unlinked from {}", bucket.owner));
        Ok(())
    }

    async fn delete_bucket(&mut self, name: String, purge: bool) -> Result<()> {
        let bucket = self.bucket_to_change(&name).await?;
        let outcome = self.txn.remove_bucket(&bucket, purge).await;
        self.finish_purge(outcome, PurgeTarget::Bucket(bucket)).await
    }

    async fn delete_object(&mut self, name: String, key: String) -> Result<()> {
        let bucket = self.bucket_to_change(&name).await?;
        self.txn.refuse_taking_from(&bucket.owner_inner_id()).await?;
        let deletion = Deletion::of(ObjectKey::new(&key)?, None);
        self.touch_record(3 * key.len())?;
        current_object(&self.shared.engine, &bucket, &key).await?;
        self.txn.delete_object(&bucket, &bucket.owner_inner_id(), &deletion).await?;
        self.txn.note(format!("object {key:?} deleted from bucket {name}"));
        Ok(())
    }
}
