use std::sync::Arc;

use wasmtime::component::Resource;
use weirgate_model::{self as model, Access, Email, KeyKind, User, UserId};

use super::weirgate::plugin::users::{self, Cap, Key, KeyHolder, UserPage, UserSummary};
use super::{Host, last_if_more, with_lookahead};
use crate::capability::Power;
use crate::rights::Whose;
use crate::{Failure, Result};

/// A user as first seen. Getters read through the transaction, and fall back on this once the user is deleted.
pub struct UserHandle(Arc<User>);

/// Roughly what a user's record takes, and what each of its keys and accounts adds.
const USER_BYTES: usize = 512;
const ENTRY_BYTES: usize = 128;

impl Host {
    /// The user with this id, if `power` may be used on them.
    pub(super) async fn user(&mut self, power: Power, id: &str) -> Result<Arc<User>> {
        self.touch_record(id.len())?;
        let found = match UserId::new(id) {
            Ok(id) => self.txn.user(&id).await?,
            Err(_) => None,
        };
        self.permitted(power, found, || format!("There is no user with the id {id:.255}."))
    }

    pub(super) async fn save_user(&mut self, user: User) -> Result<()> {
        self.touch_record(USER_BYTES + ENTRY_BYTES * (user.keys.len() + user.accounts.len()))?;
        Ok(self.txn.save_user(user).await?)
    }

    fn permitted(
        &self,
        power: Power,
        found: Option<Arc<User>>,
        missing: impl FnOnce() -> String,
    ) -> Result<Arc<User>> {
        self.rights().check(power, found.as_ref().map_or(Whose::Anyone, |user| Whose::User(&user.id)))?;
        found.ok_or_else(|| Failure::new("no-such-user", missing()))
    }

    fn hand_over(&mut self, user: Arc<User>) -> Result<Resource<UserHandle>> {
        Ok(self.handles.push(UserHandle(user))?)
    }

    async fn current(&mut self, handle: &Resource<UserHandle>) -> Result<Arc<User>> {
        let seen = self.handles.get(handle)?.0.clone();
        Ok(self.txn.user(&seen.id).await?.unwrap_or(seen))
    }

    async fn edit(
        &mut self,
        power: Power,
        handle: &Resource<UserHandle>,
        change: impl FnOnce(&mut User) -> Result<()>,
    ) -> Result<()> {
        let mut user = User::clone(&*self.current(handle).await?);
        self.rights().check_control(power, &user)?;
        let was_in_charge = is_in_charge(&user);
        change(&mut user)?;
        if was_in_charge && !is_in_charge(&user) {
            self.refuse_lockout(&user.id)?;
        }
        self.save_user(user).await
    }

    /// While no system user can remove themselves, one always remains.
    fn refuse_lockout(&self, id: &UserId) -> Result<()> {
        match self.rights().is_caller(Some(id)) {
            true => Err(Failure::invalid(
                "A system user cannot delete, suspend or demote themselves. Use another.",
            )),
            false => Ok(()),
        }
    }
}

fn is_in_charge(user: &User) -> bool {
    user.system && !user.suspended
}

fn s3_key<'a>(user: &'a User, access_key: &str) -> Result<&'a model::Key> {
    let missing = || Failure::new("no-such-access-key", format!("The user has no key {access_key:.128}."));
    user.key(KeyKind::S3, access_key).ok_or_else(missing)
}

fn no_such_account(name: &str) -> Failure {
    Failure::new("no-such-account", format!("The user has no account {name:.255}."))
}

impl users::Host for Host {
    async fn find_by_id(&mut self, id: String) -> Result<Resource<UserHandle>> {
        let user = self.user(Power::ReadUsers, &id).await?;
        self.hand_over(user)
    }

