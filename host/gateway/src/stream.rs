//! A client's stream. It tells the slot when the client is being waited for, gives up on one that
//! takes its replies too slowly, and lets the input buffer grow only into memory that is reserved.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Instant, Sleep, sleep};
use weirgate_model::IdleTimeout;

use crate::limiter::{MemoryPermit, Slot};

/// The most that hyper buffers each way. It keeps an input buffer for as long as the connection lasts.
pub const BUFFER_BYTES: usize = 256 << 10;
/// hyper doubles its buffer whenever a read fills it, so reads of less than this keep it at this.
const NARROW_BYTES: usize = 16 << 10;
/// One buffer is filled while the request works on the last.
const WIDE_BYTES: usize = 2 * BUFFER_BYTES;

pub struct ClientStream<S> {
    stream: S,
    slot: Arc<Slot>,
    /// Bytes read since the last write.
    unanswered: usize,
    /// The last read found nothing. hyper may write after that, and does not read again until woken.
    awaits_input: bool,
    wide: Option<MemoryPermit>,
    idle_timeout: IdleTimeout,
    /// When the write that waits began to, and when it is given up.
    stalled: Option<(Instant, Pin<Box<Sleep>>)>,
}

impl<S> ClientStream<S> {
    pub fn new(stream: S, slot: Arc<Slot>) -> Self {
        Self {
            stream,
            slot,
            unanswered: 0,
            awaits_input: false,
            wide: None,
            idle_timeout: IdleTimeout::default(),
            stalled: None,
        }
    }

    /// A body that has been admitted can do without. A long head, or a body that is read ahead, cannot.
    fn widen(&mut self) -> io::Result<()> {
        self.wide = if self.slot.has_permit() {
            self.slot.reserve_spare(WIDE_BYTES)
        } else {
            Some(self.slot.reserve(WIDE_BYTES).ok_or(io::ErrorKind::OutOfMemory)?)
        };
        Ok(())
    }

    fn watch<T>(&mut self, progress: Poll<io::Result<T>>, context: &mut Context) -> Poll<io::Result<T>> {
        if progress.is_ready() {
            if let Some((since, _)) = self.stalled.take() {
                self.idle_timeout.waited(since.elapsed());
            }
            return progress;
        }
        self.slot.wait();
        let left = self.idle_timeout.left();
        ready!(
            self.stalled
                .get_or_insert_with(|| (Instant::now(), Box::pin(sleep(left))))
                .1
                .as_mut()
                .poll(context)
        );
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for ClientStream<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        into: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        if self.wide.is_none() && self.unanswered > NARROW_BYTES {
            self.widen()?;
        }
        let before = into.filled().len();
        let progress = if self.wide.is_some() || into.remaining() < NARROW_BYTES {
            Pin::new(&mut self.stream).poll_read(context, into)
        } else {
            let mut part = ReadBuf::new(into.initialize_unfilled_to(NARROW_BYTES - 1));
            let progress = Pin::new(&mut self.stream).poll_read(context, &mut part);
            let bytes = part.filled().len();
            into.advance(bytes);
            progress
        };
        self.awaits_input = progress.is_pending();
        match into.filled().len() - before {
            0 => self.slot.wait(),
            bytes => {
                self.unanswered += bytes;
                self.slot.moved(bytes);
            }
        }
        progress
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for ClientStream<S> {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        let progress = Pin::new(&mut self.stream).poll_write_vectored(context, slices);
        let bytes = ready!(self.watch(progress, context))?;
        self.unanswered = 0;
        self.idle_timeout.moved(bytes);
        self.slot.moved(bytes);
        if self.awaits_input {
            self.slot.wait();
        }
        Poll::Ready(Ok(bytes))
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        let progress = Pin::new(&mut self.stream).poll_flush(context);
        self.watch(progress, context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        let progress = Pin::new(&mut self.stream).poll_shutdown(context);
        self.watch(progress, context)
    }
}
