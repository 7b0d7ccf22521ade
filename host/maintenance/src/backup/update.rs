//! Bringing an archive up to a gateway's snapshot: all its records, and the blobs that the archive lacks.

use std::collections::VecDeque;
use std::fs::DirBuilder;
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use serde::Serialize;
use weirgate_engine::raw::keys;
use weirgate_engine::{Error, MasterKey, Result};
use weirgate_model::{FORMAT, Record, Sealed};
use weirgate_store::Disk;

use super::archive::RECORDS;
use super::blob_refs::{BlobRef, blob_refs};
use super::message::{self, DAMAGED, MORE, RecordPage};
use super::record_file::{RecordReader, RecordWriter};
use super::sessions::REQUEST_BLOBS;
use super::{Archive, BlobRequest, Manifest, Session, Source};
use crate::Event;

#[derive(Debug, Default)]
pub struct Choices {
    /// Reads the copies that the archive has, and fetches those again that are damaged.
    pub verify: bool,
    /// Completes the backup without what is damaged at the gateway, unless it would replace a whole one.
    pub skip_damaged: bool,
    /// Goes into the backup, if it is the gateway's.
    pub master_key: Option<MasterKey>,
    /// Otherwise the earlier backup's key is kept too, if it is still the gateway's.
    pub without_master_key: bool,
}

#[derive(Debug, Default, Serialize)]
pub struct Update {
    /// Unless this is set, the earlier backup is still the one in force.
    pub completed: bool,
    pub time: String,
    pub records: u64,
    pub bytes: u64,
    /// The blobs that the archive lacked, and their bytes.
    pub copied_blobs: u64,
    pub copied_bytes: u64,
    /// Records and blobs that are damaged at the gateway.
    pub damaged: u64,
    pub has_master_key: bool,
}

struct Run<'a, S> {
    archive: &'a mut dyn Archive,
    source: &'a S,
    report: &'a dyn Fn(Event),
    update: Update,
}

/// Whatever becomes of this, the archive holds either the earlier backup or the new one.
pub async fn update(
    archive: &mut dyn Archive,
    session: Session,
    source: &impl Source,
    choices: &Choices,
    report: &dyn Fn(Event),
) -> Result<Update> {
    if session.format > FORMAT {
        return Err(Error::unusable("use the same release of weirgate as the gateway runs".into()));
    }
    let manifest = archive.manifest().await?;
    // A whole backup may have the last sound copy of what is damaged.
    let may_skip = choices.skip_damaged && manifest.as_ref().is_none_or(|earlier| earlier.left_out > 0);
    let earlier = manifest.map(|manifest| manifest.snapshot);
    archive.remove_snapshots_but(earlier).await?;
    let snapshot = earlier.map_or(1, |earlier| earlier + 1);
    let folder = archive.snapshot_folder(snapshot);
    DirBuilder::new().mode(0o700).create(&folder)?;

    let mut run = Run { archive, source, report, update: Update { time: session.time, ..Update::default() } };
    let sealing_keys = run.copy_records(&folder.join(RECORDS)).await?;
    report(Event::Total(run.update.bytes));
    run.copy_blobs(&folder.join(RECORDS), choices.verify).await?;
    let Run { archive, mut update, .. } = run;
    if update.damaged > 0 && !may_skip {
        return archive.remove_snapshots_but(earlier).await.map(|()| update);
    }

    let kept = match earlier {
        Some(earlier) => archive.master_key(earlier).await.ok().flatten(),
        None => None,
    };
    let key = choices.master_key.iter().chain(&kept).find(|key| key.opens(&sealing_keys));
    if let Some(key) = key.filter(|_| !choices.without_master_key) {
        key.store(&Disk::real(), &folder)?;
        update.has_master_key = true;
    }
    let manifest = Manifest {
        format: session.format,
        time: update.time.clone(),
        snapshot,
        records: update.records,
        bytes: update.bytes,
        left_out: update.damaged,
        proof: session.proof,
        sealing_keys: hex::encode(sealing_keys.0),
    };
    archive.publish(&manifest).await?;
    archive.remove_snapshots_but(Some(snapshot)).await?;
    archive.remove_other_copies().await?;
    Ok(Update { completed: true, ..update })
}

impl<S: Source> Run<'_, S> {
    /// Answers with the record of the sealing keys.
    async fn copy_records(&mut self, path: &Path) -> Result<Sealed> {
        let mut file = RecordWriter::create(path)?;
        let mut sealing_keys = None;
        let mut next = Some(String::new());
        let wanted = keys::sealing_keys();
        while let Some(from) = next {
            let sealed = self.source.records(&from).await?;
            let page = RecordPage::open(&sealed)?;
            file.write(&sealed)?;
            for &(key, value) in &page.records {
                self.update.bytes += blob_refs(key, value)?.iter().map(|blob_ref| blob_ref.size).sum::<u64>();
                if key == wanted.as_bytes() {
                    sealing_keys = Some(Sealed::decode(value)?);
                }
            }
            self.update.records += page.records.len() as u64;
            (self.report)(Event::Records(page.records.len() as u64));
            page.damage.into_iter().for_each(|what| self.damage(what));
            next = page.next;
        }
        file.finish()?;
        sealing_keys.ok_or_else(|| Error::damaged("the gateway's record of its sealing keys cannot be read"))
    }

    async fn copy_blobs(&mut self, path: &Path, verify: bool) -> Result<()> {
        let mut file = RecordReader::open(path)?;
        let mut lacking = VecDeque::new();
        while let Some(page) = file.next_page()? {
            for (key, value) in page.records {
                for blob_ref in blob_refs(key, value)? {
                    if self.archive.keep(&blob_ref, verify).await? {
                        (self.report)(Event::Bytes(blob_ref.size));
                    } else {
                        lacking.push_back(blob_ref);
                    }
                    if lacking.len() == REQUEST_BLOBS {
                        self.fetch(&mut lacking).await?;
                    }
                }
            }
            tokio::task::yield_now().await;
        }
        self.fetch(&mut lacking).await?;
        self.archive.flush().await
    }

    async fn fetch(&mut self, lacking: &mut VecDeque<BlobRef>) -> Result<()> {
        // How much has been copied of the first that is lacking.
        let mut offset = 0;
        while !lacking.is_empty() {
            let blobs = lacking.iter().map(|blob_ref| blob_ref.blob.0).collect();
            let sealed = self.source.blobs(&BlobRequest { blobs, offset }).await?;
            for (state, bytes) in message::open(&sealed)? {
                let Some(blob_ref) = lacking.pop_front() else { break };
                let before = std::mem::take(&mut offset);
                if state == DAMAGED {
                    self.archive.abandon();
                    self.damage(String::from_utf8_lossy(bytes).into_owned());
                    continue;
                }
                self.archive.append(&blob_ref, bytes, state != MORE).await?;
                let length = before + bytes.len() as u64;
                (self.report)(Event::Bytes(length.min(blob_ref.size) - before.min(blob_ref.size)));
                if state == MORE {
                    lacking.push_front(blob_ref);
                    offset = length;
                    break;
                }
                self.update.copied_blobs += 1;
                self.update.copied_bytes += blob_ref.size;
            }
        }
        Ok(())
    }

    fn damage(&mut self, what: String) {
        self.update.damaged += 1;
        (self.report)(Event::Damage(what));
    }
}
