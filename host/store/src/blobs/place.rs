//! Where a blob is: its index entry, and the tallies that count it.

use serde::{Deserialize, Serialize};
use weirgate_model::{BlobId, Change, Record};

use crate::{Commit, Key, KeyRange, Metadata, Result, Space};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Place {
    pub volume: u64,
    /// The blob's own bytes, without their CRCs.
    pub length: u64,
    /// A pack's number and the offset of the first block in it; `None` for a file of its own.
    pub packed: Option<(u64, u64)>,
}

impl Record for Place {}

impl Place {
    pub fn pack(&self) -> Option<PackId> {
        self.packed.map(|(number, _)| PackId { volume: self.volume, number })
    }

    /// Adds the blob to the tallies of its volume and pack, or with `-1` takes it out.
    pub fn count(&self, commit: &mut Commit, sign: i64) {
        let change = Change { bytes: sign * self.length as i64, objects: sign, rounded_bytes: 0 };
        commit.count(volume_tally(self.volume), change);
        if let Some(pack) = self.pack() {
            commit.count(pack.tally(), change);
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PackId {
    pub volume: u64,
    pub number: u64,
}

impl PackId {
    pub fn tally(self) -> Key {
        Key::new(Space::Tally).text("pack").number(self.number)
    }

    /// Holds how many of the pack's entries have been deleted, moved out or given up.
    pub fn freed(self) -> Key {
        freed_entries().number(self.number)
    }
}

pub fn freed_entries() -> Key {
    Key::new(Space::System).text("freed-in-pack")
}

pub fn index(id: BlobId) -> Key {
    Key::new(Space::Blob).number(id.0)
}

pub fn volume_tally(volume: u64) -> Key {
    Key::new(Space::Tally).text("volume").number(volume)
}

/// The tallies of all packs, and of all volumes.
pub fn tallies() -> [KeyRange; 2] {
    ["pack", "volume"].map(|kind| Key::new(Space::Tally).text(kind).range())
}

/// `None` if the index has no such blob.
pub async fn length(metadata: &dyn Metadata, id: BlobId) -> Result<Option<u64>> {
    Ok(metadata.record::<Place>(&index(id)).await?.map(|(_, place)| place.length))
}
