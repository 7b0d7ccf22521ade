pub mod limits {
    use crate::limits::{LimitScope, LimitsInForce, Rate, RateLimits};
    use crate::testing::world::{Data, granted};
    use crate::{Error, Result};

    const NAMES: [&str; 7] = ["default", "get", "put", "list", "delete", "bytes-out", "bytes-in"];

    fn key(data: &mut Data, scope: &LimitScope) -> Result<String> {
        match scope {
            LimitScope::User(id) => data.user(id).map(drop)?,
            LimitScope::Bucket(name) => data.bucket(name).map(drop)?,
            LimitScope::DefaultUser | LimitScope::DefaultBucket | LimitScope::Anonymous => {}
        }
        Ok(format!("{scope:?}"))
    }

    fn edit(
        scope: &LimitScope,
        change: impl FnOnce(&mut Data, &str, &mut RateLimits) -> Result<()>,
    ) -> Result<()> {
        granted("limits:write", |data| {
            let key = key(data, scope)?;
            let unset = RateLimits { enabled: false, rates: NAMES.map(|name| Rate::new(name, 0)).into() };
            let mut limits = data.limits.get(&key).cloned().unwrap_or(unset);
            change(data, &key, &mut limits)?;
            data.limits.insert(key, limits);
            Ok(())
        })
    }

    fn inherited(data: &Data, scope: &LimitScope) -> Option<RateLimits> {
        let default = match scope {
            LimitScope::User(id) if !data.users.get(id)?.system => LimitScope::DefaultUser,
            LimitScope::Bucket(_) => LimitScope::DefaultBucket,
            _ => return None,
        };
        data.limits.get(&format!("{default:?}")).filter(|limits| limits.enabled).cloned()
    }

    /// None if the scope never had limits. Needs `limits:read`.
    pub fn get_limits(scope: &LimitScope) -> Result<Option<RateLimits>> {
        granted("limits:read", |data| key(data, scope).map(|key| data.limits.get(&key).cloned()))
    }

    /// The limits that bind a scope. Needs `limits:read`.
    pub fn get_limits_in_force(scope: &LimitScope) -> Result<LimitsInForce> {
        granted("limits:read", |data| {
            let key = key(data, scope)?;
            let (source, rates) = match (data.limits.get(&key), inherited(data, scope)) {
                (Some(own), _) if own.enabled => ("own", own.rates.clone()),
                (_, Some(default)) => ("default", default.rates),
                _ => ("none", NAMES.map(|name| Rate::new(name, 0)).into()),
            };
            Ok(LimitsInForce { source: source.into(), rates })
        })
    }

    /// Changes these rates and keeps the others. Needs `limits:write`.
    pub fn set_rates(scope: &LimitScope, rates: &[Rate]) -> Result<()> {
        edit(scope, |data, key, limits| {
            rates.iter().try_for_each(|new| {
                data.mark(key, &new.name, new.per_minute == 0);
                let rate = limits.rates.iter_mut().find(|rate| rate.name == new.name);
                *rate.ok_or_else(|| Error::invalid(format!("There is no rate called {}.", new.name)))? =
                    new.clone();
                Ok(())
            })
        })
    }

    /// Limits bind only while enabled, and start disabled. Enabling takes the rates that were not set
    /// from the default. Needs `limits:write`.
    pub fn enable_limits(scope: &LimitScope, enabled: bool) -> Result<()> {
        edit(scope, |data, key, limits| {
            let default = inherited(data, scope).filter(|_| enabled && !limits.enabled);
            for rate in &mut limits.rates {
                if !data.take_mark(key, &rate.name) && rate.per_minute == 0 {
                    rate.per_minute = default.as_ref().map_or(0, |default| default.per_minute(&rate.name));
                }
            }
            limits.enabled = enabled;
            Ok(())
        })
    }
}

pub mod quotas {
    use crate::Result;
    use crate::quotas::{Quota, QuotaInForce, QuotaScope};
    use crate::testing::world::{Data, granted};

