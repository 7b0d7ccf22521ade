//! Looking after a whole installation: check, scrub and repair, backup and restore, migration, salvage, and
//! changing the master key.
//!
//! [`Maintenance`] is the part that runs inside a gateway, and the free functions are for commands. This is the only
//! crate that may use [`weirgate_engine::raw`]. It knows nothing of HTTP.

pub mod backup;
mod check;
mod damage;
mod migration;
mod offline;
mod progress;
mod rotation;
mod salvage;

use std::sync::Arc;
use std::time::Duration;

use weirgate_engine::{Engine, Jobs};

use backup::{Backups, Restores};
pub use check::{Checks, Finding, Kind, Scrub, ScrubPass, ScrubStatus, Step};
pub use migration::{Migrated, migrate};
pub use progress::Event;
pub use rotation::{Rotation, rotate_master_key};
pub use salvage::{Salvaged, salvage};
pub use weirgate_store::Copied;

/// The maintenance of a running gateway. A process has one, since it holds the backups and restores under way.
pub struct Maintenance {
    checks: Checks,
    backups: Backups,
    restores: Restores,
}

impl Maintenance {
    pub fn new(engine: Arc<Engine>) -> Arc<Self> {
        Arc::new(Self {
            checks: Checks::new(engine.clone()),
            backups: Backups::new(engine.clone()),
            restores: Restores::new(engine),
        })
    }

    pub fn checks(&self) -> &Checks {
        &self.checks
    }

    pub fn backups(&self) -> &Backups {
        &self.backups
    }

    pub fn restores(&self) -> &Restores {
        &self.restores
    }

    /// Adds the periodic work to `jobs`. With a rate of 0, there is no scrub.
    pub fn start_jobs(self: &Arc<Self>, jobs: &mut Jobs, scrub: Scrub) {
        jobs.every("overhead", Duration::from_secs(5), |engine| async move {
            Checks::new(engine).count_old_overhead().await
        });
        if scrub.bytes_per_second > 0 {
            jobs.every("scrub", Duration::from_secs(1), move |engine| async move {
                Checks::new(engine).scrub(scrub).await
            });
        }
        let maintenance = self.clone();
        jobs.everywhere("idle restores", Duration::from_secs(60), move |_| {
            maintenance.restores.end_idle();
            std::future::ready(Ok(()))
        });
    }
}
