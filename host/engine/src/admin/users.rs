//! Deleting a user, which also reaches their topics and buckets.

use weirgate_model::UserId;

use crate::accounts::index_keys;
use crate::{Error, Result, Txn, keys};

impl Txn {
    /// The user's keys stop working. Their buckets and usage stay.
    pub async fn delete_user(&mut self, id: &UserId) -> Result<()> {
        let old = self.user(id).await?.ok_or(Error::NoSuchUser)?;
        self.refuse_taking_from(&old.inner_id()).await?;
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
}
