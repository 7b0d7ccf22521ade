//! An installation and its prefix name each other, so that neither is paired with a stranger.
//!
//! Two installations in one prefix would overwrite and sweep each other's blobs.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use futures_util::TryStreamExt;
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt, PutMode};

use super::client::{Clients, Dialect};
use super::remote::Remote;
use super::{S3Location, S3Store, describe, dialect};
use crate::{Check, Commit, Error, Key, Metadata, Result, Space};

const MARKER: &str = "weirgate-installation";
const DEADLINE: Duration = Duration::from_secs(30);

pub fn location_key() -> Key {
    Key::new(Space::System).text("blob-store")
}

pub fn installation_key() -> Key {
    Key::new(Space::System).text("installation")
}

/// The S3 store that an installation keeps its blobs in, if it does.
pub async fn location(metadata: &dyn Metadata) -> Result<Option<S3Location>> {
    Ok(metadata.record(&location_key()).await?.map(|(_, location)| location))
}

/// The name of the installation, which is made when it is first needed.
pub async fn installation(metadata: &dyn Metadata) -> Result<String> {
    let key = installation_key();
    loop {
        if let Some((_, id)) = metadata.record::<u64>(&key).await? {
            return Ok(format!("{id:016x}"));
        }
        let mut commit = Commit { checks: vec![Check::Version(key.clone(), None)], ..Commit::default() };
        commit.put(key.clone(), &random());
        match metadata.commit(commit).await {
            Ok(()) | Err(Error::Conflict) => {}
            Err(error) => return Err(error),
        }
    }
}

/// The standard library seeds each hasher from the system's randomness.
fn random() -> u64 {
    RandomState::new().hash_one(())
}

/// What a start learns from a store.
#[derive(Debug, Clone)]
pub struct Probe {
    owner: String,
    client: Arc<dyn ObjectStore>,
    dialect: Dialect,
}

impl S3Store {
    /// Asks now what opening an installation would ask, so that a slow store does not draw that out.
    pub async fn probed(self) -> Result<Self> {
        Ok(Self { probe: Some(probe(&self, None, false).await?.into()), ..self })
    }
}

/// Reaches a prefix that is the installation's. With `may_claim`, an empty one becomes so.
pub async fn connect(store: &S3Store, metadata: &dyn Metadata, may_claim: bool) -> Result<Arc<Remote>> {
    let id = installation(metadata).await?;
    let Probe { client, dialect, .. } = match store.probe.clone().filter(|probe| probe.owner == id) {
        Some(probe) => *probe,
        None => probe(store, Some(&id), may_claim).await?,
    };
    Ok(Remote::new(client, dialect.integrity, id))
}

/// Without `id`, the prefix may be any installation's.
async fn probe(store: &S3Store, id: Option<&str>, may_claim: bool) -> Result<Probe> {
    let clients = Clients::new(store)?;
    let steps = async {
        let failed = |error| format!("cannot be used: {}", describe(&error));
        let basic = clients.make(Dialect::PLAIN).map_err(failed)?;
        let owner = match (owner(&*basic).await.map_err(failed)?, id) {
            (None, Some(id)) if may_claim => claim(&*basic, id).await.map_err(failed)?,
            (None, _) => return Err(format!("has lost its {MARKER}; is --blobs-endpoint the right store?")),
            (owner, _) => owner,
        };
        let owner = match owner {
            Some(owner) if id.is_none_or(|id| owner == id) => owner,
            Some(_) => return Err("belongs to another installation; give each its own prefix".into()),
            None => return Err("holds other objects; give an empty prefix".into()),
        };
        let (client, dialect) =
            dialect::find(&clients, &format!("trial-{:016x}", random())).await.map_err(failed)?;
        Ok(Probe { owner, client, dialect })
    };
    let outcome = tokio::time::timeout(DEADLINE, steps).await.unwrap_or(Err("does not answer".into()));
    outcome.map_err(|why| Error::Unusable(format!("{} at {} {why}", store.location, store.endpoint)))
}

/// The installation that the prefix's marker names.
pub async fn owner(store: &dyn ObjectStore) -> object_store::Result<Option<String>> {
    short_text(store, MARKER).await
}

pub async fn short_text(store: &dyn ObjectStore, name: &str) -> object_store::Result<Option<String>> {
    match store.get_range(&Path::from(name), 0..64).await {
        Ok(text) => Ok(Some(String::from_utf8_lossy(&text).trim().into())),
        Err(object_store::Error::NotFound { .. }) => Ok(None),
        Err(error) => Err(error),
    }
}

/// Marks the prefix if it is empty, and gives its owner afterwards: another start may have been quicker.
async fn claim(store: &dyn ObjectStore, id: &str) -> object_store::Result<Option<String>> {
    let marker = Path::from(MARKER);
    let text = format!("{id}\n");
    if store.list(None).try_next().await?.is_none()
        && store.put_opts(&marker, text.clone().into(), PutMode::Create.into()).await.is_err()
        && owner(store).await?.is_none()
    {
        // Not every store has conditional writes.
        store.put(&marker, text.into()).await?;
    }
    owner(store).await
}
