//! The `user` resource: one user's fields, accounts and keys.

use std::collections::BTreeSet;
use std::sync::Arc;

use wasmtime::component::Resource;
use weirgate_model::{self as model, CapRights, KeyKind, SubuserAccess, User, Verb};

use super::Host;
use super::keys::{check_holder, s3_key, swift_id, swift_key};
use super::weirgate::plugin::users::{self, Cap, Key, KeyHolder, Subuser};
use crate::capability::Permission;
use crate::{Failure, Result};

/// A user as first seen. Getters read through the transaction, and fall back on this once the user is deleted.
pub struct UserHandle(pub(super) Arc<User>);

impl Host {
    pub(super) async fn current(&mut self, handle: &Resource<UserHandle>) -> Result<Arc<User>> {
        let seen = self.handles.get(handle)?.0.clone();
        Ok(self.txn.user(&seen.id).await?.unwrap_or(seen))
    }

    /// The plugin's name, if its manifest makes this label private.
    fn keeper_of(&self, label: &str) -> Option<String> {
        self.plugin.package.manifest.private_labels.contains(label).then(|| self.plugin.name().to_string())
    }

    pub(super) async fn edit(
        &mut self,
        permission: Permission,
        handle: &Resource<UserHandle>,
        change: impl FnOnce(&mut User) -> Result<()>,
    ) -> Result<()> {
        let mut user = User::clone(&*self.current(handle).await?);
        self.rights().check_control(permission, &user)?;
        change(&mut user)?;
        if permission == Permission::ConferRights {
            self.rights().check_conferred(&user)?;
        }
        self.save_user(user).await
    }
}

const ACCESS: [(SubuserAccess, &str); 5] = [
    (SubuserAccess::None, "none"),
    (SubuserAccess::Read, "read"),
    (SubuserAccess::Write, "write"),
    (SubuserAccess::ReadWrite, "read-write"),
    (SubuserAccess::Full, "full"),
];

pub(super) fn parse_subuser(Subuser { name, access }: Subuser) -> Result<model::Subuser> {
    let known = ACCESS.iter().find(|(_, each)| *each == access);
    let (access, _) = *known
        .ok_or_else(|| Failure::invalid("A subuser's access is none, read, write, read-write or full."))?;
    Ok(model::Subuser { name, access })
}

