//! Users, and the indexes that find them by email address and by access key.

use std::collections::BTreeSet;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use weirgate_model::{
    AccessKeyId, Email, InnerId, Invalid, KeyHolder, KeyKind, Secret, User, UserId, bounds,
};
use weirgate_store::{Key, Space};

use super::Accounts;
use crate::{Error, Result, Txn, keys, random};

impl Accounts<'_> {
    pub async fn user(self, id: &UserId) -> Result<Option<Arc<User>>> {
        self.engine.cached(&keys::user(id)).await
    }

    /// `None` once they are deleted, even if another user has their id.
    pub async fn user_by_inner_id(self, id: &InnerId) -> Result<Option<Arc<User>>> {
        Ok(self.user(&id.user_id()).await?.filter(|user| id.is(user)))
    }

    pub async fn user_by_access_key(self, access_key: &str) -> Result<Option<Arc<User>>> {
        match self.engine.cached::<super::Pointer>(&keys::access_key(access_key)).await? {
            Some(pointer) => self.user(&pointer.customer).await,
            None => Ok(None),
        }
    }

    pub async fn user_by_email(self, email: &Email) -> Result<Option<Arc<User>>> {
        match self.engine.metadata.record::<UserId>(&keys::email(email)).await? {
            Some((_, id)) => self.user(&id).await,
            None => Ok(None),
        }
    }

    /// For a caller whom Keystone has authenticated: their first request makes the user, with no keys.
    pub fn user_or_new<'f>(self, id: &'f UserId, display_name: &'f str) -> BoxFuture<'f, Result<Arc<User>>>
    where
        Self: 'f,
    {
        Box::pin(async move {
            let txn = self.engine.begin();
            txn.transact(|txn| {
                Box::pin(async move {
                    if let Some(user) = txn.user(id).await? {
                        return Ok(user);
                    }
                    let display_name = display_name.replace(char::is_control, " ");
                    let user = User { display_name, ..User::new(id.clone(), self.engine.now()) };
                    match txn.create_user(user).await {
                        // Another request has made the user since the read above.
                        Err(error @ (Error::UserExists | Error::UserIdHasBuckets)) => {
                            txn.user(id).await?.ok_or(error)
                        }
                        created => created.map(Arc::new),
                    }
                })
            })
            .await
        })
    }

    /// A user with no keys, to fill in and then create. Without an id they get a random one. Their email
    /// address is also their name.
    pub fn draft_user(self, id: Option<&str>, email: Option<&str>) -> Result<User> {
        let id = match id {
            Some(id) => UserId::new(id)?,
            None => self.new_user_id()?,
        };
        let display_name = email.unwrap_or_default().trim().to_owned();
        let mut user = User { display_name, ..User::new(id, self.engine.now()) };
        user.set_email(email)?;
        Ok(user)
    }

    /// 16 random hexadecimal digits.
    pub fn new_user_id(self) -> Result<UserId> {
        Ok(UserId::new(&random::text(random::HEX, 16))?)
    }

    /// A key to add to a user. What is not given is generated.
    pub fn make_key(
        self,
        id: Option<AccessKeyId>,
        secret: Option<Secret>,
        kind: KeyKind,
        holder: KeyHolder,
    ) -> Result<weirgate_model::Key> {
        let id = id.map_or_else(|| AccessKeyId::new(&random::text(random::UPPER_CASE_AND_DIGITS, 20)), Ok)?;
        let secret = secret.unwrap_or_else(|| Secret::new(random::text(random::LETTERS_AND_DIGITS, 40)));
        Invalid::unless_name("a secret key", secret.expose(), bounds::SECRET_KEY_BYTES)?;
        Ok(weirgate_model::Key {
            id,
            secret: self.engine.secrets().seal(&secret),
            kind,
            holder,
            created: self.engine.now(),
            name: None,
            is_inactive: false,
            expires: None,
        })
    }
}

impl Txn {
    pub async fn user(&mut self, id: &UserId) -> Result<Option<Arc<User>>> {
        let found = self.user_beyond_reach(id).await?;
        // A member is within the reach that their account is.
        let covers = |user: &Arc<User>| {
            self.reach.covers(user.membership.as_ref().map_or(id, |of| &of.account.id), user.reseller())
        };
        Ok(found.filter(covers))
    }

    pub(crate) async fn user_beyond_reach(&mut self, id: &UserId) -> Result<Option<Arc<User>>> {
        self.get_shared(&keys::user(id)).await
    }

    pub async fn user_by_email(&mut self, email: &Email) -> Result<Option<Arc<User>>> {
        self.user_by_index(keys::email(email)).await
    }

    pub async fn user_by_access_key(&mut self, access_key: &str) -> Result<Option<Arc<User>>> {
        self.user_by_index(keys::access_key(access_key)).await
    }

    /// A page of all users, in the order of their ids.
    pub async fn users(&self, after: Option<&UserId>, limit: usize) -> Result<Vec<User>> {
        let from = after.map(|id| keys::user(id).successor());
        let users = self.scan_in_reach(Key::new(Space::User), from, limit).await?;
        Ok(users.into_iter().map(|(_, user)| user).collect())
    }