    async fn find_by_email(&mut self, email: String) -> Result<Resource<UserHandle>> {
        let email = Email::new(&email)?;
        self.touch_record(email.len())?;
        let found = self.txn.user_by_email(&email).await?;
        let user = self.permitted(Power::ReadUsers, found, || {
            format!("There is no user with the email address {email}.")
        })?;
        self.hand_over(user)
    }

    async fn find_by_key(&mut self, access_key: String) -> Result<Resource<UserHandle>> {
        self.touch_record(2 * access_key.len())?;
        let found = self.txn.user_by_access_key(&access_key).await?;
        let user = self.permitted(Power::ReadUsers, found, || "No user has this access key.".to_owned())?;
        self.hand_over(user)
    }

    async fn list_users(&mut self, after: Option<String>, limit: u32) -> Result<UserPage> {
        self.rights().check(Power::ReadUsers, Whose::Anyone)?;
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
        self.rights().check(Power::WriteUsers, Whose::Anyone)?;
        self.touch_record(2 * USER_BYTES)?;
        let id = id.map_or_else(|| self.shared.engine.new_user_id(), |id| Ok(UserId::new(&id)?))?;
        let user = User {
            display_name: email.as_deref().unwrap_or_default().trim().to_owned(),
            email: email.as_deref().map(Email::new).transpose()?,
            ..User::new(id, self.shared.engine.now())
        };
        self.txn.create_user(user.clone()).await?;
        self.hand_over(Arc::new(user))
    }

    async fn delete_user(&mut self, id: String) -> Result<()> {
        let user = self.user(Power::WriteUsers, &id).await?;
        self.rights().check_control(Power::WriteUsers, &user)?;
        if user.system {
            self.refuse_lockout(&user.id)?;
        }
        Ok(self.txn.delete_user(&user.id).await?)
    }
}

impl users::HostUser for Host {
    async fn id(&mut self, user: Resource<UserHandle>) -> wasmtime::Result<String> {
        Ok(self.handles.get(&user)?.0.id.to_string())
    }

    async fn email(&mut self, user: Resource<UserHandle>) -> wasmtime::Result<Option<String>> {
        Ok(self.current(&user).await?.email.as_ref().map(ToString::to_string))
    }

    async fn display_name(&mut self, user: Resource<UserHandle>) -> wasmtime::Result<String> {
        Ok(self.current(&user).await?.display_name.clone())
    }

    async fn is_system(&mut self, user: Resource<UserHandle>) -> wasmtime::Result<bool> {
        Ok(self.current(&user).await?.system)
    }

    async fn is_suspended(&mut self, user: Resource<UserHandle>) -> wasmtime::Result<bool> {
        Ok(self.current(&user).await?.suspended)
    }

    async fn caps(&mut self, user: Resource<UserHandle>) -> wasmtime::Result<Vec<Cap>> {
        let user = self.current(&user).await?;
        Ok(user
            .caps
            .iter()
            .map(|(name, cap)| Cap { name: name.clone(), read: cap.read, write: cap.write })
            .collect())
    }

    async fn keys(&mut self, user: Resource<UserHandle>) -> wasmtime::Result<Vec<Key>> {
        let user = self.current(&user).await?;
        let keys = user.keys.iter().filter(|key| key.kind == KeyKind::S3);
        Ok(keys
            .map(|key| Key { access_key: key.id.to_string(), holder: key.holder.clone().into() })
            .collect())
    }

    async fn accounts(&mut self, user: Resource<UserHandle>) -> wasmtime::Result<Vec<String>> {
        Ok(self.current(&user).await?.accounts.iter().cloned().collect())
    }

    async fn set_email(&mut self, user: Resource<UserHandle>, email: Option<String>) -> Result<()> {
        let change = |user: &mut User| {
            user.email = email.as_deref().map(Email::new).transpose()?;
            Ok(())
        };
        self.edit(Power::WriteUsers, &user, change).await
    }

    async fn set_display_name(&mut self, user: Resource<UserHandle>, name: String) -> Result<()> {
        self.edit(Power::WriteUsers, &user, |user| set(&mut user.display_name, name)).await
    }

