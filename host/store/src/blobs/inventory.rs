//! What the index of blobs adds up to.

use std::collections::BTreeMap;

use weirgate_model::Change;

use super::place::{self, Place};
use crate::{Commit, Key, Result, Snapshot, Space};

pub struct Inventory {
    pub bytes: u64,
    /// What each tally of a volume or a pack should say.
    pub tallies: BTreeMap<Key, Change>,
}

impl Inventory {
    pub(super) async fn take(snapshot: &(dyn Snapshot + 'static)) -> Result<Self> {
        let mut sums = Commit::default();
        let mut bytes = 0;
        let count = |place: Place| {
            place.count(&mut sums, 1);
            bytes += place.length;
        };
        snapshot.each(Key::new(Space::Blob).range(), count).await?;
        for mut rest in place::tallies() {
            while let Some(page) = snapshot.next_page(&mut rest).await? {
                page.into_iter().for_each(|(key, _)| sums.count(key, Change::default()));
            }
        }
        Ok(Self { bytes, tallies: sums.tallies.into_iter().map(|(key, sum)| (key, sum.change)).collect() })
    }
}
