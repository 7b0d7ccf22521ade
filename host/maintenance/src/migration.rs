//! Moving a stopped installation's objects to an S3 store, its metadata to PostgreSQL, or both.
//!
//! All is copied and verified before anything switches over. Until then the data directory works as it
//! did, and a migration that is run again goes on from what is there.

use std::cell::Cell;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use weirgate_model::{Invalid, Record};
use weirgate_store::{
    Blobs, Check, Commit, Copied, DataDir, Ids, KeyRange, Metadata, PostgresStore, PostgresUrl, S3Store,
    mirror,
};

use crate::backup::{self, Event};
use crate::{Error, Options, Result, cluster, format, keys};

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

pub(crate) async fn refuse_unfinished(metadata: &dyn Metadata) -> Result<()> {
    match metadata.get(&keys::migration()).await? {
        Some(_) => Err(refusal("holds a migration that was not finished; run `weirgate migrate` again")),
        None => Ok(()),
    }
}

/// Takes the installation in the data directory of `options` to the back ends that they name.
pub async fn migrate(options: &Options, tell: &dyn Fn(Event)) -> Result<Migrated> {
    Invalid::unless(options.metadata.is_some() || options.blobs.is_some(), || {
        "give --metadata, --blobs or both".into()
    })?;
    let (files, path, url) = (options.file_system.clone(), &options.data_dir, options.metadata.as_ref());
    let has_moved = DataDir::is_without_metadata(&*files, path)?;
    let (directory, source) = cluster::open_metadata(files, path, url.filter(|_| has_moved)).await?;
    backup::refuse_half_restored(&*source, path).await?;
    let gateway = source.record::<u64>(&keys::first_gateway()).await?.map(|(_, id)| id);
    let own = directory.gateway_id()?;
    let gateway = gateway
        .filter(|first| own.is_none_or(|own| own == *first))
        .ok_or_else(|| refusal("was not set up by the gateway of this data directory"))?;
    if has_moved {
        finish(&*source).await?;
    }
    // Before the long part, so that a database which will not do is refused at once.
    let target = match url.filter(|_| !has_moved) {
        Some(url) => Some(claim(url, gateway).await?),
        None => None,
    };

    let (mut switch, mut migrated) = (Commit::default(), Migrated { blobs: None, records: None });
    if let Some(store) = &options.blobs
        && !Blobs::are_in(&*source, &store.location).await?
    {
        cluster::refuse_running(&*source).await?;
        migrated.blobs = Some(copy_blobs(&directory, &source, store, options, tell).await?);
        Blobs::switch_to(&store.location, &mut switch);
    }
    match target {
        Some(target) => {
            migrated.records = Some(copy_records(&*source, &*target, tell).await?);
            switch.put(keys::migration(), &Unfinished { gateway, is_verified: true });
            target.commit(switch).await?;
            // In this order there is no moment at which both copies would start.
            directory.set_gateway_id(gateway)?;
            finish(&*target).await?;
            target.close().await;
        }
        None if switch.changes_nothing() => {}
        None => source.commit(switch).await?,
    }
    source.close().await;
    Ok(migrated)
}

/// Opens a database that is empty, or that has an earlier attempt of the same gateway's.
async fn claim(url: &PostgresUrl, gateway: u64) -> Result<Arc<dyn Metadata>> {
    let target: Arc<dyn Metadata> = Arc::new(PostgresStore::open(url).await?);
    let check = match target.record::<Unfinished>(&keys::migration()).await? {
        Some((version, earlier)) if earlier.gateway == gateway => {
            Check::Version(keys::migration(), Some(version))
        }
        _ => Check::Empty(KeyRange::all()),
    };
    let mut commit = Commit { checks: vec![check], ..Commit::default() };
    commit.put(keys::migration(), &Unfinished { gateway, is_verified: false });
    // A gateway that is starting on it at this moment then fails to make it its own.
    commit.put(keys::first_gateway(), &gateway);
    match target.commit(commit).await {
        Err(weirgate_store::Error::Conflict) => {
            Err(refusal("holds an installation already; give an empty schema"))
        }
        outcome => Ok(outcome.map(|()| target)?),
    }
}

async fn copy_blobs(
    directory: &DataDir,
    metadata: &Arc<dyn Metadata>,
    store: &S3Store,
    options: &Options,
    tell: &dyn Fn(Event),
) -> Result<Copied> {
    let ids = Arc::new(Ids::open(metadata.clone()).await?);
    let volumes = Blobs::open(directory, metadata.clone(), ids, options.clock.clone()).await?;
    tell(Event::Total(volumes.census(&*metadata.snapshot().await?).await?.bytes));
    let done = |bytes| tell(Event::Bytes(bytes));
    match volumes.copy_to(store, metadata, options.clock.clone(), &done).await {
        Err(error) if error.is_damage() => Err(Error::unusable(format!(
            "{error}; start the gateway as before, and delete or replace what `weirgate check` names"
        ))),
        outcome => Ok(outcome?),
    }
}

/// Answers with their number.
async fn copy_records(source: &dyn Metadata, target: &dyn Metadata, tell: &dyn Fn(Event)) -> Result<u64> {
    let (snapshot, records) = (source.snapshot().await?, Cell::new(0));
    mirror(&*snapshot, target, &keys::migration(), &|more| tell(Event::Records(more))).await?;
    match mirror(&*snapshot, target, &keys::migration(), &|more| records.set(records.get() + more)).await? {
        0 => Ok(records.get()),
        wrong => Err(refusal(&format!("did not give {wrong} records back as they were written"))),
    }
}

/// Lets gateways start on the database, once the data directory has been tied to it.
async fn finish(database: &(dyn Metadata + 'static)) -> Result<()> {
    match database.record::<Unfinished>(&keys::migration()).await? {
        Some((_, Unfinished { is_verified: true, .. })) => {
            // The records keep their format, so the database has to keep out the releases that cannot read it.
            if let Some((cluster, (_, format))) =
                database.cluster().zip(database.record::<u64>(&format::key()).await?)
                && !cluster.raise_format(format as u8).await?
            {
                return Err(refusal("is in use by a gateway of an earlier release"));
            }
            let mut commit = Commit::default();
            commit.delete(keys::migration());
            Ok(database.commit(commit).await?)
        }
        Some(_) => Err(refusal("is not the one that this data directory was migrated to")),
        None => Ok(()),
    }
}

fn refusal(why: &str) -> Error {
    Error::unusable(format!("the database {why}"))
}
