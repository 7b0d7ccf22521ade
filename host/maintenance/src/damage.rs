//! Putting damage to a blob into words.

use weirgate_model::BlobId;

pub(crate) fn describe(blob: BlobId, damage: &weirgate_store::Error) -> String {
    match damage {
        weirgate_store::Error::Damaged(detail) => detail.clone(),
        weirgate_store::Error::BlobGone => format!("blob {:016x} is missing", blob.0),
        other => format!("blob {:016x} cannot be read: {other}", blob.0),
    }
}
