//! The bytes of a body as the connection delivers them.

use std::time::Instant;

use bytes::Bytes;
use futures_util::FutureExt;
use http::HeaderMap;
use http_body::Body;
use http_body_util::BodyExt;
use http_body_util::combinators::BoxBody;
use weirgate_model::{IdleTimeout, bounds};

use crate::{Code, Error, Result};

pub struct Source {
    body: BoxBody<Bytes, ()>,
    buffer: Bytes,
    drained: bool,
    idle_timeout: IdleTimeout,
    pub trailers: Option<HeaderMap>,
}

pub fn cut_short() -> Error {
    Code::IncompleteBody.because("the body ended before all of it had come")
}

fn too_slow() -> Error {
    let least = bounds::LEAST_BYTES_PER_SECOND;
    Code::RequestTimeout.because(format!("the body stopped coming, or came at under {least} bytes a second"))
}

impl Source {
    pub fn new(body: impl Body<Data = Bytes, Error: Send> + Send + Sync + 'static) -> Self {
        Self {
            drained: body.is_end_stream(),
            body: body.map_err(drop).boxed(),
            buffer: Bytes::new(),
            idle_timeout: IdleTimeout::default(),
            trailers: None,
        }
    }

    pub fn is_drained(&self) -> bool {
        self.drained
    }

    /// Between one and `most` bytes, or `None` at the end.
    pub async fn take(&mut self, most: usize) -> Result<Option<Bytes>> {
        Ok(self.fill().await?.then(|| self.buffer.split_to(most.min(self.buffer.len()))))
    }

    /// The next line without its end, or `None` at the end of the body.
    pub async fn line(&mut self) -> Result<Option<String>> {
        let mut line = Vec::new();
        while !line.ends_with(b"\n") && self.fill().await? {
            let window = &self.buffer[..self.buffer.len().min(bounds::CHUNK_LINE_BYTES + 1)];
            let length = window.iter().position(|byte| *byte == b'\n').map_or(window.len(), |end| end + 1);
            line.extend_from_slice(&self.buffer.split_to(length));
            if line.len() > bounds::CHUNK_LINE_BYTES {
                let most = bounds::CHUNK_LINE_BYTES;
                return Err(Code::InvalidRequest
                    .because(format!("a chunk header or trailer may have at most {most} bytes")));
            }
        }
        Ok((!line.is_empty()).then(|| String::from_utf8_lossy(line.trim_ascii()).into_owned()))
    }

    /// Reads all that is left, and keeps it to be taken. The caller knows that it is small.
    pub async fn read_ahead(&mut self) -> Result<&[u8]> {
        let mut all = Vec::new();
        while let Some(piece) = self.take(usize::MAX).await? {
            all.extend_from_slice(&piece);
        }
        self.buffer = all.into();
        Ok(&self.buffer)
    }

    /// Answers whether the buffer now holds something.
    async fn fill(&mut self) -> Result<bool> {
        while self.buffer.is_empty() && !self.drained {
            let frame = match self.body.frame().now_or_never() {
                Some(frame) => frame,
                None => {
                    let since = Instant::now();
                    let frame = tokio::time::timeout(self.idle_timeout.left(), self.body.frame()).await;
                    self.idle_timeout.waited(since.elapsed());
                    frame.map_err(|_| too_slow())?
                }
            };
            match frame.transpose().map_err(|()| cut_short())?.map(|frame| frame.into_data()) {
                Some(Ok(data)) => {
                    self.idle_timeout.moved(data.len());
                    self.buffer = data;
                }
                Some(Err(frame)) => self.trailers = frame.into_trailers().ok(),
                None => self.drained = true,
            }
        }
        Ok(!self.buffer.is_empty())
    }
}
