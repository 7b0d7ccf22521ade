//! What makes a plugin run, other than a request on its route, and the work that waits for it.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::{Record, Sealed, Since, Timestamp, UserId};

/// What the logs call the work of a plugin that no request has started.
pub const PLUGIN_JOB: &str = "plugin";

/// The triggers that are on, by the name of their plugin. Every gateway obeys this one record, even one that
/// cannot run the plugin.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Subscriptions(#[serde(serialize_with = "Since::<2>::always")] pub BTreeMap<String, Subscription>);

impl Record for Subscriptions {}

impl Subscriptions {
    pub fn any(&self, has: impl Fn(&Subscription) -> bool) -> bool {
        self.0.values().any(has)
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Subscription {
    pub is_policy: bool,
    pub is_guard: bool,
    pub events: BTreeSet<EventKind>,
    /// In percent of a quota.
    pub quota_levels: BTreeSet<u64>,
    /// Each [`Schedule`](crate::schedule::Schedule), by its name.
    pub schedules: BTreeMap<String, String>,
    pub scope: TriggerScope,
}

/// What the operator has narrowed a guard and its plugin's events to. With neither list, that is everything.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TriggerScope {
    pub buckets: BTreeSet<String>,
    /// A reseller stands for their customers too.
    pub customers: BTreeSet<String>,
    pub on_failure: OnFailure,
}

/// What becomes of an upload whose guard fails.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OnFailure {
    #[default]
    Refuse,
    Allow,
}

/// Whom and what an upload or an event is about.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Subject {
    pub customer: UserId,
    pub reseller: Option<UserId>,
    pub bucket: Option<String>,
}

impl Subject {
    pub fn of_user(user: &crate::User) -> Self {
        Self { customer: user.id.clone(), reseller: user.customer_of.clone(), bucket: None }
    }

    pub fn of_bucket(bucket: &crate::Bucket) -> Self {
        let name = Some(bucket.address.to_string());
        Self { customer: bucket.owner.clone(), reseller: bucket.reseller.clone(), bucket: name }
    }
}

impl TriggerScope {
    pub fn covers(&self, subject: &Subject) -> bool {
        (self.buckets.is_empty() && self.customers.is_empty())
            || subject.bucket.as_ref().is_some_and(|bucket| self.buckets.contains(bucket))
            || subject
                .reseller
                .iter()
                .chain([&subject.customer])
                .any(|id| self.customers.contains(id.as_str()))
    }
}

/// The order is part of the stored format.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum EventKind {
    ObjectCreated,
    ObjectChanged,
    ObjectDeleted,
    BucketCreated,
    BucketChanged,
    BucketDeleted,
    CustomerCreated,
    CustomerChanged,
    CustomerDeleted,
    KeyCreated,
    KeyDeleted,
    QuotaLevelReached,
    QuotaLevelCleared,
    PeriodEnded,
}

impl EventKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::ObjectCreated => "object-created",
            Self::ObjectChanged => "object-changed",
            Self::ObjectDeleted => "object-deleted",
            Self::BucketCreated => "bucket-created",
            Self::BucketChanged => "bucket-changed",
            Self::BucketDeleted => "bucket-deleted",
            Self::CustomerCreated => "customer-created",
            Self::CustomerChanged => "customer-changed",
            Self::CustomerDeleted => "customer-deleted",
            Self::KeyCreated => "key-created",
            Self::KeyDeleted => "key-deleted",
            Self::QuotaLevelReached => "quota-level-reached",
            Self::QuotaLevelCleared => "quota-level-cleared",
            Self::PeriodEnded => "period-ended",
        }
    }
}

/// Named values, which a later release can add to without a new interface.
pub type Fields = BTreeMap<String, String>;

/// Leaves out those that have no value.
pub fn fields<const N: usize>(named: [(&str, Option<String>); N]) -> Fields {
    named.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))).collect()
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Event {
    pub kind: EventKind,
    /// `None` where it is about the whole installation.
    pub subject: Option<Subject>,
    pub key: Option<String>,
    pub details: Fields,
    /// The plugins whose writes led to it, one after the other. None of them hears of it, so no loop can form.
    pub causes: Vec<String>,
}

impl Event {
    pub fn new(kind: EventKind, subject: Subject, details: Fields) -> Self {
        Self { kind, subject: Some(subject), key: None, details, causes: Vec::new() }
    }
}

/// One entry of a plugin's queue.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Job {
    #[serde(serialize_with = "Since::<2>::always")]
    pub id: u64,
    /// When the event happened, the schedule was due, or the request was queued.
    pub time: Timestamp,
    pub work: Work,
    pub attempts: u64,
    /// When and why the last of them failed.
    pub failure: Option<(Timestamp, String)>,
}

impl Record for Job {}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Work {
    Event(Event),
    Schedule(String),
    /// Sealed, since its URL and headers may hold tokens.
    Request {
        host: String,
        sealed: Sealed,
    },
}

/// Each kind of work has its own queue, so that a slow server holds up no event. The values are stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lane {
    Events = 0,
    Schedules = 1,
    Requests = 2,
}

impl Lane {
    pub const ALL: [Self; 3] = [Self::Events, Self::Schedules, Self::Requests];
}

impl Work {
    pub fn lane(&self) -> Lane {
        match self {
            Self::Event(_) => Lane::Events,
            Self::Schedule(_) => Lane::Schedules,
            Self::Request { .. } => Lane::Requests,
        }
    }
}

impl std::fmt::Display for Work {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Schedule(name) => write!(out, "schedule {name}"),
            Self::Request { host, .. } => write!(out, "request to {host}"),
            Self::Event(Event { kind, subject, key, .. }) => {
                out.write_str(kind.name())?;
                if let Some(Subject { customer, bucket, .. }) = subject {
                    write!(out, " {}", bucket.as_deref().unwrap_or(customer.as_str()))?;
                }
                key.iter().try_for_each(|key| write!(out, "/{key}"))
            }
        }
    }
}
