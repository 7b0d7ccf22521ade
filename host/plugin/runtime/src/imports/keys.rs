//! Issuing, revoking and revealing a user's keys, of either kind.

use wasmtime::component::Resource;
use weirgate_model::{AccessKeyId, Key, KeyHolder, KeyKind, Secret, User, UserId};

use super::Host;
use super::user::UserHandle;
use crate::capability::Permission;
use crate::{Failure, Result};

pub(super) fn s3_key<'a>(user: &'a User, access_key: &str) -> Result<&'a Key> {
    let missing = || Failure::new("no-such-access-key", format!("The user has no key {access_key:.128}."));
    user.key(KeyKind::S3, access_key).ok_or_else(missing)
}

pub(super) fn swift_id(user: &User, subuser: &str) -> String {
    format!("{}:{subuser}", user.id)
}

pub(super) fn swift_key<'a>(user: &'a User, subuser: &str) -> Result<&'a Key> {
    let missing =
        || Failure::new("no-such-access-key", format!("The subuser {subuser:.255} has no Swift secret."));
    user.key(KeyKind::Swift, &swift_id(user, subuser)).ok_or_else(missing)
}

pub(super) fn check_holder(user: &User, holder: &KeyHolder) -> Result<()> {
    match holder {
        KeyHolder::Account(name) if !user.accounts.contains(name) => {
            Err(Failure::new("no-such-account", format!("The user has no account {name:.255}.")))
        }
        KeyHolder::Subuser(name) if user.subuser(name).is_none() => {
            Err(Failure::new("no-such-subuser", format!("The user has no subuser {name:.255}.")))
        }
        _ => Ok(()),
    }
}

impl Host {
    /// A key with the id of one that the user has takes its place.
    pub(super) async fn issue(
        &mut self,
        user: &Resource<UserHandle>,
        kind: KeyKind,
        holder: KeyHolder,
        id: Option<String>,
        secret: Option<String>,
    ) -> Result<String> {
        secret.iter().for_each(|secret| self.transcript.conceal(secret));
        let id = id.as_deref().map(AccessKeyId::new).transpose()?;
        let key = self.shared.engine.accounts().make_key(id, secret.map(Secret::new), kind, holder)?;
        let id = key.id.to_string();
        let change = |user: &mut User| {
            check_holder(user, &key.holder)?;
            user.keys.retain(|old| (old.kind, &old.id) != (key.kind, &key.id));
            user.keys.push(key);
            Ok(())
        };
        self.edit(Permission::WriteKeys, user, change).await.map(|()| id)
    }

    pub(super) async fn revoke(
        &mut self,
        user: &Resource<UserHandle>,
        find: impl FnOnce(&User) -> Result<&Key>,
    ) -> Result<()> {
        let change = |user: &mut User| {
            let revoked = find(user)?.clone();
            user.keys.retain(|key| *key != revoked);
            Ok(())
        };
        self.edit(Permission::WriteKeys, user, change).await
    }

    pub(super) async fn secret(
        &mut self,
        user: &Resource<UserHandle>,
        find: impl FnOnce(&User) -> Result<&Key>,
    ) -> Result<String> {
        let user = self.current(user).await?;
        self.rights().check_control(Permission::ReadSecrets, &user)?;
        self.show_secret(&user, find(&user)?).await
    }

    /// For a caller whose right to it is known.
    pub(super) async fn show_secret(&mut self, owner: &User, key: &Key) -> Result<String> {
        let engine = &self.shared.engine;
        let secret = engine.secrets().reveal(&key.secret)?;
        let stored = match key.kind {
            KeyKind::S3 => engine.accounts().user_by_access_key(&key.id).await?,
            KeyKind::Swift => engine.accounts().user(&owner.id).await?,
        };
        if stored.is_none_or(|user| user.key(key.kind, key.id.as_str()).is_none()) {
            return Ok(self.show_new_secret(&owner.id, key, &secret));
        }
        let name = format!("secret of key {}", key.id);
        Ok(self.transcript.disclose(format!("user {}", owner.id), name, secret.expose()))
    }

    /// It is audited in the commit that stores the key. Without that commit it opens nothing.
    pub(super) fn show_new_secret(&mut self, owner: &UserId, key: &Key, secret: &Secret) -> String {
        self.txn.note_secret(&format!("user {owner}"), &format!("secret of key {}", key.id));
        self.transcript.conceal(secret.expose());
        secret.expose().to_owned()
    }
}
