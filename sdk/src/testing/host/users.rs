pub use super::user::User;
use crate::bindings::weirgate::plugin::users::UserPage;
use crate::testing::world::{Data, UserData, granted, page, with};
use crate::users::UserSummary;
use crate::{Error, Result};

pub(super) fn next_serial(data: &mut Data) -> u64 {
    data.serial += 1;
    data.serial
}

fn has_email(user: &UserData, email: &str) -> bool {
    user.email.as_ref().is_some_and(|own| own.to_lowercase() == email.to_lowercase())
}

pub(super) fn claim_email(data: &Data, id: &str, email: Option<&str>) -> Result<()> {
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
    let created = with(|world| world.now);
    granted("users:write", |data| {
        let id = id.map_or_else(|| format!("{:016x}", next_serial(data)), str::to_owned);
        if data.users.contains_key(&id) {
            return Err(Error::new("user-exists", format!("There is a user {id} already.")));
        }
        claim_email(data, &id, email)?;
        let display_name = email.unwrap_or_default().to_owned();
        data.users.insert(
            id.clone(),
            UserData {
                email: email.map(str::to_owned),
                display_name,
                created,
                max_buckets: Some(1000),
                verbs: ["read", "write", "delete"].map(Into::into).into(),
                ..UserData::default()
            },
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

/// Deletes the user's buckets too. Needs `users:write` and `buckets:write`.
pub fn purge_user(id: &str) -> Result<()> {
    let owned = |data: &mut Data| {
        Ok(data
            .buckets
            .values()
            .filter(|bucket| bucket.owner == id)
            .map(|bucket| bucket.name.clone())
            .collect())
    };
    let names: Vec<String> = granted("buckets:write", owned)?;
    delete_user(id)?;
    names.iter().try_for_each(|name| super::buckets::delete_bucket(name, true))
}
