//! Limits on operations and bandwidth.

use weirgate_engine::{LimitsSetting, Rate, Scope};
use weirgate_model::PerMinute;

use super::Host;
use super::weirgate::plugin::limits::{self, LimitScope, RateLimits};
use crate::capability::Permission;
use crate::rights::Whose;
use crate::{Failure, Result};

impl Host {
    async fn limits_scope(&mut self, permission: Permission, scope: &LimitScope) -> Result<Scope> {
        let default = match scope {
            LimitScope::User(id) => return self.user_in_scope(permission, id).await.map(Scope::User),
            LimitScope::Bucket(name) => return self.bucket_scope(permission, name).await,
            LimitScope::DefaultUser => Scope::DefaultUser,
            LimitScope::DefaultBucket => Scope::DefaultBucket,
            LimitScope::Anonymous => Scope::Anonymous,
        };
        self.rights().check(permission, Whose::Anyone)?;
        Ok(default)
    }

    async fn edit_limits(
        &mut self,
        scope: &LimitScope,
        change: impl FnOnce(&mut LimitsSetting) -> Result<()>,
    ) -> Result<()> {
        let scope = self.limits_scope(Permission::WriteLimits, scope).await?;
        let mut limits = self.txn.limits(&scope).await?;
        change(&mut limits)?;
        Ok(self.txn.save_limits(&scope, &limits).await?)
    }
}

fn parse_rate(limits::Rate { name, per_minute }: &limits::Rate) -> Result<(Rate, Option<u64>)> {
    let unknown = || Failure::invalid(format!("There is no rate called {name:.64}."));
    let (_, rate) = Rate::by_plugin_name().find(|(each, _)| each == name).ok_or_else(unknown)?;
    Ok((rate, PerMinute(*per_minute).most()))
}

impl limits::Host for Host {
    async fn get_limits(&mut self, scope: LimitScope) -> Result<Option<RateLimits>> {
        let scope = self.limits_scope(Permission::ReadLimits, &scope).await?;
        let Some(own) = self.txn.limits(&scope).await?.own() else { return Ok(None) };
        let rates = Rate::by_plugin_name()
            .map(|(name, rate)| limits::Rate { name: name.to_owned(), per_minute: rate.of(&own).0 });
        Ok(Some(RateLimits { enabled: own.enabled, rates: rates.collect() }))
    }

    async fn set_rates(&mut self, scope: LimitScope, rates: Vec<limits::Rate>) -> Result<()> {
        self.edit_limits(&scope, |limits| {
            let rates = rates.iter().map(parse_rate).collect::<Result<Vec<_>>>()?;
            Ok(limits.set_rates(&rates)?)
        })
        .await
    }

    async fn enable_limits(&mut self, scope: LimitScope, enabled: bool) -> Result<()> {
        self.edit_limits(&scope, |limits| {
            limits.set_enabled(enabled);
            Ok(())
        })
        .await
    }
}
