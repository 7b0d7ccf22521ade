//! Writing and reading one blob, wherever it is kept.

use bytes::Bytes;
use weirgate_model::BlobId;

use super::remote;
use crate::{Commit, Result, blobs as local};

pub(crate) enum Either<L, R> {
    Local(L),
    Remote(R),
}

/// Its memory does not depend on the blob's size. Dropping it removes what it wrote.
pub struct BlobWriter(pub(super) Either<local::BlobWriter, remote::Writer>);

impl BlobWriter {
    pub fn id(&self) -> BlobId {
        match &self.0 {
            Either::Local(writer) => writer.id(),
            Either::Remote(writer) => writer.id(),
        }
    }

    pub async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        match &mut self.0 {
            Either::Local(writer) => writer.write(bytes).await,
            Either::Remote(writer) => writer.write(bytes).await,
        }
    }

    /// Makes the blob durable.
    pub async fn finish(self) -> Result<StagedBlob> {
        Ok(StagedBlob(match self.0 {
            Either::Local(writer) => Either::Local(writer.finish().await?),
            Either::Remote(writer) => Either::Remote(writer.finish().await?),
        }))
    }
}

/// A durable blob that no commit names yet. Dropping it gives it up, unless it is kept.
pub struct StagedBlob(Either<local::StagedBlob, remote::Staged>);

impl StagedBlob {
    pub fn id(&self) -> BlobId {
        match &self.0 {
            Either::Local(blob) => blob.id(),
            Either::Remote(blob) => blob.id(),
        }
    }

    /// Enters the blob in the index, as part of the commit that names it.
    pub fn register(&self, commit: &mut Commit) {
        match &self.0 {
            Either::Local(blob) => blob.register(commit),
            Either::Remote(blob) => blob.register(commit),
        }
    }

    /// To be called once that commit has taken effect, or may have.
    pub fn keep(self) {
        match self.0 {
            Either::Local(blob) => blob.keep(),
            Either::Remote(blob) => blob.keep(),
        }
    }
}

/// Hands out no byte before its block's CRC has passed, and outlives the blob's deletion.
pub struct BlobReader(pub(super) Either<local::BlobReader, Box<remote::Reader>>);

impl BlobReader {
    /// The next piece of the range. Every piece but the last ends where a block does.
    pub async fn next(&mut self) -> Result<Option<Bytes>> {
        match &mut self.0 {
            Either::Local(reader) => reader.next().await,
            Either::Remote(reader) => Box::pin(reader.next()).await,
        }
    }
}
