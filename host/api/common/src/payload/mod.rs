//! A request's body: decoded, verified against its signatures, counted and paced as it is read.

mod chunked;
mod form;
mod source;

use bytes::Bytes;
use http::HeaderMap;
use http_body::Body;
use sha2::{Digest, Sha256};
use weirgate_auth::ChunkChain;
use weirgate_engine::{Direction, Shaper};
use weirgate_model::bounds::UNAUTHENTICATED_BYTES;

use crate::{Code, Request, Result};
use chunked::Chunks;
use source::Source;

/// It ends with `None` only when all of it has come and every signature has passed.
pub struct Payload {
    source: Source,
    decoder: Decoder,
    length: Option<u64>,
    received: u64,
    shaper: Shaper,
    ended: bool,
    form: Option<Box<form::Form>>,
}

enum Decoder {
    Plain,
    Hashed { hash: Sha256, expected: [u8; 32] },
    Chunked(Box<Chunks>),
}

impl Payload {
    pub fn new(body: impl Body<Data = Bytes, Error: Send> + Send + Sync + 'static) -> Self {
        let length = body.size_hint().exact();
        let source = Source::new(body);
        Self {
            source,
            decoder: Decoder::Plain,
            length,
            received: 0,
            shaper: Shaper::default(),
            ended: false,
            form: None,
        }
    }

    /// Reads a small body ahead, and gives its SHA-256.
    pub async fn hash_ahead(&mut self) -> Result<Option<String>> {
        match self.length {
            Some(..=UNAUTHENTICATED_BYTES) => {
                Ok(Some(weirgate_auth::sha256_hex(self.source.read_ahead().await?)))
            }
            _ => Ok(None),
        }
    }

    /// Reads a small body ahead and shows it. It is verified when it is read.
    pub async fn peek(&mut self) -> Result<&[u8]> {
        match (self.length, &self.decoder) {
            (Some(..=UNAUTHENTICATED_BYTES), Decoder::Plain | Decoder::Hashed { .. }) => {
                self.source.read_ahead().await
            }
            _ => Err(Code::MissingContentLength
                .because(format!("this body needs a Content-Length of at most {UNAUTHENTICATED_BYTES}"))),
        }
    }

    /// Sets how the body is decoded and verified. `x-amz-content-sha256` alone decides.
    pub fn expect(&mut self, request: &Request, chain: Option<ChunkChain>) -> Result<()> {
        let chain = match request.header("x-amz-content-sha256") {
            None | Some("UNSIGNED-PAYLOAD") => return Ok(()),
            Some("STREAMING-UNSIGNED-PAYLOAD-TRAILER") => None,
            Some("STREAMING-AWS4-HMAC-SHA256-PAYLOAD" | "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER") => {
                Some(chain.ok_or_else(|| {
                    Code::InvalidRequest.because("signed chunks need a version 4 signature")
                })?)
            }
            Some(hash) => {
                let mut expected = [0; 32];
                hex::decode_to_slice(hash, &mut expected).map_err(|_| {
                    Code::InvalidArgument.because(
                        "x-amz-content-sha256 must be a SHA-256, UNSIGNED-PAYLOAD or a streaming form",
                    )
                })?;
                self.decoder = Decoder::Hashed { hash: Sha256::new(), expected };
                return Ok(());
            }
        };
        self.length = request.number_header("x-amz-decoded-content-length")?;
        self.decoder = Decoder::Chunked(Box::new(Chunks::new(chain)));
        Ok(())
    }

    pub fn pace(&mut self, shaper: Shaper) {
        self.shaper = shaper;
    }

    /// The length that the request declares for the decoded body.
    pub fn length(&self) -> Option<u64> {
        self.length
    }

    /// Decoded bytes so far.
    pub fn received(&self) -> u64 {
        self.received
    }

    /// Whether the connection has nothing more of this request to deliver.
    pub fn is_drained(&self) -> bool {
        self.source.is_drained()
    }

    /// Complete once the body has ended.
    pub fn trailers(&self) -> Option<&HeaderMap> {
        match &self.decoder {
            Decoder::Chunked(chunks) => Some(&chunks.trailers),
            _ => self.source.trailers.as_ref(),
        }
    }

    pub async fn next(&mut self) -> Result<Option<Bytes>> {
        let Some(mut form) = self.form.take() else { return self.next_decoded().await };
        let piece = Box::pin(self.next_of_file(&mut form)).await;
        self.form = Some(form);
        piece
    }

    async fn next_decoded(&mut self) -> Result<Option<Bytes>> {
        if self.ended {
            return Ok(None);
        }
        let piece = match &mut self.decoder {
            Decoder::Chunked(chunks) => chunks.next(&mut self.source).await?,
            _ => self.source.take(usize::MAX).await?,
        };
        let Some(piece) = piece else { return self.end().map(|()| None) };
        self.received += piece.len() as u64;
        if self.length.is_some_and(|length| self.received > length) {
            return Err(Code::IncompleteBody.because("the body is longer than the request declares"));
        }
        if let Decoder::Hashed { hash, .. } = &mut self.decoder {
            hash.update(&piece);
        }
        let mut unpaid = piece.len();
        while unpaid > 0
            && let Some((bytes, at)) = self.shaper.book(Direction::In, unpaid)
        {
            unpaid -= bytes;
            tokio::time::sleep_until(at).await;
        }
        Ok(Some(piece))
    }

    /// The whole body, which may have `limit` bytes.
    pub async fn collect(&mut self, limit: usize) -> Result<Vec<u8>> {
        let too_long =
            || Code::MaxMessageLengthExceeded.because(format!("the body may have at most {limit} bytes"));
        if self.length.is_some_and(|length| length > limit as u64) {
            return Err(too_long());
        }
        let mut all = Vec::new();
        while let Some(piece) = self.next().await? {
            if all.len() + piece.len() > limit {
                return Err(too_long());
            }
            all.extend_from_slice(&piece);
        }
        Ok(all)
    }

    fn end(&mut self) -> Result<()> {
        if self.length.is_some_and(|length| self.received < length) {
            return Err(source::cut_short());
        }
        if let Decoder::Hashed { hash, expected } = &self.decoder
            && hash.clone().finalize()[..] != expected[..]
        {
            return Err(Code::XAmzContentSHA256Mismatch
                .because("the body's SHA-256 differs from x-amz-content-sha256"));
        }
        self.ended = true;
        Ok(())
    }
}
