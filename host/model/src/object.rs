//! Objects and their versions.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::acl::Acl;
use crate::record::decode_start;
use crate::replication::Trail;
use crate::swift::Manifest;
use crate::{Change, InnerId, Lock, ObjectChecksum, Record, RecordError, Sealed, Timestamp, UploadId};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct BlobId(pub u64);

/// One version of an object, or a delete marker. The first fields are those of [`Summary`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Object {
    pub content: Content,
    pub size: u64,
    pub modified: Timestamp,
    pub etag: ETag,
    pub attributes: Attributes,
    /// Orders the versions of one key.
    pub sequence: u64,
    /// Written while versioning was not enabled, so its version id is `null`.
    pub null_version: bool,
    pub checksum: Option<ObjectChecksum>,
    pub trail: Trail,
}

impl Object {
    /// The time of a delete marker that stands in for a version whose record was lost.
    pub const STAND_IN_TIME: Timestamp = Timestamp::EPOCH;

    pub fn is_delete_marker(&self) -> bool {
        self.content == Content::DeleteMarker
    }

    pub fn version(&self) -> VersionId {
        if self.null_version { VersionId::Null } else { VersionId::Sequence(self.sequence) }
    }

    /// What this version adds to its bucket's and its owner's tallies.
    pub fn footprint(&self) -> Change {
        if self.is_delete_marker() { Change::default() } else { Change::object(self.size) }
    }
}

/// Kept with an object and sent back with it.
pub const CONTENT_HEADERS: [&str; 6] = [
    "cache-control",
    "content-disposition",
    "content-encoding",
    "content-language",
    "content-type",
    "expires",
];

/// What the writer of an object says about it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Attributes {
    /// `None` is the bucket's owner, so that objects follow a bucket that changes hands.
    pub owner: Option<InnerId>,
    /// A label; `None` is the standard class.
    pub storage_class: Option<String>,
    /// From this time on, a current version counts as deleted.
    pub delete_at: Option<Timestamp>,
    pub manifest: Option<Manifest>,
    /// Content headers, such as `content-type`, by their lower-case names.
    pub headers: Vec<(String, Vec<u8>)>,
    /// The user's own metadata, by lower-case name without a protocol's prefix.
    pub metadata: Vec<(String, Vec<u8>)>,
    pub acl: Acl,
    pub tags: Tags,
    pub lock: Lock,
    pub encryption: Option<Encryption>,
    /// [`crate::Bucket::transferred`] as it was when `owner` and `acl` were set.
    #[serde(with = "crate::Since::<2>")]
    pub bucket_transferred: Option<Timestamp>,
    /// A dynamic manifest whose writer was sure to read its prefix only. No segment may lie outside that,
    /// not even one that a static manifest under the prefix names.
    #[serde(with = "crate::Since::<2>")]
    pub confined_to_prefix: bool,
}

impl Attributes {
    /// Whether the ETag was made with the object's key, and so is not the MD5 of its data.
    pub fn has_keyed_etag(&self) -> bool {
        self.encryption.as_ref().is_some_and(|encryption| encryption.keyed_etag)
    }

    /// The encryption that keys the ETag, unless only the customer has its key.
    pub fn managed_etag_encryption(&self) -> Option<&Encryption> {
        self.encryption.as_ref().filter(|by| by.keyed_etag && by.source != KeySource::Customer)
    }
}

pub type Tags = std::collections::BTreeMap<String, String>;

