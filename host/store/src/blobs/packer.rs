//! Appends small blobs to the open pack, many to one sync.
//!
//! A pack is a run of entries: a blob's id (8 bytes), its length (4), then its blocks. Once closed,
//! by its size, an error or a restart, it is never appended to again.

use std::collections::HashMap;
use std::fs::File;
use std::io::Write;
use std::sync::{Arc, Weak, mpsc};
use std::thread;

use parking_lot::Mutex;
use tokio::sync::oneshot;
use weirgate_model::BlobId;

use super::blocks;
use super::place::{Layout, PackId, Place};
use crate::{Error, Result, disk};

pub const ENTRY_HEAD: usize = 12;
const PACK_BYTES: u64 = 64 << 20;
const BATCH: usize = 256;

/// Keeps a pack from being compacted: it is open, or a blob in it awaits its commit.
pub type PackHold = Arc<PackId>;
type Holds = Arc<Mutex<HashMap<PackId, Weak<PackId>>>>;

struct Append {
    id: BlobId,
    bytes: Vec<u8>,
    /// The pack to open for it, should one be needed.
    spare: PackId,
    reply: oneshot::Sender<Result<(Place, PackHold)>>,
}

pub struct Packer {
    queue: mpsc::Sender<Append>,
    holds: Holds,
}

impl Packer {
    pub fn start(layout: Layout) -> Result<Self> {
        let (queue, appends) = mpsc::channel();
        let holds = Holds::default();
        let appender = Appender { layout, holds: holds.clone(), open: None };
        thread::Builder::new().name("packer".into()).spawn(move || appender.run(&appends))?;
        Ok(Self { queue, holds })
    }

    /// Resolves once the blob is durable. `spare` must name a pack that has never existed.
    pub fn append(
        &self,
        id: BlobId,
        bytes: Vec<u8>,
        spare: PackId,
    ) -> impl Future<Output = Result<(Place, PackHold)>> + use<> {
        let (reply, outcome) = oneshot::channel();
        self.queue.send(Append { id, bytes, spare, reply }).ok();
        async { outcome.await.map_err(|_| Error::stopped())? }
    }

    pub fn is_held(&self, pack: PackId) -> bool {
        let mut holds = self.holds.lock();
        holds.retain(|_, hold| hold.strong_count() > 0);
        holds.contains_key(&pack)
    }
}

struct Appender {
    layout: Layout,
    holds: Holds,
    open: Option<OpenPack>,
}

struct OpenPack {
    file: File,
    length: u64,
    hold: PackHold,
}

impl Appender {
    fn run(mut self, appends: &mpsc::Receiver<Append>) {
        while let Ok(first) = appends.recv() {
            let batch: Vec<_> = [first].into_iter().chain(appends.try_iter().take(BATCH)).collect();
            let outcomes = match self.write(&batch) {
                Ok(places) => places.into_iter().map(Ok).collect(),
                Err(error) => vec![Err(error); batch.len()],
            };
            for (append, outcome) in batch.into_iter().zip(outcomes) {
                append.reply.send(outcome).ok();
            }
        }
    }

    fn write(&mut self, batch: &[Append]) -> Result<Vec<(Place, PackHold)>> {
        let spare = batch[0].spare;
        let usable = |pack: &OpenPack| pack.length < PACK_BYTES && pack.hold.volume >= spare.volume;
        let mut pack = match self.open.take().filter(usable) {
            Some(pack) => pack,
            None => self.create(spare)?,
        };
        let mut entries = Vec::with_capacity(batch.iter().map(|append| append.bytes.len() + 32).sum());
        let mut places = Vec::with_capacity(batch.len());
        for Append { id, bytes, .. } in batch {
            entries.extend_from_slice(&id.0.to_le_bytes());
            entries.extend_from_slice(&(bytes.len() as u32).to_le_bytes());
            let packed = Some((pack.hold.number, pack.length + entries.len() as u64));
            let place = Place { volume: pack.hold.volume, length: bytes.len() as u64, packed };
            places.push((place, pack.hold.clone()));
            blocks::write(&mut entries, *id, 0, bytes)?;
        }
        pack.file.write_all(&entries)?;
        pack.file.sync_data()?;
        pack.length += entries.len() as u64;
        self.open = Some(pack);
        Ok(places)
    }

    fn create(&self, id: PackId) -> Result<OpenPack> {
        let hold = Arc::new(id);
        self.holds.lock().insert(id, Arc::downgrade(&hold));
        let path = self.layout.pack(id);
        let file = disk::create(&path)?;
        disk::sync_entry(&path)?;
        Ok(OpenPack { file, length: 0, hold })
    }
}
