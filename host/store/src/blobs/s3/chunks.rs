//! A blob in an S3 store: its blocks, as on disk, in objects of 64 blocks each.
//!
//! Every chunk is one plain PUT. So memory is bounded, a failed request can be sent again, and a crash
//! leaves no multipart upload behind, which no listing of objects would show.

use object_store::path::Path;
use weirgate_model::BlobId;

use crate::BLOCK;

pub const BLOCKS: usize = 64;
/// The blob's own bytes in every chunk but the last.
pub const CHUNK: u64 = (BLOCKS * BLOCK) as u64;

/// The id's last three digits come first, which spreads the load over a store's partitions or folders.
pub fn path(id: BlobId, chunk: u64) -> Path {
    Path::from(format!("{:03x}/{:016x}.{chunk:04x}", id.0 & 0xfff, id.0))
}

/// The folder of a blob's chunks, and what their names start with.
pub fn folder_and_stem(id: BlobId) -> (Path, Path) {
    let folder = format!("{:03x}", id.0 & 0xfff);
    let stem = format!("{folder}/{:016x}", id.0);
    (folder.into(), stem.into())
}

pub fn paths(id: BlobId, chunks: u64) -> impl Iterator<Item = Path> + Send {
    (0..chunks).map(move |chunk| path(id, chunk))
}

/// The blob that an object is a chunk of, if its name is exactly that of a chunk.
pub fn blob_of(object: &Path) -> Option<BlobId> {
    let (id, chunk) = object.filename()?.split_once('.')?;
    let id = BlobId(u64::from_str_radix(id, 16).ok()?);
    (path(id, u64::from_str_radix(chunk, 16).ok()?) == *object).then_some(id)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_names_of_chunks_are_taken_for_chunks() {
        assert_eq!(path(BlobId(0x1234), 2).as_ref(), "234/0000000000001234.0002");
        assert_eq!(blob_of(&path(BlobId(0x1234), 2)), Some(BlobId(0x1234)));
        for name in
            ["inner/234/0000000000001234.0002", "235/0000000000001234.0002", "234/1234.2", "notes.txt"]
        {
            assert_eq!(blob_of(&Path::from(name)), None);
        }
    }
}
