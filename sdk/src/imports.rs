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

/// Users as an operator sees them, and drafts that change several of their fields at once.
pub use crate::bindings::weirgate::plugin::customers;
/// These, like [`customers`], exist only in a real gateway.
pub use crate::bindings::weirgate::plugin::{access_keys, routes, transaction};

/// What bills are made from, in the gateway's own terms. It exists only in a real gateway. Needs `usage:read`.
pub mod ledger {
    use std::ops::Range;

    use crate::bindings::weirgate::plugin::ledger::list_hours;
    pub use crate::bindings::weirgate::plugin::ledger::{
        Day, Hour, Line, Payer, PayerPage, get_payer, list_payers, stored_days, sum_hours,
    };
    use crate::paging::{PAGE, walk};

    /// The hours that start within `span`, for one payer or for all.
    pub fn hours(payer: Option<&str>, span: Range<u64>) -> impl Iterator<Item = crate::Result<Hour>> {
        walk(move |after: Option<&str>| {
            list_hours(payer, span.start, span.end, after, PAGE).map(|page| (page.hours, page.next))
        })
    }

    impl Line {
        /// Whether these requests were denied or throttled, which no bill counts.
        pub fn is_refused(&self) -> bool {
            matches!(self.outcome.as_str(), "denied" | "throttled")
        }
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
    pub use crate::bindings::weirgate::plugin::buckets::{
        Acl, Bucket, Copies, Grant, Recount, Totals, list_bucket_names, replication_progress,
        replication_targets,
    };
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
    pub use crate::bindings::weirgate::plugin::gateway::list_settings;
    pub use crate::host::gateway::{get_setting, id, in_maintenance, set_maintenance, set_setting};
}

/// Rate limits.
pub mod limits {
    pub use crate::bindings::weirgate::plugin::limits::{
        LimitScope, LimitsInForce, Rate, RateLimits, amend_limits, clear_limits,
    };
    pub use crate::host::limits::{enable_limits, get_limits, get_limits_in_force, set_rates};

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
/// assert_eq!(quotas::get_quota_in_force(&app)?.source, "default");
/// quotas::set_max_bytes(&app, Some(1 << 30))?;
/// quotas::enable_quota(&app, true)?;
/// assert_eq!(quotas::get_quota(&app)?.max_objects, Some(100));
/// # Ok(()) }
/// ```
pub mod quotas {
    pub use crate::bindings::weirgate::plugin::quotas::{
        Quota, QuotaBound, QuotaInForce, QuotaScope, amend_quota, clear_quota,
    };
    pub use crate::host::quotas::{
        enable_quota, get_quota, get_quota_in_force, set_max_bytes, set_max_objects,
    };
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
