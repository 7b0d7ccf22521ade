//! Users, and the indexes that find them by email address and by access key.

use std::collections::BTreeSet;
use std::sync::Arc;

use weirgate_model::{AccessKeyId, Email, Invalid, KeyHolder, KeyKind, Secret, Tally, User, UserId, bounds};
use weirgate_store::{Key, Space};

use crate::{Engine, Error, Result, Txn, keys, random};

impl Engine {
    pub async fn user(&self, id: &UserId) -> Result<Option<Arc<User>>> {
        self.cached(&keys::user(id)).await
    }

    pub async fn user_by_access_key(&self, access_key: &str) -> Result<Option<Arc<User>>> {
        match self.cached::<UserId>(&keys::access_key(access_key)).await? {
            Some(id) => self.user(&id).await,
            None => Ok(None),
        }
    }

    pub async fn user_by_email(&self, email: &Email) -> Result<Option<Arc<User>>> {
        match self.metadata.record::<UserId>(&keys::email(email)).await? {
            Some((_, id)) => self.user(&id).await,
            None => Ok(None),
        }
    }

    /// For someone whom another authority vouches for: their first request makes the user, with no keys.
    pub async fn user_or_new(self: &Arc<Self>, id: &UserId, display_name: &str) -> Result<Arc<User>> {
        let mut txn = self.begin();
        loop {
            if let Some(user) = txn.user(id).await? {
                return Ok(user);
            }
            let display_name = display_name.replace(char::is_control, " ");
            let user = User { display_name, ..User::new(id.clone(), self.now()) };
            txn.create_user(user.clone()).await?;
            if txn.try_commit().await? {
                return Ok(user.into());
            }
        }
    }

    /// 16 random hexadecimal digits.
    pub fn new_user_id(&self) -> Result<UserId> {
        Ok(UserId::new(&random::text(random::HEX, 16))?)
    }

    /// A key to add to a user. What is not given is generated.
    pub fn make_key(
        &self,
        id: Option<AccessKeyId>,
        secret: Option<Secret>,
        kind: KeyKind,
        holder: KeyHolder,
    ) -> Result<weirgate_model::Key> {
        let id = id.map_or_else(|| AccessKeyId::new(&random::text(random::UPPER_CASE_AND_DIGITS, 20)), Ok)?;
        let secret = secret.unwrap_or_else(|| Secret::new(random::text(random::LETTERS_AND_DIGITS, 40)));
        Invalid::unless_name("a secret key", secret.expose(), bounds::SECRET_KEY_BYTES)?;
        Ok(weirgate_model::Key { id, secret: self.seal(&secret), kind, holder, created: self.now() })
    }
}

impl Txn {
    pub async fn user(&mut self, id: &UserId) -> Result<Option<Arc<User>>> {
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
        self.values(&Key::new(Space::User).range().after(after.map(keys::user)), limit).await
    }

    pub async fn count_users(&self) -> Result<u64> {
        let (mut rest, mut count) = (Key::new(Space::User).range(), 0);
        while let Some(page) = self.next_page::<()>(&mut rest).await? {
            count += page.len() as u64;
        }
        Ok(count)
    }

    /// What the user stores, in all their buckets.
    pub async fn user_tally(&self, id: &UserId) -> Result<Tally> {
        Ok(self.peek(&keys::user_tally(id)).await?.unwrap_or_default())
    }

    pub async fn create_user(&mut self, user: User) -> Result<()> {
        if self.user(&user.id).await?.is_some() {
            return Err(Error::UserExists);
        }
        if !self.is_empty(keys::owned_buckets(&user.id).range()).await? {
            return Err(Error::UserIdHasBuckets);
        }
        // An earlier holder of the id leaves no byte-hours to the new one.
        self.delete(keys::user_tally(&user.id));
        self.write_user(None, &user).await
    }

    /// Brings back a user who was deleted. Buckets that still carry their id are theirs.
    pub(crate) async fn revive_user(&mut self, user: User) -> Result<()> {
        self.write_user(None, &user).await
    }

    /// Replaces a user who exists.
    pub async fn save_user(&mut self, mut user: User) -> Result<()> {
        let old = self.user(&user.id).await?.ok_or(Error::NoSuchUser)?;
        if !user.is_in_charge() {
            self.require_successor(&old).await?;
        }
        user.limits_revision = old.limits_revision + u64::from(user.limits != old.limits);
        self.write_user(Some(&old), &user).await
    }

    /// The user's keys stop working. Their buckets and usage stay.
    pub async fn delete_user(&mut self, id: &UserId) -> Result<()> {
        let old = self.user(id).await?.ok_or(Error::NoSuchUser)?;
        self.require_successor(&old).await?;
        index_keys(&old).into_iter().for_each(|key| self.delete(key));
        self.delete(keys::user(id));
        self.delete(keys::mfa_tokens(id));
        self.delete_topics_of(id).await
    }

    /// Deletes a user, and removes their linked buckets with all that they hold.
    pub async fn purge_user(&mut self, id: &UserId) -> Result<()> {
        if let Some(user) = self.user(id).await? {
            self.require_successor(&user).await?;
        }
        // Checked, so that a bucket made meanwhile is not left behind.
        self.get::<Tally>(&keys::bucket_count(id)).await?;
        for owned in self.buckets_of(id, "", None, usize::MAX).await? {
            let bucket = self.bucket(&owned.address).await?.ok_or(Error::Conflict)?;
            self.remove_bucket(&bucket, true).await?;
        }
        self.delete_user(id).await
    }

    /// Refuses to let the last user who can administer the gateway go.
    async fn require_successor(&mut self, leaving: &User) -> Result<()> {
        if !leaving.is_in_charge() {
            return Ok(());
        }
        let mut after = None;
        loop {
            let mut page = self.users(after.as_ref(), bounds::PAGE).await?;
            for other in page.iter().filter(|other| other.is_in_charge() && other.id != leaving.id) {
                // Read again with a check, so that two who remove each other at once cannot both succeed.
                if self.user(&other.id).await?.is_some_and(|other| other.is_in_charge()) {
                    return Ok(());
                }
            }
            let Some(last) = page.pop() else {
                let rule = "the last system user cannot be deleted, suspended, demoted or left without a key";
                return Err(Invalid(rule.into()).into());
            };
            after = Some(last.id);
        }
    }

    async fn user_by_index(&mut self, index: Key) -> Result<Option<Arc<User>>> {
        match self.get(&index).await? {
            Some(id) => self.user(&id).await,
            None => Ok(None),
        }
    }

    /// Writes nothing unless it succeeds, since a plugin may go on after an error.
    async fn write_user(&mut self, old: Option<&User>, user: &User) -> Result<()> {
        user.check()?;
        let (before, after) = (old.map(index_keys).unwrap_or_default(), index_keys(user));
        for key in after.difference(&before) {
            if self.get::<UserId>(key).await?.is_some() {
                let is_email = user.email.as_ref().is_some_and(|email| keys::email(email) == *key);
                return Err(if is_email { Error::EmailExists } else { Error::KeyExists });
            }
        }
        before.difference(&after).for_each(|key| self.delete(key.clone()));
        after.difference(&before).for_each(|key| self.put(key.clone(), &user.id));
        self.put(keys::user(&user.id), user);
        Ok(())
    }
}

pub(crate) fn index_keys(user: &User) -> BTreeSet<Key> {
    let access_keys = user.keys.iter().filter(|key| key.kind == KeyKind::S3);
    access_keys.map(|key| keys::access_key(&key.id)).chain(user.email.iter().map(keys::email)).collect()
}
