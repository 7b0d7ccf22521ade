//! What a backup, a restore or a migration leaves behind for a starting gateway to find.

use std::path::Path;

use serde::{Deserialize, Serialize};
use weirgate_model::Record;
use weirgate_store::{Key, Metadata};

use crate::{Error, Result, keys};

/// The name of the file that marks a folder or an S3 prefix as a backup.
pub const BACKUP_LABEL: &str = "WEIRGATE-BACKUP";

/// The backup that an installation came from. It may replace that one and its own, and none that the
/// original has made since.
#[derive(Default, Serialize, Deserialize)]
pub struct Origin {
    /// Random, and new with each restore.
    pub lineage: u64,
    pub proof: String,
}

impl Record for Origin {}

impl Origin {
    pub fn key() -> Key {
        keys::system("restored")
    }

    /// The default for an installation that was not restored.
    pub async fn read(metadata: &dyn Metadata) -> Result<Self> {
        Ok(metadata.record(&Self::key()).await?.map(|(_, origin)| origin).unwrap_or_default())
    }
}

/// There from the first commit of a restore to its last.
pub fn restoring_key() -> Key {
    keys::system("restoring")
}

/// A gateway would take a backup's folder for empty, and its `data` for an installation.
pub fn refuse_backup_folder(directory: &Path) -> Result<()> {
    if [directory.to_owned(), directory.join("..")].iter().any(|folder| folder.join(BACKUP_LABEL).exists()) {
        return Err(refusal(
            directory,
            "belongs to a backup; `weirgate restore` makes a data directory of it",
        ));
    }
    Ok(())
}

pub async fn refuse_unfinished_restore(metadata: &dyn Metadata, directory: &Path) -> Result<()> {
    match metadata.get(&restoring_key()).await? {
        Some(_) => {
            Err(refusal(directory, "holds a restore that was not finished; empty it, and restore again"))
        }
        None => Ok(()),
    }
}

pub(crate) async fn refuse_unfinished_migration(metadata: &dyn Metadata) -> Result<()> {
    match metadata.get(&keys::migration()).await? {
        Some(_) => Err(Error::unusable(
            "the database holds a migration that was not finished; run `weirgate migrate` again".into(),
        )),
        None => Ok(()),
    }
}

fn refusal(directory: &Path, why: &str) -> Error {
    Error::unusable(format!("the folder {} {why}", directory.display()))
}
