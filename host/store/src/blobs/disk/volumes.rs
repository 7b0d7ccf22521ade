//! Whether each volume is there. A volume holds a marker file, which an empty mount point lacks.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use weirgate_model::Tally;

use super::layout::Layout;
use crate::blobs::place;
use crate::files::{self, Disk, File};
use crate::{Commit, Error, Key, KeyReader, Metadata, Result, Space, VolumeState};

/// Holds the number by which the markers differ from another installation's. A volume's number after it says
/// that the volume has been given its marker.
pub fn markers() -> Key {
    Key::new(Space::System).text("volume-markers")
}

pub struct Volumes {
    disk: Disk,
    layout: Layout,
    token: u64,
    /// As last surveyed.
    states: Mutex<BTreeMap<u64, VolumeState>>,
}

impl Volumes {
    /// Also gives the number of the last volume.
    pub async fn open(disk: Disk, layout: Layout, metadata: &dyn Metadata) -> Result<(Self, u64)> {
        let token = match metadata.record::<u64>(&markers()).await? {
            Some((_, token)) => token,
            None => {
                let token = RandomState::new().hash_one(());
                let mut commit = Commit::default();
                commit.put(markers(), &token);
                metadata.commit(commit).await.map(|()| token)?
            }
        };
        let mut numbers = disk.numbered_entries(&layout.root)?;
        let snapshot = metadata.snapshot().await?;
        for prefix in [markers(), Key::new(Space::Tally).text("volume")] {
            let mut rest = prefix.clone().range().after(Some(prefix));
            // Either record names a volume, so a damaged one does not stop the start.
            while let Some(page) = snapshot.next_page(&mut rest).await? {
                for (key, _) in page.into_iter().filter(|(_, value)| value.is_ok()) {
                    let mut fields = KeyReader::new(key.as_bytes());
                    numbers.push(fields.text().and_then(|_| fields.number())?);
                }
            }
        }
        let last = numbers.into_iter().max().unwrap_or(1);
        Ok((Self { disk, layout, token, states: Mutex::default() }, last))
    }

    fn marker(&self, volume: u64) -> PathBuf {
        self.layout.volume(volume).join(format!("weirgate-volume-{:016x}-{volume}", self.token))
    }

    /// Asks the disk. A write checks before it makes a file.
    pub fn require(&self, volume: u64) -> Result<()> {
        if self.disk.files().exists(&self.marker(volume))? {
            return Ok(());
        }
        Err(Error::Unavailable(format!("volume {volume} is missing, or is not mounted")))
    }

    /// For a file that has just grown, before that is acknowledged. It may be open on a disk that has been replaced.
    pub fn require_file(&self, volume: u64, path: &Path, file: &dyn File) -> Result<()> {
        self.require(volume)?;
        match files::if_found(self.disk.open(path))? {
            Some(there) if there.length()? == file.length()? => Ok(()),
            _ => Err(Error::Unavailable(format!("volume {volume} has just been replaced; try again"))),
        }
    }

    pub fn states(&self) -> Vec<VolumeState> {
        self.states.lock().values().cloned().collect()
    }

    /// Looks at every volume up to `last`, and gives a new one its marker.
    pub async fn survey(&self, metadata: &dyn Metadata, last: u64) -> Result<()> {
        for number in 1..=last {
            let marker = self.marker(number);
            let folder = self.layout.volume(number);
            let tally = metadata.record::<Tally>(&place::volume_tally(number)).await;
            let has_blobs = !tally.is_ok_and(|tally| tally.is_none_or(|(_, tally)| tally.objects == 0));
            if metadata.get(&markers().number(number)).await?.is_none() {
                self.adopt(metadata, number, has_blobs).await?;
            }
            let wanted = marker.clone();
            let measure = move |disk: &Disk| {
                let is_there = disk.files().exists(&wanted)?;
                is_there.then(|| Ok(disk.capacity(&folder)?.free)).transpose()
            };
            let free_bytes = self.disk.run(measure).await.ok().flatten();
            let is_lost = free_bytes.is_none() && (has_blobs || number == last);
            let before =
                self.states.lock().insert(number, VolumeState { number, marker, is_lost, free_bytes });
            match (before.is_some_and(|before| before.is_lost), is_lost) {
                (false, true) => tracing::error!(volume = number, "a volume is missing, or is not mounted"),
                (true, false) => tracing::info!(volume = number, "a volume is back"),
                _ => {}
            }
        }
        Ok(())
    }

    /// A volume with blobs in the index and none in its folder is an empty mount point, and is left alone.
    pub async fn adopt(&self, metadata: &dyn Metadata, number: u64, has_blobs: bool) -> Result<()> {
        let marker = self.marker(number);
        let layout = self.layout.clone();
        let mark = move |disk: &Disk| -> io::Result<bool> {
            if !disk.files().exists(&marker)? {
                let is_empty = disk.numbered_entries(&layout.packs(number))?.is_empty()
                    && disk.numbered_entries(&layout.folders(number))?.is_empty();
                if has_blobs && is_empty {
                    return Ok(false);
                }
                disk.create(&marker)?.sync()?;
            }
            disk.make_folder(&layout.root)?;
            disk.make_folder(&layout.volume(number))?;
            disk.sync_entry(&marker).map(|()| true)
        };
        if self.disk.run(mark).await? {
            let mut commit = Commit::default();
            commit.put(markers().number(number), &());
            metadata.commit(commit).await?;
        }
        Ok(())
    }
}
