//! Whole objects below a prefix of an S3 store, for what is not the gateway's own blobs.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt};

use super::client::{Clients, Dialect, Integrity};
use super::{S3Store, describe, dialect, is_missing};
use crate::{Error, Result};

/// For one request, with its retries and its body.
const TIMEOUT: Duration = Duration::from_secs(300);
const DELETES_AT_ONCE: usize = 16;

#[derive(Clone)]
pub struct S3Prefix {
    client: Arc<dyn ObjectStore>,
    integrity: Integrity,
    name: Arc<str>,
}

impl fmt::Display for S3Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl S3Prefix {
    pub fn new(store: &S3Store) -> Result<Self> {
        let name = format!("{} at {}", store.location, store.endpoint).into();
        let client = Clients::new(store)?.make(Dialect::PLAIN).map_err(std::io::Error::other)?;
        Ok(Self { client, integrity: Dialect::PLAIN.integrity, name })
    }

    /// Until this has found a checksum that the store compares, each upload is read back.
    pub async fn find_checksum(&mut self, store: &S3Store) -> Result<()> {
        let (client, dialect) = self.call(dialect::find(&Clients::new(store)?, "trial")).await?;
        (self.client, self.integrity) = (client, dialect.integrity);
        Ok(())
    }

    async fn call<T>(&self, request: impl Future<Output = object_store::Result<T>>) -> Result<T> {
        match tokio::time::timeout(TIMEOUT, request).await {
            Ok(outcome) => outcome.map_err(|error| format!("{self} cannot be used: {}", describe(&error))),
            Err(_) => Err(format!("{self} does not answer")),
        }
        .map_err(Error::Unavailable)
    }

    pub async fn get(&self, name: &str) -> Result<Option<Bytes>> {
        self.call(async {
            match self.client.get(&Path::from(name)).await {
                Err(object_store::Error::NotFound { .. }) => Ok(None),
                found => found?.bytes().await.map(Some),
            }
        })
        .await
    }

    pub async fn put(&self, name: &str, bytes: Bytes) -> Result<()> {
        self.call(self.client.put(&Path::from(name), bytes.clone().into())).await?;
        if self.integrity == Integrity::ReadBack && self.get(name).await? != Some(bytes) {
            self.delete(vec![name.into()]).await?;
            return Err(Error::Unavailable(format!("{self} did not give {name} back as it was written")));
        }
        Ok(())
    }

    pub async fn is_empty(&self) -> Result<bool> {
        Ok(self.call(self.client.list(None).try_next()).await?.is_none())
    }

    /// The names that have objects below them.
    pub async fn folders(&self) -> Result<Vec<String>> {
        let listed = self.call(self.client.list_with_delimiter(None)).await?;
        Ok(listed.common_prefixes.iter().map(Path::to_string).collect())
    }

    pub async fn list(&self, folder: &str, mut visit: impl FnMut(&str)) -> Result<()> {
        let mut objects = self.client.list(Some(&Path::from(folder)));
        while let Some(object) = self.call(objects.try_next()).await? {
            visit(object.location.as_ref());
        }
        Ok(())
    }

    /// Deleting what is already gone succeeds.
    pub async fn delete(&self, names: Vec<String>) -> Result<()> {
        let delete = |name: String| {
            self.call(async move {
                match self.client.delete(&Path::from(name)).await {
                    Err(error) if is_missing(&error) => Ok(()),
                    outcome => outcome,
                }
            })
        };
        stream::iter(names).map(delete).buffer_unordered(DELETES_AT_ONCE).try_collect().await
    }
}
