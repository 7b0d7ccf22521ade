//! What checking and copying a whole store need to know of its blobs.

use std::collections::BTreeMap;

use weirgate_model::{BlobId, Change};

use super::place::{self, Place};
use super::{Blobs, unknown, volumes};
use crate::redb_store::{older_key, unmarked_key};
use crate::{Commit, Error, Key, KeyRange, Result, Snapshot, Space};

/// What the index of blobs adds up to.
pub struct Census {
    pub bytes: u64,
    /// What each tally of a volume or a pack should say.
    pub tallies: BTreeMap<Key, Change>,
}

fn tallies() -> [KeyRange; 2] {
    ["pack", "volume"].map(|kind| Key::new(Space::Tally).text(kind).range())
}

impl Blobs {
    pub async fn length(&self, id: BlobId) -> Result<u64> {
        Ok(self.metadata.record::<Place>(&place::index(id)).await?.ok_or(Error::BlobGone)?.1.length)
    }

    /// Whether a record only says where blobs are. A copy leaves it out, and makes its own.
    pub fn is_placement(key: &Key) -> bool {
        match key.space() {
            Some(Space::Blob) => true,
            Some(Space::Tally) => {
                *key == unknown::total() || tallies().iter().any(|range| range.contains(key))
            }
            Some(Space::System) => {
                let of_volumes =
                    [place::freed_entries(), volumes::markers(), unknown::notes(), unknown::rollback_key()];
                of_volumes
                    .into_iter()
                    .chain([older_key(), unmarked_key()])
                    .any(|all| all.range().contains(key))
            }
            _ => false,
        }
    }

    pub async fn census(snapshot: &(dyn Snapshot + 'static)) -> Result<Census> {
        let (mut sums, mut bytes) = (Commit::default(), 0);
        let count = |place: Place| {
            place.count(&mut sums, 1);
            bytes += place.length;
        };
        snapshot.each(Key::new(Space::Blob).range(), count).await?;
        for mut rest in tallies() {
            while let Some(page) = snapshot.next_page(&mut rest).await? {
                page.into_iter().for_each(|(key, _)| sums.count(key, Change::default()));
            }
        }
        Ok(Census { bytes, tallies: sums.tallies.into_iter().map(|(key, sum)| (key, sum.change)).collect() })
    }
}
