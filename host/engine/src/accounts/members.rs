//! A customer's account: its id, the members of a named one, and what goes when the customer does.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use weirgate_model::iam::{
    ACCOUNT_DIGITS, Detail, Entity, Kind, Membership, UserDetail, UserRef, check_name,
};
use weirgate_model::{Invalid, User, UserId, bounds};
use weirgate_store::{Key, Space};

use super::entities::Pointer;
use crate::{Error, Result, Txn, keys};

/// The entries that find a named account, or a member of one. Each holds the user's id.
pub(super) fn account_keys(user: &User) -> Vec<Key> {
    let is_account = user.id.is_account();
    let has_name = is_account && !user.display_name.is_empty();
    let id = is_account.then(|| keys::account(user.id.name()));
    let name = has_name.then(|| keys::account_name(user.id.tenant(), &user.display_name));
    let member = user.membership.as_ref().map(|of| keys::members(&of.account.id).text(&user.id));
    [id, name, member].into_iter().flatten().collect()
}

impl Txn {
    /// The named account with this id, in whichever tenant.
    pub async fn account(&mut self, id: &str) -> Result<Option<Arc<User>>> {
        self.user_by_index(keys::account(id)).await
    }

    pub async fn account_named(&mut self, tenant: &str, name: &str) -> Result<Option<Arc<User>>> {
        self.user_by_index(keys::account_name(tenant, name)).await
    }

    pub async fn members(&self, account: &UserId) -> Result<Vec<UserId>> {
        self.values(&keys::members(account).range(), usize::MAX).await
    }

    /// The user who has an IAM user's keys, if that is a member of a named account.
    pub async fn member_record(&mut self, entity: &Entity) -> Result<Option<Arc<User>>> {
        match entity.member() {
            Some(id) => self.user(id).await,
            None => Ok(None),
        }
    }