    const UNSET: Quota = Quota { enabled: false, max_bytes: None, max_objects: None };

    fn own(data: &mut Data, scope: &QuotaScope) -> Result<Quota> {
        match scope {
            QuotaScope::User(id) | QuotaScope::EachBucketOf(id) => data.user(id).map(drop)?,
            QuotaScope::Bucket(name) => data.bucket(name).map(drop)?,
            QuotaScope::DefaultUser | QuotaScope::DefaultBucket => {}
        }
        Ok(data.quotas.get(&format!("{scope:?}")).copied().unwrap_or(UNSET))
    }

    /// With the name of its source.
    fn inherited(data: &Data, scope: &QuotaScope) -> Option<(&'static str, Quota)> {
        let next = match scope {
            QuotaScope::User(_) => QuotaScope::DefaultUser,
            QuotaScope::Bucket(name) => QuotaScope::EachBucketOf(data.buckets.get(name)?.owner.clone()),
            QuotaScope::EachBucketOf(_) => QuotaScope::DefaultBucket,
            QuotaScope::DefaultUser | QuotaScope::DefaultBucket => return None,
        };
        let quota = data.quotas.get(&format!("{next:?}")).copied();
        let source = if matches!(next, QuotaScope::EachBucketOf(_)) { "owner" } else { "default" };
        quota.filter(|quota| quota.enabled).map(|quota| (source, quota)).or_else(|| inherited(data, &next))
    }

    fn edit(scope: &QuotaScope, change: impl FnOnce(&mut Data, &str, &mut Quota)) -> Result<()> {
        granted("quotas:write", |data| {
            let key = format!("{scope:?}");
            let mut quota = own(data, scope)?;
            change(data, &key, &mut quota);
            data.quotas.insert(key, quota);
            Ok(())
        })
    }

    /// The quota set on this very scope. Needs `quotas:read`.
    pub fn get_quota(scope: &QuotaScope) -> Result<Quota> {
        granted("quotas:read", |data| own(data, scope))
    }

    /// The quota that binds a scope. Needs `quotas:read`.
    pub fn get_quota_in_force(scope: &QuotaScope) -> Result<QuotaInForce> {
        granted("quotas:read", |data| {
            let own = Some(("own", own(data, scope)?)).filter(|(_, quota)| quota.enabled);
            let (source, quota) = own.or_else(|| inherited(data, scope)).unwrap_or(("none", UNSET));
            Ok(QuotaInForce {
                source: source.into(),
                max_bytes: quota.max_bytes,
                max_objects: quota.max_objects,
            })
        })
    }

    /// None is unlimited. Needs `quotas:write`.
    pub fn set_max_bytes(scope: &QuotaScope, max: Option<u64>) -> Result<()> {
        edit(scope, |data, key, quota| {
            data.mark(key, "bytes", max.is_none());
            quota.max_bytes = max;
        })
    }

    /// None is unlimited. Needs `quotas:write`.
    pub fn set_max_objects(scope: &QuotaScope, max: Option<u64>) -> Result<()> {
        edit(scope, |data, key, quota| {
            data.mark(key, "objects", max.is_none());
            quota.max_objects = max;
        })
    }

    /// A quota that is disabled gives way to the next more general one. Enabling takes the values that
    /// were not set from that one. Needs `quotas:write`.
    pub fn enable_quota(scope: &QuotaScope, enabled: bool) -> Result<()> {
        edit(scope, |data, key, quota| {
            let other = inherited(data, scope)
                .filter(|_| enabled && !quota.enabled)
                .map_or(UNSET, |(_, other)| other);
            if !data.take_mark(key, "bytes") {
                quota.max_bytes = quota.max_bytes.or(other.max_bytes);
            }
            if !data.take_mark(key, "objects") {
                quota.max_objects = quota.max_objects.or(other.max_objects);
            }
            quota.enabled = enabled;
        })
    }
}
