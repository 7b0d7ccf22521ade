//! The operator's cap on how long a customer may lock data. It never shortens a lock that exists.

use weirgate_model::{Bucket, Invalid, Lock, RetentionCap, User, UserId, bounds};

use super::Accounts;
use crate::{Error, Result, Txn};

impl Accounts<'_> {
    /// The user's own cap, or else their reseller's, or else the gateway's.
    pub async fn retention_cap(self, id: &UserId) -> Result<Option<RetentionCap>> {
        let mut own = None;
        if let Some(user) = self.user(id).await? {
            own =
                user.max_retention_days.or(self.reseller(&user).await?.and_then(|of| of.max_retention_days));
        }
        let days = own.or(self.engine.config().settings().await?.max_retention_days);
        Ok(days.filter(|days| *days < bounds::UNCAPPED_RETENTION_DAYS).map(RetentionCap))
    }

    /// Checks a change of the lock of a version in `bucket`. Its owner's cap counts, whoever writes.
    pub(crate) async fn check_retention(self, bucket: &Bucket, old: Lock, new: Lock) -> Result<()> {
        if new != old
            && let Some(cap) = self.retention_cap(&bucket.owner).await?
        {
            cap.check(old, new, self.engine.now())?;
        }
        Ok(())
    }

    /// Checks what the writer of a new version asks for, or else the bucket's default.
    pub(crate) async fn check_new_lock(self, bucket: &Bucket, asked: Lock) -> Result<()> {
        if asked.retention.is_none() {
            self.check_default_retention(bucket).await?;
        }
        self.check_retention(bucket, Lock::default(), asked).await
    }

    pub(crate) async fn check_default_retention(self, bucket: &Bucket) -> Result<()> {
        if let Some(default) = bucket.lock.and_then(|lock| lock.default)
            && let Some(cap) = self.retention_cap(&bucket.owner).await?
        {
            cap.check_default(default)?;
        }
        Ok(())
    }
}

impl Txn {
    /// With `None`, the gateway's cap applies.
    pub async fn cap_retention(&mut self, id: &UserId, days: Option<u64>) -> Result<()> {
        self.require_system_user("cap retention").await?;
        let user = self.user(id).await?.ok_or(Error::NoSuchUser)?;
        let max_retention_days = days.map(|days| days.min(bounds::UNCAPPED_RETENTION_DAYS));
        self.save_user(User { max_retention_days, ..User::clone(&user) }).await
    }

    /// Answers with the transaction's administrator.
    pub(crate) async fn require_system_user(&mut self, to: &str) -> Result<UserId> {
        let refusal = || Invalid(format!("only a system user can {to}"));
        let id = self.administrator.clone().ok_or_else(refusal)?;
        self.user(&id).await?.filter(|user| user.system).ok_or_else(refusal)?;
        Ok(id)
    }
}
