//! Finding out, by trying, how a store checks uploads and deletes keys.
//!
//! That a store takes a checksum does not show that it compares it. So each kind is also sent with a body that
//! was changed on the way, and counts only if the store refuses that.

use std::sync::Arc;

use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt};

use super::client::{Clients, Dialect, Integrity};
use super::{describe, is_missing};

/// The cheapest first.
const CHECKSUMS: [Integrity; 3] = [Integrity::Crc64, Integrity::Sha256, Integrity::Md5];

/// Writes and deletes the object `name`, which also shows that the keys may do both.
pub async fn find(
    clients: &Clients<'_>,
    name: &str,
) -> object_store::Result<(Arc<dyn ObjectStore>, Dialect)> {
    let path = Path::from(name);
    let plain = clients.make(Dialect::PLAIN)?;
    plain.put(&path, "trial".into()).await?;
    let mut dialect = Dialect::PLAIN;
    for integrity in CHECKSUMS {
        if is_verified(clients, Dialect { integrity, ..dialect }, &path).await? {
            dialect.integrity = integrity;
            break;
        }
    }
    let in_bulk = Dialect { deletes_in_bulk: true, ..dialect };
    match clients.make(in_bulk)?.delete(&path).await {
        Ok(()) => dialect = in_bulk,
        Err(error) => {
            tracing::info!(
                cause = describe(&error),
                "the blob store gets one request for each key to delete"
            );
            plain
                .delete(&path)
                .await
                .or_else(|error| if is_missing(&error) { Ok(()) } else { Err(error) })?;
        }
    }
    match dialect.integrity {
        Integrity::ReadBack => {
            tracing::warn!("the blob store compares no checksum, so each upload is read back")
        }
        checksum => tracing::info!(?checksum, "the blob store refuses an upload that was changed on its way"),
    }
    Ok((clients.make(dialect)?, dialect))
}

async fn is_verified(clients: &Clients<'_>, dialect: Dialect, path: &Path) -> object_store::Result<bool> {
    if clients.make(dialect)?.put(path, "trial".into()).await.is_err() {
        return Ok(false);
    }
    let changed = clients.make_corrupting(dialect)?.put(path, "trial".into()).await;
    // The client has no error of its own for this status. Any other failure proves nothing.
    Ok(changed.is_err_and(|error| error.to_string().contains("400 Bad Request")))
}
