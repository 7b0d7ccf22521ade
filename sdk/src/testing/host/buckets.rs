use crate::bindings::weirgate::plugin::buckets::BucketPage;
use crate::buckets::{Acl, Bucket, Grant, Recount, Totals};
use crate::testing::world::{granted, page};
use crate::{Error, Result, Subject};

/// The bucket of this name.
pub fn find_bucket(name: &str) -> Result<Bucket> {
    granted("buckets:read", |data| data.bucket(name).cloned())
}

pub fn list_buckets(owner: Option<&str>, after: Option<&str>, limit: u32) -> Result<BucketPage> {
    granted("buckets:read", |data| {
        let listed = |bucket: &Bucket| {
            owner.is_none_or(|id| id == bucket.owner && !data.unlinked.contains(&bucket.name))
        };
        let (buckets, next) =
            page(data.buckets.clone().into_iter().filter(|(_, bucket)| listed(bucket)), after, limit);
        Ok(BucketPage { buckets, next })
    })
}

/// Whether the bucket is in its owner's list.
pub fn is_linked(name: &str) -> Result<bool> {
    granted("buckets:read", |data| data.bucket(name).map(|_| !data.unlinked.contains(name)))
}

/// What is switched on for the bucket. In memory nothing is.
pub fn features(name: &str) -> Result<Vec<String>> {
    granted("buckets:read", |data| data.bucket(name).map(|_| Vec::new()))
}

/// The ACL of the bucket, or of one of its objects. In memory it is always private.
pub fn get_acl(name: &str, key: Option<&str>) -> Result<Acl> {
    granted("buckets:read", |data| {
        let owner_id = data.bucket(name)?.owner.clone();
        key.into_iter().try_for_each(|key| data.object(name, key, None).map(drop))?;
        let owner_name = data.users.get(&owner_id).map(|user| user.display_name.clone()).unwrap_or_default();
        let kind = "user".into();
        let permission = "full-control".into();
        let grants =
            vec![Grant { kind, user_id: owner_id.clone(), display_name: owner_name.clone(), permission }];
        Ok(Acl { owner_id, owner_name, grants })
    })
}

/// Adds up every version and part. To `repair` needs `buckets:write`. In memory the totals always agree.
pub fn recount_bucket(name: &str, repair: bool) -> Result<Recount> {
    granted(if repair { "buckets:write" } else { "buckets:read" }, |data| {
        data.bucket(name)?;
        let stored =
            data.stored.get(&format!("{:?}", Subject::Bucket(name.into()))).copied().unwrap_or_default();
        let totals =
            Totals { bytes: stored.bytes, objects: stored.objects, rounded_bytes: stored.rounded_bytes };
        Ok(Recount { recorded: totals, counted: totals })
    })
}

/// Gives the bucket to `owner`, perhaps under a new name. Needs `buckets:write`.
pub fn link_bucket(name: &str, owner: &str, new_name: Option<&str>) -> Result<()> {
    granted("buckets:write", |data| {
        let old = data.bucket(name)?.clone();
        let new_name = new_name.unwrap_or(name);
        data.user(owner)?;
        if new_name != name && data.buckets.contains_key(new_name) {
            return Err(Error::new("bucket-exists", format!("There is a bucket {new_name} already.")));
        }
        data.buckets.remove(name);
        data.unlinked.remove(name);
        data.buckets.insert(new_name.into(), Bucket { name: new_name.into(), owner: owner.into(), ..old });
        let rename = |((bucket, key), object): ((String, String), _)| {
            ((if bucket == name { new_name.into() } else { bucket }, key), object)
        };
        data.objects = std::mem::take(&mut data.objects).into_iter().map(rename).collect();
        Ok(())
    })
}

/// Takes the bucket out of its owner's list. Needs `buckets:write`.
pub fn unlink_bucket(name: &str) -> Result<()> {
    granted("buckets:write", |data| {
        data.bucket(name)?;
        data.unlinked.insert(name.into());
        Ok(())
    })
}

/// One that holds objects needs `purge`. Needs `buckets:write`.
pub fn delete_bucket(name: &str, purge: bool) -> Result<()> {
    granted("buckets:write", |data| {
        data.bucket(name)?;
        if !purge && data.objects.keys().any(|(bucket, _)| bucket == name) {
            return Err(Error::new("bucket-not-empty", "The bucket is not empty."));
        }
        data.objects.retain(|(bucket, _), _| bucket != name);
        data.unlinked.remove(name);
        data.buckets.remove(name);
        Ok(())
    })
}

/// As S3's DeleteObject without a version. Needs `buckets:write`.
pub fn delete_object(name: &str, key: &str) -> Result<()> {
    granted("buckets:write", |data| {
        data.object(name, key, None)?;
        data.objects.remove(&(name.into(), key.into()));
        Ok(())
    })
}