    pub async fn count_users(&self) -> Result<u64> {
        let mut rest = Key::new(Space::User).range();
        let mut count = 0;
        while let Some(page) = self.next_page::<()>(&mut rest).await? {
            count += page.len() as u64;
        }
        Ok(count)
    }

    /// Answers with the user as they are stored. Nothing of a deleted user with the same id passes to them.
    pub fn create_user(&mut self, mut user: User) -> BoxFuture<'_, Result<User>> {
        Box::pin(async move {
            // Before any write, since a plugin may go on after an error.
            self.check_user_change(None, Some(&user)).await?;
            if self.user_beyond_reach(&user.id).await?.is_some() {
                return Err(Error::UserExists);
            }

            if self.owns_buckets(&user.id).await? {
                return Err(Error::UserIdHasBuckets);
            }
            user.predecessors = self.count_predecessors(&user.id).await?;
            if user.predecessors > 0 && self.engine.format().in_use().await? < 2 {
                let why = "a deleted user had this id, and telling the two apart needs stored format 2";
                return Err(Error::Unavailable(why.into()));
            }
            user.suspend(user.suspended, &self.reach);
            // An earlier holder of the id leaves no byte-hours to the new one.
            self.delete(keys::user_tally(&user.id));
            self.write_user(None, &user).await?;
            if user.predecessors > 0 {
                self.put(keys::reused_id(&user.id), &user.id);
            }
            Ok(user)
        })
    }

    /// Brings back a user who was deleted. Buckets that still carry their id must be theirs.
    pub(crate) async fn revive_user(&mut self, mut user: User) -> Result<()> {
        user.suspended |= self.closure(&user.inner_id()).await?.is_some();
        let had_successor = self.last_deleted(&user.id).await?.is_some_and(|last| !last.is(&user));
        if had_successor && self.owns_buckets(&user.id).await? {
            return Err(Error::UserIdHasBuckets);
        }
        self.write_user(None, &user).await
    }

    /// Replaces a user who exists.
    pub fn save_user(&mut self, mut user: User) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            let old = self.user(&user.id).await?.ok_or(Error::NoSuchUser)?;
            self.check_user_change(Some(&old), Some(&user)).await?;
            self.refuse_lockout(&old, Some(&user)).await?;
            if old.suspended && !user.suspended {
                self.refuse_closing(&old.inner_id()).await?;
            }
            user.predecessors = old.predecessors;
            if user.suspended && (!old.suspended || old.customer_of.is_none()) {
                user.suspend(true, &self.reach);
            }
            user.is_suspended_by_operator &= user.suspended && user.customer_of.is_some();
            user.limits_revision = old.limits_revision + u64::from(user.limits != old.limits);
            self.write_user(Some(&old), &user).await
        })
    }

    pub(super) async fn user_by_index(&mut self, index: Key) -> Result<Option<Arc<User>>> {
        match self.get(&index).await? {
            Some(id) => self.user(&id).await,
            None => Ok(None),
        }
    }

    /// Commands take an id or an address for a user, so one user's id must not be another's address.
    async fn refuse_ambiguous_names(&mut self, old: Option<&User>, user: &User) -> Result<()> {
        if let Some(as_address) = Email::new(&user.id).ok().filter(|id| old.is_none() && id.contains('@'))
            && self.get::<UserId>(&keys::email(&as_address)).await?.is_some()
        {
            return Err(Error::EmailExists);
        }
        let new_address = user.email.as_ref().filter(|_| old.is_none_or(|old| old.email != user.email));
        if let Some(as_id) =
            new_address.and_then(|address| UserId::new(address).ok()).filter(|id| *id != user.id)
            && self.user_beyond_reach(&as_id).await?.is_some()
        {
            return Err(Error::EmailExists);
        }
        Ok(())
    }

    /// Writes nothing unless it succeeds, since a plugin may go on after an error.
    async fn write_user(&mut self, old: Option<&User>, user: &User) -> Result<()> {
        user.check()?;
        let before = old.map(index_keys).unwrap_or_default();
        let after = index_keys(user);
        for key in after.difference(&before) {
            if self.get::<UserId>(key).await?.is_some() {
                let is_email = user.email.as_ref().is_some_and(|email| keys::email(email) == *key);
                if key.is_in(Space::Account) {
                    return Err(Error::AccountExists);
                }
                return Err(if is_email { Error::EmailExists } else { Error::KeyExists });
            }
        }
        self.refuse_ambiguous_names(old, user).await?;
        self.keep_account(old, user).await?;
        self.follow_user_change(old, Some(user)).await?;
        before.difference(&after).for_each(|key| self.delete(key.clone()));
        after.difference(&before).for_each(|key| self.put(key.clone(), &user.id));
        self.put(keys::user(&user.id), user);
        Ok(())
    }
}

pub fn index_keys(user: &User) -> BTreeSet<Key> {
    let access_keys = user.keys.iter().filter(|key| key.kind == KeyKind::S3);
    let own = access_keys.map(|key| keys::access_key(&key.id)).chain(user.email.iter().map(keys::email));
    own.chain(super::members::account_keys(user)).collect()
}
