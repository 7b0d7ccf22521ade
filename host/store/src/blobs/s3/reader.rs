//! Reading a range of a blob from the store. No byte is handed out before its block's CRC has passed.
//!
//! A chunk's name follows from the blob's id and the offset, so the metadata store is not asked.

use std::ops::Range;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::TryStreamExt;
use futures_util::stream::BoxStream;
use object_store::GetOptions;
use parking_lot::Mutex;
use tokio::task::JoinSet;
use weirgate_model::BlobId;

use super::chunks::{self, CHUNK};
use super::remote::Remote;
use crate::blobs::blocks::{self, CRC, stored_length};
use crate::blobs::transfer::Source;
use crate::{BLOCK, Error, Result};

const STORED_BLOCK: u64 = (BLOCK + CRC) as u64;

/// Keeps working for the grace period if the blob is deleted meanwhile.
pub struct Reader {
    remote: Arc<Remote>,
    id: BlobId,
    rest: Range<u64>,
    /// Stands at the block that `rest` starts in.
    open: Option<Body>,
    /// The next chunk, by its number. It is asked for early, and its body waits in the socket.
    ahead: Option<(u64, JoinSet<Result<Body>>)>,
}

impl Reader {
    pub(super) async fn open(remote: Arc<Remote>, id: BlobId, range: Range<u64>) -> Result<Self> {
        let mut reader = Self { remote, id, rest: range, open: None, ahead: None };
        if !reader.rest.is_empty() {
            reader.open = Some(reader.body().await?);
        }
        Ok(reader)
    }

    async fn piece(&mut self) -> Result<Bytes> {
        let mut body = self.body().await?;
        let block = self.rest.start / BLOCK as u64;
        let stored = body.take_block(&self.remote, self.id).await?;
        let (bytes, crc) =
            stored.split_last_chunk::<CRC>().ok_or_else(|| damaged(self.id, "is cut short"))?;
        if blocks::crc(self.id, block, bytes) != *crc {
            return Err(damaged(self.id, &format!("fails its CRC in block {block}")));
        }
        let start = block * BLOCK as u64;
        let end = self.rest.end.min(start + bytes.len() as u64);
        let wanted = (self.rest.start - start) as usize..(end - start) as usize;
        self.rest.start = end;
        self.open = (body.left > 0).then_some(body);
        Ok(stored.slice(wanted))
    }

    async fn body(&mut self) -> Result<Body> {
        if let Some(body) = self.open.take() {
            return Ok(body);
        }
        let chunk = self.rest.start / CHUNK;
        let early = self.ahead.take().filter(|(number, _)| *number == chunk);
        let following = (chunk + 1) * CHUNK..self.rest.end;
        if !following.is_empty() {
            let mut request = JoinSet::new();
            request.spawn(Body::request(self.remote.clone(), self.id, following));
            self.ahead = Some((chunk + 1, request));
        }
        if let Some((_, mut request)) = early
            && let Some(Ok(body)) = request.join_next().await
        {
            return body;
        }
        Body::request(self.remote.clone(), self.id, self.rest.clone()).await
    }
}

#[async_trait]
impl Source for Reader {
    fn is_at_end(&self) -> bool {
        self.rest.is_empty()
    }

    async fn read_piece(&mut self) -> Result<Bytes> {
        match self.piece().await {
            // A store hangs up on a body that a slow client has left unread. Ask again from here.
            Err(Error::Unavailable(_)) => self.piece().await,
            outcome => outcome,
        }
    }
}

/// Whole stored blocks of one chunk, as they arrive.
struct Body {
    /// The lock is never taken. It lets a reader be shared as one of a file can.
    frames: Mutex<BoxStream<'static, object_store::Result<Bytes>>>,
    frame: Bytes,
    left: u64,
}

impl Body {
    /// Asks for what the chunk in which `range` starts holds of it.
    async fn request(remote: Arc<Remote>, id: BlobId, range: Range<u64>) -> Result<Self> {
        let chunk = range.start / CHUNK;
        let block = BLOCK as u64;
        let start = range.start % CHUNK;
        let end = (range.end - chunk * CHUNK).min(CHUNK);
        let stored = start / block * STORED_BLOCK..end.div_ceil(block) * STORED_BLOCK;
        let path = chunks::path(id, chunk);
        let options = GetOptions::new().with_range(Some(stored));
        let short = || damaged(id, "is shorter than its object");
        let get = async {
            match remote.store.get_opts(&path, options).await {
                Ok(reply) => Ok(Ok(reply)),
                Err(object_store::Error::NotFound { .. }) => Ok(Err(Error::BlobGone)),
                // The client has no error of its own for this status.
                Err(error) if error.to_string().contains("416 Range Not Satisfiable") => Ok(Err(short())),
                Err(error) => Err(error),
            }
        };
        // A bucket that is gone gives the same answer as a chunk that is.
        let reply = remote.call(get).await?.inspect_err(|_| remote.probe_soon())?;
        if reply.meta.size < stored_length(end) {
            return Err(short());
        }
        let left = reply.range.end - reply.range.start;
        Ok(Self { frames: Mutex::new(reply.into_stream()), frame: Bytes::new(), left })
    }

    /// The next block and its CRC. Only one that lies across frames is copied.
    async fn take_block(&mut self, remote: &Arc<Remote>, id: BlobId) -> Result<Bytes> {
        let length = self.left.min(STORED_BLOCK) as usize;
        self.left -= length as u64;
        let first = self.take(length, remote, id).await?;
        if first.len() == length {
            return Ok(first);
        }
        let mut block = Vec::with_capacity(length);
        block.extend_from_slice(&first);
        drop(first);
        while block.len() < length {
            block.extend_from_slice(&self.take(length - block.len(), remote, id).await?);
        }
        Ok(block.into())
    }

    /// The next bytes of one frame.
    async fn take(&mut self, most: usize, remote: &Arc<Remote>, id: BlobId) -> Result<Bytes> {
        if self.frame.is_empty() {
            let frame = remote.call(self.frames.get_mut().try_next()).await?;
            self.frame = frame.ok_or_else(|| damaged(id, "is cut short"))?;
        }
        Ok(self.frame.split_to(self.frame.len().min(most)))
    }
}

fn damaged(id: BlobId, what: &str) -> Error {
    Error::Damaged(format!("blob {:016x} {what}", id.0))
}
