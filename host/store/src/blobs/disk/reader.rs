//! Reading a range of a blob. No byte is handed out before its block's CRC has passed.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use weirgate_model::BlobId;

use super::blocks::Run;
use super::buffer::{self, RUN};
use super::place::{self, Place};
use super::{BLOCK, Blobs};
use crate::disk::{self, File};
use crate::{Error, Result};

/// Keeps working if the blob is deleted or moved meanwhile.
pub struct BlobReader {
    id: BlobId,
    file: Arc<dyn File>,
    place: Place,
    rest: Range<u64>,
}

impl Blobs {
    pub async fn reader(&self, id: BlobId, range: Range<u64>) -> Result<BlobReader> {
        let mut missing = None;
        loop {
            let (_, place) =
                self.metadata.record::<Place>(&place::index(id)).await?.ok_or(Error::BlobGone)?;
            if range.end > place.length {
                return Err(Error::Damaged(format!("blob {:016x} is shorter than its object", id.0)));
            }
            match self.open_file(id, place) {
                Ok(file) => return Ok(BlobReader { id, file, place, rest: range }),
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

impl BlobReader {
    /// The next piece of the range. Every piece but the last ends where a block does.
    pub async fn next(&mut self) -> Result<Option<Bytes>> {
        if self.rest.is_empty() {
            return Ok(None);
        }
        let first = self.rest.start / BLOCK as u64;
        let start = first * BLOCK as u64;
        let end = self.rest.end.next_multiple_of(BLOCK as u64).min(start + RUN as u64).min(self.place.length);
        let base = self.place.packed.map_or(0, |(_, offset)| offset);
        let run = Run { id: self.id, base, first, length: (end - start) as usize };
        let bytes = match run.read_cached(&*self.file) {
            Some(bytes) => bytes,
            None => {
                let file = self.file.clone();
                disk::blocking(move || run.read(&*file)).await?
            }
        };
        let wanted = (self.rest.start - start) as usize..(self.rest.end.min(end) - start) as usize;
        self.rest.start = end;
        Ok(Some(buffer::lend(bytes).slice(wanted)))
    }
}
