//! The holds by which running backups keep the garbage collector from their blobs.
//!
//! A hold is committed before the backup's snapshot is taken, and the collector looks for holds after it has read
//! its queue. So whatever it still deletes was garbage in the snapshot, and is not asked for.

use serde::{Deserialize, Serialize};
use weirgate_model::bounds::CLOCK_JUMP_SECONDS;
use weirgate_model::{Record, Timestamp};

use super::Storage;
use crate::{Result, keys};

#[derive(Serialize, Deserialize)]
pub struct BackupHold {
    /// The second at which it lapses.
    pub until: u64,
    /// Names an archive that has no lock of its own.
    #[serde(with = "weirgate_model::Since::<2>")]
    pub archive: Option<String>,
}

impl Record for BackupHold {}

impl BackupHold {
    /// One that ends further ahead than a renewal reaches was made by a wrong clock.
    pub fn is_in_force(&self, now: Timestamp) -> bool {
        (1..=CLOCK_JUMP_SECONDS).contains(&self.until.saturating_sub(now.seconds()))
    }
}

impl Storage<'_> {
    /// Deletes the holds that have lapsed, and counts the rest.
    pub(crate) async fn count_backup_holds(self) -> Result<usize> {
        let mut txn = self.0.begin();
        let mut count = 0;
        for (key, _) in txn.scan::<BackupHold>(&keys::backup_holds().range(), usize::MAX).await? {
            match txn.get::<BackupHold>(&key).await? {
                Some(hold) if hold.is_in_force(self.0.now()) => count += 1,
                _ => txn.delete(key),
            }
        }
        // A conflict is a renewal.
        Ok(if txn.try_commit().await? { count } else { count + 1 })
    }
}
