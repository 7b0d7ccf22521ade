//! Deleting a user, which also reaches their topics and buckets.

use weirgate_model::{Tally, UserId};

use crate::accounts::index_keys;
use crate::{Error, Result, Txn, keys};

impl Txn {
    /// The user's keys stop working. Their buckets and usage stay.
    pub async fn delete_user(&mut self, id: &UserId) -> Result<()> {
        let old = self.user(id).await?.ok_or(Error::NoSuchUser)?;
        self.refuse_lockout(&old, None).await?;
        self.check_user_change(Some(&old), None).await?;
        self.erase_account(&old).await?;
        self.follow_user_change(Some(&old), None).await?;
        index_keys(&old).into_iter().for_each(|key| self.delete(key));
        self.delete(keys::user(id));
        self.remember_deleted(&old).await?;
        self.delete(keys::mfa_tokens(id));
        self.delete_topics_of(id).await
    }

    /// Deletes a user, and removes their linked buckets with all that they hold.
    pub async fn purge_user(&mut self, id: &UserId) -> Result<()> {
        if let Some(user) = self.user(id).await? {
            self.refuse_lockout(&user, None).await?;
            self.check_user_change(Some(&user), None).await?;
        }
        // Checked, so that a bucket made meanwhile is not left behind.
        self.get::<Tally>(&keys::bucket_count(id)).await?;
        for owned in self.buckets_of(id, "", None, usize::MAX).await? {
            let bucket = self.bucket(&owned.address).await?.ok_or(Error::Conflict)?;
            self.remove_bucket(&bucket, true).await?;
        }
        self.delete_user(id).await
    }
}
