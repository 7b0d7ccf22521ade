pub mod limits {
    use crate::limits::{LimitScope, Rate, RateLimits};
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

    fn edit(scope: &LimitScope, change: impl FnOnce(&mut RateLimits) -> Result<()>) -> Result<()> {
        granted("limits:write", |data| {
            let key = key(data, scope)?;
            let unset = RateLimits { enabled: false, rates: NAMES.map(|name| Rate::new(name, 0)).into() };
            change(data.limits.entry(key).or_insert(unset))
        })
    }

    /// None if the scope never had limits. Needs `limits:read`.
    pub fn get_limits(scope: &LimitScope) -> Result<Option<RateLimits>> {
        granted("limits:read", |data| key(data, scope).map(|key| data.limits.get(&key).cloned()))
    }

    /// Changes these rates and keeps the others. Needs `limits:write`.
    pub fn set_rates(scope: &LimitScope, rates: &[Rate]) -> Result<()> {
        edit(scope, |limits| {
            rates.iter().try_for_each(|new| {
                let rate = limits.rates.iter_mut().find(|rate| rate.name == new.name);
                *rate.ok_or_else(|| Error::invalid(format!("There is no rate called {}.", new.name)))? =
                    new.clone();
                Ok(())
            })
        })
    }

    /// Limits bind only while enabled, and start disabled. Needs `limits:write`.
    pub fn enable_limits(scope: &LimitScope, enabled: bool) -> Result<()> {
        edit(scope, |limits| {
            limits.enabled = enabled;
            Ok(())
        })
    }
}

pub mod quotas {
    use crate::Result;
    use crate::quotas::{Quota, QuotaScope};
    use crate::testing::world::granted;

    fn visit<T>(capability: &str, scope: &QuotaScope, action: impl FnOnce(&mut Quota) -> T) -> Result<T> {
        granted(capability, |data| {
            match scope {
                QuotaScope::User(id) | QuotaScope::EachBucketOf(id) => data.user(id).map(drop)?,
                QuotaScope::Bucket(name) => data.bucket(name).map(drop)?,
                QuotaScope::DefaultUser | QuotaScope::DefaultBucket => {}
            }
            let unset = Quota { enabled: false, max_bytes: None, max_objects: None };
            Ok(action(data.quotas.entry(format!("{scope:?}")).or_insert(unset)))
        })
    }

    /// The quota set on this very scope. Needs `quotas:read`.
    pub fn get_quota(scope: &QuotaScope) -> Result<Quota> {
        visit("quotas:read", scope, |quota| *quota)
    }

    /// None is unlimited. Needs `quotas:write`.
    pub fn set_max_bytes(scope: &QuotaScope, max: Option<u64>) -> Result<()> {
        visit("quotas:write", scope, |quota| quota.max_bytes = max)
    }

    /// None is unlimited. Needs `quotas:write`.
    pub fn set_max_objects(scope: &QuotaScope, max: Option<u64>) -> Result<()> {
        visit("quotas:write", scope, |quota| quota.max_objects = max)
    }

    /// A quota that is disabled gives way to the next more general one. Needs `quotas:write`.
    pub fn enable_quota(scope: &QuotaScope, enabled: bool) -> Result<()> {
        visit("quotas:write", scope, |quota| quota.enabled = enabled)
    }
}