    /// Makes a user a member of a named account, as its root or as an IAM user with no rights. A member may
    /// change from one to the other, but never leaves. The user's buckets pass to the account.
    pub fn join_account<'f>(
        &'f mut self,
        mut user: User,
        account: &'f User,
        as_root: bool,
    ) -> BoxFuture<'f, Result<()>> {
        Box::pin(async move {
            self.refuse_closing(&user.inner_id()).await?;
            let earlier = user.membership.take();
            let rules = [
                (!user.id.is_account(), "an account cannot join another"),
                (!user.is_reseller, "a reseller cannot join an account"),
                (
                    user.id.tenant() == account.id.tenant(),
                    "a user and their account must have the same tenant",
                ),
                (
                    earlier.as_ref().is_none_or(|of| of.account.is(account)),
                    "a user cannot leave their account",
                ),
                (
                    self.iam_totals(&user.id).await?.bytes == 0,
                    "a user who has IAM records cannot join an account",
                ),
                (
                    self.is_empty(keys::topics(&user.id).range()).await?,
                    "a user who has topics cannot join an account",
                ),
            ];
            rules.into_iter().try_for_each(|(holds, rule)| Invalid::unless(holds, || rule.into()))?;
            let mut membership = Membership { account: UserRef::to(account), iam_user: None };
            user.membership = Some(membership.clone());
            user.check()?;
            for bucket in self.all_buckets_of(&user.id, usize::MAX).await? {
                self.relink_bucket(&bucket, &account.id, None).await?;
            }
            let entity = match earlier.and_then(|of| of.iam_user) {
                Some(id) => self.entity(&id).await?,
                None => None,
            };
            match entity {
                Some(entity) if as_root => self.discard_entity(&entity).await?,
                Some(_) => return Ok(()),
                None if as_root => {}
                None => {
                    check_name("a member's display name", &user.display_name, 1, bounds::ROLE_NAME_BYTES)?;
                    let detail =
                        Detail::User(UserDetail { member: Some(user.id.clone()), ..Default::default() });
                    let entity =
                        self.engine.accounts().draft_entity(account, &user.display_name, "/", detail);
                    membership.iam_user = Some(entity.id.clone());
                    self.save_entity(entity).await?;
                }
            }
            if self.members(&account.id).await?.len() as u64 > bounds::IAM_USERS {
                return Err(Error::IamLimit(format!("an account has at most {} members", bounds::IAM_USERS)));
            }
            // Writing the totals makes this conflict with the account's deletion.
            self.count_iam::<Entity>(account, Kind::User, None, None).await?;
            let customer_of = account.customer_of.clone();
            self.save_user(User { membership: Some(membership), customer_of, ..user }).await
        })
    }

    /// What a change to a user entails for their account. It comes after all other checks.
    pub(super) async fn keep_account(&mut self, old: Option<&User>, user: &User) -> Result<()> {
        if let Some(membership) = &user.membership {
            let account = self.living(&membership.account).await?;
            self.check_key_count(&account, old.map_or(0, |old| old.keys.len()), user.keys.len())?;
            if let Some(id) = &membership.iam_user
                && old.is_some_and(|old| old.display_name != user.display_name)
                && let Some(entity) = self.entity(id).await?.filter(|entity| entity.name != user.display_name)
            {
                self.save_entity(Entity { name: user.display_name.clone(), ..Entity::clone(&entity) })
                    .await?;
            }
        }
        if old.is_none() {
            self.claim_account(user).await?;
        }
        self.forget_use_of_revoked(old.map_or(&[], |old| &old.keys), &user.keys);
        Ok(())
    }

    /// A member's display name is their IAM user's name.
    pub(super) async fn rename_member(&mut self, entity: &Entity) -> Result<()> {
        if let Some(member) = self.member_record(entity).await?.filter(|of| of.display_name != entity.name) {
            let renamed = User { display_name: entity.name.clone(), ..User::clone(&member) };
            self.put(keys::user(&renamed.id), &renamed);
        }
        Ok(())
    }

    /// No two accounts may have the same id, and no two principals the same ARN.
    async fn claim_account(&mut self, user: &User) -> Result<()> {
        let account = user.account();
        if user.id.shares_account() {
            let namesake = keys::entity_name(&account, Kind::User, user.id.name());
            Invalid::unless(self.get::<Pointer>(&namesake).await?.is_none(), || {
                "an IAM user of this tenant has that name".into()
            })?;
            Invalid::unless(!self.is_account_id(&account).await?, || {
                "the tenant's name is the id of another account".into()
            })?;
            return Ok(());
        }
        let number = keys::account_number(&account);
        let is_taken = self.is_tenant(&account).await?
            || self.get::<UserId>(&number).await?.is_some_and(|holder| holder != user.id);
        if is_taken {
            // A number comes from the time of creation, so the next attempt gets another.
            return Err(if user.id.is_account() { Error::AccountExists } else { Error::Conflict });
        }
        if user.id.is_account() || self.engine.format().in_use().await? >= 2 {
            self.put(number, &user.id);
        }
        Ok(())
    }

    async fn is_tenant(&self, name: &str) -> Result<bool> {
        let users = Key::new(Space::User).text_prefix(name).text_prefix("$").range();
        Ok(!self.scan::<()>(&users, 1).await?.is_empty())
    }

    /// Whether a tenant's name is, or has been, the id of a customer's own account.
    async fn is_account_id(&mut self, name: &str) -> Result<bool> {
        if self.get::<()>(&keys::account_number(name)).await?.is_some() {
            return Ok(true);
        }
        // Customers from format 1 have no entry, so a new tenant whose name could be theirs is compared with all.
        let could_be =
            name.len() == ACCOUNT_DIGITS as usize && name.bytes().all(|byte| byte.is_ascii_digit());
        if could_be && !self.is_tenant(name).await? {
            let mut rest = Key::new(Space::User).range();
            while let Some(page) = self.next_page::<User>(&mut rest).await? {
                if page.iter().any(|(_, other)| other.account() == name) {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// Deletes what a user has in IAM, and the members of their account.
    pub(crate) fn erase_account<'f>(&'f mut self, user: &'f User) -> BoxFuture<'f, Result<()>> {
        Box::pin(async move {
            self.forget_use_of_revoked(&user.keys, &[]);
            if let Some(id) = user.membership.as_ref().and_then(|of| of.iam_user.as_ref())
                && let Some(entity) = self.entity(id).await?
            {
                self.discard_entity(&entity).await?;
            }
            for member in self.members(&user.id).await? {
                self.delete_user(&member).await?;
            }
            // Read, so that whatever is made meanwhile is not left behind.
            if self.get::<()>(&keys::iam_totals(&user.id)).await?.is_some() {
                self.delete(keys::iam_totals(&user.id));
                for kind in [Kind::User, Kind::Group, Kind::Policy] {
                    for id in self.entity_ids(&user.id, kind, None, usize::MAX).await? {
                        self.entity(&id).await?.inspect(|entity| self.erase_entity(entity));
                    }
                }
            }
            self.erase_roles_of(&UserRef::to(user)).await
        })
    }
}
