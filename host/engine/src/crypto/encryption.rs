//! Encryption at rest. Each object has a data key of its own, sealed under the key that was chosen.
//!
//! Data is AES-256-GCM in segments that, with their tags, fill one stored block each, so any range
//! can be read alone. A segment's nonce is its blob's id and its number; ids are never reused.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use ring::aead::{Aad, LessSafeKey, MAX_TAG_LEN, Nonce};
use ring::{hkdf, hmac};
use weirgate_model::{BlobId, Bucket, Encryption, Invalid, KeySource};
use weirgate_store::{BLOCK, BlobWriter};

use super::Crypto;
use crate::crypto::sealing::{Sealer, cipher};
use crate::{Error, Result, random};

const SEGMENT: usize = BLOCK - MAX_TAG_LEN;

/// What `size` plain bytes take in a blob.
pub fn encrypted_size(size: u64) -> u64 {
    size + size.div_ceil(SEGMENT as u64) * MAX_TAG_LEN as u64
}

pub type PlainKey = [u8; 32];
pub type CustomerKey = PlainKey;

#[derive(Clone)]
pub enum KeyChoice {
    Customer(CustomerKey),
    Gateway,
    Named(String),
}

#[derive(Clone)]
pub struct DataKey {
    cipher: Arc<LessSafeKey>,
    /// Of an object that is one blob.
    pub(crate) encrypted_as: Option<BlobId>,
    etag_key: Option<Arc<hmac::Key>>,
}

impl DataKey {
    fn new(key: &PlainKey, of: &Encryption) -> Self {
        let etag_key = of.keyed_etag.then(|| {
            let secret = hkdf::Salt::new(hkdf::HKDF_SHA256, b"etag").extract(key);
            Arc::new(secret.expand(&[], hmac::HMAC_SHA256).expect("one digest is a valid length").into())
        });
        Self { cipher: cipher(key).into(), encrypted_as: of.encrypted_as, etag_key }
    }

    /// What stands in the ETag of data that has this MD5.
    pub fn etag_of(&self, md5: [u8; 16]) -> [u8; 16] {
        self.permute(md5, [0, 1, 2, 3])
    }

    /// The reverse.
    pub fn md5_of(&self, etag: [u8; 16]) -> [u8; 16] {
        self.permute(etag, [3, 2, 1, 0])
    }

    /// A Feistel network over HMAC, since the cipher's library offers no single block.
    fn permute(&self, mut block: [u8; 16], rounds: [u8; 4]) -> [u8; 16] {
        let Some(key) = &self.etag_key else { return block };
        for round in rounds {
            let (left, right) = block.split_at_mut(8);
            let (source, target) = if round % 2 == 0 { (left, right) } else { (right, left) };
            let pad = hmac::sign(key, &[&[round], &*source].concat());
            target.iter_mut().zip(pad.as_ref()).for_each(|(byte, pad)| *byte ^= pad);
        }
        block
    }
}

impl Crypto<'_> {
    /// A data key for a new object, and its sealed form.
    pub async fn new_data_key(self, choice: &KeyChoice) -> Result<(DataKey, Encryption)> {
        let under = |sealer: &Sealer, source| {
            let key = random::bytes();
            (
                key,
                Encryption {
                    source,
                    data_key: sealer.seal(&key),
                    service: None,
                    encrypted_as: None,
                    keyed_etag: false,
                },
            )
        };
        let (key, mut encryption) = match choice {
            KeyChoice::Customer(customer) => under(&Sealer::new(customer), KeySource::Customer),
            KeyChoice::Gateway => under(&self.engine.sealer, KeySource::Gateway),
            KeyChoice::Named(name) => self.new_named_data_key(name).await?,
        };
        // A gateway that reads only format 1 takes every ETag for an MD5.
        encryption.keyed_etag =
            encryption.source != KeySource::Gateway && self.engine.format().in_use().await? >= 2;
        Ok((DataKey::new(&key, &encryption), encryption))
    }

    /// The same for a writer who chooses no encryption. `None` if the bucket has no default either.
    pub async fn default_data_key(self, bucket: &Bucket) -> Result<Option<(DataKey, Encryption)>> {
        let choice = match &bucket.encryption {
            Some(KeySource::Named(name)) => KeyChoice::Named(name.clone()),
            Some(_) => KeyChoice::Gateway,
            None => return Ok(None),
        };
        self.new_data_key(&choice).await.map(Some)
    }

    /// The data key of an object or upload, if it is encrypted.
    pub async fn data_key(
        self,
        encryption: Option<&Encryption>,
        customer: Option<&CustomerKey>,
    ) -> Result<Option<DataKey>> {
        let key = match (encryption.map(|of| (&of.source, of)), customer) {
            (None, None) => return Ok(None),
            (Some((KeySource::Customer, of)), customer) => customer
                .and_then(|key| Sealer::new(key).open_key(&of.data_key))
                .ok_or(Error::WrongCustomerKey)?,
            (_, Some(_)) => {
                return Err(Invalid("the object is not encrypted with a customer's key".into()).into());
            }
            (Some((KeySource::Gateway, of)), None) => self
                .engine
                .sealer
                .open_key(&of.data_key)
                .ok_or_else(|| Error::damaged("a data key does not open"))?,
            (Some((KeySource::Named(name), of)), None) => {
                Box::pin(self.open_named_data_key(name, of)).await?
            }
        };
        Ok(encryption.map(|of| DataKey::new(&key, of)))
    }
}

