//! Bringing back the user and the bucket that a restore puts objects into.
//!
//! No credential comes back, since any of them may have been revoked after the backup.

use serde::{Deserialize, Serialize};
use weirgate_engine::{Error, Result, Txn};
use weirgate_model::audit::Actor;
use weirgate_model::{Bucket, BucketAddress, Invalid, Record, Timestamp, User, UserId};

#[derive(Serialize, Deserialize)]
pub(super) struct BucketRequest {
    pub bucket: Bucket,
    /// Tells its owner from a later user of that id.
    pub owner_created: Option<Timestamp>,
    pub new_address: Option<BucketAddress>,
    pub new_owner: Option<UserId>,
}

impl Record for BucketRequest {}

/// Answers whether the user was missing.
pub(super) async fn restore_user(txn: &mut Txn, user: &User, by: &Actor) -> Result<bool> {
    match txn.user(&user.id).await? {
        Some(present) if present.created == user.created => return Ok(false),
        Some(_) => return Err(reused_id(&user.id)),
        None => {}
    }
    let mut revived = User { system: false, keys: Vec::new(), caps: Default::default(), ..user.clone() };
    revived.is_reseller = false;
    revived.customer_of = txn.reseller_of(&user.id).await?;
    revived.swift.temp_url_keys = Default::default();
    if let Some(email) = &user.email
        && txn.user_by_email(email).await?.is_some()
    {
        revived.email = None;
    }
    txn.raw().revive_user(revived).await?;
    txn.audit(by.clone(), Some("restored from a backup".into())).await?;
    Ok(true)
}

/// Gives the bucket to restore into, and whether it was missing.
pub(super) async fn restore_bucket(
    txn: &mut Txn,
    request: &BucketRequest,
    is_private: bool,
    by: &Actor,
) -> Result<(Bucket, bool)> {
    let BucketRequest { bucket: old, owner_created, new_address, new_owner } = request;
    new_address.iter().try_for_each(BucketAddress::check_s3_rules)?;
    let is_renamed = new_address.is_some();
    let address = new_address.as_ref().unwrap_or(&old.address);
    let present = txn.bucket(address).await?;
    let is_same = present.as_ref().is_some_and(|present| present.id == old.id && new_owner.is_none());
    let owner = new_owner.clone().unwrap_or_else(|| old.owner.clone());
    match txn.user(&owner).await? {
        _ if is_same => {}
        Some(user) if new_owner.is_some() || Some(user.created) == *owner_created => {}
        Some(_) => return Err(reused_id(&owner)),
        None if new_owner.is_some() => return Err(Error::NoSuchUser),
        None => {
            let why =
                format!("its owner {:?} is gone; restore them with --user, or give --owner", owner.as_str());
            return Err(invalid(&why));
        }
    }
    let (bucket, is_new) = match present {
        Some(present) if is_same || present.owner == owner => {
            // One that an earlier run has made has the old one's date.
            let is_taken = is_renamed && present.created != old.created;
            if !is_same && (is_taken || shares_more(&present, old)) {
                let name = address.to_string();
                return Err(invalid(&format!(
                    "{name:?} is another bucket, or is shared more widely; give a free name in --as"
                )));
            }
            (Bucket::clone(&present), false)
        }
        Some(_) => {
            let why = format!(
                "the bucket {:?} is another user's now; restore it with --bucket and --as",
                address.to_string()
            );
            return Err(invalid(&why));
        }
        None => {
            let bucket =
                remade(old, txn.engine().buckets().draft_bucket(address.clone(), owner).await?, is_private);
            txn.raw().add_bucket(&bucket);
            (bucket, true)
        }
    };
    let stated = format!("bucket {address}: objects restored from a backup of bucket {}", old.address);
    txn.audit(by.clone(), Some(stated)).await?;
    Ok((bucket, is_new))
}

pub(super) fn invalid(why: &str) -> Error {
    Invalid(why.into()).into()
}

fn reused_id(id: &UserId) -> Error {
    invalid(&format!(
        "another user has the id {:?} now; restore each bucket with --bucket and --owner",
        id.as_str()
    ))
}

pub(super) fn has_same_access(a: &Bucket, b: &Bucket) -> bool {
    let policy = |bucket: &Bucket| bucket.policy.as_ref().map(|of| (of.text.clone(), of.binds_owner));
    (policy(a), &a.acl, a.public_access, a.ownership) == (policy(b), &b.acl, b.public_access, b.ownership)
}

/// Whether even private objects in `present` could reach someone whom `old` kept out.
fn shares_more(present: &Bucket, old: &Bucket) -> bool {
    let destinations = |bucket: &Bucket| {
        let setup = bucket.replication.as_ref()?;
        Some((setup.site.url().map(String::from), Vec::from_iter(setup.queues.keys().cloned())))
    };
    let grants = present.policy.is_some() || present.acl != Default::default();
    (grants && !has_same_access(present, old))
        || (present.replication.is_some() && destinations(present) != destinations(old))
}

/// Lifecycle rules would delete the objects again, and the queues of replication and events are gone.
fn remade(old: &Bucket, new: Bucket, is_private: bool) -> Bucket {
    let versioning = old.versioning;
    let lock = old.lock;
    let encryption = old.encryption.clone();
    if is_private {
        return Bucket { versioning, lock, encryption, created: old.created, ..new };
    }
    let Bucket { id, lifecycle, replication, notifications, .. } = new;
    let mut bucket = Bucket { id, lifecycle, replication, notifications, ..old.clone() };
    bucket.swift.temp_url_keys = Default::default();
    bucket
}
