//! Blobs in an S3 store, which any number of gateways may share.

mod address;
mod chunks;
mod claims;
mod client;
mod dialect;
mod ownership;
mod prefix;
mod reader;
mod reclaim;
mod remote;
mod sweep;
mod writer;

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use object_store::ObjectStoreExt;
use object_store::path::Path;
use tokio::sync::Semaphore;
use weirgate_model::{BlobId, Clock, bounds};

pub use address::{S3Endpoint, S3Location, S3Store};
pub use ownership::{location, location_key};
pub use prefix::S3Prefix;

use super::place::{self, Place};
use crate::{
    BlobReader, BlobStore, BlobWriter, Check, Commit, Database, Error, Ids, Inventory, Key, Metadata, Result,
    Snapshot, Space,
};
use reader::Reader;
use remote::Remote;
use writer::Writer;

/// The memory that an upload holds of its own.
const UPLOAD_BYTES: usize = chunks::CHUNK as usize + crate::BLOCK;
/// How many chunks all uploads together may hold beyond one each.
const ALLOWANCE: usize = (bounds::cluster::CHUNKS_AHEAD_BYTES / chunks::CHUNK) as usize;
const PROGRESS: &str = "weirgate-migrated-up-to";

pub struct S3Blobs {
    remote: Arc<Remote>,
    metadata: Arc<dyn Metadata>,
    ids: Arc<dyn Ids>,
    clock: Arc<dyn Clock>,
    grace: Duration,
    allowance: Arc<Semaphore>,
    claimed: claims::Claimed,
}

impl S3Blobs {
    /// Opens the installation's store. One that has no blobs yet adopts `store` for good.
    pub async fn open(
        store: &S3Store,
        database: &Database,
        ids: Arc<dyn Ids>,
        clock: Arc<dyn Clock>,
    ) -> Result<Self> {
        let metadata = database.metadata.clone();
        let index = Key::new(Space::Blob).range();
        loop {
            // In this order, a blob that another gateway has just put into the store is not taken for a file.
            let has_blobs = !metadata.records::<Place>(&index, 1).await?.is_empty();
            match location(&*metadata).await? {
                Some(location) if location == store.location => {
                    return Self::reach(store, metadata, ids, clock, false).await;
                }
                Some(location) => return Err(elsewhere(&location)),
                None if has_blobs => {
                    return Err(Error::Unusable(
                        "this installation's object data is in its data directory; \
                         start without --blobs, or move it with `weirgate migrate`"
                            .into(),
                    ));
                }
                None => {}
            }
            // A gateway that runs without a store would go on writing to its volumes.
            if !database.coordination.is_alone().await? && location(&*metadata).await?.is_none() {
                return Err(Error::Unusable(
                    "another gateway runs on this database without --blobs; stop it first".into(),
                ));
            }
            ownership::connect(store, &*metadata, true).await?;
            let checks = vec![Check::Version(location_key(), None), Check::Empty(index.clone())];
            let mut commit = Commit { checks, ..Commit::default() };
            commit.put(location_key(), &store.location);
            match metadata.commit(commit).await {
                Ok(()) | Err(Error::Conflict) => {}
                Err(error) => return Err(error),
            }
        }
    }

    /// Reaches a prefix, wherever the installation's blobs are now. With `may_claim`, it takes an empty one.
    pub async fn reach(
        store: &S3Store,
        metadata: Arc<dyn Metadata>,
        ids: Arc<dyn Ids>,
        clock: Arc<dyn Clock>,
        may_claim: bool,
    ) -> Result<Self> {
        let remote = ownership::connect(store, &*metadata, may_claim).await?;
        let allowance = Arc::new(Semaphore::new(ALLOWANCE));
        Ok(Self { remote, metadata, ids, clock, grace: store.grace, allowance, claimed: Default::default() })
    }

    /// The last blob that a migration has copied and verified. The prefix says, so one that was emptied starts over.
    pub async fn migrated_up_to(&self) -> Result<Option<BlobId>> {
        let text = self.remote.call(ownership::short_text(&*self.remote.store, PROGRESS)).await?;
        Ok(text.and_then(|text| u64::from_str_radix(&text, 16).ok()).map(BlobId))
    }

