//! All the keys that act for a user: their own, their members' and their IAM users'.

use std::sync::Arc;

use weirgate_auth::Decision;
use weirgate_engine::Restriction;
use weirgate_model::iam::{Entity, Kind};
use weirgate_model::{
    AccessKeyId, Bucket, BucketAddress, Invalid, Key, KeyHolder, KeyKind, Reach, Secret, Timestamp, User,
    bounds,
};

use super::weirgate::plugin::access_keys::{self, AccessKey, Holder, NewKey, Protocol};
use super::{Host, milliseconds};
use crate::capability::Permission;
use crate::rights::is_reseller;
use crate::{Failure, Result};

const LISTING: &[&str] = &["iam:ListAccessKeys"];
const REVOKING: &[&str] = &["iam:DeleteAccessKey"];
/// A secret that is shown is as good as a new key, and a restricted key is an IAM user.
const ISSUING: &[&str] = &["iam:CreateAccessKey", "iam:CreateUser"];

impl Host {
    /// Whether the caller has no right to this user's keys but that they are their own.
    fn is_self_service(&self, user: &User) -> bool {
        let rights = self.rights();
        let is_own = rights.is_caller(Some(&user.id)) || matches!(self.txn.reach(), Reach::Oneself(_));
        is_own && !rights.is_unbounded() && !is_reseller(rights.caller)
    }

    /// A customer manages their own keys on the same terms as in IAM, where the call would be `actions`.
    async fn check_keys(&mut self, permission: Permission, user: &User, actions: &[&str]) -> Result<()> {
        if !self.is_self_service(user) {
            return match permission {
                Permission::ReadUsers => Ok(()),
                _ => self.rights().check_control(permission, user),
            };
        }
        self.rights().check_granted(permission)?;
        let request = &self.request;
        let engine = &self.shared.engine;
        let condition_keys = |key: &str| request.condition_keys.get(key).cloned().unwrap_or_default();
        for action in actions {
            if request.caller.decision(action, "root", engine.now(), &condition_keys) == Decision::Forbidden {
                return Err(Failure::denied(format!("A policy denies you {action}.")));
            }
        }
        match request.caller.lasting_key() {
            Some(key) if engine.accounts().may_delegate(key).await? => Ok(()),
            _ => Err(Failure::denied(
                "Keystone's credentials, and a member with an op-mask, cannot manage keys.",
            )),
        }
    }

    async fn owner_of_key(&mut self, access_key: &str) -> Result<Arc<User>> {
        self.touch_record(2 * access_key.len())?;
        let found = self.txn.owner_of_key(access_key).await?;
        let missing = || format!("No user has the key {access_key:.128}.");
        self.permitted(Permission::ReadUsers, found, missing).map_err(|failure| match failure.name.as_str() {
            "no-such-user" => Failure::new("no-such-access-key", failure.message),
            _ => failure,
        })
    }

    async fn describe_key(&mut self, owner: &User, key: &Key, with_secret: bool) -> Result<AccessKey> {
        Ok(AccessKey {
            id: key.id.to_string(),
            secret: if with_secret { Some(self.show_secret(owner, key).await?) } else { None },
            protocol: if key.kind == KeyKind::Swift { Protocol::Swift } else { Protocol::S3 },
            holder: match &key.holder {
                KeyHolder::User => Holder::User,
                KeyHolder::Account(name) => Holder::Account(name.clone()),
                KeyHolder::Subuser(name) => Holder::Subuser(name.clone()),
            },
            created: milliseconds(key.created),
            name: key.name.clone(),
            restriction: None,
            expires: key.expires.map(milliseconds),
            active: key.works_at(self.shared.engine.now()),
        })
    }

    async fn with_last_use(&mut self, described: AccessKey, key: &Key) -> Result<(AccessKey, Option<u64>)> {
        Ok((described, self.txn.last_use(key).await?.map(|used| milliseconds(used.time))))
    }

    /// A member's new key must end when the member does, so it joins the key that signs for it.
    async fn add_plain_key(&mut self, mut owner: Arc<User>, key: &Key) -> Result<AccessKey> {
        if self.is_self_service(&owner)
            && self.rights().is_caller(Some(&owner.id))
            && let Some(signing) = self.request.caller.lasting_key()
        {
            owner = self.txn.owner_of_key(signing).await?.ok_or(weirgate_engine::Error::NoSuchUser)?;
        }
        if owner.key(KeyKind::S3, &key.id).is_some() {
            return Err(Failure::new("key-exists", "The user has this access key already."));
        }
        let mut changed = User::clone(&owner);
        changed.keys.push(key.clone());
        self.save_user(changed).await?;
        self.describe_key(&owner, key, true).await
    }

    async fn own_bucket(&mut self, owner: &User, name: &str) -> Result<Arc<Bucket>> {
        let tenant = owner.id.tenant();
        let plain = name.strip_prefix(&format!("{tenant}/")).unwrap_or(name);
        let found = self.txn.bucket(&BucketAddress::new(tenant, plain)?).await?;
        let missing = || Failure::new("no-such-bucket", format!("{} has no bucket {name}.", owner.id));
        found.filter(|bucket| bucket.owner == owner.id).ok_or_else(missing)
    }
}

