use crate::bindings::weirgate::plugin::users::UserPage;
use crate::testing::world::{Data, UserData, granted, page, with};
use crate::users::{Cap, Key, KeyHolder, UserSummary};
use crate::{Error, Result};

/// A user. Each setter joins the call's transaction at once.
#[derive(Debug)]
pub struct User(String);

impl User {
    fn data(&self) -> UserData {
        with(|world| world.data.users.get(&self.0).cloned().unwrap_or_default())
    }

    fn edit(&self, capability: &str, change: impl FnOnce(&mut UserData)) -> Result<()> {
        granted(capability, |data| data.user(&self.0).map(change))
    }

    /// The id, which never changes.
    pub fn id(&self) -> String {
        self.0.clone()
    }

    /// The email address, if the user has one.
    pub fn email(&self) -> Option<String> {
        self.data().email
    }

    /// The name to show.
    pub fn display_name(&self) -> String {
        self.data().display_name
    }

    /// Whether the user may do anything.
    pub fn is_system(&self) -> bool {
        self.data().system
    }

    /// Whether the user's requests are refused.
    pub fn is_suspended(&self) -> bool {
        self.data().suspended
    }

    /// The user's rights over other users' data.
    pub fn caps(&self) -> Vec<Cap> {
        self.data().caps
    }

    /// The S3 keys, oldest first.
    pub fn keys(&self) -> Vec<Key> {
        self.data().keys
    }

    /// The names of the user's accounts: further sets of keys that act as the user.
    pub fn accounts(&self) -> Vec<String> {
        self.data().accounts
    }

    /// Needs `users:write`.
    pub fn set_email(&self, email: Option<&str>) -> Result<()> {
        with(|world| claim_email(&world.data, &self.0, email))?;
        self.edit("users:write", |user| user.email = email.map(str::to_owned))
    }

    /// Needs `users:write`.
    pub fn set_display_name(&self, name: &str) -> Result<()> {
        self.edit("users:write", |user| user.display_name = name.to_owned())
    }

    /// Needs `users:write`.
    pub fn set_suspended(&self, suspended: bool) -> Result<()> {
        self.edit("users:write", |user| user.suspended = suspended)
    }

    /// Needs `users:write`.
    pub fn add_account(&self, name: &str) -> Result<()> {
        if self.accounts().iter().any(|account| account == name) {
            return Err(Error::new("account-exists", format!("The user already has an account {name}.")));
        }
        self.edit("users:write", |user| user.accounts.push(name.to_owned()))
    }

    /// Revokes the account's keys too. Needs `users:write`.
    pub fn remove_account(&self, name: &str) -> Result<()> {
        self.has_account(name)?;
        self.edit("users:write", |user| {
            user.accounts.retain(|account| account != name);
            user.keys.retain(|key| key.holder != KeyHolder::Account(name.to_owned()));
        })
    }

    /// Needs `users:confer`.
    pub fn set_system(&self, system: bool) -> Result<()> {
        self.edit("users:confer", |user| user.system = system)
    }

    /// Replaces the cap of that name; neither read nor write removes it. Needs `users:confer`.
    pub fn set_cap(&self, cap: &Cap) -> Result<()> {
        self.edit("users:confer", |user| {
            user.caps.retain(|held| held.name != cap.name);
            user.caps.extend((cap.read || cap.write).then(|| cap.clone()));
        })
    }

    /// Returns the new access key. Needs `keys:write`.
    pub fn generate_key(&self, holder: &KeyHolder) -> Result<String> {
        if let KeyHolder::Account(name) = holder {
            self.has_account(name)?;
        }
        let access_key = format!("{:020X}", with(|world| next_serial(&mut world.data)));
        self.edit("keys:write", |user| {
            user.keys.push(Key { access_key: access_key.clone(), holder: holder.clone() })
        })?;
        Ok(access_key)
    }

    /// Needs `keys:write`.
    pub fn revoke_key(&self, access_key: &str) -> Result<()> {
        self.has_key(access_key)?;
        self.edit("keys:write", |user| user.keys.retain(|key| key.access_key != access_key))
    }

    /// Needs `secrets:read`.
    pub fn secret_key(&self, access_key: &str) -> Result<String> {
        self.has_key(access_key)?;
        granted("secrets:read", |_| Ok(format!("secret-of-{access_key}")))
    }

    fn has_key(&self, access_key: &str) -> Result<()> {
        let found = self.keys().iter().any(|key| key.access_key == access_key);
        found
            .then_some(())
            .ok_or_else(|| Error::new("no-such-access-key", format!("The user has no key {access_key}.")))
    }

    fn has_account(&self, name: &str) -> Result<()> {
        let found = self.accounts().iter().any(|account| account == name);
        found
            .then_some(())
            .ok_or_else(|| Error::new("no-such-account", format!("The user has no account {name}.")))
    }
}

fn next_serial(data: &mut Data) -> u64 {
    data.serial += 1;
    data.serial
}

fn has_email(user: &UserData, email: &str) -> bool {
    user.email.as_ref().is_some_and(|own| own.to_lowercase() == email.to_lowercase())
}

fn claim_email(data: &Data, id: &str, email: Option<&str>) -> Result<()> {
    match email.filter(|email| data.users.iter().any(|(other, user)| other != id && has_email(user, email))) {
        Some(email) => {
            Err(Error::new("email-exists", format!("Another user has the email address {email}.")))
        }
        None => Ok(()),
    }
}

fn find(wanted: &str, matches: impl Fn(&str, &UserData) -> bool) -> Result<User> {
    granted("users:read", |data| {
        let found = data.users.iter().find(|(id, user)| matches(id, user));
        found
            .map(|(id, _)| User(id.clone()))
            .ok_or_else(|| Error::new("no-such-user", format!("No user has {wanted}.")))
    })
}

/// Needs `users:read`.
pub fn find_by_id(id: &str) -> Result<User> {
    find(id, |own, _| own == id)
}

/// Ignores letter case. Needs `users:read`.
pub fn find_by_email(email: &str) -> Result<User> {
    find(email, |_, user| has_email(user, email))
}

/// Needs `users:read`.
pub fn find_by_key(access_key: &str) -> Result<User> {
    find(access_key, |_, user| user.keys.iter().any(|key| key.access_key == access_key))
}

pub fn list_users(after: Option<&str>, limit: u32) -> Result<UserPage> {
    granted("users:read", |data| {
        let rows = data.users.clone().into_iter().map(
            |(id, UserData { email, display_name, system, suspended, .. })| {
                (id.clone(), UserSummary { id, email, display_name, system, suspended })
            },
        );
        let (users, next) = page(rows, after, limit);
        Ok(UserPage { users, next })
    })
}

/// Makes a user with no keys. Without an id, the gateway picks 16 hex digits. Needs `users:write`.
pub fn create_user(id: Option<&str>, email: Option<&str>) -> Result<User> {
    granted("users:write", |data| {
        let id = id.map_or_else(|| format!("{:016x}", next_serial(data)), str::to_owned);
        if data.users.contains_key(&id) {
            return Err(Error::new("user-exists", format!("There is a user {id} already.")));
        }
        claim_email(data, &id, email)?;
        let display_name = email.unwrap_or_default().to_owned();
        data.users.insert(
            id.clone(),
            UserData { email: email.map(str::to_owned), display_name, ..UserData::default() },
        );
        Ok(User(id))
    })
}

/// The user's buckets and usage stay. Needs `users:write`.
pub fn delete_user(id: &str) -> Result<()> {
    granted("users:write", |data| {
        data.user(id)?;
        data.users.remove(id);
        Ok(())
    })
}
