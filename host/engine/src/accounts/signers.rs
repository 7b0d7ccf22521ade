//! Whom an access key signs for.

use std::sync::Arc;

use weirgate_model::iam::Entity;
use weirgate_model::{Key, KeyKind, User};

use super::Accounts;
use super::entities::Pointer;
use crate::{Result, Txn, keys};

/// The holder of an S3 key that works.
pub struct Signer {
    /// Who owns and pays. Where a member signs, this also has the member's suspension and forbidden verbs.
    pub customer: Arc<User>,
    /// `None` for a key that has the customer's own rights.
    pub iam_user: Option<Arc<Entity>>,
    pub key: Key,
}

impl Accounts<'_> {
    /// `None` if the key is unknown, inactive or expired.
    pub async fn signer(self, access_key: &str) -> Result<Option<Signer>> {
        let Some(pointer) = self.engine.cached::<Pointer>(&keys::access_key(access_key)).await? else {
            return Ok(None);
        };
        let Some(user) = self.user(&pointer.customer).await? else { return Ok(None) };
        let iam_id = pointer.entity.as_ref().or_else(|| user.membership.as_ref()?.iam_user.as_ref());
        let iam_user = match iam_id {
            Some(id) => self.entity(id).await?,
            None => None,
        };
        let held = if pointer.entity.is_some() {
            iam_user.as_deref().map_or(&[][..], Entity::keys)
        } else {
            &user.keys
        };
        let key = held.iter().find(|key| key.kind == KeyKind::S3 && key.id.as_str() == access_key);
        let is_whole = iam_id.is_some() == iam_user.is_some();
        let Some(key) = key.filter(|key| is_whole && key.works_at(self.engine.now())).cloned() else {
            return Ok(None);
        };
        let customer =
            if user.membership.is_some() { Box::pin(self.account_of(&user)).await? } else { Some(user) };
        Ok(customer.map(|customer| Signer { customer, iam_user, key }))
    }

    /// Whether a key's holder may make further keys, users and roles. Those would outlast Keystone's credentials,
    /// and would not have a member's forbidden verbs.
    pub async fn may_delegate(self, access_key: &str) -> Result<bool> {
        let holder = self.user_by_access_key(access_key).await?;
        Ok(holder.is_some_and(|holder| holder.membership.is_none() || holder.forbidden.is_empty()))
    }

    /// The customer that an IAM user signs for.
    pub async fn owner_of(self, iam_user: &Entity) -> Result<Option<Arc<User>>> {
        let Some(user) = self.user(iam_user.member().unwrap_or(&iam_user.owner.id)).await? else {
            return Ok(None);
        };
        if user.membership.is_some() { self.account_of(&user).await } else { Ok(Some(user)) }
    }

    /// The account that a member signs for, narrowed by what the operator has forbidden the member.
    async fn account_of(self, member: &User) -> Result<Option<Arc<User>>> {
        let Some(membership) = &member.membership else { return Ok(None) };
        let account = self.user(&membership.account.id).await?.filter(|user| membership.account.is(user));
        Ok(account.map(|mut account| {
            if member.suspended || !member.forbidden.is_empty() {
                let account = Arc::make_mut(&mut account);
                account.suspended |= member.suspended;
                account.forbidden.extend(&member.forbidden);
            }
            account
        }))
    }
}

impl Txn {
    /// The IAM user who has this key in their own record.
    pub async fn iam_user_by_access_key(&mut self, access_key: &str) -> Result<Option<Arc<Entity>>> {
        match self.get(&keys::access_key(access_key)).await? {
            Some(Pointer { entity: Some(id), customer }) if self.reaches(&customer).await? => {
                self.entity(&id).await
            }
            _ => Ok(None),
        }
    }
}
