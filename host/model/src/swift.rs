//! What Swift adds to users, buckets and objects.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::{BucketAddress, ETag, Invalid, Object, Sealed, Timestamp};

/// What a client keeps with its account or with a container.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Metadata {
    /// By lower-case name, without the header's prefix.
    pub entries: BTreeMap<String, Vec<u8>>,
    /// Two, so that one can be replaced while the URLs of the other still work.
    pub temp_url_keys: [Option<Sealed>; 2],
}

impl Metadata {
    /// The entries by which a customer bounds the bytes and the objects of their account or container.
    pub const QUOTA_ENTRIES: [&str; 2] = ["quota-bytes", "quota-count"];

    pub fn quota(&self) -> crate::Bounds {
        let [bytes, objects] = Self::QUOTA_ENTRIES.map(|name| Self::quota_value(self.entries.get(name)?));
        crate::Bounds { bytes, objects }
    }

    pub fn quota_value(value: &[u8]) -> Option<u64> {
        str::from_utf8(value).ok()?.parse().ok()
    }
}

/// Makes an object stand for the data of others, its segments.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Manifest<Text = String> {
    /// Whichever objects have this prefix when it is read.
    Dynamic { container: Text, prefix: Text },
    /// The object's own data is a JSON array of [`Segment`]s, which add up to this.
    Static(Sum),
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Sum {
    pub size: u64,
    /// Of the segments' ETags, and not of their data.
    pub md5: [u8; 16],
    /// With those of nested manifests.
    pub segments: usize,
}

impl Sum {
    /// In the form of a multipart upload's, so that no S3 client takes it for the data's MD5.
    pub fn etag(self) -> ETag {
        ETag { md5: self.md5, parts: self.segments.max(1).try_into().unwrap_or(u16::MAX) }
    }
}

/// One entry of a static manifest, in the form that Swift's clients read back.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Segment {
    /// `/container/object`.
    pub name: String,
    pub hash: String,
    /// The size of the whole segment, whatever `range` takes of it.
    pub bytes: u64,
    pub content_type: String,
    pub last_modified: String,
    /// `FIRST-LAST`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub range: Option<String>,
    /// The segment is itself a static manifest.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub sub_slo: bool,
}

impl Segment {
    pub fn part(&self) -> Range<u64> {
        let ends = |(first, last): (&str, &str)| Some(first.parse().ok()?..last.parse::<u64>().ok()? + 1);
        self.range.as_deref().and_then(|range| range.split_once('-')).and_then(ends).unwrap_or(0..self.bytes)
    }
}

/// Takes `/container/object` apart. The first slash may be missing, and the object is empty if it is.
pub fn split_path(path: &str) -> (&str, &str) {
    let path = path.trim_start_matches('/');
    path.split_once('/').unwrap_or((path, ""))
}

/// Reads `name`, which is in `tenant`, or `tenant:name`. A colon that follows no possible tenant is
/// part of the name.
pub fn container_address(text: &str, tenant: &str) -> Result<BucketAddress, Invalid> {
    let explicit = text.split_once(':').and_then(|(tenant, name)| BucketAddress::new(tenant, name).ok());
    explicit.map_or_else(|| BucketAddress::new(tenant, text), Ok)
}

impl Object {
    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.attributes.delete_at.is_some_and(|time| time <= now)
    }

    /// What its segments add up to, if it is a static manifest.
    pub fn sum(&self) -> Option<Sum> {
        match self.attributes.manifest {
            Some(Manifest::Static(sum)) => Some(sum),
            _ => None,
        }
    }

    /// Whether this manifest, which is in `home`, may take data from that key.
    pub fn may_have_segment(&self, home: &BucketAddress, bucket: &BucketAddress, key: &str) -> bool {
        match &self.attributes.manifest {
            Some(Manifest::Dynamic { container, prefix }) if self.attributes.confined_to_prefix => {
                key.starts_with(prefix) && container_address(container, home.tenant()).as_ref() == Ok(bucket)
            }
            _ => true,
        }
    }

    /// The size and the hash by which a manifest knows this object as its segment.
    pub fn as_segment(&self) -> (u64, String) {
        let (size, md5) = self.sum().map_or((self.size, self.etag.md5), |sum| (sum.size, sum.md5));
        (size, hex::encode(md5))
    }

    /// With the size and the ETag of its segments, if it is a static manifest.
    pub fn as_listed(self) -> Self {
        match self.sum() {
            Some(sum) => Self { size: sum.size, etag: sum.etag(), ..self },
            None => self,
        }
    }
}