/// A restricted key is shown as the user's own, although an IAM user holds it.
fn held_by(iam_user: &Entity, key: AccessKey) -> AccessKey {
    let restriction = iam_user.user().and_then(|detail| detail.restriction.clone());
    let holder =
        if restriction.is_some() { Holder::User } else { Holder::IamUser(iam_user.name.to_string()) };
    AccessKey { holder, restriction, ..key }
}

impl access_keys::Host for Host {
    async fn own_keys(&mut self, user_id: String, with_secrets: bool) -> Result<Vec<AccessKey>> {
        let user = self.user(Permission::ReadUsers, &user_id).await?;
        if with_secrets {
            self.check_keys(Permission::ReadSecrets, &user, ISSUING).await?;
        }
        let mut keys = Vec::new();
        for key in &user.keys {
            keys.push(self.describe_key(&user, key, with_secrets).await?);
        }
        Ok(keys)
    }

    async fn all_keys(
        &mut self,
        user_id: String,
        with_secrets: bool,
    ) -> Result<Vec<(AccessKey, Option<u64>)>> {
        let user = self.user(Permission::ReadUsers, &user_id).await?;
        let (permission, actions) =
            if with_secrets { (Permission::ReadSecrets, ISSUING) } else { (Permission::ReadUsers, LISTING) };
        self.check_keys(permission, &user, actions).await?;
        let mut keys = Vec::new();
        for key in &user.keys {
            let described = self.describe_key(&user, key, with_secrets).await?;
            keys.push(self.with_last_use(described, key).await?);
        }
        for member in self.txn.member_records(&user).await? {
            if with_secrets && !self.is_self_service(&user) {
                self.rights().check_control(Permission::ReadSecrets, &member)?;
            }
            for key in &member.keys {
                let holder = Holder::Member(member.id.to_string());
                let described = AccessKey { holder, ..self.describe_key(&member, key, with_secrets).await? };
                keys.push(self.with_last_use(described, key).await?);
            }
        }
        for id in self.txn.entity_ids(&user.id, Kind::User, None, usize::MAX).await? {
            let Some(iam_user) = self.shared.engine.accounts().entity(&id).await? else { continue };
            for key in iam_user.keys() {
                let described = held_by(&iam_user, self.describe_key(&user, key, with_secrets).await?);
                keys.push(self.with_last_use(described, key).await?);
            }
        }
        Ok(keys)
    }

    async fn find_owner(&mut self, access_key: String) -> Result<String> {
        let owner = self.owner_of_key(&access_key).await?;
        self.check_keys(Permission::ReadUsers, &owner, LISTING).await?;
        Ok(owner.id.to_string())
    }

    async fn add_key(&mut self, user_id: String, new: NewKey) -> Result<AccessKey> {
        let NewKey { id, secret, name, bucket, prefix, read_only, expires } = new;
        secret.iter().for_each(|secret| self.transcript.conceal(secret));
        let mut owner = self.user(Permission::ReadUsers, &user_id).await?;
        self.check_keys(Permission::WriteKeys, &owner, ISSUING).await?;
        self.check_keys(Permission::ReadSecrets, &owner, &[]).await?;
        // A chosen id could be somebody else's, or one that they are about to bring along.
        if id.is_some() && self.is_self_service(&owner) {
            return Err(Failure::denied("Only an administrator can choose an access key."));
        }
        name.iter()
            .try_for_each(|name| Invalid::unless_name("a key's name", name, bounds::KEY_NAME_BYTES))?;
        let engine = &self.shared.engine;
        let expires = expires.map(|time| Timestamp::from_micros(time.saturating_mul(1000)));
        Invalid::unless(expires.is_none_or(|end| end > engine.now()), || {
            "the time at which the key expires is not in the future".into()
        })?;
        let id = id.as_deref().map(AccessKeyId::new).transpose()?;
        let key = engine.accounts().make_key(id, secret.map(Secret::new), KeyKind::S3, KeyHolder::User)?;
        let key = Key { name, expires, ..key };
        if bucket.is_none() && prefix.is_none() && !read_only && expires.is_none() {
            return self.add_plain_key(owner, &key).await;
        }

        if let Some(account) = owner.membership.as_ref().map(|membership| membership.account.id.clone()) {
            owner = self.user(Permission::ReadUsers, &account).await?;
            self.check_keys(Permission::WriteKeys, &owner, &[]).await?;
        }
        let bucket = match bucket {
            Some(name) => Some(self.own_bucket(&owner, &name).await?),
            None => None,
        };
        self.touch_user(&owner)?;
        let restriction = Restriction { bucket: bucket.as_deref(), prefix: prefix.as_deref(), read_only };
        let iam_user = self.txn.add_restricted_key(&owner, key.clone(), restriction).await?;
        Ok(held_by(&iam_user, self.describe_key(&owner, &key, true).await?))
    }

    async fn revoke_key(&mut self, access_key: String) -> Result<String> {
        let owner = self.owner_of_key(&access_key).await?;
        self.check_keys(Permission::WriteKeys, &owner, REVOKING).await?;
        if let Some(iam_user) = self.txn.iam_user_by_access_key(&access_key).await? {
            self.txn.revoke_iam_key(&iam_user, &access_key).await?;
        } else {
            let mut changed = User::clone(&owner);
            changed.keys.retain(|key| key.id.as_str() != access_key);
            self.save_user(changed).await?;
        }
        Ok(owner.id.to_string())
    }
}
