//! A user's keys, and those of their IAM users.

use std::sync::Arc;

use weirgate_engine::{Restriction, Txn};
use weirgate_model::iam::{Entity, Kind};
use weirgate_model::{
    AccessKeyId, BucketAddress, Invalid, Key, KeyHolder, KeyKind, Reach, Secret, User, UserId, bounds,
};
use weirgate_runtime::{Failure, Result};

use super::types::{KeyDetails, ListedKey, NewKey, UserDetails};
use super::{OperatorRequest, users};

pub async fn list(request: &OperatorRequest<'_>, txn: &mut Txn, name: &str) -> Result<Vec<ListedKey>> {
    let user = users::find(txn, name).await?;
    let secrets = request.flag("secrets")?;
    let mut listed = Vec::new();
    for key in &user.keys {
        listed.push(with_last_use(describe(txn, &user, key, secrets)?, txn, key).await?);
    }
    for member in txn.member_records(&user).await? {
        for key in &member.keys {
            let details = KeyDetails {
                holder: format!("member {}", member.id),
                ..describe(txn, &member, key, secrets)?
            };
            listed.push(with_last_use(details, txn, key).await?);
        }
    }
    for id in txn.entity_ids(&user.id, Kind::User, None, usize::MAX).await? {
        let Some(holder) = request.engine.accounts().entity(&id).await? else { continue };
        for key in holder.keys() {
            listed.push(with_last_use(describe_of_iam(txn, &user, &holder, key, secrets)?, txn, key).await?);
        }
    }
    Ok(listed)
}

async fn with_last_use(details: KeyDetails, txn: &Txn, key: &Key) -> Result<ListedKey> {
    Ok(ListedKey { details, last_used: txn.last_use(key).await?.map(|used| used.time.to_string()) })
}

pub async fn add(request: &OperatorRequest<'_>, txn: &mut Txn, user: &str) -> Result<KeyDetails> {
    let NewKey { access_key, secret_key, name, bucket, prefix, read_only, expires } = request.json()?;
    let mut user = User::clone(&*users::find(txn, user).await?);
    // A chosen id could be somebody else's, or one that they are about to bring along.
    if access_key.is_some() && matches!(request.reach, Reach::Oneself(_)) {
        return Err(Failure::denied("Only an administrator can choose an access key."));
    }
    name.iter().try_for_each(|name| Invalid::unless_name("a key's name", name, bounds::KEY_NAME_BYTES))?;
    let expires = expires.map(|text| request.engine.now().parse_later(&text)).transpose()?;
    let id = access_key.as_deref().map(AccessKeyId::new).transpose()?;
    let key =
        request.engine.accounts().make_key(id, secret_key.map(Secret::new), KeyKind::S3, KeyHolder::User)?;
    let key = Key { name, expires, ..key };
    if bucket.is_none() && prefix.is_none() && !read_only && expires.is_none() {
        // A member's new key must end when the member does.
        if let (Reach::Oneself(own), Some(signing)) = (&request.reach, &request.actor.access_key)
            && *own == user.id
        {
            user = User::clone(&*find_by_key(txn, signing).await?);
        }
        if user.key(KeyKind::S3, &key.id).is_some() {
            return Err(Failure::new("key-exists", "The user has this access key already."));
        }
        user.keys.push(key.clone());
        txn.save_user(user.clone()).await?;
        return describe(txn, &user, &key, true);
    }
    if let Some(membership) = &user.membership {
        user = User::clone(&*users::find(txn, &membership.account.id).await?);
    }
    let bucket = match bucket {
        Some(name) => {
            let name = name.trim().trim_start_matches("s3://").trim_end_matches('/');
            let own = name.strip_prefix(&format!("{}/", user.id.tenant())).unwrap_or(name);
            let found = txn.bucket(&BucketAddress::new(user.id.tenant(), own)?).await?;
            let missing = || Failure::new("no-such-bucket", format!("{} has no bucket {name}.", user.id));
            Some(found.filter(|bucket| bucket.owner == user.id).ok_or_else(missing)?)
        }
        None => None,
    };
    let restriction = Restriction { bucket: bucket.as_deref(), prefix: prefix.as_deref(), read_only };
    let holder = txn.add_restricted_key(&user, key.clone(), restriction).await?;
    describe_of_iam(txn, &user, &holder, &key, true)
}

pub async fn holder_of(txn: &mut Txn, access_key: &str) -> Result<UserDetails> {
    let user = find_by_key(txn, access_key).await?;
    users::details(txn, &user, false).await
}

pub async fn revoke(txn: &mut Txn, access_key: &str) -> Result<UserDetails> {
    let mut user = User::clone(&*find_by_key(txn, access_key).await?);
    if let Some(holder) = txn.iam_user_by_access_key(access_key).await? {
        txn.revoke_iam_key(&holder, access_key).await?;
    } else {
        user.keys.retain(|key| key.id.as_str() != access_key);
        txn.save_user(user.clone()).await?;
    }
    users::details(txn, &user, false).await
}

/// A Swift key has no index, since its name, `user:subuser`, says whose it is.
async fn find_by_key(txn: &mut Txn, access_key: &str) -> Result<Arc<User>> {
    let mut found = txn.user_by_access_key(access_key).await?;
    if let (None, Some((id, _))) = (&found, access_key.split_once(':')) {
        found =
            txn.user(&UserId::new(id)?).await?.filter(|user| user.key(KeyKind::Swift, access_key).is_some());
    }
    found.ok_or_else(|| Failure::new("no-such-access-key", format!("No user has the key {access_key:.128}.")))
}

fn describe_of_iam(
    txn: &mut Txn,
    user: &User,
    holder: &Entity,
    key: &Key,
    with_secret: bool,
) -> Result<KeyDetails> {
    let restriction = holder.user().and_then(|detail| detail.restriction.clone());
    let holder = if restriction.is_some() { "user".into() } else { format!("IAM user {}", holder.name) };
    Ok(KeyDetails { holder, restriction, ..describe(txn, user, key, with_secret)? })
}

pub(super) fn describe(txn: &mut Txn, user: &User, key: &Key, with_secret: bool) -> Result<KeyDetails> {
    let secret = with_secret.then(|| txn.engine().secrets().reveal(&key.secret)).transpose()?;
    if with_secret {
        txn.note_secret(&format!("user {}", user.id), &format!("secret of key {}", key.id));
    }
    Ok(KeyDetails {
        access_key: key.id.to_string(),
        secret_key: secret.map(|secret| secret.expose().to_owned()),
        protocol: if key.kind == KeyKind::Swift { "swift" } else { "s3" }.into(),
        holder: match &key.holder {
            KeyHolder::User => "user".into(),
            KeyHolder::Account(name) => format!("account {name}"),
            KeyHolder::Subuser(name) => format!("subuser {name}"),
        },
        created: key.created.to_string(),
        name: key.name.clone(),
        restriction: None,
        expires: key.expires.map(|time| time.to_string()),
        inactive: !key.works_at(txn.engine().now()),
    })
}
