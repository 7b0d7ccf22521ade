//! The gateway's interfaces, with iterators in place of pages.

/// Users and their keys. Changes join the call's transaction at once.
///
/// ```
/// use weirgate_sdk::users::{self, KeyHolder};
///
/// # fn main() -> weirgate_sdk::Result<()> {
/// let user = users::create_user(None, Some("app@example.com"))?;
/// let access_key = user.generate_key(&KeyHolder::User)?;
/// assert_eq!(users::find_by_key(&access_key)?.id(), user.id());
/// # Ok(()) }
/// ```
pub mod users {
    pub use crate::bindings::weirgate::plugin::users::{Cap, Key, KeyHolder, Subuser, UserSummary};
    pub use crate::host::users::{
        User, create_user, delete_user, find_by_email, find_by_id, find_by_key, purge_user,
    };
    use crate::paging::{PAGE, walk};

    /// Every user, in order of id. Needs `users:read`.
    pub fn all() -> impl Iterator<Item = crate::Result<UserSummary>> {
        all_after(None)
    }

    /// The same, from after the id `start`.
    pub fn all_after(start: Option<String>) -> impl Iterator<Item = crate::Result<UserSummary>> {
        walk(move |after: Option<&str>| {
            crate::host::users::list_users(after.or(start.as_deref()), PAGE)
                .map(|page| (page.users, page.next))
        })
    }
}

/// Users' tokens for time-based one-time passwords.
///
/// ```
/// use weirgate_sdk::{Router, mfa, testing::Gateway, users};
///
/// # fn main() -> weirgate_sdk::Result<()> {
/// let gateway = Gateway::new(Router::new(), "{}");
/// users::create_user(Some("app"), None)?;
/// mfa::create_token("app", "phone", b"twenty secret bytes.", 30, 2)?;
/// gateway.issue_mfa_code("phone", "287082");
/// assert!(mfa::check_code("app", "phone", "287082").is_ok());
/// assert!(mfa::check_code("app", "phone", "287082").is_err());
/// # Ok(()) }
/// ```
pub mod mfa {
    pub use crate::bindings::weirgate::plugin::mfa::Token;
    pub use crate::host::mfa::{check_code, create_token, list_tokens, remove_token, resync_token};
}

/// Buckets. Reading needs `buckets:read`.
pub mod buckets {
    pub use crate::bindings::weirgate::plugin::buckets::{Acl, Bucket, Grant, Recount, Totals};
    pub use crate::host::buckets::{
        delete_bucket, delete_object, features, find_bucket, get_acl, is_linked, link_bucket, recount_bucket,
        unlink_bucket,
    };
    use crate::paging::{PAGE, walk};

    /// One user's buckets or everyone's, in order of name.
    pub fn all(owner: Option<&str>) -> impl Iterator<Item = crate::Result<Bucket>> + use<> {
        all_after(owner.map(Into::into), None)
    }

    /// The same, from after the name `start`.
    pub fn all_after(
        owner: Option<String>,
        start: Option<String>,
    ) -> impl Iterator<Item = crate::Result<Bucket>> {
        walk(move |after: Option<&str>| {
            let page =
                crate::host::buckets::list_buckets(owner.as_deref(), after.or(start.as_deref()), PAGE)?;
            Ok((page.buckets, page.next))
        })
    }
}

/// The installation's settings, and the state of the gateway that runs the call.
pub mod gateway {
    pub use crate::host::gateway::{get_setting, id, in_maintenance, set_maintenance, set_setting};
}

/// Rate limits.
pub mod limits {
    pub use crate::bindings::weirgate::plugin::limits::{LimitScope, Rate, RateLimits};
    pub use crate::host::limits::{enable_limits, get_limits, set_rates};

    impl From<crate::Subject> for LimitScope {
        fn from(subject: crate::Subject) -> Self {
            match subject {
                crate::Subject::User(id) => Self::User(id),
                crate::Subject::Bucket(name) => Self::Bucket(name),
            }
        }
    }

    impl Rate {
        /// `default`, `get`, `put`, `list`, `delete`, `bytes-out` or `bytes-in`. 0 is unlimited.
        pub fn new(name: &str, per_minute: u64) -> Self {
            Self { name: name.to_owned(), per_minute }
        }
    }

    impl RateLimits {
        /// The rate of this name. 0 is unlimited.
        pub fn per_minute(&self, name: &str) -> u64 {
            self.rates.iter().find(|rate| rate.name == name).map_or(0, |rate| rate.per_minute)
        }
    }
}

/// Storage quotas. One that is enabled takes the values that were not set from the quota that was in force.
///
/// ```
/// use weirgate_sdk::quotas::{self, QuotaScope};
///
/// # fn main() -> weirgate_sdk::Result<()> {
/// let app = QuotaScope::User(weirgate_sdk::users::create_user(None, None)?.id());
/// quotas::set_max_objects(&QuotaScope::DefaultUser, Some(100))?;
/// quotas::enable_quota(&QuotaScope::DefaultUser, true)?;
/// quotas::set_max_bytes(&app, Some(1 << 30))?;
/// quotas::enable_quota(&app, true)?;
/// assert_eq!(quotas::get_quota(&app)?.max_objects, Some(100));
/// # Ok(()) }
/// ```
pub mod quotas {
    pub use crate::bindings::weirgate::plugin::quotas::{Quota, QuotaScope};
    pub use crate::host::quotas::{enable_quota, get_quota, set_max_bytes, set_max_objects};
}

/// A bucket's replication. The gateway does the copying.
pub mod replication {
    pub use crate::bindings::weirgate::plugin::replication::{Destination, Rule, Setup, Site};
    pub use crate::host::replication::{
        delete_replication, get_replication, list_destinations, set_replication,
    };
}

/// A user's topics, to which their buckets send events.
pub mod topics {
    pub use crate::bindings::weirgate::plugin::topics::Topic;
    pub use crate::host::topics::{delete_topic, find_topic, list_topics, set_topic, topic_status};
}

impl crate::QueueStatus {
    /// How long the oldest of the backlog has waited by `now`; 0 if there is none.
    pub fn lag_seconds(&self, now: u64) -> f64 {
        self.oldest.map_or(0, |oldest| now.saturating_sub(oldest)) as f64 / 1000.0
    }
}
