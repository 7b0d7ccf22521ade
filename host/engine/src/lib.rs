//! What the gateway does: users, buckets, objects, quotas, rates, metering and background work.
//!
//! Every protocol and every plugin calls this one engine, so each rule exists once. It knows
//! nothing of HTTP or WebAssembly, and it does not decide who may call what.
//!
//! [`Engine`] hands out one service for each subject, as in `engine.objects()`. A change that has several
//! steps goes through a [`Txn`]. Each folder calls only those before it in this list: `txn`, `crypto`,
//! `cluster`, `storage`, `usage`, `accounts`, `quotas`, `buckets`, `rates`, `outbox`, `objects`, `admin`, `raw`.
//! `reach`, `resellers` and `triggers` are rules of the transaction itself, which every folder passes through.

mod accounts;
mod admin;
mod audit;
mod buckets;
mod cache;
mod clock;
mod cluster;
mod crypto;
mod error;
mod finish;
mod format;
mod health;
mod jobs;
mod keys;
mod markers;
mod objects;
mod outbox;
mod plugins;
mod quotas;
pub mod random;
mod rates;
pub mod raw;
mod reach;
mod resellers;
mod server_logs;
mod services;
mod settings;
mod storage;
mod stride;
mod task_runner;
mod tasks;
mod triggers;
mod txn;
mod usage;

use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock, Weak};

pub use accounts::{Accounts, IamTotals, KeyPair, KeyUse, LocalAccess, Relation, Restriction, Signer};
pub use admin::{PurgeTarget, Scope};
pub use audit::Audit;
pub use buckets::{Buckets, OwnedBucket};
pub use clock::Time;
pub use cluster::{Cluster, Handover, Vacated};
pub use crypto::sealing::{MasterKey, Sealer, Secrets};
pub use crypto::{Crypto, CustomerKey, DataKey, KeyChoice, KeyService, PlainKey};
pub use error::{Error, Result};
pub use finish::finish;
pub use format::Format;
use futures_util::future::BoxFuture;
pub use health::{Health, HealthMonitor, Problem, ProblemKind};
pub use jobs::{Jobs, Retention};
pub use objects::{
    AnnouncedVersion, ChosenPart, Completion, Condition, Deleted, Deletion, ListQuery, Listed, MayRead,
    ObjectReader, Objects, Page, Plan, ReadTarget, Received, UploadWriter, VersionEntry, Whole,
};
pub use outbox::{DeliveryOutcome, Destination, Outbox, Overtaker, Queued};
pub use quotas::{QuotaSetting, Quotas};
pub use rates::{Direction, LimitsSetting, Parties, Rate, Rates, Shaper};
pub use resellers::ResellerTotals;
pub use server_logs::{LogBatch, LogDestination, ServerLogs};
pub use settings::{Config, Source};
pub use storage::Storage;
pub use task_runner::Tasks;
pub use triggers::{
    AdminChange, Due, GuardedUpload, Judges, PluginQueue, Proposal, QueueCounts, Triggers, Verdict, Waiting,
};
pub use txn::{Attempt, ChangeObserver, Txn};
pub use usage::{BILLING_LEDGER, Usage};
use weirgate_model::lifecycle::Day;
use weirgate_model::{Clock, SystemClock, Timestamp};
pub use weirgate_store::{Authorities, PostgresUrl, S3Endpoint, S3Location, S3Store};
use weirgate_store::{
    BlobStore, Coordination, DataDir, Database, FileSystem, Identity, Ids, Metadata, OsFileSystem,
};

pub struct Options {
    pub data_dir: PathBuf,
    /// What the data directory is on.
    pub file_system: Arc<dyn FileSystem>,
    /// Without one, the metadata is in the data directory.
    pub metadata: Option<PostgresUrl>,
    /// Without one, object data is kept in the data directory.
    pub blobs: Option<S3Store>,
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
    /// Leaves the format in use as it is, so that the release before can still open the installation.
    pub keep_format: bool,
    /// Another process has just vacated the data directory, and runs on until [`Handover::see_off_predecessor`] returns.
    pub takes_over: bool,
    pub clock: Arc<dyn Clock>,
}

impl Options {
    pub fn new(data_dir: impl Into<PathBuf>) -> Self {
        Self {
            data_dir: data_dir.into(),
            file_system: Arc::new(OsFileSystem),
            metadata: None,
            blobs: None,
            master_key: None,
            key_service: None,
            usage_period: 1800,
            lifecycle_day: Day::REAL,
            min_free_bytes: 0,
            reserved_name: None,
            keep_format: false,
            takes_over: false,
            clock: Arc::new(SystemClock),
        }
    }
}