fn nonce(blob: BlobId, segment: u64) -> Nonce {
    let mut nonce = [0; 12];
    nonce[..8].copy_from_slice(&blob.0.to_be_bytes());
    nonce[8..].copy_from_slice(&(segment as u32).to_be_bytes());
    Nonce::assume_unique_for_key(nonce)
}

pub(crate) struct Encryptor {
    pub key: DataKey,
    segment: Vec<u8>,
    number: u64,
}

impl Encryptor {
    pub fn new(key: DataKey) -> Self {
        Self { key, segment: Vec::new(), number: 0 }
    }

    pub async fn write(&mut self, mut bytes: &[u8], out: &mut BlobWriter) -> Result<()> {
        while !bytes.is_empty() {
            if self.segment.len() == SEGMENT {
                self.flush(out).await?;
            }
            let (fits, rest) = bytes.split_at(bytes.len().min(SEGMENT - self.segment.len()));
            self.segment.extend_from_slice(fits);
            bytes = rest;
        }
        Ok(())
    }

    /// Writes the segment that has been gathered; short, only at the end.
    pub async fn flush(&mut self, out: &mut BlobWriter) -> Result<()> {
        let sealed = self.key.cipher.seal_in_place_append_tag(
            nonce(out.id(), self.number),
            Aad::empty(),
            &mut self.segment,
        );
        sealed.expect("a segment is far below the cipher's limit");
        out.write(&self.segment).await?;
        self.segment.clear();
        self.number += 1;
        Ok(())
    }
}

pub(crate) struct Decryptor {
    key: DataKey,
    blob: BlobId,
    number: u64,
    /// What is still wanted, counted from the start of segment `number`.
    wanted: Range<u64>,
}

impl Decryptor {
    /// For `range` of a blob that holds `size` plain bytes; with the stored range to feed it.
    pub fn new(key: DataKey, blob: BlobId, size: u64, range: Range<u64>) -> (Self, Range<u64>) {
        let segment = SEGMENT as u64;
        let block = BLOCK as u64;
        let number = range.start / segment;
        let stored = number * block..(range.end.div_ceil(segment) * block).min(encrypted_size(size));
        let wanted = range.start - number * segment..range.end - number * segment;
        (Self { key, blob, number, wanted }, stored)
    }

    /// Takes whole blocks, and gives the wanted part of what they hold.
    pub fn open(&mut self, stored: Bytes) -> Result<Bytes> {
        let mut plain = Vec::with_capacity(stored.len());
        for block in stored.chunks(BLOCK) {
            let start = plain.len();
            plain.extend_from_slice(block);
            let opened = self.key.cipher.open_in_place(
                nonce(self.blob, self.number),
                Aad::empty(),
                &mut plain[start..],
            );
            let length = opened.map_err(|_| Error::damaged("encrypted data fails its authentication"))?.len();
            plain.truncate(start + length);
            self.number += 1;
        }
        let length = plain.len() as u64;
        let part = self.wanted.start.min(length) as usize..self.wanted.end.min(length) as usize;
        self.wanted = self.wanted.start.saturating_sub(length)..self.wanted.end.saturating_sub(length);
        Ok(Bytes::from(plain).slice(part))
    }
}
