//! Whether the gateway is well: what load balancers, `weirgate status` and the metrics all report.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::future::BoxFuture;
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, timeout};
use weirgate_model::bounds::{CLOCK_PROOF_SECONDS, UNKNOWN_DATA_DAYS};
use weirgate_model::{Record, Tally, Timestamp};
use weirgate_store::{Key, Space, VolumeState};

use crate::markers::Origin;
use crate::{Engine, Result, keys};

/// A store that takes longer to answer counts as down.
const STORE_TIMEOUT: Duration = Duration::from_secs(2);
/// An assessment is reused for this long, so that a flood of probes costs next to nothing.
const REUSE: Duration = Duration::from_millis(500);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ProblemKind {
    MetadataDown,
    BlobStoreDown,
    VolumeLost,
    WritesFailing,
    DiskFull,
    Damage,
    MetadataRolledBack,
    ClockJump,
}

impl ProblemKind {
    pub const ALL: [Self; 8] = [
        Self::MetadataDown,
        Self::BlobStoreDown,
        Self::VolumeLost,
        Self::WritesFailing,
        Self::DiskFull,
        Self::Damage,
        Self::MetadataRolledBack,
        Self::ClockJump,
    ];

    /// Whether traffic is better sent to another gateway.
    pub fn stops_service(self) -> bool {
        matches!(self, Self::MetadataDown | Self::BlobStoreDown | Self::VolumeLost)
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Problem {
    pub kind: ProblemKind,
    /// For the operator: it may name paths.
    pub message: String,
}

#[derive(Debug, Clone, Default)]
pub struct Health {
    /// Names the installation, so that a backup can tell that a store is this gateway.
    pub instance: String,
    pub problems: Vec<Problem>,
    pub in_maintenance: bool,
    pub volumes: Vec<VolumeState>,
    /// Objects, records and pages.
    pub damaged: u64,
    pub unknown_bytes: u64,
    /// The moment that the last complete backup shows.
    pub last_backup: Option<Timestamp>,
}

impl Health {
    pub fn has(&self, kind: ProblemKind) -> bool {
        self.problems.iter().any(|problem| problem.kind == kind)
    }

    pub fn can_serve(&self) -> bool {
        !self.problems.iter().any(|problem| problem.kind.stops_service())
    }

    fn add(&mut self, kind: ProblemKind, message: impl Into<String>) {
        self.problems.push(Problem { kind, message: message.into() });
    }
}

#[derive(Default)]
pub(crate) struct LastHealth(tokio::sync::Mutex<Option<(Instant, Arc<Health>)>>);

/// Finds out how the gateway is.
#[derive(Clone, Copy)]
pub struct HealthMonitor<'a>(&'a Engine);

impl Engine {
    pub fn health(&self) -> HealthMonitor<'_> {
        HealthMonitor(self)
    }
}

