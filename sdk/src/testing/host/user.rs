use super::users::claim_email;
use crate::testing::world::{UserData, granted, with};
use crate::users::{Cap, Key, KeyHolder, Subuser};
use crate::{Error, Result};

/// A user. Each setter joins the call's transaction at once.
#[derive(Debug)]
pub struct User(pub(super) String);

impl User {
    pub(super) fn data(&self) -> UserData {
        with(|world| world.data.users.get(&self.0).cloned().unwrap_or_default())
    }

    pub(super) fn edit(&self, capability: &str, change: impl FnOnce(&mut UserData)) -> Result<()> {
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
        self.has_holder(&KeyHolder::Account(name.to_owned()))?;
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

    /// The subusers, by name.
    pub fn subusers(&self) -> Vec<Subuser> {
        self.data().subusers.into_iter().map(|(name, access)| Subuser { name, access }).collect()
    }

    /// Adds the subuser, or changes its access. Needs `users:write`.
    pub fn set_subuser(&self, subuser: &Subuser) -> Result<()> {
        self.edit("users:write", |user| {
            _ = user.subusers.insert(subuser.name.clone(), subuser.access.clone())
        })
    }

    /// Revokes the subuser's keys too. Needs `users:write`.
    pub fn remove_subuser(&self, name: &str) -> Result<()> {
        let holder = KeyHolder::Subuser(name.to_owned());
        self.has_holder(&holder)?;
        self.edit("users:write", |user| {
            user.subusers.remove(name);
            user.swift_secrets.remove(name);
            user.keys.retain(|key| key.holder != holder);
        })
    }

    /// When the user was made.
    pub fn created(&self) -> u64 {
        self.data().created
    }

    /// None is unlimited.
    pub fn max_buckets(&self) -> Option<u64> {
        self.data().max_buckets
    }

    /// Needs `users:write`.
    pub fn set_max_buckets(&self, max: Option<u64>) -> Result<()> {
        self.edit("users:write", |user| user.max_buckets = max)
    }

    /// Which of `read`, `write` and `delete` the user may do on buckets at all.
    pub fn verbs(&self) -> Vec<String> {
        self.data().verbs
    }

    /// Needs `users:write`.
    pub fn set_verbs(&self, verbs: &[String]) -> Result<()> {
        self.edit("users:write", |user| user.verbs = verbs.to_vec())
    }

    /// Text that plugins keep with a user.
    pub fn label(&self, name: &str) -> Option<String> {
        self.data().labels.remove(name)
    }

    /// None removes it. Needs `users:write`.
    pub fn set_label(&self, name: &str, value: Option<&str>) -> Result<()> {
        self.edit("users:write", |user| {
            user.labels.remove(name);
            user.labels.extend(value.map(|value| (name.to_owned(), value.to_owned())));
        })
    }
}
