use weirgate_model::Quota;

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

    async fn edit_quota(&mut self, scope: &QuotaScope, change: impl FnOnce(&mut Quota)) -> Result<()> {
        let mut holder = self.quota_holder(Power::WriteQuotas, scope).await?;
        change(quota_in(&mut holder, scope));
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
        let Quota { enabled, max_bytes, max_objects } = *quota_in(&mut holder, &scope);
        Ok(quotas::Quota { enabled, max_bytes, max_objects })
    }

    async fn set_max_bytes(&mut self, scope: QuotaScope, max: Option<u64>) -> Result<()> {
        self.edit_quota(&scope, |quota| quota.max_bytes = max).await
    }

    async fn set_max_objects(&mut self, scope: QuotaScope, max: Option<u64>) -> Result<()> {
        self.edit_quota(&scope, |quota| quota.max_objects = max).await
    }

    async fn enable_quota(&mut self, scope: QuotaScope, enabled: bool) -> Result<()> {
        self.edit_quota(&scope, |quota| quota.enabled = enabled).await
    }
}