pub(super) fn forbidden_verbs(allowed: &[String]) -> Result<BTreeSet<Verb>> {
    if !allowed.iter().all(|verb| Verb::ALL.iter().any(|(_, name)| name == verb)) {
        return Err(Failure::invalid("The verbs are read, write and delete."));
    }
    let forbidden = Verb::ALL.into_iter().filter(|(_, name)| !allowed.iter().any(|verb| verb == name));
    Ok(forbidden.map(|(verb, _)| verb).collect())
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
        self.edit(Permission::WriteUsers, &user, |user| Ok(user.set_email(email.as_deref())?)).await
    }

    async fn set_display_name(&mut self, user: Resource<UserHandle>, name: String) -> Result<()> {
        self.edit(Permission::WriteUsers, &user, |user| set(&mut user.display_name, name)).await
    }

    async fn set_suspended(&mut self, user: Resource<UserHandle>, suspended: bool) -> Result<()> {
        let by = self.txn.reach().clone();
        let change = |user: &mut weirgate_model::User| {
            user.suspend(suspended, &by);
            Ok(())
        };
        self.edit(Permission::WriteUsers, &user, change).await
    }

    async fn add_account(&mut self, user: Resource<UserHandle>, name: String) -> Result<()> {
        let taken = || Failure::new("account-exists", "The user has an account of this name.");
        self.edit(Permission::WriteUsers, &user, |user| {
            user.accounts.insert(name).then_some(()).ok_or_else(taken)
        })
        .await
    }

    async fn remove_account(&mut self, user: Resource<UserHandle>, name: String) -> Result<()> {
        let change = |user: &mut User| {
            let holder = model::KeyHolder::Account(name.clone());
            check_holder(user, &holder)?;
            user.keys.retain(|key| key.holder != holder);
            user.accounts.remove(&name);
            Ok(())
        };
        self.edit(Permission::WriteUsers, &user, change).await
    }

    async fn set_system(&mut self, user: Resource<UserHandle>, system: bool) -> Result<()> {
        self.edit(Permission::ConferRights, &user, |user| set(&mut user.system, system)).await
    }

    async fn set_cap(&mut self, user: Resource<UserHandle>, Cap { name, read, write }: Cap) -> Result<()> {
        let change = |user: &mut User| {
            if read || write {
                user.caps.insert(name, CapRights { read, write })
            } else {
                user.caps.remove(&name)
            };
            Ok(())
        };
        self.edit(Permission::ConferRights, &user, change).await
    }

    async fn generate_key(&mut self, user: Resource<UserHandle>, holder: KeyHolder) -> Result<String> {
        self.issue(&user, KeyKind::S3, holder.into(), None, None).await
    }

    async fn set_key(
        &mut self,
        user: Resource<UserHandle>,
        holder: KeyHolder,
        id: Option<String>,
        secret: Option<String>,
    ) -> Result<String> {
        self.issue(&user, KeyKind::S3, holder.into(), id, secret).await
    }

    async fn swift_holders(&mut self, user: Resource<UserHandle>) -> wasmtime::Result<Vec<String>> {
        let user = self.current(&user).await?;
        let names = user.subusers.iter().map(|subuser| subuser.name.clone());
        Ok(names.filter(|name| swift_key(&user, name).is_ok()).collect())
    }

    async fn swift_secret(&mut self, user: Resource<UserHandle>, subuser: String) -> Result<String> {
        self.secret(&user, |user| swift_key(user, &subuser)).await
    }

    async fn set_swift_secret(
        &mut self,
        user: Resource<UserHandle>,
        subuser: String,
        secret: Option<String>,
    ) -> Result<()> {
        let id = swift_id(&self.handles.get(&user)?.0, &subuser);
        self.issue(&user, KeyKind::Swift, model::KeyHolder::Subuser(subuser), Some(id), secret)
            .await
            .map(drop)
    }

    async fn revoke_swift_secret(&mut self, user: Resource<UserHandle>, subuser: String) -> Result<()> {
        self.revoke(&user, |user| swift_key(user, &subuser)).await
    }

    async fn revoke_key(&mut self, user: Resource<UserHandle>, access_key: String) -> Result<()> {
        let customer = self.current(&user).await?;
        let iam_user = self.txn.iam_user_by_access_key(&access_key).await?;
        if let Some(holder) = iam_user.filter(|holder| holder.owner.is(&customer)) {
            self.rights().check_control(Permission::WriteKeys, &customer)?;
            return Ok(self.txn.revoke_iam_key(&holder, &access_key).await?);
        }
        self.revoke(&user, |user| s3_key(user, &access_key)).await
    }

    async fn secret_key(&mut self, user: Resource<UserHandle>, access_key: String) -> Result<String> {
        self.secret(&user, |user| s3_key(user, &access_key)).await
    }

    async fn subusers(&mut self, user: Resource<UserHandle>) -> wasmtime::Result<Vec<Subuser>> {
        let name_of =
            |access| ACCESS.iter().find(|(each, _)| *each == access).map_or("none", |(_, name)| name);
        let user = self.current(&user).await?;
        Ok(user
            .subusers
            .iter()
            .map(|each| Subuser { name: each.name.clone(), access: name_of(each.access).into() })
            .collect())
    }

    async fn set_subuser(&mut self, user: Resource<UserHandle>, subuser: Subuser) -> Result<()> {
        let subuser = parse_subuser(subuser)?;
        let change = |user: &mut User| {
            user.subusers.retain(|each| each.name != subuser.name);
            user.subusers.push(subuser);
            user.subusers.sort_by(|a, b| a.name.cmp(&b.name));
            Ok(())
        };
        self.edit(Permission::WriteUsers, &user, change).await
    }

    async fn remove_subuser(&mut self, user: Resource<UserHandle>, name: String) -> Result<()> {
        let change = |user: &mut User| {
            let holder = model::KeyHolder::Subuser(name.clone());
            check_holder(user, &holder)?;
            user.keys.retain(|key| key.holder != holder);
            user.subusers.retain(|each| each.name != name);
            Ok(())
        };
        self.edit(Permission::WriteUsers, &user, change).await
    }

    async fn created(&mut self, user: Resource<UserHandle>) -> wasmtime::Result<u64> {
        Ok(super::milliseconds(self.handles.get(&user)?.0.created))
    }

    async fn max_buckets(&mut self, user: Resource<UserHandle>) -> wasmtime::Result<Option<u64>> {
        Ok(self.current(&user).await?.max_buckets)
    }

    async fn set_max_buckets(&mut self, user: Resource<UserHandle>, max: Option<u64>) -> Result<()> {
        self.edit(Permission::WriteUsers, &user, |user| set(&mut user.max_buckets, max)).await
    }

    async fn verbs(&mut self, user: Resource<UserHandle>) -> wasmtime::Result<Vec<String>> {
        let user = self.current(&user).await?;
        Ok(Verb::ALL
            .iter()
            .filter(|(verb, _)| !user.forbidden.contains(verb))
            .map(|(_, name)| name.to_string())
            .collect())
    }

    async fn set_verbs(&mut self, user: Resource<UserHandle>, verbs: Vec<String>) -> Result<()> {
        let forbidden = forbidden_verbs(&verbs)?;
        self.edit(Permission::WriteUsers, &user, |user| set(&mut user.forbidden, forbidden)).await
    }

    async fn label(&mut self, user: Resource<UserHandle>, name: String) -> wasmtime::Result<Option<String>> {
        let user = self.current(&user).await?;
        let labels = match self.keeper_of(&name) {
            Some(plugin) => user.private_labels.get(&plugin),
            None => Some(&user.labels),
        };
        Ok(labels.and_then(|labels| labels.get(&name)).cloned())
    }

    async fn set_label(
        &mut self,
        user: Resource<UserHandle>,
        name: String,
        value: Option<String>,
    ) -> Result<()> {
        let keeper = self.keeper_of(&name);
        let mut private_change = None;
        let change = |user: &mut User| {
            let labels = match &keeper {
                Some(plugin) => user.private_labels.entry(plugin.clone()).or_default(),
                None => &mut user.labels,
            };
            if labels.remove(&name) != value && keeper.is_some() {
                let verb = if value.is_some() { "set" } else { "removed" };
                private_change = Some(format!("user {}: private label {name} {verb}", user.id));
            }
            labels.extend(value.map(|value| (name, value)));
            user.private_labels.retain(|_, labels| !labels.is_empty());
            Ok(())
        };
        self.edit(Permission::WriteUsers, &user, change).await?;
        private_change.into_iter().for_each(|change| self.txn.note(change));
        Ok(())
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
