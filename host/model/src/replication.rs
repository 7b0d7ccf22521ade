//! Which of a bucket's objects are copied where, and how far each has come.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::iam::Principal;
use crate::outbox::QueueId;
use crate::record::Since;
use crate::{AccessKeyId, Attributes, Invalid, KeySource, Object, Record, Sealed, Tags, Timestamp, bounds};

/// On a request that repeats another site's change: when that was made, in microseconds since 1970.
pub const REPLICA_HEADER: &str = "x-weirgate-replica-of";

/// When a version was written, in the same unit. A request that changes tags or a lock says with it which
/// version it means, and the answer to a replicator's HEAD says which version there is.
pub const WRITTEN_HEADER: &str = "x-weirgate-written";

pub const CUSTOMER_KEY_FAULT: &str =
    "an object under SSE-C cannot be copied, since only its writer has the key";

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Replication {
    /// Recorded, and without effect.
    pub role: String,
    pub site: Site,
    pub rules: Vec<Rule>,
    /// By destination bucket.
    pub queues: BTreeMap<String, QueueId>,
    /// Changes with the site's address, so that everything is copied to the new one.
    pub epoch: u64,
    /// What earlier rules have covered, once their search for existing objects had ended.
    #[serde(with = "Since::<2>")]
    pub searched: BTreeSet<Coverage>,
    /// With whose rights the objects are read. `None` is the bucket's owner.
    #[serde(with = "Since::<2>")]
    pub delegate: Option<Delegate>,
}

/// Someone other than the bucket's owner who has set its rules.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Delegate {
    pub principal: Principal,
    /// Where they did so from, for policies that go by address.
    pub address: Option<IpAddr>,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Coverage {
    pub queue: QueueId,
    pub prefix: String,
    pub tags: Tags,
}

impl Coverage {
    pub fn has(&self, queue: QueueId, key: &str, tags: &Tags) -> bool {
        self.queue == queue && passes_filter(&self.prefix, &self.tags, key, tags)
    }
}

fn passes_filter(prefix: &str, wanted: &Tags, key: &str, tags: &Tags) -> bool {
    key.starts_with(prefix) && wanted.iter().all(|(name, value)| tags.get(name) == Some(value))
}

/// Where the destination buckets are, and whose key writes to them.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Site {
    Remote { url: String, access_key: AccessKeyId, secret: Sealed },
    Local { access_key: AccessKeyId },
}