pub struct Engine {
    this: Weak<Self>,
    metadata: Arc<dyn Metadata>,
    coordination: Arc<dyn Coordination>,
    identity: Identity,
    plugin_changes: tokio::sync::watch::Sender<()>,
    blobs: Arc<dyn BlobStore>,
    ids: Arc<dyn Ids>,
    clock: Arc<dyn Clock>,
    trusted_clock: Arc<clock::TrustedClock>,
    lifecycle_day: Day,
    min_free_bytes: u64,
    reserved_name: Option<String>,
    keep_format: bool,
    format_notice: format::Notice,
    /// Set once this process has read them from the audit log, under format 1.
    earlier_deletions: tokio::sync::OnceCell<()>,
    cache: cache::Cache,
    master_key: MasterKey,
    sealer: Sealer,
    key_service: Option<Arc<dyn KeyService>>,
    reservations: quotas::Reservations,
    rates: Arc<rates::Limiter>,
    recent_keys: accounts::RecentKeys,
    meter: usage::Meter,
    server_logs: ServerLogs,
    change_observer: OnceLock<ChangeObserver>,
    judges: OnceLock<Box<dyn Judges>>,
    pins: storage::Pins,
    held_expiries: objects::HeldExpiries,
    failed_blobs: storage::FailedBlobs,
    are_writes_failing: AtomicBool,
    last_health: health::LastHealth,
    directory: DataDir,
}

impl Engine {
    /// Opens the data directory. Background work waits for [`Jobs::start`].
    pub fn open(options: Options) -> BoxFuture<'static, Result<Arc<Self>>> {
        Box::pin(async move {
            markers::refuse_backup_folder(&options.data_dir)?;
            let path = options.data_dir.clone();
            let (directory, database) =
                Database::open(options.file_system.clone(), &path, options.metadata.as_ref()).await?;
            let advice = database.metadata.damage_advice();
            Self::on_stores(directory, database, options).await.map_err(|error| match (error, advice) {
                (Error::Storage(cause), Some(advice)) => DataDir::explain(&path, cause, advice).into(),
                (other, _) => other,
            })
        })
    }

    async fn on_stores(directory: DataDir, database: Database, options: Options) -> Result<Arc<Self>> {
        let Database { metadata, coordination } = database.clone();
        if options.takes_over {
            coordination.handover().begin_as_successor();
        }
        markers::refuse_unfinished_restore(&*metadata, directory.path()).await?;
        markers::refuse_unfinished_migration(&*metadata).await?;
        let identity =
            coordination.identify(&directory, u64::from_le_bytes(random::bytes()) | 1 << 63).await?;
        let (master_key, sealer) = crypto::sealing::open(&*metadata, &directory, options.master_key).await?;
        let trusted_clock = clock::TrustedClock::open(&*metadata, options.clock.clone()).await?;
        weirgate_store::notice_rollback(&directory, &*metadata, &*trusted_clock).await?;
        let ids = coordination.open_ids().await?;
        let store = options.blobs.as_ref();
        let blobs =
            weirgate_store::open_blobs(&directory, store, &database, ids.clone(), trusted_clock.clone())
                .await?;
        let engine = Arc::new_cyclic(|this| Self {
            this: this.clone(),
            blobs,
            meter: usage::Meter::new(options.usage_period),
            coordination,
            identity,
            plugin_changes: tokio::sync::watch::Sender::new(()),
            metadata,
            ids,
            clock: options.clock,
            trusted_clock,
            lifecycle_day: options.lifecycle_day,
            min_free_bytes: options.min_free_bytes,
            reserved_name: options.reserved_name,
            keep_format: options.keep_format,
            format_notice: format::Notice::default(),
            earlier_deletions: tokio::sync::OnceCell::new(),
            cache: cache::Cache::default(),
            master_key,
            sealer,
            key_service: options.key_service,
            reservations: quotas::Reservations::default(),
            rates: Arc::default(),
            server_logs: ServerLogs::default(),
            change_observer: OnceLock::new(),
            judges: OnceLock::new(),
            recent_keys: Default::default(),
            pins: storage::Pins::default(),
            held_expiries: objects::HeldExpiries::default(),
            failed_blobs: storage::FailedBlobs::default(),
            are_writes_failing: AtomicBool::new(false),
            last_health: health::LastHealth::default(),
            directory,
        });
        engine.format().refuse_newer().await?;
        cluster::join(&engine).await?;
        Ok(engine)
    }

    /// Writes out the counters and closes the store.
    pub fn close(self: &Arc<Self>) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            let flushed = self.usage().flush_usage().await;
            if let Err(error) = self.accounts().store_key_uses(true).await {
                tracing::warn!(%error, "the latest uses of access keys could not be stored");
            }
            self.storage().keep_failed_reads().await;
            self.metadata.close().await;
            flushed
        })
    }

    /// For work that outlives its caller.
    pub(crate) fn shared(&self) -> Arc<Self> {
        self.this.upgrade().expect("an engine that is borrowed is still in its Arc")
    }

    pub fn now(&self) -> Timestamp {
        self.clock.now()
    }

    pub fn data_dir(&self) -> &std::path::Path {
        self.directory.path()
    }

    /// A number that no one has had before. Each is above the last.
    pub async fn new_id(&self) -> Result<u64> {
        Ok(self.ids.next().await?)
    }
}
