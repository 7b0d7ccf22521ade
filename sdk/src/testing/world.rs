//! The state of the gateway in memory.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use crate::{Error, Result, buckets, limits, outbound, quotas, usage, users};

pub type Answer = Rc<dyn Fn(&str, &str, &[u8]) -> Result<outbound::Response>>;

#[derive(Default)]
pub struct World {
    /// The capabilities of the request in progress. None between requests, when anything goes.
    pub grant: Option<Vec<String>>,
    pub data: Data,
    pub config: BTreeMap<String, String>,
    pub log: Vec<String>,
    pub now: u64,
    pub outbound: Option<Answer>,
}

/// What a failed request rolls back. Subjects and scopes are keyed by their debug form.
#[derive(Clone, Default)]
pub struct Data {
    pub serial: u64,
    pub users: BTreeMap<String, UserData>,
    pub buckets: BTreeMap<String, buckets::Bucket>,
    pub iam: super::host::iam::IamData,
    pub limits: BTreeMap<String, limits::RateLimits>,
    pub quotas: BTreeMap<String, quotas::Quota>,
    /// The scopes and names of the values that were set to unlimited while disabled, and so inherit nothing.
    pub lifted: BTreeSet<(String, String)>,
    pub stored: BTreeMap<String, usage::Stored>,
    pub reports: Vec<(usage::Report, Vec<usage::Traffic>)>,
    pub traffic: Vec<usage::Traffic>,
    /// Each with its bucket's owner.
    pub samples: Vec<(String, usage::Sample)>,
    pub unlinked: BTreeSet<String>,
    /// By bucket and key.
    pub objects: BTreeMap<(String, String), super::host::objects::Object>,
    pub replication: BTreeMap<String, crate::replication::Setup>,
    /// By owner and name.
    pub topics: BTreeMap<(String, String), crate::topics::Topic>,
    pub settings: BTreeMap<String, u64>,
    pub maintenance: bool,
    /// Serials, each with a code that is right and not yet spent.
    pub mfa_codes: BTreeSet<(String, String)>,
    pub kv: BTreeMap<String, Vec<u8>>,
}

#[derive(Clone, Default)]
pub struct UserData {
    pub email: Option<String>,
    pub display_name: String,
    pub system: bool,
    pub suspended: bool,
    pub caps: Vec<users::Cap>,
    pub keys: Vec<users::Key>,
    pub accounts: Vec<String>,
    pub subusers: BTreeMap<String, String>,
    /// Those that were given, by access key; and Swift's, by subuser.
    pub secrets: BTreeMap<String, String>,
    pub swift_secrets: BTreeMap<String, String>,
    pub created: u64,
    pub max_buckets: Option<u64>,
    pub verbs: Vec<String>,
    pub labels: BTreeMap<String, String>,
    pub mfa_tokens: Vec<crate::mfa::Token>,
}

thread_local! {
    static WORLD: RefCell<World> = RefCell::default();
}

pub fn with<T>(action: impl FnOnce(&mut World) -> T) -> T {
    WORLD.with_borrow_mut(action)
}

/// Runs `action` if the request in progress has `capability`.
pub fn granted<T>(capability: &str, action: impl FnOnce(&mut Data) -> Result<T>) -> Result<T> {
    with(|world| match &world.grant {
        Some(grant) if !grant.iter().any(|held| held.eq_ignore_ascii_case(capability)) => {
            Err(Error::new("denied", format!("Add {capability} to the capabilities in plugin.json.")))
        }
        _ => action(&mut world.data),
    })
}

/// One page of `rows`, which come in order of their keys, and the key that the next starts after.
pub fn page<T>(
    rows: impl IntoIterator<Item = (String, T)>,
    after: Option<&str>,
    limit: u32,
) -> (Vec<T>, Option<String>) {
    let mut rows = rows.into_iter().filter(|(key, _)| Some(key.as_str()) > after);
    let (mut keys, page): (Vec<_>, Vec<_>) = rows.by_ref().take(limit as usize).unzip();
    (page, rows.next().and(keys.pop()))
}

impl Data {
    pub fn mark(&mut self, scope: &str, name: &str, is_lifted: bool) {
        self.lifted.retain(|(of, named)| (of.as_str(), named.as_str()) != (scope, name));
        self.lifted.extend(is_lifted.then(|| (scope.to_owned(), name.to_owned())));
    }

    /// Forgets the mark, and answers whether there was one.
    pub fn take_mark(&mut self, scope: &str, name: &str) -> bool {
        self.lifted.remove(&(scope.to_owned(), name.to_owned()))
    }

    pub fn user(&mut self, id: &str) -> Result<&mut UserData> {
        self.users.get_mut(id).ok_or_else(|| Error::new("no-such-user", format!("There is no user {id}.")))
    }

    pub fn bucket(&self, name: &str) -> Result<&buckets::Bucket> {
        self.buckets
            .get(name)
            .ok_or_else(|| Error::new("no-such-bucket", format!("There is no bucket {name}.")))
    }
}
