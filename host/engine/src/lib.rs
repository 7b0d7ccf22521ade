//! What the gateway does: users, buckets, objects, quotas, rates, metering and background work.
//!
//! Every protocol and every plugin calls this one engine, so each rule exists once. It knows
//! nothing of HTTP or WebAssembly, and it does not decide who may call what.

mod audit;
mod bucket_admin;
mod buckets;
mod cache;
mod egress;
mod encryption;
mod error;
mod finish;
mod garbage;
mod iam;
mod jobs;
mod key_service;
mod keys;
mod metering;
mod mfa;
mod objects;
mod outbox;
mod quota;
pub mod random;
mod rates;
mod root;
mod sealing;
mod settings;
mod tasks;
mod txn;
mod users;

use std::path::PathBuf;
use std::sync::Arc;

use weirgate_model::lifecycle::Day;
use weirgate_model::{Clock, SystemClock, Timestamp};
use weirgate_store::{Blobs, DataDir, Ids, Metadata};

pub use buckets::OwnedBucket;
pub use egress::{EgressError, EgressGuard};
pub use encryption::{CustomerKey, DataKey, KeyChoice, PlainKey};
pub use error::{Error, Result};
pub use finish::finish;
pub use jobs::{Jobs, Retention};
pub use key_service::KeyService;
pub use objects::{
    ChosenPart, Completion, Condition, Deleted, Deletion, Intake, ListQuery, Listed, MayRead, ObjectReader,
    Page, Plan, Received, Sought, VersionEntry, Whole,
};
pub use outbox::{Destination, Queued, Settlement};
pub use rates::{Direction, Shaper};
pub use root::{KeyPair, LocalAccess};
pub use sealing::{MasterKey, Sealer};
pub use txn::Txn;
pub use weirgate_store::{Key, KeyRange, KeyReader, Space};

pub struct Options {
    pub data_dir: PathBuf,
    /// Without one, the key is kept in the data directory, and made there on the first start.
    pub master_key: Option<MasterKey>,
    /// Has the keys for SSE-KMS that the built-in keyring lacks.
    pub key_service: Option<Arc<dyn KeyService>>,
    /// The seconds that one usage report covers; at least 1.
    pub usage_period: u64,
    /// What lifecycle rules count as a day.
    pub lifecycle_day: Day,
    /// Uploads are refused while less is free, so that deletes and counters can still be written.
    pub min_free_bytes: u64,
    /// A name that no bucket may take, besides [`weirgate_model::BucketAddress::RESERVED`].
    pub reserved_name: Option<String>,
    pub clock: Arc<dyn Clock>,
}

impl Options {
    pub fn new(data_dir: impl Into<PathBuf>) -> Self {
        Self {
            data_dir: data_dir.into(),
            master_key: None,
            key_service: None,
            usage_period: 1800,
            lifecycle_day: Day::REAL,
            min_free_bytes: 0,
            reserved_name: None,
            clock: Arc::new(SystemClock),
        }
    }
}

pub struct Engine {
    metadata: Arc<dyn Metadata>,
    blobs: Arc<Blobs>,
    ids: Arc<Ids>,
    clock: Arc<dyn Clock>,
    lifecycle_day: Day,
    min_free_bytes: u64,
    reserved_name: Option<String>,
    cache: cache::Cache,
    master_key: MasterKey,
    sealer: sealing::Sealer,
    key_service: Option<Arc<dyn KeyService>>,
    reservations: quota::Reservations,
    rates: rates::Rates,
    meter: metering::Meter,
    pins: garbage::Pins,
    directory: DataDir,
}

impl Engine {
    /// Opens the data directory. Background work waits for [`Engine::start_jobs`].
    pub async fn open(options: Options) -> Result<Arc<Self>> {
        let (directory, metadata) = DataDir::open(&options.data_dir)?;
        let metadata: Arc<dyn Metadata> = Arc::new(metadata);
        let (master_key, sealer) = sealing::open(&*metadata, directory.path(), options.master_key).await?;
        let ids = Arc::new(Ids::open(metadata.clone()).await?);
        Ok(Arc::new(Self {
            blobs: Arc::new(Blobs::open(directory.volumes(), metadata.clone(), ids.clone())?),
            meter: metering::Meter::open(&*metadata, options.usage_period).await?,
            metadata,
            ids,
            clock: options.clock,
            lifecycle_day: options.lifecycle_day,
            min_free_bytes: options.min_free_bytes,
            reserved_name: options.reserved_name,
            cache: cache::Cache::default(),
            master_key,
            sealer,
            key_service: options.key_service,
            reservations: quota::Reservations::default(),
            rates: rates::Rates::default(),
            pins: garbage::Pins::default(),
            directory,
        }))
    }

    /// Writes out the counters and closes the store.
    pub async fn close(self: &Arc<Self>) -> Result<()> {
        let flushed = self.flush_usage().await;
        self.metadata.close().await;
        flushed
    }

    pub fn now(&self) -> Timestamp {
        self.clock.now()
    }

    pub fn data_dir(&self) -> &std::path::Path {
        self.directory.path()
    }

    /// A number that no one has had before. On one gateway each is above the last.
    pub async fn new_id(&self) -> Result<u64> {
        Ok(self.ids.next().await?)
    }
}
