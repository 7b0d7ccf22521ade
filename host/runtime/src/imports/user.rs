//! The `user` resource: one user's fields, accounts and keys.

use std::sync::Arc;

use wasmtime::component::Resource;
use weirgate_model::{self as model, Access, Email, KeyKind, User};

use super::Host;
use super::weirgate::plugin::users::{self, Cap, Key, KeyHolder};
use crate::capability::Power;
use crate::{Failure, Result};

/// A user as first seen. Getters read through the transaction, and fall back on this once the user is deleted.
pub struct UserHandle(pub(super) Arc<User>);

impl Host {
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
