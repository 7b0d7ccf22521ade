//! Which blobs a record holds.

use md5::{Digest, Md5};
use weirgate_engine::Result;
use weirgate_engine::raw::StoredVersion;
use weirgate_model::{BlobId, Content, ETag, Object, ObjectHead, Part, PartList, Record, Superseded};
use weirgate_store::{Key, Space};

#[derive(Debug, Clone, Copy)]
pub struct BlobRef {
    pub blob: BlobId,
    /// Tells apart blobs that have had the same id, as they can once a data directory is rolled back.
    pub mark: u64,
    /// Before encryption.
    pub size: u64,
}

pub fn blob_refs(key: &[u8], value: &[u8]) -> Result<Vec<BlobRef>> {
    Ok(match Key::from_bytes(key).space() {
        Some(Space::Object) => of_object(&ObjectHead::decode(value)?.current).into_iter().collect(),
        Some(Space::Superseded) => of_object(&Superseded::decode(value)?.object).into_iter().collect(),
        Some(Space::Part) => of_part(&Part::decode(value)?).into_iter().collect(),
        Some(Space::PartList) => PartList::decode(value)?.0.iter().filter_map(of_part).collect(),
        _ => Vec::new(),
    })
}

pub(super) fn of_version(version: &StoredVersion) -> Vec<BlobRef> {
    of_object(&version.object).into_iter().chain(version.parts.iter().filter_map(of_part)).collect()
}

fn of_object(object: &Object) -> Option<BlobRef> {
    let Content::Blob(blob) = object.content else { return None };
    let data_key = object.attributes.encryption.as_ref().map_or(&[][..], |of| &of.data_key.0);
    Some(BlobRef { blob, mark: mark(object.etag, data_key), size: object.size })
}

fn of_part(part: &Part) -> Option<BlobRef> {
    let mark = mark(part.etag, &part.modified.micros().to_le_bytes());
    Some(BlobRef { blob: part.blob?, mark, size: part.size })
}

fn mark(etag: ETag, more: &[u8]) -> u64 {
    u128::from_le_bytes(Md5::new().chain_update(etag.md5).chain_update(more).finalize().into()) as u64
}
