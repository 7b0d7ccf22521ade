//! Holds a reply's body until its call has committed: in memory while it is small, then in a file.

use std::io::{self, SeekFrom};
use std::path::Path;

use bytes::{Bytes, BytesMut};
use futures_util::stream::{self, BoxStream, StreamExt};
use tokio::fs::File;
use tokio::io::{AsyncReadExt, AsyncSeekExt, AsyncWriteExt};

const IN_MEMORY: usize = 256 * 1024;

#[derive(Default)]
pub(crate) struct Spool {
    /// What has not gone to the file.
    tail: Vec<u8>,
    file: Option<File>,
    length: u64,
}

/// The body of a plugin's reply.
pub enum ReplyBody {
    Whole(Bytes),
    Streamed { length: u64, pieces: BoxStream<'static, io::Result<Bytes>> },
}

impl Spool {
    pub fn length(&self) -> u64 {
        self.length
    }

    /// The file has no name, so it goes away with the spool, and after a crash too.
    pub async fn append(&mut self, bytes: &[u8], folder: &Path) -> io::Result<()> {
        self.length += bytes.len() as u64;
        self.tail.extend_from_slice(bytes);
        if self.tail.len() > IN_MEMORY {
            let file = match &mut self.file {
                Some(file) => file,
                None => self.file.insert(File::from_std(tempfile::tempfile_in(folder)?)),
            };
            file.write_all(&self.tail).await?;
            self.tail.clear();
        }
        Ok(())
    }

    /// Meets any error of the disk now, while the call can still be dropped.
    pub async fn flush(&mut self) -> io::Result<()> {
        if let Some(file) = &mut self.file {
            file.write_all(&std::mem::take(&mut self.tail)).await?;
            file.flush().await?;
            file.seek(SeekFrom::Start(0)).await?;
        }
        Ok(())
    }

    /// `slot` is held for as long as the file is, so slow readers cannot fill the disk with replies.
    pub fn into_body(self, slot: impl Send + 'static) -> ReplyBody {
        let Some(file) = self.file else { return ReplyBody::Whole(self.tail.into()) };
        let pieces = stream::try_unfold((file, slot), |(mut file, slot)| async move {
            let mut piece = BytesMut::with_capacity(IN_MEMORY);
            Ok((file.read_buf(&mut piece).await? > 0).then(|| (piece.freeze(), (file, slot))))
        });
        ReplyBody::Streamed { length: self.length, pieces: pieces.boxed() }
    }
}
