//! The signatures of an aws-chunked body. Each one covers its chunk and the signature before it.

use crate::v4::{SigningKey, sha256_hex};
use crate::{Error, Result};

pub struct ChunkChain {
    pub(crate) key: SigningKey,
    pub(crate) stamp: String,
    pub(crate) scope: String,
    pub(crate) previous: String,
}

impl ChunkChain {
    pub fn verify_chunk(&mut self, data_sha256: &[u8], signature: &str) -> Result<()> {
        self.verify(
            "AWS4-HMAC-SHA256-PAYLOAD",
            &format!("{}\n{}", sha256_hex(b""), hex::encode(data_sha256)),
            signature,
        )
    }

    /// `trailers` has one `name:value` line for each.
    pub fn verify_trailer(&mut self, trailers: &str, signature: &str) -> Result<()> {
        self.verify("AWS4-HMAC-SHA256-TRAILER", &sha256_hex(trailers.as_bytes()), signature)
    }

    fn verify(&mut self, kind: &str, hashes: &str, signature: &str) -> Result<()> {
        if !self.key.signs(&[kind, &self.stamp, &self.scope, &self.previous, hashes], signature) {
            return Err(Error::WrongSignature);
        }
        signature.clone_into(&mut self.previous);
        Ok(())
    }
}
