//! Decodes aws-chunked. A chunk's data is passed on as it comes, and its signature is checked at
//! its end, so memory does not depend on the size of a chunk.

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue};
use sha2::{Digest, Sha256};
use weirgate_auth::ChunkChain;
use weirgate_model::bounds;

use super::source::{Source, cut_short};
use crate::{Code, Result};

pub struct Chunks {
    /// `None` if the chunks are not signed.
    chain: Option<ChunkChain>,
    open: Option<Chunk>,
    pub trailers: HeaderMap,
}

struct Chunk {
    left: u64,
    hash: Sha256,
    signature: String,
}

impl Chunks {
    pub fn new(chain: Option<ChunkChain>) -> Self {
        Self { chain, open: None, trailers: HeaderMap::new() }
    }

    pub async fn next(&mut self, source: &mut Source) -> Result<Option<Bytes>> {
        if let Some(done) = self.open.take_if(|chunk| chunk.left == 0) {
            if !source.line().await?.ok_or_else(cut_short)?.is_empty() {
                return Err(Code::InvalidRequest.because("a chunk is longer than its header says"));
            }
            self.verify(done)?;
        }
        let mut chunk = match self.open.take() {
            Some(chunk) => chunk,
            None => parse_header(&source.line().await?.ok_or_else(cut_short)?)?,
        };
        if chunk.left == 0 {
            self.verify(chunk)?;
            return self.read_trailers(source).await.map(|()| None);
        }
        let data = source.take(chunk.left.try_into().unwrap_or(usize::MAX)).await?.ok_or_else(cut_short)?;
        chunk.left -= data.len() as u64;
        if self.chain.is_some() {
            chunk.hash.update(&data);
        }
        self.open = Some(chunk);
        Ok(Some(data))
    }

    fn verify(&mut self, chunk: Chunk) -> Result<()> {
        match &mut self.chain {
            Some(chain) => Ok(chain.verify_chunk(&chunk.hash.finalize(), &chunk.signature)?),
            None => Ok(()),
        }
    }

    /// Clients differ in the blank lines that they put among the trailers.
    async fn read_trailers(&mut self, source: &mut Source) -> Result<()> {
        let malformed = |why: &str| Code::MalformedTrailerError.because(why);
        let mut signed = String::new();
        let mut signature = String::new();
        let mut lines = 0;
        while let Some(line) = source.line().await? {
            lines += 1;
            if lines > 2 * bounds::TRAILERS || self.trailers.len() > bounds::TRAILERS {
                return Err(malformed("there are too many lines after the last chunk"));
            }
            if line.is_empty() {
                continue;
            }
            let field = line.split_once(':').and_then(|(name, value)| {
                Some((
                    HeaderName::try_from(name.trim()).ok()?,
                    HeaderValue::try_from(value.trim()).ok()?,
                    value.trim(),
                ))
            });
            let (name, value, text) = field.ok_or_else(|| malformed("a trailer must be NAME:VALUE"))?;
            if name == "x-amz-trailer-signature" {
                signature = text.into();
            } else {
                signed += &format!("{name}:{text}\n");
                self.trailers.append(name, value);
            }
        }
        match &mut self.chain {
            Some(chain) if !signed.is_empty() || !signature.is_empty() => {
                Ok(chain.verify_trailer(&signed, &signature)?)
            }
            _ => Ok(()),
        }
    }
}

fn parse_header(line: &str) -> Result<Chunk> {
    let mut fields = line.split(';');
    let size = fields.next().filter(|size| size.bytes().all(|byte| byte.is_ascii_hexdigit()));
    let left = size.and_then(|size| u64::from_str_radix(size, 16).ok());
    let left =
        left.ok_or_else(|| Code::InvalidRequest.because("a chunk must start with its size in hexadecimal"))?;
    let signature =
        fields.find_map(|field| field.strip_prefix("chunk-signature=")).unwrap_or_default().into();
    Ok(Chunk { left, hash: Sha256::new(), signature })
}
