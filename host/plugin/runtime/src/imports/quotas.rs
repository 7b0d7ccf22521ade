use weirgate_model::{Partial, Quota};

use super::Host;
use super::limits::Holder;
use super::weirgate::plugin::quotas::{self, QuotaScope};
use crate::Result;
use crate::capability::Power;
use crate::rights::Whose;

impl Host {
    async fn quota_holder(&mut self, power: Power, scope: &QuotaScope) -> Result<Holder> {
        match scope {
            QuotaScope::User(id) | QuotaScope::EachBucketOf(id) => self.user_holder(power, id).await,
            QuotaScope::Bucket(name) => self.bucket_holder(power, name).await,
            QuotaScope::DefaultUser => self.defaults_holder(power, Whose::Anyone).await,
            QuotaScope::DefaultBucket => self.defaults_holder(power, Whose::Bucket(None)).await,
        }
    }

    /// `change` also gets the quota that applies while the scope's own is disabled.
    async fn edit_quota(&mut self, scope: &QuotaScope, change: impl FnOnce(&mut Quota, Quota)) -> Result<()> {
        let mut holder = self.quota_holder(Power::WriteQuotas, scope).await?;
        let defaults = self.txn.defaults().await?;
        let behind = match (&holder, scope) {
            (Holder::User(_), QuotaScope::EachBucketOf(_)) => vec![defaults.bucket_quota],
            (Holder::User(_), _) => vec![defaults.user_quota],
            (Holder::Bucket(bucket), _) => {
                let owner = self.txn.user(&bucket.owner).await?;
                owner.map(|owner| owner.bucket_quota).into_iter().chain([defaults.bucket_quota]).collect()
            }
            (Holder::Defaults(_), _) => Vec::new(),
        };
        change(
            quota_in(&mut holder, scope),
            behind.into_iter().find(|quota| quota.enabled).unwrap_or_default(),
        );
        self.save_holder(holder).await
    }
}

fn quota_in<'a>(holder: &'a mut Holder, scope: &QuotaScope) -> &'a mut Quota {
    match (holder, scope) {
        (Holder::User(user), QuotaScope::EachBucketOf(_)) => &mut user.bucket_quota,
        (Holder::User(user), _) => &mut user.quota,
        (Holder::Bucket(bucket), _) => &mut bucket.quota,
        (Holder::Defaults(defaults), QuotaScope::DefaultUser) => &mut defaults.user_quota,
        (Holder::Defaults(defaults), _) => &mut defaults.bucket_quota,
    }
}

impl quotas::Host for Host {
    async fn get_quota(&mut self, scope: QuotaScope) -> Result<quotas::Quota> {
        let mut holder = self.quota_holder(Power::ReadQuotas, &scope).await?;
        let Quota { enabled, max_bytes, max_objects } = quota_in(&mut holder, &scope).shown();
        Ok(quotas::Quota { enabled, max_bytes, max_objects })
    }

    async fn set_max_bytes(&mut self, scope: QuotaScope, max: Option<u64>) -> Result<()> {
        self.edit_quota(&scope, |quota, inherited| {
            quota.max_bytes = quota.bound_to_store(max, inherited.max_bytes)
        })
        .await
    }

    async fn set_max_objects(&mut self, scope: QuotaScope, max: Option<u64>) -> Result<()> {
        self.edit_quota(&scope, |quota, inherited| {
            quota.max_objects = quota.bound_to_store(max, inherited.max_objects)
        })
        .await
    }

    async fn enable_quota(&mut self, scope: QuotaScope, enabled: bool) -> Result<()> {
        self.edit_quota(&scope, |quota, inherited| *quota = quota.switched(enabled, inherited)).await
    }
}
