//! The names of the rates, which limits bind, and how they are changed.

use weirgate_model::{Bucket, Defaults, LimitClass, Limits, Partial, PerMinute, User};

use crate::settings::check_bound;
use crate::{Result, Source};

/// One of the values in a set of limits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rate {
    Operations(LimitClass),
    Download,
    Upload,
}

impl Rate {
    /// In the order in which the operator's API lists them.
    pub const ALL: [Self; 7] = [
        Self::Operations(LimitClass::Get),
        Self::Operations(LimitClass::Put),
        Self::Operations(LimitClass::List),
        Self::Operations(LimitClass::Delete),
        Self::Operations(LimitClass::Default),
        Self::Download,
        Self::Upload,
    ];

    /// The names of [`Rate::ALL`] in the operator's API.
    pub const NAMES: [&str; 7] = ["get", "put", "list", "delete", "other", "download", "upload"];

    pub fn by_operator_name() -> impl Iterator<Item = (&'static str, Self)> {
        Self::NAMES.into_iter().zip(Self::ALL)
    }

    /// The plugin interface has other names for three of them, and another order.
    pub fn by_plugin_name() -> impl Iterator<Item = (&'static str, Self)> {
        let operations = LimitClass::ALL.map(|class| (class.name(), Self::Operations(class)));
        operations.into_iter().chain([("bytes-out", Self::Download), ("bytes-in", Self::Upload)])
    }

    pub fn of(self, limits: &Limits) -> PerMinute {
        match self {
            Self::Operations(class) => limits.ops(class),
            Self::Download => limits.bytes_out,
            Self::Upload => limits.bytes_in,
        }
    }

    fn set(self, limits: &mut Limits, value: PerMinute) {
        match self {
            Self::Operations(class) => limits.set_ops(class, value),
            Self::Download => limits.bytes_out = value,
            Self::Upload => limits.bytes_in = value,
        }
    }
}

/// One scope's own limits, and the default that binds the scope while its own are disabled.
#[derive(Debug, Clone, Copy)]
pub struct LimitsSetting {
    own: Option<Limits>,
    default: Option<Limits>,
}

impl LimitsSetting {
    pub fn of_user(user: &User, defaults: &Defaults) -> Self {
        Self { own: user.limits, default: defaults.limits_for(user) }
    }

    pub fn of_bucket(bucket: &Bucket, defaults: &Defaults) -> Self {
        Self { own: bucket.limits, default: defaults.bucket_limits }
    }

    /// Limits with no default behind them.
    pub fn alone(own: Option<Limits>) -> Self {
        Self { own, default: None }
    }

    /// The scope's own limits as its record keeps them, whether or not they are enabled.
    pub fn stored(&self) -> Option<Limits> {
        self.own
    }

    /// The same as a reader is to see them.
    pub fn own(&self) -> Option<Limits> {
        self.own.map(Limits::shown)
    }

    pub fn source(&self) -> Source {
        let is_enabled = |limits: Option<Limits>| limits.is_some_and(|limits| limits.enabled);
        if is_enabled(self.own) {
            Source::Own
        } else if is_enabled(self.default) {
            Source::Default
        } else {
            Source::None
        }
    }

    /// They are enabled only if they limit something.
    pub fn in_force(&self) -> Limits {
        Limits::in_force(self.own, self.default).unwrap_or_default()
    }

    /// Sets rates by the minute, and keeps the others. `None` is unlimited.
    pub fn set_rates(&mut self, rates: &[(Rate, Option<u64>)]) -> Result<()> {
        let inherited = self.inherited();
        let own = self.own.get_or_insert_default();
        for &(rate, most) in rates {
            let stored = own.bound_to_store(check_bound(most)?, rate.of(&inherited).most());
            rate.set(own, stored.map_or(PerMinute::UNLIMITED, PerMinute));
        }
        Ok(())
    }

    /// Enabling takes the rates that were never set from the default.
    pub fn set_enabled(&mut self, enabled: bool) {
        self.own = Some(self.own.unwrap_or_default().switched(enabled, self.inherited()));
    }

    /// Makes the limits in force the scope's own, so that setting one rate lifts no other.
    pub fn adopt_in_force(&mut self) {
        self.own = Some(self.in_force().with_enabled(true));
    }

    pub fn clear(&mut self) {
        self.own = None;
    }

    fn inherited(&self) -> Limits {
        Limits::in_force(None, self.default).unwrap_or_default()
    }
}
