use weirgate_model::{Bucket, Defaults, LimitClass, Limits, Partial, PerMinute, User};

use super::Host;
use super::weirgate::plugin::limits::{self, LimitScope, Rate, RateLimits};
use crate::capability::Power;
use crate::rights::Whose;
use crate::{Failure, Result};

const BYTES_OUT: &str = "bytes-out";
const BYTES_IN: &str = "bytes-in";

/// A record that limits or quotas live in, taken out to be read or changed.
pub(super) enum Holder {
    User(User),
    Bucket(Bucket),
    Defaults(Defaults),
}

impl Host {
    pub(super) async fn user_holder(&mut self, power: Power, id: &str) -> Result<Holder> {
        let user = self.user(power, id).await?;
        if matches!(power, Power::WriteLimits | Power::WriteQuotas) {
            self.rights().check_control(power, &user)?;
        }
        Ok(Holder::User(User::clone(&user)))
    }

    pub(super) async fn bucket_holder(&mut self, power: Power, name: &str) -> Result<Holder> {
        let bucket = self.bucket(power, name).await?;
        if matches!(power, Power::WriteLimits | Power::WriteQuotas)
            && let Some(owner) = self.txn.user(&bucket.owner).await?.filter(|owner| owner.system)
        {
            self.rights().check_control(power, &owner)?;
        }
        Ok(Holder::Bucket(Bucket::clone(&bucket)))
    }

    pub(super) async fn defaults_holder(&mut self, power: Power, whose: Whose<'_>) -> Result<Holder> {
        self.rights().check(power, whose)?;
        Ok(Holder::Defaults(self.txn.defaults().await?))
    }

    pub(super) async fn save_holder(&mut self, holder: Holder) -> Result<()> {
        match holder {
            Holder::User(user) => self.save_user(user).await?,
            Holder::Bucket(bucket) => self.save_bucket(bucket).await?,
            Holder::Defaults(defaults) => self.txn.save_defaults(&defaults),
        }
        Ok(())
    }

    async fn limits_holder(&mut self, power: Power, scope: &LimitScope) -> Result<Holder> {
        match scope {
            LimitScope::User(id) => self.user_holder(power, id).await,
            LimitScope::Bucket(name) => self.bucket_holder(power, name).await,
            _ => self.defaults_holder(power, Whose::Anyone).await,
        }
    }

    /// `change` also gets the limits that apply while the scope's own are disabled.
    async fn edit_limits(
        &mut self,
        scope: &LimitScope,
        change: impl FnOnce(&mut Limits, Limits) -> Result<()>,
    ) -> Result<()> {
        let mut holder = self.limits_holder(Power::WriteLimits, scope).await?;
        let default = match &holder {
            Holder::User(user) => self.txn.defaults().await?.limits_for(user),
            Holder::Bucket(_) => self.txn.defaults().await?.bucket_limits,
            Holder::Defaults(_) => None,
        };
        let inherited = Limits::in_force(None, default).unwrap_or_default();
        change(limits_in(&mut holder, scope).get_or_insert_default(), inherited)?;
        self.save_holder(holder).await
    }
}

fn limits_in<'a>(holder: &'a mut Holder, scope: &LimitScope) -> &'a mut Option<Limits> {
    match (holder, scope) {
        (Holder::User(user), _) => &mut user.limits,
        (Holder::Bucket(bucket), _) => &mut bucket.limits,
        (Holder::Defaults(defaults), LimitScope::DefaultUser) => &mut defaults.user_limits,
        (Holder::Defaults(defaults), LimitScope::DefaultBucket) => &mut defaults.bucket_limits,
        (Holder::Defaults(defaults), _) => &mut defaults.anonymous_limits,
    }
}

fn set_rate(limits: &mut Limits, inherited: Limits, Rate { name, per_minute }: &Rate) -> Result<()> {
    let (before, most) = (*limits, PerMinute(*per_minute).most());
    let rate = |inherited: PerMinute| PerMinute(before.bound_to_store(most, inherited.most()).unwrap_or(0));
    match (name.as_str(), LimitClass::from_name(name)) {
        (_, Some(class)) => limits.set_ops(class, rate(inherited.ops(class))),
        (BYTES_OUT, _) => limits.bytes_out = rate(inherited.bytes_out),
        (BYTES_IN, _) => limits.bytes_in = rate(inherited.bytes_in),
        _ => return Err(Failure::invalid(format!("There is no rate called {name:.64}."))),
    }
    Ok(())
}

impl limits::Host for Host {
    async fn get_limits(&mut self, scope: LimitScope) -> Result<Option<RateLimits>> {
        let mut holder = self.limits_holder(Power::ReadLimits, &scope).await?;
        Ok(limits_in(&mut holder, &scope).map(Limits::shown).map(|limits| {
            let operations = LimitClass::ALL.map(|class| (class.name(), limits.ops(class)));
            let all =
                operations.into_iter().chain([(BYTES_OUT, limits.bytes_out), (BYTES_IN, limits.bytes_in)]);
            let rates = all.map(|(name, rate)| Rate { name: name.to_owned(), per_minute: rate.0 }).collect();
            RateLimits { enabled: limits.enabled, rates }
        }))
    }

    async fn set_rates(&mut self, scope: LimitScope, rates: Vec<Rate>) -> Result<()> {
        self.edit_limits(&scope, |limits, inherited| {
            rates.iter().try_for_each(|rate| set_rate(limits, inherited, rate))
        })
        .await
    }

    async fn enable_limits(&mut self, scope: LimitScope, enabled: bool) -> Result<()> {
        let change = |limits: &mut Limits, inherited| {
            *limits = limits.switched(enabled, inherited);
            Ok(())
        };
        self.edit_limits(&scope, change).await
    }
}
