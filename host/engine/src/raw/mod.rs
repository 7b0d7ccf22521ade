//! The stores and records under the engine's rules. Only `weirgate-maintenance` and tests may use this module.
//!
//! Checking, copying and repairing an installation need the records as they are stored. Nothing here applies a
//! quota, a lock or any other rule, so a protocol or a plugin that called it could corrupt the installation.

mod schema;
mod txn;

use std::collections::HashSet;
use std::sync::Arc;

use weirgate_model::BlobId;
use weirgate_store::{BlobStore, DataDir, Database, Metadata};

pub use crate::accounts::LOCAL_ACCESS_FILE;
pub use crate::accounts::{Pointer, entity_entries, index_keys, role_entries};
pub use crate::crypto::encrypted_size;
pub use crate::crypto::sealing::{MASTER_KEY_FILE, NEXT_KEY_FILE, unlock as unlock_sealing_keys};
pub use crate::format::key as format_key;
pub use crate::markers::{
    BACKUP_LABEL, Origin, refuse_backup_folder, refuse_unfinished_restore, restoring_key,
};
pub use crate::storage::BackupHold;
use crate::{Engine, Options, Result, Sealer};
pub use schema::{Purge, purges, validate};
pub use txn::{RawTxn, StoredVersion};
pub use weirgate_store::{Key, KeyRange, KeyReader, Space};

/// The key of every kind of record.
pub mod keys {
    pub use crate::keys::*;
}

/// Opens an engine on stores that the caller has opened, such as a salvaged copy of the metadata.
pub async fn open_on(directory: DataDir, database: Database, options: Options) -> Result<Arc<Engine>> {
    Engine::on_stores(directory, database, options).await
}

#[derive(Clone, Copy)]
pub struct Raw<'a>(&'a Engine);

impl Engine {
    /// See [`crate::raw`].
    pub fn raw(&self) -> Raw<'_> {
        Raw(self)
    }
}

impl<'a> Raw<'a> {
    /// For reading. A write goes through [`crate::Txn::raw`], which keeps the cache current.
    pub fn metadata(self) -> &'a dyn Metadata {
        &*self.0.metadata
    }

    pub fn blobs(self) -> &'a Arc<dyn BlobStore> {
        &self.0.blobs
    }

    pub fn directory(self) -> &'a DataDir {
        &self.0.directory
    }

    pub fn sealer(self) -> &'a Sealer {
        &self.0.sealer
    }

    /// Deletes the holds that have lapsed, and counts the rest.
    pub async fn count_backup_holds(self) -> Result<usize> {
        self.0.storage().count_backup_holds().await
    }

    /// Replaces what the health check knows of the records in `checked`.
    pub async fn note_findings(self, checked: KeyRange, damaged: &[Key]) -> Result<()> {
        self.0.storage().note_findings(checked, damaged).await
    }

    /// For blobs that are about to be verified.
    pub async fn forget_failed_reads(self, blobs: &HashSet<BlobId>) -> Result<()> {
        self.0.storage().forget_failed_reads(blobs).await
    }
}
