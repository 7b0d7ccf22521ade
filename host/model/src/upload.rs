//! Multipart uploads.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Algorithm, Attributes, BlobId, Checksum, ETag, InnerId, Record, Timestamp};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct UploadId(pub u64);

impl UploadId {
    pub fn parse(text: &str) -> Option<Self> {
        crate::object::parse_id(text).map(Self)
    }
}

impl fmt::Display for UploadId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Upload {
    pub id: UploadId,
    pub initiated: Timestamp,
    pub initiator: InnerId,
    pub attributes: Attributes,
    /// The checksum that every part must have.
    pub algorithm: Option<Algorithm>,
    /// Whether the object's checksum is to cover the parts' checksums, and not its bytes.
    pub composite: bool,
    /// What the first request said of the object. A policy judges the later requests by the same.
    pub terms: BTreeMap<String, String>,
}

impl Record for Upload {}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Part {
    pub number: u16,
    /// `None` for an empty part.
    pub blob: Option<BlobId>,
    pub size: u64,
    pub etag: ETag,
    pub checksum: Option<Checksum>,
    pub modified: Timestamp,
    /// As in [`crate::Encryption`].
    #[serde(with = "crate::Since::<2>")]
    pub encrypted_as: Option<BlobId>,
}

impl Record for Part {}

/// The parts of a completed upload, in order. It never changes.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PartList(pub Vec<Part>);

impl Record for PartList {}
