//! Opening a metadata store together with the coordination that goes with it.

use std::path::Path;
use std::sync::Arc;

use super::postgres::PostgresCluster;
use super::single::SingleMachine;
use crate::metadata::postgres::PostgresStore;
use crate::{Coordination, DataDir, FileSystem, Metadata, PostgresUrl, RedbStore, Result};

#[derive(Clone)]
pub struct Database {
    pub metadata: Arc<dyn Metadata>,
    pub coordination: Arc<dyn Coordination>,
}

impl Database {
    /// Opens the data directory, and the metadata in it or, given a URL, in PostgreSQL.
    pub async fn open(
        files: Arc<dyn FileSystem>,
        path: &Path,
        url: Option<&PostgresUrl>,
    ) -> Result<(DataDir, Self)> {
        match url {
            Some(url) => Ok((DataDir::open_without_metadata(files, path)?, Self::postgres(url).await?)),
            None => DataDir::open(files, path).map(|(directory, store)| (directory, Self::embedded(store))),
        }
    }

    pub fn embedded(store: RedbStore) -> Self {
        let machine = SingleMachine::new(store);
        Self { metadata: machine.metadata(), coordination: Arc::new(machine) }
    }

    /// Makes the schema on first use, and brings an older one up to date.
    pub async fn postgres(url: &PostgresUrl) -> Result<Self> {
        let store = Arc::new(PostgresStore::open(url).await?);
        Ok(Self { metadata: store.clone(), coordination: Arc::new(PostgresCluster::new(store)) })
    }
}
