//! Moving a stopped installation's objects to an S3 store, its metadata to PostgreSQL, or both.
//!
//! All is copied and verified before anything switches over. Until then the data directory works as it
//! did, and a migration that is run again goes on from what is there.

use std::cell::Cell;

use serde::{Deserialize, Serialize};
use weirgate_engine::raw::{self, keys};
use weirgate_engine::{Error, Options, Result};
use weirgate_model::{Invalid, Record};
use weirgate_store::{
    BlobStore, Check, Commit, Copied, DataDir, Database, DiskBlobs, Identity, KeyRange, Metadata,
    PostgresUrl, S3Store, copy_to_s3, mirror,
};

use crate::Event;
use crate::offline::refuse_running;

/// Each is `None` if it was not asked for, or was in its place already.
#[derive(Debug)]
pub struct Migrated {
    pub blobs: Option<Copied>,
    pub records: Option<u64>,
}

/// In the database, for as long as no gateway may start on it.
#[derive(Serialize, Deserialize)]
struct Unfinished {
    /// Of the data directory that is being copied.
    gateway: u64,
    is_verified: bool,
}

impl Record for Unfinished {}

/// Takes the installation in the data directory of `options` to the back ends that they name.
pub async fn migrate(options: &Options, report: &dyn Fn(Event)) -> Result<Migrated> {
    Invalid::unless(options.metadata.is_some() || options.blobs.is_some(), || {
        "give --metadata, --blobs or both".into()
    })?;
    let files = options.file_system.clone();
    let path = &options.data_dir;
    let url = options.metadata.as_ref();
    let has_moved = DataDir::is_without_metadata(&*files, path)?;
    let (directory, source) = Database::open(files, path, url.filter(|_| has_moved)).await?;
    raw::refuse_unfinished_restore(&*source.metadata, path).await?;
    let gateway = source.metadata.record::<u64>(&Identity::installation_key()).await?.map(|(_, id)| id);
    let own = directory.gateway_id()?;
    let gateway = gateway
        .filter(|first| own.is_none_or(|own| own == *first))
        .ok_or_else(|| refusal("was not set up by the gateway of this data directory"))?;
    if has_moved {
        finish(&source).await?;
    }
    // Before the long part, so that a database which will not do is refused at once.
    let target = match url.filter(|_| !has_moved) {
        Some(url) => Some(claim(url, gateway).await?),
        None => None,
    };

    let mut switch = Commit::default();
    let mut migrated = Migrated { blobs: None, records: None };
    if let Some(store) = &options.blobs
        && !store.location.is_in_use(&*source.metadata).await?
    {
        refuse_running(&source).await?;
        migrated.blobs = Some(copy_blobs(&directory, &source, store, options, report).await?);
        store.location.put_in_use(&mut switch);
    }
    match target {
        Some(target) => {
            migrated.records = Some(copy_records(&*source.metadata, &*target.metadata, report).await?);
            switch.put(keys::migration(), &Unfinished { gateway, is_verified: true });
            target.metadata.commit(switch).await?;
            // In this order there is no moment at which both copies would start.
            directory.set_gateway_id(gateway)?;
            finish(&target).await?;
            target.metadata.close().await;
        }
        None if switch.changes_nothing() => {}
        None => source.metadata.commit(switch).await?,
    }
    source.metadata.close().await;
    Ok(migrated)
}

/// Opens a database that is empty, or that has an earlier attempt of the same gateway's.
async fn claim(url: &PostgresUrl, gateway: u64) -> Result<Database> {
    let target = Database::postgres(url).await?;
    let check = match target.metadata.record::<Unfinished>(&keys::migration()).await? {
        Some((version, earlier)) if earlier.gateway == gateway => {
            Check::Version(keys::migration(), Some(version))
        }
        _ => Check::Empty(KeyRange::all()),
    };
    let mut commit = Commit { checks: vec![check], ..Commit::default() };
    commit.put(keys::migration(), &Unfinished { gateway, is_verified: false });
    // A gateway that is starting on it at this moment then fails to make it its own.
    commit.put(Identity::installation_key(), &gateway);
    match target.metadata.commit(commit).await {
        Err(weirgate_store::Error::Conflict) => {
            Err(refusal("holds an installation already; give an empty schema"))
        }
        outcome => Ok(outcome.map(|()| target)?),
    }
}

async fn copy_blobs(
    directory: &DataDir,
    database: &Database,
    store: &S3Store,
    options: &Options,
    report: &dyn Fn(Event),
) -> Result<Copied> {
    let metadata = &database.metadata;
    let ids = database.coordination.open_ids().await?;
    let volumes = DiskBlobs::open(directory, metadata.clone(), ids.clone(), options.clock.clone()).await?;
    report(Event::Total(volumes.inventory(&*metadata.snapshot().await?).await?.bytes));
    let done = |bytes| report(Event::Bytes(bytes));
    match copy_to_s3(&volumes, store, metadata, ids, options.clock.clone(), &done).await {
        Err(error) if error.is_damage() => Err(Error::unusable(format!(
            "{error}; start the gateway as before, and delete or replace what `weirgate check` names"
        ))),
        outcome => Ok(outcome?),
    }
}

/// Answers with their number.
async fn copy_records(source: &dyn Metadata, target: &dyn Metadata, report: &dyn Fn(Event)) -> Result<u64> {
    let snapshot = source.snapshot().await?;
    let records = Cell::new(0);
    mirror(&*snapshot, target, &keys::migration(), &|more| report(Event::Records(more))).await?;
    match mirror(&*snapshot, target, &keys::migration(), &|more| records.set(records.get() + more)).await? {
        0 => Ok(records.get()),
        wrong => Err(refusal(&format!("did not give {wrong} records back as they were written"))),
    }
}

/// Lets gateways start on the database, once the data directory has been tied to it.
async fn finish(database: &Database) -> Result<()> {
    match database.metadata.record::<Unfinished>(&keys::migration()).await? {
        Some((_, Unfinished { is_verified: true, .. })) => {
            // The records keep their format, so the database has to keep out the releases that cannot read it.
            if let Some((_, format)) = database.metadata.record::<u64>(&raw::format_key()).await?
                && !database.coordination.raise_format(format as u8).await?
            {
                return Err(refusal("is in use by a gateway of an earlier release"));
            }
            let mut commit = Commit::default();
            commit.delete(keys::migration());
            Ok(database.metadata.commit(commit).await?)
        }
        Some(_) => Err(refusal("is not the one that this data directory was migrated to")),
        None => Ok(()),
    }
}

fn refusal(why: &str) -> Error {
    Error::unusable(format!("the database {why}"))
}
