//! Reading a range of a blob. No byte is handed out before its block's CRC has passed.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use weirgate_model::BlobId;

use super::DiskBlobs;
use super::buffer::{self, RUN};
use super::runs::Run;
use crate::blobs::place::{self, Place};
use crate::blobs::transfer::Source;
use crate::files::{self, File};
use crate::{BLOCK, Error, Result};

/// Keeps working if the blob is deleted or moved meanwhile.
pub struct Reader {
    id: BlobId,
    file: Arc<dyn File>,
    place: Place,
    rest: Range<u64>,
}

impl DiskBlobs {
    pub(super) async fn open_reader(&self, id: BlobId, range: Range<u64>) -> Result<Reader> {
        let mut missing = None;
        loop {
            let (_, place) =
                self.metadata.record::<Place>(&place::index(id)).await?.ok_or(Error::BlobGone)?;
            if range.end > place.length {
                return Err(Error::Damaged(format!("blob {:016x} is shorter than its object", id.0)));
            }
            match self.open_file(id, place) {
                Ok(file) => return Ok(Reader { id, file, place, rest: range }),
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error.into()),
                Err(_) if missing == Some(place) => {
                    return self.volumes.require(place.volume).and(Err(Error::BlobGone));
                }
                // Compaction may have just moved it.
                Err(_) => missing = Some(place),
            }
        }
    }

    fn open_file(&self, id: BlobId, place: Place) -> io::Result<Arc<dyn File>> {
        match place.pack() {
            Some(pack) => {
                self.open_packs.get_or_insert_with(&pack, || self.disk.open(&self.layout.pack(pack)))
            }
            None => self.disk.open(&self.layout.file(place.volume, id)),
        }
    }
}

#[async_trait]
impl Source for Reader {
    fn is_at_end(&self) -> bool {
        self.rest.is_empty()
    }

    async fn read_piece(&mut self) -> Result<Bytes> {
        let first = self.rest.start / BLOCK as u64;
        let start = first * BLOCK as u64;
        let end = self.rest.end.next_multiple_of(BLOCK as u64).min(start + RUN as u64).min(self.place.length);
        let base = self.place.packed.map_or(0, |(_, offset)| offset);
        let run = Run { id: self.id, base, first, length: (end - start) as usize };
        let bytes = match run.read_cached(&*self.file) {
            Some(bytes) => bytes,
            None => {
                let file = self.file.clone();
                files::blocking(move || run.read(&*file)).await?
            }
        };
        let wanted = (self.rest.start - start) as usize..(self.rest.end.min(end) - start) as usize;
        self.rest.start = end;
        Ok(buffer::into_bytes(bytes).slice(wanted))
    }
}