/// Adds one tag of at most `most`. The error says which rule it breaks.
pub fn add_tag(tags: &mut Tags, name: &str, value: &str, most: usize) -> Result<(), crate::Invalid> {
    use crate::bounds::{TAG_NAME_CHARACTERS, TAG_VALUE_CHARACTERS};
    let fault = if !(1..=TAG_NAME_CHARACTERS).contains(&name.chars().count())
        || value.chars().count() > TAG_VALUE_CHARACTERS
    {
        format!(
            "a tag's name has 1 to {TAG_NAME_CHARACTERS} characters, and its value up to {TAG_VALUE_CHARACTERS}"
        )
    } else if name.contains(char::is_control) || value.contains(char::is_control) {
        "a tag must not hold control characters".into()
    } else if tags.insert(name.into(), value.into()).is_some() {
        format!("the tag '{name}' is given twice")
    } else if tags.len() > most {
        format!("there may be at most {most} tags")
    } else {
        return Ok(());
    };
    Err(crate::Invalid(fault))
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Content {
    DeleteMarker,
    Empty,
    Blob(BlobId),
    /// The part list that this upload left.
    Parts(UploadId),
}

impl Record for Content {}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Encryption {
    pub source: KeySource,
    /// The object's own key, sealed under the source's.
    pub data_key: Sealed,
    /// The kind of key service that sealed it, if it was one outside the gateway.
    pub service: Option<String>,
    /// The id that the blob had when it was encrypted, if a restore has given it another.
    #[serde(with = "crate::Since::<2>")]
    pub encrypted_as: Option<BlobId>,
    /// The ETag is a keyed hash, so that whoever can list the object cannot test guesses at its data.
    #[serde(with = "crate::Since::<2>")]
    pub keyed_etag: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum KeySource {
    /// Sent with every request, and never stored.
    Customer,
    Gateway,
    /// A key of this name in the key service.
    Named(String),
}

/// The record under an object's key: its newest version, and what to know of the others.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ObjectHead {
    pub current: Object,
    /// How many superseded versions there are.
    pub older: u64,
    /// The sequence of the superseded version whose id is `null`.
    pub older_null: Option<u64>,
}

impl Record for ObjectHead {}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Superseded {
    pub object: Object,
    pub since: Timestamp,
}

impl Record for Superseded {}

/// The first fields of an encoded [`Head`], read without allocating: all that a listing shows.
#[derive(Debug, PartialEq, Deserialize)]
pub struct Summary<'a> {
    pub content: Content,
    pub size: u64,
    pub modified: Timestamp,
    pub etag: ETag,
    pub owner: Option<&'a str>,
    pub storage_class: Option<&'a str>,
    pub delete_at: Option<Timestamp>,
    #[serde(borrow)]
    pub manifest: Option<Manifest<&'a str>>,
}

impl<'a> Summary<'a> {
    /// A static manifest has the size and the ETag of its segments.
    pub fn of_head(encoded: &'a [u8]) -> Result<Self, RecordError> {
        let summary: Self = decode_start(encoded)?;
        Ok(match summary.manifest {
            Some(Manifest::Static(sum)) => Self { size: sum.size, etag: sum.etag(), ..summary },
            _ => summary,
        })
    }

    pub fn is_listed(&self, now: Timestamp) -> bool {
        self.content != Content::DeleteMarker && self.delete_at.is_none_or(|time| time > now)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum VersionId {
    Null,
    Sequence(u64),
}

impl VersionId {
    pub fn parse(text: &str) -> Option<Self> {
        match text {
            "null" => Some(Self::Null),
            _ => parse_id(text).map(Self::Sequence),
        }
    }
}

/// Reads an id as it is printed: exactly 16 lower-case hexadecimal digits.
pub(crate) fn parse_id(text: &str) -> Option<u64> {
    u64::from_str_radix(text, 16).ok().filter(|id| format!("{id:016x}") == text)
}

impl fmt::Display for VersionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("null"),
            Self::Sequence(sequence) => write!(f, "{sequence:016x}"),
        }
    }
}

/// It prints without quotes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ETag {
    pub md5: [u8; 16],
    /// 0 unless the object was uploaded in parts.
    pub parts: u16,
}

impl ETag {
    /// Whether `tag`, quoted or not, is this one.
    pub fn is(&self, tag: &str) -> bool {
        tag.trim().trim_matches('"').eq_ignore_ascii_case(&self.to_string())
    }

    /// Whether an `If-Match` style list names this tag.
    pub fn is_in(&self, list: &str) -> bool {
        list.split(',').map(str::trim).any(|tag| tag == "*" || self.is(tag.trim_start_matches("W/")))
    }

    pub fn md5_hex(&self) -> [u8; 32] {
        let mut text = [0; 32];
        hex::encode_to_slice(self.md5, &mut text).expect("16 bytes are 32 digits");
        text
    }
}

impl fmt::Display for ETag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&String::from_utf8_lossy(&self.md5_hex()))?;
        if self.parts > 0 { write!(f, "-{}", self.parts) } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_summary_is_the_start_of_a_head() {
        let owner = Some(InnerId::from_stored("owner"));
        let current = Object {
            content: Content::Blob(BlobId(300)),
            size: 70_000,
            modified: Timestamp::from_seconds(5),
            etag: ETag { md5: [9; 16], parts: 2 },
            attributes: Attributes { storage_class: Some("COLD".into()), owner, ..Attributes::default() },
            sequence: 1,
            null_version: true,
            checksum: None,
            trail: Trail::default(),
        };
        let Object { content, size, modified, etag, .. } = current;
        let encoded = ObjectHead { current, older: 0, older_null: None }.encode();
        let expected = Summary {
            content,
            size,
            modified,
            etag,
            owner: Some("owner"),
            storage_class: Some("COLD"),
            delete_at: None,
            manifest: None,
        };
        assert_eq!(Summary::of_head(&encoded).unwrap(), expected);
    }
}
