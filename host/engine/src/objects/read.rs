//! Finding an object, and reading any range of it in bounded memory.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use weirgate_model::{
    BlobId, Bucket, Content, Object, ObjectHead, Part, PartList, Superseded, VersionId, Versioning,
};
use weirgate_store::BlobReader;

use super::Objects;
use super::history::Position;
use super::segment_walk::Following;
use crate::crypto::Decryptor;
use crate::storage::Pin;
use crate::{DataKey, Engine, Error, Result, keys};

impl Objects<'_> {
    /// The given version, or with `None` the current one. Either may be a delete marker.
    /// What has expired is found only where deleting it will keep it as a version.
    pub async fn object(
        self,
        bucket: &Bucket,
        key: &str,
        version: Option<VersionId>,
    ) -> Result<Option<Object>> {
        let head_key = keys::head(bucket.id, key);
        loop {
            let (seen, head) = self.engine.metadata.record::<ObjectHead>(&head_key).await?.unzip();
            let sequence = match Position::of(version, head.as_ref()) {
                Position::Current => {
                    let kept = version.is_some() && bucket.versioning != Versioning::Never;
                    let stands = |current: &Object| kept || !current.has_expired(self.engine.now());
                    return Ok(head.map(|head| head.current).filter(stands));
                }
                Position::Nowhere => return Ok(None),
                Position::Superseded(sequence) => sequence,
            };
            let place = keys::superseded(bucket.id, key, sequence);
            let old = self.engine.metadata.record::<Superseded>(&place).await?;
            // If the head has changed, the version may have just become the current one.
            if old.is_some() || self.engine.metadata.get(&head_key).await?.map(|entry| entry.version) == seen
            {
                return Ok(old.map(|(_, old)| old.object));
            }
        }
    }

    /// The parts that an object was uploaded in; none if it came whole.
    pub async fn parts_of(self, object: &Object) -> Result<Vec<Part>> {
        self.parts_in(object.content).await
    }

    async fn parts_in(self, content: Content) -> Result<Vec<Part>> {
        let Content::Parts(upload) = content else { return Ok(Vec::new()) };
        let list = self.engine.metadata.record::<PartList>(&keys::part_list(upload)).await?;
        Ok(list.ok_or(Error::DataGone)?.1.0)
    }

    /// Opens `range`, which must lie within the object. Overwriting or deleting the object after
    /// this does not disturb the reader; before it, this fails with [`Error::DataGone`].
    pub async fn read(
        self,
        object: &Object,
        range: Range<u64>,
        key: Option<DataKey>,
    ) -> Result<ObjectReader> {
        self.read_content(object.content, object.size, range, key).await
    }

    /// A reader of each span in turn.
    pub(super) fn read_spans(self, following: Following) -> ObjectReader {
        let engine = self.engine.shared();
        let pieces = VecDeque::new();
        ObjectReader { engine, key: None, pieces, open: None, following, _pin: None }
    }

    pub(super) async fn read_content(
        self,
        content: Content,
        size: u64,
        range: Range<u64>,
        key: Option<DataKey>,
    ) -> Result<ObjectReader> {
        let mut reader = ObjectReader { key, ..self.read_spans(Following::default()) };
        match content {
            Content::Blob(blob) => {
                let encrypted_as = reader.key.as_ref().and_then(|key| key.encrypted_as);
                reader.queue(blob, encrypted_as, 0, size, &range);
            }
            Content::Parts(upload) => {
                reader._pin = Some(self.engine.storage().pin(upload)?);
                let mut offset = 0;
                for part in self.parts_in(content).await? {
                    if let Some(blob) = part.blob {
                        reader.queue(blob, part.encrypted_as, offset, part.size, &range);
                    }
                    offset += part.size;
                }
            }
            Content::DeleteMarker | Content::Empty => {}
        }
        reader.open_next().await?;
        Ok(reader)
    }
}

pub struct ObjectReader {
    engine: Arc<Engine>,
    key: Option<DataKey>,
    pieces: VecDeque<Piece>,
    open: Option<(BlobId, BlobReader, Option<Decryptor>)>,
    /// The segments of a large object that come after `pieces`.
    following: Following,
    _pin: Option<Pin>,
}

/// What is wanted of one blob, which holds `size` bytes of the object.
struct Piece {
    blob: BlobId,
    encrypted_as: BlobId,
    size: u64,
    range: Range<u64>,
}

impl ObjectReader {
    pub async fn next(&mut self) -> Result<Option<Bytes>> {
        loop {
            if let Some(bytes) = self.next_of_pieces().await? {
                return Ok(Some(bytes));
            }
            let Some(span) = self.following.next(&self.engine).await? else { return Ok(None) };
            let opened = Box::pin(span.open(&self.engine)).await?;
            *self = Self { following: std::mem::take(&mut self.following), ..opened };
        }
    }

    pub(super) async fn next_of_pieces(&mut self) -> Result<Option<Bytes>> {
        while let Some((blob, reader, decryptor)) = &mut self.open {
            let read = reader.next().await;
            if let Err(error) = &read {
                Box::pin(self.engine.storage().note_failed_read(*blob, error)).await;
            }
            match (read?, decryptor) {
                (Some(stored), Some(decryptor)) => return decryptor.open(stored).map(Some),
                (Some(bytes), None) => return Ok(Some(bytes)),
                (None, _) => self.open_next().await?,
            }
        }
        Ok(None)
    }

    fn queue(
        &mut self,
        blob: BlobId,
        encrypted_as: Option<BlobId>,
        offset: u64,
        size: u64,
        wanted: &Range<u64>,
    ) {
        let range = wanted.start.saturating_sub(offset)..wanted.end.saturating_sub(offset).min(size);
        if !range.is_empty() {
            self.pieces.push_back(Piece { blob, encrypted_as: encrypted_as.unwrap_or(blob), size, range });
        }
    }

    async fn open_next(&mut self) -> Result<()> {
        self.open = None;
        if let Some(Piece { blob, encrypted_as, size, range }) = self.pieces.pop_front() {
            let decrypting =
                self.key.clone().map(|key| Decryptor::new(key, encrypted_as, size, range.clone()));
            let (decryptor, stored) = decrypting.unzip();
            let opened = self.engine.blobs.reader(blob, stored.unwrap_or(range)).await;
            if let Err(error) = &opened {
                Box::pin(self.engine.storage().note_failed_read(blob, error)).await;
            }
            self.open = Some((blob, opened?, decryptor));
        }
        Ok(())
    }
}
