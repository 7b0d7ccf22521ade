//! The JSON of the operator's API, for both its ends.

pub mod apply;
pub mod import;

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize};

#[derive(Serialize, Deserialize)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// Pass it as `after`. A page before the last may be empty.
    pub next: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub struct UserSummary {
    pub id: String,
    pub name: String,
    pub email: Option<String>,
    pub system: bool,
    /// Their own state, whatever their reseller's.
    pub suspended: bool,
    #[serde(default)]
    pub reseller: bool,
    #[serde(default)]
    pub customer_of: Option<String>,
    #[serde(default)]
    pub suspended_with_reseller: bool,
    /// Only for a reseller, whose quota binds this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub with_customers: Option<WithCustomers>,
    pub buckets: u64,
    pub objects: u64,
    pub bytes: u64,
    pub quota: QuotaInForce,
}

/// What a reseller and their customers have together.
#[derive(Serialize, Deserialize)]
pub struct WithCustomers {
    pub customers: u64,
    pub objects: u64,
    pub bytes: u64,
    pub overhead: OverheadInUse,
}

#[derive(Serialize, Deserialize)]
pub struct UserDetails {
    #[serde(flatten)]
    pub summary: UserSummary,
    pub created: String,
    pub max_buckets: Option<u64>,
    pub overhead: OverheadInUse,
    pub limits: LimitsInForce,
    pub keys: Vec<KeyDetails>,
    /// The cap that is in force.
    pub max_retention_days: Option<u64>,
    /// When the account is erased, if it is closing.
    pub closes: Option<String>,
}

/// What is left out stays as it is.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct UserChange {
    /// Only for a new user.
    pub id: Option<String>,
    pub name: Option<String>,
    /// Empty for none.
    pub email: Option<String>,
    pub system: Option<bool>,
    pub suspended: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reseller: Option<bool>,
    /// A reseller's id or address. Empty for none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub customer_of: Option<String>,
    #[serde(deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub max_buckets: Option<Option<u64>>,
}

#[derive(Serialize, Deserialize)]
pub struct KeyDetails {
    pub access_key: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub secret_key: Option<String>,
    /// `s3` or `swift`.
    pub protocol: String,
    /// `user`, `account NAME`, `subuser NAME`, `member ID` or `IAM user NAME`.
    pub holder: String,
    pub created: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// What a restricted key may do, in words.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub restriction: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires: Option<String>,
    /// It has been switched off, or has expired.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub inactive: bool,
}

#[derive(Serialize, Deserialize)]
pub struct ListedKey {
    #[serde(flatten)]
    pub details: KeyDetails,
    pub last_used: Option<String>,
}

/// What is left out is generated, or is not restricted.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct NewKey {
    pub access_key: Option<String>,
    pub secret_key: Option<String>,
    pub name: Option<String>,
    pub bucket: Option<String>,
    pub prefix: Option<String>,
    pub read_only: bool,
    /// A span such as `90d`, a date or a time.
    pub expires: Option<String>,
}

/// Where the limits or the quota that bind something were set.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SetOn {
    Own,
    /// The quota that a bucket's owner has for each bucket.
    Owner,
    Default,
    None,
}

/// The names of the rates: operations of five classes, and then bytes.
pub const RATES: [&str; 7] = ["get", "put", "list", "delete", "other", "download", "upload"];

/// By the names in [`RATES`]. `None` is unlimited.
pub type Rates = BTreeMap<String, Option<u64>>;

#[derive(PartialEq, Serialize, Deserialize)]
pub struct LimitsInForce {
    pub source: SetOn,
    pub per_minute: Rates,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LimitsChange {
    pub per_minute: Rates,
}

#[derive(PartialEq, Serialize, Deserialize)]
pub struct QuotaInForce {
    pub source: SetOn,
    pub max_bytes: Option<u64>,
    pub max_objects: Option<u64>,
}

#[derive(Serialize, Deserialize)]
pub struct OverheadInUse {
    pub bytes: u64,
    pub max_bytes: Option<u64>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct QuotaChange {
    #[serde(deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub max_bytes: Option<Option<u64>>,
    #[serde(deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub max_objects: Option<Option<u64>>,
}

#[derive(Serialize, Deserialize)]
pub struct BucketDetails {
    pub name: String,
    pub owner: String,
    pub created: String,
    pub objects: u64,
    pub bytes: u64,
    pub overhead: OverheadInUse,
    pub versioning: String,
    pub quota: QuotaInForce,
    pub limits: LimitsInForce,
    /// The endpoint that it is copied to. `None` too for buckets of this gateway.
    pub replication_site: Option<String>,
    pub replicates_to: Vec<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BucketChange {
    pub owner: String,
}

/// How far a bucket's replication to one destination has come.
#[derive(Serialize)]
pub struct Copies {
    pub destination: String,
    pub backlog: u64,
    /// The part of the backlog that the destination has refused.
    pub refused: u64,
    pub lag_seconds: Option<u64>,
    pub copying_existing: bool,
    pub last_error: Option<String>,
}

/// One user's recent past, oldest first. Times are seconds since 1970.
#[derive(Serialize)]
pub struct History {
    pub step_seconds: u64,
    /// One for each step, up to the one that is running.
    pub traffic: Vec<Traffic>,
    /// One for each day. The last is what they store now.
    pub storage: Vec<Stored>,
}

#[derive(Default, Serialize)]
pub struct Traffic {
    pub time: u64,
    /// As in a [`Bill`].
    pub requests: u64,
    pub refused: u64,
    pub bytes_in: u64,
    pub bytes_out: u64,
}

#[derive(Serialize)]
pub struct Stored {
    pub time: u64,
    /// `None` for a day without a sample.
    pub bytes: Option<u64>,
}

/// One payer's use of the gateway over a span of time.
#[derive(Default, Serialize, Deserialize)]
pub struct Bill {
    pub user: String,
    pub name: String,
    pub email: Option<String>,
    pub deleted: bool,
    /// The reseller whose customer this is now.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub customer_of: Option<String>,
    /// The sum of the next five.
    pub requests: u64,
    pub get: u64,
    pub put: u64,
    pub list: u64,
    pub delete: u64,
    pub other: u64,
    /// Denied or throttled, and counted nowhere else.
    pub refused: u64,
    pub bytes_in: u64,
    pub bytes_out: u64,
    /// The sum of the daily samples of what they stored.
    pub byte_days: u64,
    pub bytes_stored_now: u64,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewClosure {
    /// How long it waits.
    pub days: Option<u64>,
}

#[derive(Serialize, Deserialize)]
pub struct ClosureDetails {
    pub user: String,
    pub ordered_by: String,
    pub ordered: String,
    /// When everything is erased.
    pub closes: String,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RetentionChange {
    /// `None` leaves it to the gateway's setting.
    #[serde(deserialize_with = "Option::deserialize")]
    pub max_days: Option<u64>,
}

/// Tells a field that is `null` from one that is left out.
fn present<'de, D: Deserializer<'de>>(field: D) -> Result<Option<Option<u64>>, D::Error> {
    Option::deserialize(field).map(Some)
}
