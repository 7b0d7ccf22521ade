//! Quotas on what users and buckets store.

use weirgate_engine::{QuotaSetting, Scope};
use weirgate_model::Quota;

use super::Host;
use super::weirgate::plugin::quotas::{self, QuotaScope};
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
    ) -> Result<()> {
        let scope = self.quota_scope(Permission::WriteQuotas, scope).await?;
        let mut quota = self.txn.quota(&scope).await?;
        change(&mut quota)?;
        Ok(self.txn.save_quota(&scope, &quota).await?)
    }
}

impl quotas::Host for Host {
    async fn get_quota(&mut self, scope: QuotaScope) -> Result<quotas::Quota> {
        let scope = self.quota_scope(Permission::ReadQuotas, &scope).await?;
        let Quota { enabled, max_bytes, max_objects } = self.txn.quota(&scope).await?.own();
        Ok(quotas::Quota { enabled, max_bytes, max_objects })
    }

    async fn set_max_bytes(&mut self, scope: QuotaScope, max: Option<u64>) -> Result<()> {
        self.edit_quota(&scope, |quota| quota.set_max_bytes(max)).await
    }

    async fn set_max_objects(&mut self, scope: QuotaScope, max: Option<u64>) -> Result<()> {
        self.edit_quota(&scope, |quota| quota.set_max_objects(max)).await
    }

    async fn enable_quota(&mut self, scope: QuotaScope, enabled: bool) -> Result<()> {
        self.edit_quota(&scope, |quota| {
            quota.set_enabled(enabled);
            Ok(())
        })
        .await
    }
}
