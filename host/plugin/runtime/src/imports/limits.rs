//! Limits on operations and bandwidth.

use weirgate_engine::{LimitsSetting, Rate, Scope};
use weirgate_model::{Limits, PerMinute};

use super::Host;
use super::scope::source_name;
use super::weirgate::plugin::limits::{self, LimitScope, LimitsInForce, RateLimits};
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
    ) -> Result<LimitsInForce> {
        let scope = self.limits_scope(Permission::WriteLimits, scope).await?;
        let mut limits = self.txn.limits(&scope).await?;
        change(&mut limits)?;
        if !matches!(&scope, Scope::User(user) if user.limits == limits.stored()) {
            self.txn.save_limits(&scope, &limits).await?;
        }
        Ok(in_force(&limits))
    }
}

pub(super) fn parse_rates(rates: &[limits::Rate]) -> Result<Vec<(Rate, Option<u64>)>> {
    let parse = |limits::Rate { name, per_minute }: &limits::Rate| {
        let unknown = || Failure::invalid(format!("There is no rate called {name:.64}."));
        let (_, rate) = Rate::by_plugin_name().find(|(each, _)| each == name).ok_or_else(unknown)?;
        Ok((rate, PerMinute(*per_minute).most()))
    };
    rates.iter().map(parse).collect()
}

fn rates_of(limits: &Limits) -> Vec<limits::Rate> {
    let named =
        |(name, rate): (&str, Rate)| limits::Rate { name: name.to_owned(), per_minute: rate.of(limits).0 };
    Rate::by_plugin_name().map(named).collect()
}

fn in_force(setting: &LimitsSetting) -> LimitsInForce {
    LimitsInForce { source: source_name(setting.source()), rates: rates_of(&setting.in_force()) }
}

impl limits::Host for Host {
    async fn get_limits_in_force(&mut self, scope: LimitScope) -> Result<LimitsInForce> {
        let scope = self.limits_scope(Permission::ReadLimits, &scope).await?;
        Ok(in_force(&self.txn.limits(&scope).await?))
    }

    async fn amend_limits(
        &mut self,
        scope: LimitScope,
        reset: bool,
        rates: Vec<limits::Rate>,
    ) -> Result<LimitsInForce> {
        self.edit_limits(&scope, |limits| {
            if reset {
                limits.clear();
            }
            limits.adopt_in_force();
            Ok(limits.set_rates(&parse_rates(&rates)?)?)
        })
        .await
    }

    async fn clear_limits(&mut self, scope: LimitScope) -> Result<LimitsInForce> {
        self.edit_limits(&scope, |limits| {
            limits.clear();
            Ok(())
        })
        .await
    }

    async fn get_limits(&mut self, scope: LimitScope) -> Result<Option<RateLimits>> {
        let scope = self.limits_scope(Permission::ReadLimits, &scope).await?;
        let own = self.txn.limits(&scope).await?.own();
        Ok(own.map(|own| RateLimits { enabled: own.enabled, rates: rates_of(&own) }))
    }

    async fn set_rates(&mut self, scope: LimitScope, rates: Vec<limits::Rate>) -> Result<()> {
        self.edit_limits(&scope, |limits| Ok(limits.set_rates(&parse_rates(&rates)?)?)).await.map(drop)
    }

    async fn enable_limits(&mut self, scope: LimitScope, enabled: bool) -> Result<()> {
        let switch = |limits: &mut LimitsSetting| {
            limits.set_enabled(enabled);
            Ok(())
        };
        self.edit_limits(&scope, switch).await.map(drop)
    }
}
