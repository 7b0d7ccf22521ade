//! Blobs in an S3 store, which any number of gateways may share.

mod address;
mod chunks;
mod claims;
pub(super) mod client;
pub(super) mod dialect;
mod link;
mod ownership;
mod reader;
mod reclaim;
mod sweep;
mod writer;

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use object_store::ObjectStoreExt;
use object_store::path::Path;
use tokio::sync::Semaphore;
use weirgate_model::{BlobId, Clock, bounds};

pub use address::{S3Endpoint, S3Location, S3Store};
pub use ownership::{location, location_key};
pub use reader::Reader;
pub use writer::{Staged, Writer};

use crate::blobs::place::Place;
use crate::{Check, Commit, Error, Key, Metadata, Result, Space};
use link::Link;

/// The memory that an upload holds of its own.
pub const UPLOAD_BYTES: usize = chunks::CHUNK as usize + crate::BLOCK;
/// How many chunks all uploads together may hold beyond one each.
const ALLOWANCE: usize = (bounds::cluster::CHUNKS_AHEAD_BYTES / chunks::CHUNK) as usize;
const PROGRESS: &str = "weirgate-migrated-up-to";

pub struct Remote {
    link: Arc<Link>,
    metadata: Arc<dyn Metadata>,
    clock: Arc<dyn Clock>,
    grace: Duration,
    allowance: Arc<Semaphore>,
    claimed: claims::Claimed,
}

impl Remote {
    /// Opens the installation's store. One that has no blobs yet adopts `store` for good.
    pub async fn open(
        store: &S3Store,
        metadata: Arc<dyn Metadata>,
        clock: Arc<dyn Clock>,
    ) -> Result<Arc<Self>> {
        let index = Key::new(Space::Blob).range();
        loop {
            // In this order, a blob that another gateway has just put into the store is not taken for a file.
            let has_blobs = !metadata.records::<Place>(&index, 1).await?.is_empty();
            match location(&*metadata).await? {
                Some(location) if location == store.location => {
                    return Self::reach(store, metadata, clock, false).await;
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
            if let Some(cluster) = metadata.cluster()
                && !cluster.is_alone().await?
                && location(&*metadata).await?.is_none()
            {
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
        clock: Arc<dyn Clock>,
        may_claim: bool,
    ) -> Result<Arc<Self>> {
        let link = ownership::connect(store, &*metadata, may_claim).await?;
        let allowance = Arc::new(Semaphore::new(ALLOWANCE));
        Ok(Arc::new(Self {
            link,
            metadata,
            clock,
            grace: store.grace,
            allowance,
            claimed: Default::default(),
        }))
    }

    /// The last blob that a migration has copied and verified. The prefix says, so one that was emptied starts over.
    pub async fn migrated_up_to(&self) -> Result<Option<BlobId>> {
        let text = self.link.call(ownership::short_text(&*self.link.store, PROGRESS)).await?;
        Ok(text.and_then(|text| u64::from_str_radix(&text, 16).ok()).map(BlobId))
    }

    pub async fn set_migrated_up_to(&self, id: BlobId) -> Result<()> {
        let (path, text) = (Path::from(PROGRESS), format!("{:016x}\n", id.0));
        self.link.call(self.link.store.put(&path, text.into())).await.map(drop)
    }

    pub fn is_reachable(&self) -> bool {
        self.link.check_present().is_ok()
    }

    /// While the store is away this fails, so that an upload is refused before its body is read.
    pub fn writer(self: &Arc<Self>, id: BlobId) -> Result<Writer> {
        self.link.check_present()?;
        Ok(Writer::new(self.clone(), id))
    }

    pub async fn reader(&self, id: BlobId, range: Range<u64>) -> Result<Reader> {
        Reader::open(self.link.clone(), id, range).await
    }
}

/// Whether a record ties an installation to its prefix, or tells of the chunks there.
pub fn is_placement(key: &Key) -> bool {
    [reclaim::retired_blobs(), sweep::abandoned_blobs(), sweep::unknown_blobs()]
        .into_iter()
        .any(|all| all.range().contains(key))
        || [location_key(), ownership::installation_key(), sweep::swept_key()].contains(key)
}

pub fn elsewhere(location: &S3Location) -> Error {
    Error::Unusable(format!("this installation's object data is in {location}; give --blobs {location}"))
}

/// Some stores answer a bulk delete with an error for each key that is not there, and the client passes that on.
pub(super) fn is_missing(error: &object_store::Error) -> bool {
    matches!(error, object_store::Error::NotFound { .. }) || error.to_string().ends_with("(code: NoSuchKey)")
}

/// The error with its root cause. Of a store's reply only the code is kept: the rest can quote the request.
pub(super) fn describe(error: &object_store::Error) -> String {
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
