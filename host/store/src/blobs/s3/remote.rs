//! Requests to the store, and knowing when it is away.
//!
//! A request that fails or is slow has the store probed. If that fails too, and nothing else was answered
//! meanwhile, every request fails at once until a probe passes. A store that is only slow is waited for.
//! It is also probed every two seconds, so that an idle gateway knows.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt, PutPayload};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use weirgate_model::bounds::cluster::{SILENCE_SECONDS, STORE_SECONDS};

use super::client::Integrity;
use super::{describe, is_missing, ownership};
use crate::{Error, Result};

/// A request has the store probed each time it has waited this long, and gives up after `PROBES_PER_REQUEST`.
const PROBE_AFTER: Duration = Duration::from_secs(1);
const PROBES_PER_REQUEST: u32 = STORE_SECONDS;
const PROBE_DEADLINE: Duration = Duration::from_secs(SILENCE_SECONDS);
const PROBE_PAUSE: Duration = Duration::from_millis(250);
const PROBE_EVERY: Duration = Duration::from_secs(2);

pub struct Remote {
    pub store: Arc<dyn ObjectStore>,
    integrity: Integrity,
    /// What the prefix's marker says. A store with another answer is as good as away.
    installation: String,
    away: watch::Sender<bool>,
    probing: AtomicBool,
    answers: AtomicU64,
}

impl Remote {
    pub fn new(store: Arc<dyn ObjectStore>, integrity: Integrity, installation: String) -> Arc<Self> {
        let away = watch::Sender::new(false);
        let remote =
            Arc::new(Self { store, integrity, installation, away, probing: false.into(), answers: 0.into() });
        tokio::spawn(Self::keep_probing(Arc::downgrade(&remote)));
        remote
    }

    /// Succeeds only if the store has got these very bytes.
    pub async fn put(self: &Arc<Self>, path: &Path, payload: PutPayload) -> Result<()> {
        self.call(self.store.put(path, payload.clone())).await?;
        if self.integrity == Integrity::ReadBack {
            let stored = self.call(async { self.store.get(path).await?.bytes().await }).await?;
            let rest = payload.iter().try_fold(&stored[..], |rest, sent| rest.strip_prefix(&sent[..]));
            if !rest.is_some_and(<[u8]>::is_empty) {
                tracing::warn!(%path, "the blob store holds other bytes than it was sent, so the upload fails");
                return Err(unavailable());
            }
        }
        Ok(())
    }

    /// Removing what is already gone succeeds.
    pub async fn remove(self: &Arc<Self>, paths: Vec<Path>) -> Result<()> {
        let mut outcomes = self.store.delete_stream(stream::iter(paths).map(Ok).boxed());
        loop {
            let more = async {
                match outcomes.try_next().await {
                    Err(error) if is_missing(&error) => Ok(true),
                    outcome => outcome.map(|path| path.is_some()),
                }
            };
            if !self.call(more).await? {
                return Ok(());
            }
        }
    }

    pub fn check_reachable(&self) -> Result<()> {
        if *self.away.borrow() { Err(unavailable()) } else { Ok(()) }
    }

    /// The cause of a failure goes to the log only, since it names the store.
    pub async fn call<T>(
        self: &Arc<Self>,
        request: impl Future<Output = object_store::Result<T>>,
    ) -> Result<T> {
        let mut away = self.away.subscribe();
        let gone = async { drop(away.wait_for(|away| *away).await) };
        let too_slow = async {
            for _ in 0..PROBES_PER_REQUEST {
                sleep(PROBE_AFTER).await;
                self.probe_soon();
            }
        };
        let cause = tokio::select! {
            biased;
            () = gone => return Err(unavailable()),
            outcome = request => match outcome {
                Ok(answer) => {
                    self.answers.fetch_add(1, Ordering::Relaxed);
                    return Ok(answer);
                }
                Err(error) => describe(&error),
            },
            () = too_slow => "it took too long".into(),
        };
        tracing::warn!(cause, "a request to the blob store failed");
        self.probe_soon();
        Err(unavailable())
    }

    pub fn probe_soon(self: &Arc<Self>) {
        if !self.probing.swap(true, Ordering::AcqRel) {
            tokio::spawn(Self::probe_until_present(Arc::downgrade(self)));
        }
    }

    async fn keep_probing(remote: Weak<Self>) {
        loop {
            sleep(PROBE_EVERY).await;
            let Some(remote) = remote.upgrade() else { return };
            remote.probe_soon();
        }
    }

    async fn probe_until_present(remote: Weak<Self>) {
        while let Some(remote) = remote.upgrade() {
            let answers = remote.answers.load(Ordering::Relaxed);
            let owner = timeout(PROBE_DEADLINE, ownership::owner(&*remote.store)).await;
            let only_busy = remote.answers.load(Ordering::Relaxed) != answers;
            let present = matches!(&owner, Ok(Ok(Some(owner))) if *owner == remote.installation);
            match owner {
                _ if present => remote.note_present(),
                Ok(Ok(_)) => remote.note_away("the prefix no longer has this installation's marker"),
                _ if only_busy => {}
                Ok(Err(error)) => remote.note_away(&describe(&error)),
                Err(_) => remote.note_away("it does not answer"),
            }
            sleep(PROBE_PAUSE).await;
            if present {
                remote.probing.store(false, Ordering::Release);
                return;
            }
        }
    }

    fn note_present(&self) {
        if self.away.send_if_modified(std::mem::take) {
            tracing::warn!("the blob store is back");
        }
    }

    fn note_away(&self, cause: &str) {
        if !self.away.send_replace(true) {
            tracing::error!(cause, "the blob store is away; requests for data get 503");
        }
    }
}

fn unavailable() -> Error {
    Error::Unavailable("the store of object data is not available; try again later".into())
}
