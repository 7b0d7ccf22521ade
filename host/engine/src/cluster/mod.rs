//! Being one of several gateways: opening the shared metadata, and keeping in step with the others.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, Weak};
use std::task::Poll;
use std::time::Duration;

use tokio::sync::watch;
use weirgate_store::{
    Check, Commit, DataDir, FileSystem, Key, Member, Metadata, PostgresStore, PostgresUrl, Space,
};

use crate::{Engine, Error, Result, keys, migration, random};

/// Opens the data directory, and the metadata in it or, given a URL, in PostgreSQL.
pub(crate) async fn open_metadata(
    files: Arc<dyn FileSystem>,
    path: &std::path::Path,
    url: Option<&PostgresUrl>,
) -> Result<(DataDir, Arc<dyn Metadata>)> {
    let Some(url) = url else {
        let (directory, metadata) = DataDir::open(files, path)?;
        return Ok((directory, Arc::new(metadata)));
    };
    let directory = DataDir::open_without_metadata(files, path)?;
    Ok((directory, Arc::new(PostgresStore::open(url).await?)))
}

/// For work that no gateway may run beside. The data directory's lock only keeps out its own.
pub(crate) async fn refuse_running(metadata: &dyn Metadata) -> Result<()> {
    match metadata.cluster() {
        Some(cluster) if !cluster.is_alone().await? => {
            Err(Error::unusable("a gateway is running on this database; stop them all first".into()))
        }
        _ => Ok(()),
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Identity {
    pub gateway: u64,
    /// The id of the first gateway.
    pub installation: u64,
}

impl Identity {
    pub async fn find(metadata: &dyn Metadata, directory: &DataDir) -> Result<Self> {
        let (key, known) = (keys::first_gateway(), directory.gateway_id()?);
        let own = known.unwrap_or_else(|| u64::from_le_bytes(random::bytes()) | 1 << 63);
        let is_shared = metadata.cluster().is_some();
        migration::refuse_unfinished(metadata).await?;
        if is_shared && known.is_none() {
            directory.set_gateway_id(own)?;
        }
        loop {
            if let Some((_, installation)) = metadata.record(&key).await? {
                return Ok(Self { gateway: if is_shared { own } else { installation }, installation });
            }
            // Starting empty would make every blob look like an orphan.
            if is_shared && directory.has_volumes()? {
                return Err(Error::unusable(format!(
                    "the data directory {} holds objects that this database does not know; check --metadata",
                    directory.path().display()
                )));
            }
            let mut commit = Commit { checks: vec![Check::Version(key.clone(), None)], ..Commit::default() };
            commit.put(key.clone(), &own);
            match metadata.commit(commit).await {
                Ok(()) | Err(weirgate_store::Error::Conflict) => {}
                Err(error) => return Err(error.into()),
            }
        }
    }
}

impl Engine {
    /// Comes last in a start, so that a gateway which is refused never counts as one of the cluster.
    pub(crate) async fn join_cluster(self: &Arc<Self>) -> Result<()> {
        let Some(cluster) = &self.cluster else { return Ok(()) };
        let Identity { gateway, installation } = self.identity;
        let is_only_one = async || Ok::<_, Error>(self.handover.is_shared() || cluster.is_alone().await?);
        if !self.blobs.is_shared() && (gateway != installation || !is_only_one().await?) {
            return Err(Error::unusable(
                "this database belongs to another gateway, which keeps the objects in its own data directory; \
                 several gateways need an S3 store, in --blobs"
                    .into(),
            ));
        }
        let member: Weak<Self> = Arc::downgrade(self);
        Ok(cluster.join(member, self.format_allowed().await?).await?)
    }

    /// Tells this gateway apart in usage reports and request ids.
    pub fn gateway_id(&self) -> u64 {
        self.identity.gateway
    }

    /// The same on every gateway of a cluster.
    pub fn installation_id(&self) -> u64 {
        self.identity.installation
    }

    /// Changes whenever another process may have changed a plugin's record.
    pub fn plugin_changes(&self) -> watch::Receiver<()> {
        self.plugin_changes.subscribe()
    }

    /// How many other gateways are running. During an upgrade in place, the other process is one.
    pub(crate) fn peers(&self) -> u64 {
        self.cluster.as_ref().map_or(self.handover.is_shared().into(), |cluster| cluster.peers())
    }

    /// Whether this process may do background work now.
    pub fn is_worker(&self) -> bool {
        let is_paused = self.pauses_for_handover() && self.handover.is_shared();
        !is_paused && self.cluster.as_ref().is_none_or(|cluster| cluster.has_lease())
    }

    /// Starts `work` once this process may do background work. `None` if it had to stop meanwhile.
    pub(crate) async fn as_worker<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        if !self.pauses_for_handover() {
            return self.with_lease(work).await;
        }
        self.handover.until_shared_is(false).await;
        tokio::select! {
            biased;
            () = self.handover.until_shared_is(true) => None,
            outcome = self.with_lease(work) => outcome,
        }
    }

    /// Starts `work` once this gateway has the lease on background work. `None` if it lost it meanwhile.
    async fn with_lease<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let Some(cluster) = &self.cluster else { return Some(work.await) };
        let until = |wanted: bool| async move {
            let mut works = cluster.works();
            drop(works.wait_for(|works| *works == wanted).await);
        };
        while !cluster.has_lease() {
            until(true).await;
            // After a pause, the last heartbeat still says so though the lease has run out.
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        let mut work = pin!(work);
        let while_leased = poll_fn(|context| {
            if cluster.has_lease() { work.as_mut().poll(context).map(Some) } else { Poll::Ready(None) }
        });
        tokio::select! {
            biased;
            () = until(false) => None,
            outcome = while_leased => outcome,
        }
    }
}

impl Member for Engine {
    fn forget(&self, keys: Option<&[Key]>) {
        match keys {
            Some(keys) => self.cache.forget(keys),
            None => self.cache.forget_all(),
        }
        if keys.is_none_or(|keys| keys.iter().any(|key| key.is_in(Space::Plugin))) {
            self.plugin_changes.send_replace(());
        }
    }
}
