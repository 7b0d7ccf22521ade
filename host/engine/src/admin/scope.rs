//! What a quota or a set of limits applies to, and the record that holds it.

use std::sync::Arc;

use weirgate_model::{Bucket, Defaults, Invalid, User};

use crate::{Error, LimitsSetting, QuotaSetting, Result, Source, Txn};

/// A user or a bucket in it must have been read in the transaction that uses the scope.
#[derive(Clone)]
pub enum Scope {
    User(Arc<User>),
    /// Each bucket of this user. It has a quota, and no limits.
    BucketsOf(Arc<User>),
    Bucket(Arc<Bucket>),
    DefaultUser,
    DefaultBucket,
    /// All callers who are not signed in. They have limits, and no quota.
    Anonymous,
}

impl Txn {
    pub async fn quota(&mut self, scope: &Scope) -> Result<QuotaSetting> {
        let defaults = self.defaults().await?;
        Ok(match scope {
            Scope::User(user) => QuotaSetting::of_user(Some(user), &defaults),
            Scope::BucketsOf(user) => {
                QuotaSetting::new(user.bucket_quota, &[(Source::Default, defaults.bucket_quota)])
            }
            Scope::Bucket(bucket) => {
                QuotaSetting::of_bucket(bucket, self.user(&bucket.owner).await?.as_deref(), &defaults)
            }
            Scope::DefaultUser => QuotaSetting::new(defaults.user_quota, &[]),
            Scope::DefaultBucket => QuotaSetting::new(defaults.bucket_quota, &[]),
            Scope::Anonymous => return Err(has_no_quota()),
        })
    }

    /// Stores what [`Txn::quota`] gave for this scope, once it has been changed.
    pub async fn save_quota(&mut self, scope: &Scope, setting: &QuotaSetting) -> Result<()> {
        let quota = setting.own;
        match scope {
            Scope::User(user) => self.save_user(User { quota, ..User::clone(user) }).await,
            Scope::BucketsOf(user) => self.save_user(User { bucket_quota: quota, ..User::clone(user) }).await,
            Scope::Bucket(bucket) => self.save_bucket(Bucket { quota, ..Bucket::clone(bucket) }).await,
            Scope::DefaultUser => self.edit_defaults(|defaults| defaults.user_quota = quota).await,
            Scope::DefaultBucket => self.edit_defaults(|defaults| defaults.bucket_quota = quota).await,
            Scope::Anonymous => Err(has_no_quota()),
        }
    }

    pub async fn limits(&mut self, scope: &Scope) -> Result<LimitsSetting> {
        let defaults = self.defaults().await?;
        Ok(match scope {
            Scope::User(user) => LimitsSetting::of_user(user, &defaults),
            Scope::BucketsOf(_) => return Err(has_no_limits()),
            Scope::Bucket(bucket) => LimitsSetting::of_bucket(bucket, &defaults),
            Scope::DefaultUser => LimitsSetting::alone(defaults.user_limits),
            Scope::DefaultBucket => LimitsSetting::alone(defaults.bucket_limits),
            Scope::Anonymous => LimitsSetting::alone(defaults.anonymous_limits),
        })
    }

    /// Stores what [`Txn::limits`] gave for this scope, once it has been changed.
    pub async fn save_limits(&mut self, scope: &Scope, setting: &LimitsSetting) -> Result<()> {
        let limits = setting.stored();
        match scope {
            Scope::User(user) => self.save_user(User { limits, ..User::clone(user) }).await,
            Scope::BucketsOf(_) => Err(has_no_limits()),
            Scope::Bucket(bucket) => self.save_bucket(Bucket { limits, ..Bucket::clone(bucket) }).await,
            Scope::DefaultUser => self.edit_defaults(|defaults| defaults.user_limits = limits).await,
            Scope::DefaultBucket => self.edit_defaults(|defaults| defaults.bucket_limits = limits).await,
            Scope::Anonymous => self.edit_defaults(|defaults| defaults.anonymous_limits = limits).await,
        }
    }

    async fn edit_defaults(&mut self, change: impl FnOnce(&mut Defaults)) -> Result<()> {
        self.require_whole_reach()?;
        let mut defaults = self.defaults().await?;
        change(&mut defaults);
        self.save_defaults(&defaults);
        Ok(())
    }
}

fn has_no_quota() -> Error {
    Invalid("anonymous callers own nothing, so have no quota".into()).into()
}

fn has_no_limits() -> Error {
    Invalid("only a quota can be set for each of a user's buckets; limit the user, or one bucket".into())
        .into()
}