    async fn set_suspended(&mut self, user: Resource<UserHandle>, suspended: bool) -> Result<()> {
        self.edit(Power::WriteUsers, &user, |user| set(&mut user.suspended, suspended)).await
    }

    async fn add_account(&mut self, user: Resource<UserHandle>, name: String) -> Result<()> {
        let taken = || Failure::new("account-exists", "The user has an account of this name.");
        self.edit(Power::WriteUsers, &user, |user| user.accounts.insert(name).then_some(()).ok_or_else(taken))
            .await
    }

    async fn remove_account(&mut self, user: Resource<UserHandle>, name: String) -> Result<()> {
        let change = |user: &mut User| {
            user.keys
                .retain(|key| !matches!(&key.holder, model::KeyHolder::Account(holder) if *holder == name));
            user.accounts.remove(&name).then_some(()).ok_or_else(|| no_such_account(&name))
        };
        self.edit(Power::WriteUsers, &user, change).await
    }

    async fn set_system(&mut self, user: Resource<UserHandle>, system: bool) -> Result<()> {
        self.edit(Power::ConferRights, &user, |user| set(&mut user.system, system)).await
    }

    async fn set_cap(&mut self, user: Resource<UserHandle>, Cap { name, read, write }: Cap) -> Result<()> {
        let change = |user: &mut User| {
            match read || write {
                true => user.caps.insert(name, Access { read, write }),
                false => user.caps.remove(&name),
            };
            Ok(())
        };
        self.edit(Power::ConferRights, &user, change).await
    }

    async fn generate_key(&mut self, user: Resource<UserHandle>, holder: KeyHolder) -> Result<String> {
        let key = self.shared.engine.make_key(None, None, KeyKind::S3, holder.into())?;
        let access_key = key.id.to_string();
        let change = |user: &mut User| match &key.holder {
            model::KeyHolder::Account(name) if !user.accounts.contains(name) => Err(no_such_account(name)),
            _ => {
                user.keys.push(key);
                Ok(())
            }
        };
        self.edit(Power::WriteKeys, &user, change).await?;
        Ok(access_key)
    }

    async fn revoke_key(&mut self, user: Resource<UserHandle>, access_key: String) -> Result<()> {
        let change = |user: &mut User| {
            let revoked = s3_key(user, &access_key)?.clone();
            user.keys.retain(|key| *key != revoked);
            Ok(())
        };
        self.edit(Power::WriteKeys, &user, change).await
    }

    async fn secret_key(&mut self, user: Resource<UserHandle>, access_key: String) -> Result<String> {
        let user = self.current(&user).await?;
        self.rights().check_control(Power::ReadSecrets, &user)?;
        let secret = self.shared.engine.reveal(&s3_key(&user, &access_key)?.secret)?;
        self.transcript.conceal(secret.expose());
        Ok(secret.expose().to_owned())
    }

    async fn drop(&mut self, user: Resource<UserHandle>) -> wasmtime::Result<()> {
        Ok(self.handles.delete(user).map(drop)?)
    }
}

fn set<T>(field: &mut T, value: T) -> Result<()> {
    *field = value;
    Ok(())
}

impl From<model::KeyHolder> for KeyHolder {
    fn from(holder: model::KeyHolder) -> Self {
        match holder {
            model::KeyHolder::User => Self::User,
            model::KeyHolder::Account(name) => Self::Account(name),
            model::KeyHolder::Subuser(name) => Self::Subuser(name),
        }
    }
}

impl From<KeyHolder> for model::KeyHolder {
    fn from(holder: KeyHolder) -> Self {
        match holder {
            KeyHolder::User => Self::User,
            KeyHolder::Account(name) => Self::Account(name),
            KeyHolder::Subuser(name) => Self::Subuser(name),
        }
    }
}
