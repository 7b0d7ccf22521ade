//! Which quota binds, and how one is changed. The nearest quota that is enabled replaces the others whole.

use weirgate_model::{Bounds, Bucket, Defaults, Partial, Quota, User};

use crate::settings::check_bound;
use crate::{Result, Source};

/// One scope's own quota, and the quota that binds the scope while its own is disabled.
#[derive(Debug, Clone, Copy)]
pub struct QuotaSetting {
    pub(crate) own: Quota,
    inherited: Quota,
    inherited_from: Source,
}

impl QuotaSetting {
    /// A deleted user has only the default.
    pub fn of_user(user: Option<&User>, defaults: &Defaults) -> Self {
        let own = user.map(|user| user.quota).unwrap_or_default();
        Self::new(own, &[(Source::Default, defaults.user_quota)])
    }

    /// The quota of each bucket of `user` that has none of its own.
    pub fn of_users_buckets(user: &User, defaults: &Defaults) -> Self {
        Self::new(user.bucket_quota, &[(Source::Default, defaults.bucket_quota)])
    }

    pub fn of_bucket(bucket: &Bucket, owner: Option<&User>, defaults: &Defaults) -> Self {
        let of_owner = owner.map(|owner| owner.bucket_quota).unwrap_or_default();
        Self::new(bucket.quota, &[(Source::Owner, of_owner), (Source::Default, defaults.bucket_quota)])
    }

    /// `behind` has the nearest quota first.
    pub(crate) fn new(own: Quota, behind: &[(Source, Quota)]) -> Self {
        let nearest = behind.iter().copied().find(|(_, quota)| quota.enabled);
        let (inherited_from, inherited) = nearest.unwrap_or((Source::None, Quota::default()));
        Self { own, inherited, inherited_from }
    }

    /// The scope's own quota as its record keeps it.
    pub fn stored(&self) -> Quota {
        self.own
    }

    /// The scope's own quota, whether or not it is enabled.
    pub fn own(&self) -> Quota {
        self.own.shown()
    }

    pub fn source(&self) -> Source {
        if self.own.enabled { Source::Own } else { self.inherited_from }
    }

    /// The bounds of the quota in force.
    pub fn bounds(&self) -> Bounds {
        Bounds::of_first([self.own, self.inherited])
    }

    /// `None` is unlimited.
    pub fn set_max_bytes(&mut self, most: Option<u64>) -> Result<()> {
        self.own.max_bytes = self.own.bound_to_store(check_bound(most)?, self.inherited.max_bytes);
        Ok(())
    }

    pub fn set_max_objects(&mut self, most: Option<u64>) -> Result<()> {
        self.own.max_objects = self.own.bound_to_store(check_bound(most)?, self.inherited.max_objects);
        Ok(())
    }

    /// Enabling takes the values that were never set from the inherited quota.
    pub fn set_enabled(&mut self, enabled: bool) {
        self.own = self.own.switched(enabled, self.inherited);
    }

    /// Makes the quota in force the scope's own, so that setting one of its values lifts no other.
    pub fn adopt_in_force(&mut self) {
        if !self.own.enabled {
            self.own = self.inherited.with_enabled(true);
        }
    }

    pub fn clear(&mut self) {
        self.own = Quota::default();
    }
}