    pub async fn set_migrated_up_to(&self, id: BlobId) -> Result<()> {
        let path = Path::from(PROGRESS);
        let text = format!("{:016x}\n", id.0);
        self.remote.call(self.remote.store.put(&path, text.into())).await.map(drop)
    }
}

#[async_trait]
impl BlobStore for S3Blobs {
    fn is_shared(&self) -> bool {
        true
    }

    fn is_reachable(&self) -> bool {
        self.remote.check_reachable().is_ok()
    }

    fn writer_bytes(&self) -> usize {
        UPLOAD_BYTES
    }

    async fn new_id(&self) -> Result<BlobId> {
        self.next_claimed_id().await
    }

    /// While the store is away this fails, so that an upload is refused before its body is read.
    fn writer_for(self: Arc<Self>, id: BlobId) -> Result<BlobWriter> {
        self.remote.check_reachable()?;
        Ok(BlobWriter::new(Writer::new(self, id)))
    }

    async fn reader(&self, id: BlobId, range: Range<u64>) -> Result<BlobReader> {
        Ok(BlobReader::new(Reader::open(self.remote.clone(), id, range).await?))
    }

    async fn length(&self, id: BlobId) -> Result<u64> {
        place::length(&*self.metadata, id).await?.ok_or(Error::BlobGone)
    }

    async fn delete(&self, ids: &[BlobId], commit: Commit) -> Result<()> {
        self.retire(ids, commit).await
    }

    async fn compact(&self) -> Result<()> {
        self.delete_retired().await
    }

    async fn sweep(&self) -> Result<()> {
        self.note_unknown().await?;
        self.delete_long_unknown().await
    }

    /// An S3 store has no volumes or packs, though a migration leaves their tallies.
    async fn inventory(&self, snapshot: &(dyn Snapshot + 'static)) -> Result<Inventory> {
        let mut inventory = Inventory::take(snapshot).await?;
        inventory.tallies.clear();
        Ok(inventory)
    }

    /// A chunk's name follows from the blob's id, so there is nothing to look for.
    async fn reindex(&self, wanted: HashMap<BlobId, u64>) -> Result<()> {
        let mut commit = Commit::default();
        for (id, length) in wanted {
            commit.put(place::index(id), &Place { volume: 0, length, packed: None });
        }
        self.metadata.commit(commit).await
    }
}

/// Whether a record ties an installation to its prefix, or tells of the chunks there.
pub fn is_placement(key: &Key) -> bool {
    if !key.is_in(Space::System) {
        return false;
    }
    [reclaim::retired_blobs(), sweep::abandoned_blobs(), sweep::unknown_blobs()]
        .into_iter()
        .any(|all| all.range().contains(key))
        || [location_key(), ownership::installation_key(), sweep::swept_key()].contains(key)
}

pub fn elsewhere(location: &S3Location) -> Error {
    Error::Unusable(format!("this installation's object data is in {location}; give --blobs {location}"))
}

/// Some stores answer a bulk delete with an error for each key that is not there, and the client passes that on.
fn is_missing(error: &object_store::Error) -> bool {
    matches!(error, object_store::Error::NotFound { .. }) || error.to_string().ends_with("(code: NoSuchKey)")
}

/// The error with its root cause. Of a store's reply only the code is kept: the rest can quote the request.
fn describe(error: &object_store::Error) -> String {
    let text = error.to_string();
    if let Some((head, reply)) = text.split_once('<') {
        let code = reply.split_once("<Code>").and_then(|(_, rest)| rest.split_once('<'));
        return format!("{head}{}", code.map_or("", |(code, _)| code).escape_debug());
    }
    let first: &dyn std::error::Error = error;
    match std::iter::successors(Some(first), |error| error.source()).last().map(ToString::to_string) {
        Some(root) if !text.contains(&root) => format!("{text}: {root}"),
        _ => text,
    }
}
