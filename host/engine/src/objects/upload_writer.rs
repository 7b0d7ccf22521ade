//! Receiving the data of an object or a part: reserved, hashed, encrypted and written as it comes.

use md5::{Digest, Md5};
use weirgate_model::{Algorithm, Bucket, Checksum, ETag, Hasher, bounds};
use weirgate_store::{BlobWriter, StagedBlob};

use super::Objects;
use crate::crypto::Encryptor;
use crate::quotas::Reservation;
use crate::{DataKey, Error, Result};

/// What is known of the data before it comes.
#[derive(Default)]
pub struct Plan {
    pub length: Option<u64>,
    /// The checksum to compute beside the MD5.
    pub algorithm: Option<Algorithm>,
    pub key: Option<DataKey>,
}

/// Dropping it leaves nothing on disk, and gives its reservation back.
pub struct UploadWriter {
    sink: Sink,
    size: u64,
    md5: Md5,
    hasher: Option<Hasher>,
    /// The bytes that the commit will free, and that therefore need no reservation.
    replaces: u64,
    head: Option<Vec<u8>>,
}

struct Sink {
    writer: BlobWriter,
    encryptor: Option<Encryptor>,
    reservation: Option<Reservation>,
}

/// All the data, not yet durable. The caller compares the digests, and commits it or drops it.
pub struct Received {
    pub size: u64,
    pub md5: [u8; 16],
    pub etag: ETag,
    pub checksum: Option<Checksum>,
    /// Its start, if a guard was on when it began.
    pub(super) head: Option<Vec<u8>>,
    sink: Sink,
}

impl Objects<'_> {
    /// The most memory that one upload holds.
    pub fn upload_buffer_bytes(self) -> usize {
        self.engine.blobs.writer_bytes()
    }

    /// `replaced` gives the size of what the write replaces. It is only asked when there is a quota.
    pub(super) async fn upload_writer(
        self,
        bucket: &Bucket,
        plan: Plan,
        counts_as_object: bool,
        replaced: impl Future<Output = Result<Option<u64>>>,
    ) -> Result<UploadWriter> {
        let length = plan.length.unwrap_or(0);
        if length > bounds::UPLOAD_BYTES {
            return Err(Error::TooLarge(bounds::UPLOAD_BYTES));
        }
        if self.engine.blobs.is_nearly_full() {
            return Err(Error::DiskFull);
        }
        let mut reservation = self.engine.quotas().reservation(bucket).await?;
        let mut replaces = None;
        if let Some(reservation) = &mut reservation {
            replaces = replaced.await?;
            let objects = u64::from(counts_as_object && replaces.is_none());
            reservation.grow_to(length.saturating_sub(replaces.unwrap_or(0)), objects).await?;
            reservation.borrow(replaces.unwrap_or(0).min(plan.length.unwrap_or(u64::MAX))).await?;
        }
        let sink = Sink {
            writer: self.engine.blobs.writer().await?,
            encryptor: plan.key.map(Encryptor::new),
            reservation,
        };
        let hasher = plan.algorithm.map(Hasher::new);
        let head = (counts_as_object && self.guards_of(bucket).await?.is_some()).then(Vec::new);
        Ok(UploadWriter { sink, size: 0, md5: Md5::new(), hasher, replaces: replaces.unwrap_or(0), head })
    }
}

impl UploadWriter {
    pub async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.size += bytes.len() as u64;
        if self.size > bounds::UPLOAD_BYTES {
            return Err(Error::TooLarge(bounds::UPLOAD_BYTES));
        }
        if let Some(reservation) = &mut self.sink.reservation {
            reservation.grow_to(self.size.saturating_sub(self.replaces), 0).await?;
        }
        if let Some(head) = &mut self.head {
            head.extend_from_slice(&bytes[..bytes.len().min(bounds::plugin::GUARDED_BYTES - head.len())]);
        }
        self.md5.update(bytes);
        self.hasher.iter_mut().for_each(|hasher| hasher.update(bytes));
        match &mut self.sink.encryptor {
            Some(encryptor) => encryptor.write(bytes, &mut self.sink.writer).await,
            None => Ok(self.sink.writer.write(bytes).await?),
        }
    }

    pub fn end(self) -> Received {
        let md5 = self.md5.finalize().into();
        let etag = ETag { md5: self.sink.encryptor.as_ref().map_or(md5, |by| by.key.etag_of(md5)), parts: 0 };
        Received {
            size: self.size,
            md5,
            etag,
            checksum: self.hasher.map(Hasher::finish),
            head: self.head,
            sink: self.sink,
        }
    }
}

impl Received {
    /// Makes the data durable; empty data needs no blob. The reservation must outlive the commit.
    pub(super) async fn stage(self) -> Result<(Option<StagedBlob>, Option<Reservation>)> {
        let Sink { mut writer, encryptor, mut reservation } = self.sink;
        let mut blob = None;
        if self.size > 0 {
            if let Some(mut encryptor) = encryptor {
                encryptor.flush(&mut writer).await?;
            }
            blob = Some(writer.finish().await?);
        }
        reservation.iter_mut().for_each(Reservation::begin_commit);
        Ok((blob, reservation))
    }
}
