//! Finding blobs in the volumes whose entries in the index are lost.

use std::collections::HashMap;

use weirgate_model::BlobId;

use super::{DiskBlobs, reclaim};
use crate::blobs::blocks;
use crate::blobs::place::{self, PackId, Place};
use crate::files::{self, Disk};
use crate::{Commit, Result};

impl DiskBlobs {
    /// Enters those of `wanted`, which gives their lengths, that it finds. The rest stay in `wanted`.
    pub(super) async fn relocate(
        &self,
        wanted: &mut HashMap<BlobId, u64>,
        commit: &mut Commit,
    ) -> Result<()> {
        for volume in 1..=self.volume() {
            for (id, length) in wanted.clone() {
                let file = files::if_found(self.disk.open(&self.layout.file(volume, id)))?;
                if file.map(|file| file.length()).transpose()? == Some(blocks::stored_length(length)) {
                    commit.put(place::index(id), &Place { volume, length, packed: None });
                    wanted.remove(&id);
                }
            }
            let folder = self.layout.packs(volume);
            for number in self.disk.run(move |disk: &Disk| disk.numbered_entries(&folder)).await? {
                if wanted.is_empty() {
                    return Ok(());
                }
                let file = self.disk.open(&self.layout.pack(PackId { volume, number }))?;
                for run in reclaim::entries(&*file)? {
                    let length = run.length as u64;
                    if wanted.get(&run.id) == Some(&length) && run.read(&*file).is_ok() {
                        commit.put(
                            place::index(run.id),
                            &Place { volume, length, packed: Some((number, run.base)) },
                        );
                        wanted.remove(&run.id);
                    }
                }
            }
        }
        Ok(())
    }
}
