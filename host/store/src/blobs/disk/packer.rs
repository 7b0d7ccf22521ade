//! Appends small blobs to the open pack, many to one sync.
//!
//! A pack is a run of entries: a blob's id (8 bytes), its length (4), then its blocks. Once closed,
//! by its size, an error, a full disk or a restart, it is never appended to again.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Weak, mpsc};
use std::thread;

use parking_lot::Mutex;
use tokio::sync::oneshot;
use weirgate_model::BlobId;

use super::layout::Layout;
use super::volumes::Volumes;
use super::{Thinned, runs};
use crate::blobs::place::{PackId, Place};
use crate::files::{Disk, File};
use crate::{Error, Result};

pub const ENTRY_HEAD: usize = 12;
const BATCH: usize = 256;

/// Keeps a pack from being compacted: it is open, or a blob in it awaits its commit.
pub type PackHold = Arc<PackId>;
type Holds = Arc<Mutex<HashMap<PackId, Weak<PackId>>>>;

type Made = Arc<Mutex<HashSet<PackId>>>;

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
    made: Made,
    open: Arc<Mutex<Option<OpenPack>>>,
}

impl Packer {
    pub fn start(
        disk: Disk,
        layout: Layout,
        volumes: Arc<Volumes>,
        pack_bytes: u64,
        thinned: Thinned,
    ) -> Result<Self> {
        let (queue, appends) = mpsc::channel();
        let packer = Self { queue, holds: Holds::default(), made: Made::default(), open: Arc::default() };
        let holds = packer.holds.clone();
        let made = packer.made.clone();
        let open = packer.open.clone();
        let appender = Appender { disk, layout, volumes, pack_bytes, thinned, holds, made, open };
        thread::Builder::new().name("packer".into()).spawn(move || appender.run(&appends))?;
        Ok(packer)
    }

    /// Whether this process made the pack, and so has seen what became of each entry.
    pub fn has_made(&self, pack: PackId) -> bool {
        self.made.lock().contains(&pack)
    }

    pub fn forget(&self, pack: PackId) {
        self.made.lock().remove(&pack);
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

    /// Closes `pack` if it is the open one, and is not being written.
    pub fn close(&self, pack: PackId) {
        if let Some(mut open) = self.open.try_lock() {
            open.take_if(|open| *open.hold == pack);
        }
    }

    pub fn is_held(&self, pack: PackId) -> bool {
        let mut holds = self.holds.lock();
        holds.retain(|_, hold| hold.strong_count() > 0);
        holds.contains_key(&pack)
    }
}

struct Appender {
    disk: Disk,
    layout: Layout,
    volumes: Arc<Volumes>,
    pack_bytes: u64,
    thinned: Thinned,
    holds: Holds,
    made: Made,
    open: Arc<Mutex<Option<OpenPack>>>,
}

struct OpenPack {
    file: Arc<dyn File>,
    length: u64,
    hold: PackHold,
}

impl Appender {
    fn run(self, appends: &mpsc::Receiver<Append>) {
        while let Ok(first) = appends.recv() {
            let mut bytes = first.bytes.len() as u64;
            let mut batch = vec![first];
            // A pack outgrows its size by one batch at most.
            while batch.len() < BATCH
                && bytes < self.pack_bytes / 16
                && let Ok(next) = appends.try_recv()
            {
                bytes += next.bytes.len() as u64;
                batch.push(next);
            }
            let outcomes = match self.write(&batch) {
                Ok(places) => places.into_iter().map(Ok).collect(),
                Err(error) => vec![Err(error); batch.len()],
            };
            for (append, outcome) in batch.into_iter().zip(outcomes) {
                append.reply.send(outcome).ok();
            }
        }
    }

    fn write(&self, batch: &[Append]) -> Result<Vec<(Place, PackHold)>> {
        let spare = batch[0].spare;
        let mut open = self.open.lock();
        let usable = |pack: &OpenPack| pack.length < self.pack_bytes && pack.hold.volume >= spare.volume;
        let mut pack = match open.take().filter(usable) {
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
            runs::append(&mut entries, *id, bytes);
        }
        if let Err(error) = pack.file.write_all_at(&entries, pack.length).and_then(|()| pack.file.sync()) {
            // On a full disk, what did fit is worth giving back.
            pack.file.set_length(pack.length).ok();
            return Err(error.into());
        }
        self.volumes.require_file(pack.hold.volume, &self.layout.pack(*pack.hold), &*pack.file)?;
        pack.length += entries.len() as u64;
        *open = Some(pack);
        Ok(places)
    }

    fn create(&self, id: PackId) -> Result<OpenPack> {
        self.volumes.require(id.volume)?;
        let hold = Arc::new(id);
        self.holds.lock().insert(id, Arc::downgrade(&hold));
        // Its blobs may never be committed, so it is looked at once it has closed.
        self.thinned.lock().insert(id);
        let path = self.layout.pack(id);
        let file = self.disk.create(&path)?;
        self.made.lock().insert(id);
        self.disk.sync_entry(&path)?;
        Ok(OpenPack { file, length: 0, hold })
    }
}