impl Site {
    pub fn url(&self) -> Option<&str> {
        match self {
            Self::Remote { url, .. } => Some(url),
            Self::Local { .. } => None,
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rule {
    pub id: Option<String>,
    pub enabled: bool,
    pub priority: Option<u32>,
    pub prefix: String,
    pub tags: Tags,
    pub bucket: String,
    pub deletes: bool,
    /// It also covers objects that are older than itself.
    pub existing: bool,
    pub storage_class: Option<String>,
    /// The destination's key for copies of encrypted objects.
    pub encryption_key: Option<String>,
    /// What a dialect needs to give the rule back as it was written.
    pub form: Option<String>,
}

impl Rule {
    fn covers(&self, key: &str, tags: &Tags) -> bool {
        self.enabled && passes_filter(&self.prefix, &self.tags, key, tags)
    }

    fn check(&self) -> Result<(), Invalid> {
        let labels = [
            ("a rule's ID", &self.id),
            ("a storage class", &self.storage_class),
            ("an encryption key's id", &self.encryption_key),
            ("a rule's form", &self.form),
        ];
        for (what, text) in labels {
            text.iter().try_for_each(|text| Invalid::unless_name(what, text, bounds::RULE_ID_BYTES))?;
        }
        let plain = self.bucket.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._:".contains(&byte));
        Invalid::unless(plain && (1..=bounds::BUCKET_NAME_BYTES).contains(&self.bucket.len()), || {
            format!("'{:.255}' is not the name of a destination bucket", self.bucket)
        })?;
        Invalid::unless(self.prefix.len() <= bounds::KEY_BYTES, || {
            format!("a prefix has at most {} bytes", bounds::KEY_BYTES)
        })?;
        let fits = |(name, value): (&String, &String)| {
            name.chars().count() <= bounds::TAG_NAME_CHARACTERS
                && value.chars().count() <= bounds::TAG_VALUE_CHARACTERS
        };
        Invalid::unless(self.tags.len() <= bounds::OBJECT_TAGS && self.tags.iter().all(fits), || {
            "a rule asks for more tags, or longer ones, than an object can have".into()
        })
    }
}

/// The destination buckets of `rules`, if they are usable.
pub fn destinations(rules: &[Rule]) -> Result<BTreeSet<&str>, Invalid> {
    Invalid::unless((1..=bounds::REPLICATION_RULES).contains(&rules.len()), || {
        format!("replication has 1 to {} rules", bounds::REPLICATION_RULES)
    })?;
    let mut ids = BTreeSet::new();
    for rule in rules {
        rule.check()?;
        if let Some(id) = &rule.id {
            Invalid::unless(ids.insert(id), || format!("two rules have the ID '{id}'"))?;
        }
    }
    let buckets: BTreeSet<_> = rules.iter().map(|rule| rule.bucket.as_str()).collect();
    Invalid::unless(buckets.len() <= bounds::REPLICATION_DESTINATIONS, || {
        format!("a bucket replicates to at most {} others", bounds::REPLICATION_DESTINATIONS)
    })?;
    Ok(buckets)
}

impl Replication {
    /// For each destination that takes this object, the rule that decides: that of the highest
    /// priority, and among equals the first.
    pub fn deciding<'a>(&'a self, key: &str, tags: &Tags) -> Vec<(QueueId, &'a Rule)> {
        let decide = |(bucket, queue): (&String, &QueueId)| {
            let rules = self.rules.iter().filter(|rule| rule.bucket == *bucket && rule.covers(key, tags));
            Some((*queue, rules.rev().max_by_key(|rule| rule.priority.unwrap_or(0))?))
        };
        self.queues.iter().filter_map(decide).collect()
    }

    /// The rule that decides for one destination.
    pub fn rule_for(&self, queue: QueueId, key: &str, tags: &Tags) -> Option<&Rule> {
        self.deciding(key, tags).into_iter().find(|(each, _)| *each == queue).map(|(_, rule)| rule)
    }

    pub fn bucket_of(&self, queue: QueueId) -> Option<&str> {
        self.queues.iter().find(|(_, id)| **id == queue).map(|(bucket, _)| bucket.as_str())
    }
}

/// What a version records of its replication.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trail {
    /// It came from another site.
    pub replica: bool,
    pub tickets: Vec<Ticket>,
    /// When the site that it came from wrote it. This orders it among the changes of all sites.
    #[serde(with = "Since::<2>")]
    pub written: Option<Timestamp>,
    /// When its tags and its lock were changed after that.
    #[serde(with = "Since::<2>")]
    pub amended: BTreeMap<Aspect, Timestamp>,
}

/// What S3 changes in a version without writing it again.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Aspect {
    Tags,
    Retention,
    LegalHold,
}

impl Aspect {
    pub fn changed(old: &Attributes, new: &Attributes) -> impl Iterator<Item = Self> + use<> {
        [
            (Self::Tags, old.tags != new.tags),
            (Self::Retention, old.lock.retention != new.lock.retention),
            (Self::LegalHold, old.lock.legal_hold != new.lock.legal_hold),
        ]
        .into_iter()
        .filter_map(|(aspect, differs)| differs.then_some(aspect))
    }
}

/// What a replica of a change in place is about.
#[derive(Debug, Clone, Copy)]
pub struct Amendment {
    pub aspect: Aspect,
    /// When the version that it was made to was written.
    pub base: Option<Timestamp>,
}

/// What a key of a replicating bucket keeps once it has lost its object, so that no older write brings it back.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tombstone {
    pub time: Timestamp,
    /// Of the deletes that were queued. It stays at least until they have arrived.
    pub tickets: Vec<Ticket>,
}

impl Record for Tombstone {}

impl Object {
    pub fn written(&self) -> Timestamp {
        self.trail.written.unwrap_or(self.modified)
    }

    /// Only its writer has the key to read such an object.
    pub fn needs_customer_key(&self) -> bool {
        self.attributes.encryption.as_ref().is_some_and(|encryption| encryption.source == KeySource::Customer)
    }
}

/// The latest entry about a version for one destination. Once that is gone, the version has arrived.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ticket {
    pub queue: QueueId,
    pub epoch: u64,
    /// `None` once it is given up, as when a later change from another site has replaced it.
    pub position: Option<u64>,
}

impl Trail {
    pub fn ticket(&self, queue: QueueId) -> Option<Ticket> {
        self.tickets.iter().copied().find(|ticket| ticket.queue == queue)
    }

    pub fn enter(&mut self, ticket: Ticket) {
        self.tickets.retain(|old| old.queue != ticket.queue);
        self.tickets.push(ticket);
    }
}

/// Of several destinations, the greatest counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Replica,
    Completed,
    Pending,
    Failed,
}

impl Status {
    pub fn name(self) -> &'static str {
        match self {
            Self::Replica => "REPLICA",
            Self::Completed => "COMPLETED",
            Self::Pending => "PENDING",
            Self::Failed => "FAILED",
        }
    }
}