impl HealthMonitor<'_> {
    /// As of at most half a second ago.
    pub fn recent<'f>(self) -> BoxFuture<'f, Arc<Health>>
    where
        Self: 'f,
    {
        Box::pin(async move {
            let mut last = self.0.last_health.0.lock().await;
            match &*last {
                Some((time, health)) if time.elapsed() < REUSE => health.clone(),
                _ => {
                    let health = Arc::new(self.check().await);
                    last.insert((Instant::now(), health)).1.clone()
                }
            }
        })
    }

    pub fn check<'f>(self) -> BoxFuture<'f, Health>
    where
        Self: 'f,
    {
        Box::pin(async move {
            let mut health = Health { volumes: self.0.blobs.volume_states(), ..Health::default() };
            let is_unreachable = !self.0.coordination.is_reachable();
            match timeout(STORE_TIMEOUT, self.read_health(&mut health)).await {
                _ if is_unreachable => {
                    health.add(ProblemKind::MetadataDown, "The database cannot be reached.")
                }
                Ok(Ok(())) => {}
                Ok(Err(error)) => {
                    health.add(ProblemKind::MetadataDown, format!("The metadata cannot be read: {error}."))
                }
                Err(_) => health.add(ProblemKind::MetadataDown, "The metadata store does not answer."),
            }
            if !self.0.blobs.is_reachable() {
                health.add(
                    ProblemKind::BlobStoreDown,
                    "The S3 store that holds the objects cannot be reached.",
                );
            }
            for volume in health.volumes.clone().iter().filter(|volume| volume.is_lost) {
                let message = format!(
                    "Volume {} is missing or not mounted: there is no {}.",
                    volume.number,
                    volume.marker.display()
                );
                health.add(ProblemKind::VolumeLost, message);
            }
            if self.0.are_writes_failing.load(Ordering::Relaxed) {
                health.add(ProblemKind::WritesFailing, "The metadata cannot be written. The log says why.");
            }
            if self.0.blobs.is_nearly_full() {
                health.add(ProblemKind::DiskFull, "The disk is nearly full, so uploads are refused.");
            }
            health.damaged = health.damaged.max(self.0.metadata.known_damage());
            if health.damaged > 0 {
                let message = format!(
                    "Objects or records that are damaged: at least {}. `weirgate check` names them.",
                    health.damaged
                );
                health.add(ProblemKind::Damage, message);
            }
            if let Some(ahead) = self.0.clock().clock_jump() {
                let message = format!(
                    "The clock is {} days past the last trusted time. Nothing is deleted by the new time until the \
                 gateway has run with it for {} days. If {} is right, run `weirgate clock confirm`.",
                    ahead / 86_400,
                    CLOCK_PROOF_SECONDS / 86_400,
                    self.0.now()
                );
                health.add(ProblemKind::ClockJump, message);
            }
            health
        })
    }

    async fn read_health(self, health: &mut Health) -> Result<()> {
        let mut txn = self.0.begin();
        // A restored copy has another name than its original.
        let origin = Origin::read(&*self.0.metadata).await?;
        health.instance = format!("{:016x}", self.0.cluster().installation_id() ^ origin.lineage);
        health.in_maintenance = txn.in_maintenance().await?;
        health.last_backup = txn.peek::<u64>(&keys::last_backup()).await?.map(Timestamp::from_micros);
        health.damaged = self.0.storage().damage_found().await?.max(self.0.storage().damage_met().await?);
        let is_rolled_back;
        (health.unknown_bytes, is_rolled_back) = self.0.blobs.unknown_data().await?;
        if is_rolled_back && health.unknown_bytes > 0 {
            let message = format!(
                "The metadata has been replaced, and does not know some of the stored data. That is kept for \
                 {UNKNOWN_DATA_DAYS} days, and is served again if the metadata that knows it is put back."
            );
            health.add(ProblemKind::MetadataRolledBack, message);
        }
        Ok(())
    }

    /// The bytes and the objects of all buckets together.
    pub async fn stored(self) -> Result<(u64, u64)> {
        let mut bytes = 0;
        let mut objects = 0;
        let mut add = |_: &[u8], value: &[u8]| {
            let tally = Tally::decode(value)?;
            bytes += tally.bytes;
            objects += tally.objects;
            Ok(std::ops::ControlFlow::Continue(()))
        };
        self.0.metadata.scan(&Key::new(Space::Tally).text("bucket").range(), usize::MAX, &mut add).await?;
        Ok((bytes, objects))
    }

    /// The free space on the disk that takes new objects; with an S3 store, on the data directory's.
    pub fn free_bytes(self) -> Option<u64> {
        match self.0.blobs.volume_states().pop() {
            Some(last) => last.free_bytes,
            None => self.metadata_free_bytes(),
        }
    }

    pub fn metadata_free_bytes(self) -> Option<u64> {
        self.0.directory.disk().capacity(self.0.directory.path()).ok().map(|capacity| capacity.free)
    }
}
