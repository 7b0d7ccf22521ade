use super::user::User;
use super::users::next_serial;
use crate::testing::world::{granted, with};
use crate::users::{Key, KeyHolder};
use crate::{Error, Result};

impl User {
    /// Returns the new access key. Needs `keys:write`.
    pub fn generate_key(&self, holder: &KeyHolder) -> Result<String> {
        self.set_key(holder, None, None)
    }

    /// Adds a key or replaces its secret, generating what is not given. Needs `keys:write`.
    pub fn set_key(
        &self,
        holder: &KeyHolder,
        access_key: Option<&str>,
        secret_key: Option<&str>,
    ) -> Result<String> {
        self.has_holder(holder)?;
        let id = access_key
            .map_or_else(|| format!("{:020X}", with(|world| next_serial(&mut world.data))), str::to_owned);
        if with(|world| {
            world.data.users.iter().any(|(other, user)| *other != self.0 && user.secrets.contains_key(&id))
        }) {
            return Err(Error::new("key-exists", "Another user has this access key."));
        }
        self.edit("keys:write", |user| {
            user.keys.retain(|key| key.access_key != id);
            user.keys.push(Key { access_key: id.clone(), holder: holder.clone() });
            user.secrets
                .insert(id.clone(), secret_key.map_or_else(|| format!("secret-of-{id}"), str::to_owned));
        })?;
        Ok(id)
    }

    /// Needs `keys:write`.
    pub fn revoke_key(&self, access_key: &str) -> Result<()> {
        self.secret_of(access_key)?;
        self.edit("keys:write", |user| {
            user.keys.retain(|key| key.access_key != access_key);
            user.secrets.remove(access_key);
        })
    }

    /// Needs `secrets:read`.
    pub fn secret_key(&self, access_key: &str) -> Result<String> {
        let secret = self.secret_of(access_key)?;
        granted("secrets:read", |_| Ok(secret))
    }

    /// The subusers who have a Swift secret.
    pub fn swift_holders(&self) -> Vec<String> {
        self.data().swift_secrets.into_keys().collect()
    }

    /// Needs `secrets:read`.
    pub fn swift_secret(&self, subuser: &str) -> Result<String> {
        let secret = self.data().swift_secrets.remove(subuser).ok_or_else(|| no_key(subuser))?;
        granted("secrets:read", |_| Ok(secret))
    }

    /// Replaces the subuser's one Swift secret, generating it if it is not given. Needs `keys:write`.
    pub fn set_swift_secret(&self, subuser: &str, secret: Option<&str>) -> Result<()> {
        self.has_holder(&KeyHolder::Subuser(subuser.to_owned()))?;
        let secret = secret.map_or_else(
            || format!("swift-secret-{}", with(|world| next_serial(&mut world.data))),
            str::to_owned,
        );
        self.edit("keys:write", |user| _ = user.swift_secrets.insert(subuser.to_owned(), secret))
    }

    /// Needs `keys:write`.
    pub fn revoke_swift_secret(&self, subuser: &str) -> Result<()> {
        self.data().swift_secrets.get(subuser).ok_or_else(|| no_key(subuser))?;
        self.edit("keys:write", |user| _ = user.swift_secrets.remove(subuser))
    }

    fn secret_of(&self, access_key: &str) -> Result<String> {
        let held = self.keys().iter().any(|key| key.access_key == access_key);
        self.data().secrets.remove(access_key).filter(|_| held).ok_or_else(|| no_key(access_key))
    }

    pub(super) fn has_holder(&self, holder: &KeyHolder) -> Result<()> {
        match holder {
            KeyHolder::Account(name) if !self.accounts().contains(name) => {
                Err(Error::new("no-such-account", format!("The user has no account {name}.")))
            }
            KeyHolder::Subuser(name) if !self.data().subusers.contains_key(name) => {
                Err(Error::new("no-such-subuser", format!("The user has no subuser {name}.")))
            }
            _ => Ok(()),
        }
    }
}

fn no_key(name: &str) -> Error {
    Error::new("no-such-access-key", format!("The user has no key {name}."))
}
