//! `POST /_weirgate/apply`, which makes several customers match what is wanted of them.

use serde::{Deserialize, Serialize};

use crate::{LimitsInForce, QuotaChange, QuotaInForce, Rates, UserChange};

/// In one request. An audit entry lists no more.
pub const MOST_CUSTOMERS: usize = 100;

/// What is left out stays as it is. Without an id, the email address says who is meant.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Wanted {
    pub user: UserChange,
    /// Removes the customer's own quota, before `quota` is set.
    pub default_quota: bool,
    pub quota: QuotaChange,
    pub default_limits: bool,
    pub per_minute: Rates,
    /// All of the customer's own S3 keys. Those of their subusers and accounts stay.
    pub keys: Option<Vec<WantedKey>>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct WantedKey {
    pub access_key: String,
    /// Without one, a key that exists keeps its secret, and a new one gets a random secret.
    pub secret_key: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "outcome", rename_all = "lowercase")]
pub enum Outcome {
    Unchanged { id: String },
    Changed(Box<Difference>),
    Refused { message: String },
}

#[derive(Serialize, Deserialize)]
pub struct Difference {
    /// In a dry run, `None` for a new customer who will get a random one.
    pub id: Option<String>,
    /// `None` for a new customer.
    pub before: Option<Terms>,
    pub after: Terms,
    pub keys: Vec<KeyChange>,
}

#[derive(PartialEq, Serialize, Deserialize)]
pub struct Terms {
    pub name: String,
    pub email: Option<String>,
    pub suspended: bool,
    pub reseller: bool,
    pub customer_of: Option<String>,
    pub max_buckets: Option<u64>,
    pub quota: QuotaInForce,
    pub limits: LimitsInForce,
}

#[derive(Serialize, Deserialize)]
pub struct KeyChange {
    /// In a dry run, `None` for a key that will be generated.
    pub access_key: Option<String>,
    pub change: KeyVerb,
    /// Only one that was generated and has been stored.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub secret_key: Option<String>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum KeyVerb {
    Added,
    NewSecret,
    Revoked,
}
