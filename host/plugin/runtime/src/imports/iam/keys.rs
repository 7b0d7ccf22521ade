//! The access keys of IAM users, and of the customer who calls.

use weirgate_model::iam::{Entity, Kind};
use weirgate_model::{Key, KeyHolder, KeyKind, User};

use super::access::Action;
use super::records::Record;
use super::{Host, no_such};
use crate::capability::Permission;
use crate::imports::milliseconds;
use crate::imports::weirgate::plugin::principals::AccessKey;
use crate::{Failure, Result};

/// Whoever has the keys that a call is about.
pub(super) struct KeyRing {
    /// `None` for the account's root.
    iam_user: Option<Entity>,
    /// The customer or member whose record has the keys. `None` if the IAM user's has them.
    record: Option<User>,
}

impl KeyRing {
    /// A subuser's keys and Swift's are not IAM's business.
    pub fn keys(&self) -> impl Iterator<Item = &Key> {
        let all =
            self.record.as_ref().map(|user| &user.keys[..]).or(self.iam_user.as_ref().map(Entity::keys));
        let is_own = |key: &&Key| key.kind == KeyKind::S3 && !matches!(key.holder, KeyHolder::Subuser(_));
        all.unwrap_or_default().iter().filter(is_own)
    }

    pub fn key(&self, id: &str) -> Result<&Key> {
        self.keys().find(|key| key.id.as_str() == id).ok_or_else(|| no_such("access key", id))
    }
}

impl Host {
    /// Without a name, it is the caller's own.
    pub(super) async fn key_ring(&mut self, user: Option<&str>, action: &str) -> Result<KeyRing> {
        let action = Action::new(action);
        if action.writes() {
            self.rights().check_granted(Permission::WriteKeys)?;
        }
        let request = self.request.clone();
        if let Some(name) = user.or(request.caller.iam_user().map(|caller| &*caller.user.name)) {
            let iam_user = self.entity(Kind::User, name, action).await?;
            let member = self.txn.member_record(&iam_user).await?;
            return Ok(KeyRing { iam_user: Some(iam_user), record: member.as_deref().cloned() });
        }
        self.permit_iam(&action, "root", None).await?;
        let unnamed = || Failure::invalid("A caller without a lasting key of a user has to name one.");
        let access_key =
            request.caller.lasting_key().filter(|_| crate::rights::principal(&request.caller).is_some());
        let holder = self.txn.user_by_access_key(access_key.ok_or_else(unnamed)?).await?;
        Ok(KeyRing { iam_user: None, record: Some(User::clone(&*holder.ok_or_else(unnamed)?)) })
    }

    /// The ring in the caller's account that has this key.
    pub(super) async fn key_ring_with(&mut self, id: &str, action: &str) -> Result<KeyRing> {
        self.touch_record(id.len())?;
        let customer = self.customer_record()?;
        let holder = self.txn.user_by_access_key(id).await?;
        let iam_user = match holder.as_ref().and_then(|holder| holder.membership.as_ref()?.iam_user.as_ref())
        {
            Some(id) => self.txn.entity(id).await?,
            None => self.txn.iam_user_by_access_key(id).await?,
        };
        let iam_user = iam_user.filter(|user| user.owner.is(&customer));
        self.key_ring(iam_user.as_ref().map(|user| &*user.name), action).await
    }

    pub(super) async fn edit_keys(
        &mut self,
        ring: KeyRing,
        change: impl FnOnce(&mut Vec<Key>),
    ) -> Result<()> {
        match ring {
            KeyRing { record: Some(mut user), .. } => {
                change(&mut user.keys);
                self.save_user(user).await
            }
            KeyRing { iam_user: Some(mut user), .. } => {
                if let Some(detail) = user.user_mut() {
                    change(&mut detail.keys);
                }
                self.save(Record::Entity(user)).await
            }
            _ => Ok(()),
        }
    }

    pub(super) async fn issue_iam_key(&mut self, user: Option<&str>) -> Result<(AccessKey, String)> {
        self.rights().check_granted(Permission::ReadSecrets)?;
        let ring = self.key_ring(user, "CreateAccessKey").await?;
        let engine = self.shared.engine.clone();
        let key = engine.accounts().make_key(None, None, KeyKind::S3, KeyHolder::User)?;
        let shown = self.show_key(&ring, &key).await?;
        let owner = self.customer_record()?.id.clone();
        let secret = self.show_new_secret(&owner, &key, &engine.secrets().reveal(&key.secret)?);
        self.edit_keys(ring, |keys| keys.push(key)).await?;
        Ok((shown, secret))
    }

    pub(super) async fn show_key(&mut self, ring: &KeyRing, key: &Key) -> Result<AccessKey> {
        Ok(AccessKey {
            id: key.id.to_string(),
            user: ring.iam_user.as_ref().map(|user| user.name.clone()),
            active: key.works_at(self.shared.engine.now()),
            created: milliseconds(key.created),
            last_use: self.txn.last_use(key).await?.map(|used| (milliseconds(used.time), used.service)),
        })
    }
}
