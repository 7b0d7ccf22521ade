//! Quotas on what users and buckets store.

use weirgate_engine::{QuotaSetting, Scope};
use weirgate_model::Quota;

use super::Host;
use super::scope::source_name;
use super::weirgate::plugin::quotas::{self, QuotaBound, QuotaInForce, QuotaScope};
use crate::Result;
use crate::capability::Permission;
use crate::rights::Whose;

impl Host {
    async fn quota_scope(&mut self, permission: Permission, scope: &QuotaScope) -> Result<Scope> {
        match scope {
            QuotaScope::User(id) => self.user_in_scope(permission, id).await.map(Scope::User),
            QuotaScope::EachBucketOf(id) => self.user_in_scope(permission, id).await.map(Scope::BucketsOf),
            QuotaScope::Bucket(name) => self.bucket_scope(permission, name).await,
            QuotaScope::DefaultUser => {
                self.rights().check(permission, Whose::Anyone).map(|()| Scope::DefaultUser)
            }
            QuotaScope::DefaultBucket => {
                self.rights().check(permission, Whose::Bucket(None)).map(|()| Scope::DefaultBucket)
            }
        }
    }

    async fn edit_quota(
        &mut self,
        scope: &QuotaScope,
        change: impl FnOnce(&mut QuotaSetting) -> weirgate_engine::Result<()>,
    ) -> Result<QuotaInForce> {
        let scope = self.quota_scope(Permission::WriteQuotas, scope).await?;
        let mut quota = self.txn.quota(&scope).await?;
        change(&mut quota)?;
        if !matches!(&scope, Scope::User(user) if user.quota == quota.stored()) {
            self.txn.save_quota(&scope, &quota).await?;
        }
        Ok(in_force(&quota))
    }
}

fn in_force(quota: &QuotaSetting) -> QuotaInForce {
    let bounds = quota.bounds();
    QuotaInForce { source: source_name(quota.source()), max_bytes: bounds.bytes, max_objects: bounds.objects }
}

impl QuotaBound {
    fn or(self, in_force: Option<u64>) -> Option<u64> {
        match self {
            Self::Unchanged => in_force,
            Self::Unlimited => None,
            Self::AtMost(most) => Some(most),
        }
    }
}

impl quotas::Host for Host {
    async fn get_quota_in_force(&mut self, scope: QuotaScope) -> Result<QuotaInForce> {
        let scope = self.quota_scope(Permission::ReadQuotas, &scope).await?;
        Ok(in_force(&self.txn.quota(&scope).await?))
    }

    async fn amend_quota(
        &mut self,
        scope: QuotaScope,
        reset: bool,
        max_bytes: QuotaBound,
        max_objects: QuotaBound,
    ) -> Result<QuotaInForce> {
        self.edit_quota(&scope, |quota| {
            if reset {
                quota.clear();
            }
            quota.adopt_in_force();
            let bounds = quota.bounds();
            quota.set_max_bytes(max_bytes.or(bounds.bytes))?;
            quota.set_max_objects(max_objects.or(bounds.objects))
        })
        .await
    }

    async fn clear_quota(&mut self, scope: QuotaScope) -> Result<QuotaInForce> {
        self.edit_quota(&scope, |quota| {
            quota.clear();
            Ok(())
        })
        .await
    }

    async fn get_quota(&mut self, scope: QuotaScope) -> Result<quotas::Quota> {
        let scope = self.quota_scope(Permission::ReadQuotas, &scope).await?;
        let Quota { enabled, max_bytes, max_objects } = self.txn.quota(&scope).await?.own();
        Ok(quotas::Quota { enabled, max_bytes, max_objects })
    }

    async fn set_max_bytes(&mut self, scope: QuotaScope, max: Option<u64>) -> Result<()> {
        self.edit_quota(&scope, |quota| quota.set_max_bytes(max)).await.map(drop)
    }

    async fn set_max_objects(&mut self, scope: QuotaScope, max: Option<u64>) -> Result<()> {
        self.edit_quota(&scope, |quota| quota.set_max_objects(max)).await.map(drop)
    }

    async fn enable_quota(&mut self, scope: QuotaScope, enabled: bool) -> Result<()> {
        self.edit_quota(&scope, |quota| {
            quota.set_enabled(enabled);
            Ok(())
        })
        .await
        .map(drop)
    }
}
