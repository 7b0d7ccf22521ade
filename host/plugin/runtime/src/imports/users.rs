//! Finding, listing, making and deleting users.

use std::sync::Arc;

use wasmtime::component::Resource;
use weirgate_engine::PurgeTarget;
use weirgate_model::{Email, User, UserId};

use super::user::UserHandle;
use super::weirgate::plugin::users::{self, UserPage, UserSummary};
use super::{Host, last_if_more, with_lookahead};
use crate::capability::Permission;
use crate::rights::Whose;
use crate::{Failure, Result};

/// Roughly what a user's record takes, and what each of its keys and accounts adds.
const USER_BYTES: usize = 512;
const ENTRY_BYTES: usize = 128;

impl Host {
    /// The user with this id, if `permission` may be used on them.
    pub(super) async fn user(&mut self, permission: Permission, id: &str) -> Result<Arc<User>> {
        self.touch_record(id.len())?;
        let found = match UserId::new(id) {
            Ok(id) => self.txn.user(&id).await?,
            Err(_) => None,
        };
        self.permitted(permission, found, || format!("There is no user with the id {id:.255}."))
    }

    pub(super) async fn save_user(&mut self, user: User) -> Result<()> {
        self.touch_user(&user)?;
        Ok(self.txn.save_user(user).await?)
    }

    /// Counts a record of this user that the transaction is about to write.
    pub(super) fn touch_user(&mut self, user: &User) -> Result<()> {
        self.touch_record(USER_BYTES + ENTRY_BYTES * (user.keys.len() + user.accounts.len()))
    }

    pub(super) fn permitted(
        &self,
        permission: Permission,
        found: Option<Arc<User>>,
        missing: impl FnOnce() -> String,
    ) -> Result<Arc<User>> {
        self.rights()
            .check(permission, found.as_ref().map_or(Whose::Anyone, |user| Whose::User(&user.id)))?;
        found.ok_or_else(|| Failure::new("no-such-user", missing()))
    }

    /// A user whom the caller may delete.
    async fn user_to_delete(&mut self, id: &str) -> Result<Arc<User>> {
        let user = self.user(Permission::WriteUsers, id).await?;
        self.rights().check_control(Permission::WriteUsers, &user)?;
        Ok(user)
    }

    fn hand_over(&mut self, user: Arc<User>) -> Result<Resource<UserHandle>> {
        Ok(self.handles.push(UserHandle(user))?)
    }
}

impl users::Host for Host {
    async fn find_by_id(&mut self, id: String) -> Result<Resource<UserHandle>> {
        let user = self.user(Permission::ReadUsers, &id).await?;
        self.hand_over(user)
    }

    async fn find_by_email(&mut self, email: String) -> Result<Resource<UserHandle>> {
        let email = Email::new(&email)?;
        self.touch_record(email.len())?;
        let found = self.txn.user_by_email(&email).await?;
        let user = self.permitted(Permission::ReadUsers, found, || {
            format!("There is no user with the email address {email}.")
        })?;
        self.hand_over(user)
    }

    async fn find_by_key(&mut self, access_key: String) -> Result<Resource<UserHandle>> {
        self.touch_record(2 * access_key.len())?;
        let found = self.txn.user_by_access_key(&access_key).await?;
        let user =
            self.permitted(Permission::ReadUsers, found, || "No user has this access key.".to_owned())?;
        self.hand_over(user)
    }

    async fn list_users(&mut self, after: Option<String>, limit: u32) -> Result<UserPage> {
        self.rights().check(Permission::ReadUsers, Whose::Anyone)?;
        let after = after.as_deref().map(UserId::new).transpose()?;
        let mut users = self.txn.users(after.as_ref(), with_lookahead(limit)).await?;
        let next = last_if_more(&mut users, limit).map(|user| user.id.to_string());
        let summary = |user: User| UserSummary {
            id: user.id.to_string(),
            email: user.email.map(|email| email.to_string()),
            display_name: user.display_name,
            system: user.system,
            suspended: user.suspended,
        };
        Ok(UserPage { users: users.into_iter().map(summary).collect(), next })
    }

    async fn create_user(
        &mut self,
        id: Option<String>,
        email: Option<String>,
    ) -> Result<Resource<UserHandle>> {
        self.rights().check(Permission::WriteUsers, Whose::Anyone)?;
        self.touch_record(2 * USER_BYTES)?;
        let user = self.txn.draft_user(id.as_deref(), email.as_deref())?;
        let user = self.txn.create_user(user).await?;
        self.hand_over(Arc::new(user))
    }

    async fn delete_user(&mut self, id: String) -> Result<()> {
        let user = self.user_to_delete(&id).await?;
        Ok(self.txn.delete_user(&user.id).await?)
    }

    async fn purge_user(&mut self, id: String) -> Result<()> {
        let user = self.user_to_delete(&id).await?;
        self.rights().check_as(Permission::WriteBuckets, &[Permission::WriteUsers], Whose::User(&user.id))?;
        let outcome = self.txn.purge_user(&user.id).await;
        self.finish_purge(outcome, PurgeTarget::User(user.id.clone())).await
    }
}
