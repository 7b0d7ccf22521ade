//! What every blob store must do.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use futures_util::future::join_all;
use weirgate_model::{BlobId, Clock, ManualClock, SystemClock};
use weirgate_store::{
    BLOCK, BlobReader, BlobStore, Commit, DataDir, Database, Error, Key, OsFileSystem, Result, S3Store,
    Space, StagedBlob, open_blobs,
};

const B: u64 = BLOCK as u64;
const MIB: u64 = 1 << 20;
pub const GRACE: Duration = Duration::from_secs(600);

pub struct Installation {
    blobs: Arc<dyn BlobStore>,
    store: Option<S3Store>,
    pub database: Database,
    pub clock: Arc<ManualClock>,
    directory: DataDir,
}

impl Installation {
    pub async fn new() -> Self {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        let now = SystemClock.now();
        let name = format!("blobs-{}-{}", now.micros(), COUNT.fetch_add(1, Ordering::Relaxed));
        let path = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(&name);
        let (directory, metadata) = DataDir::open(Arc::new(OsFileSystem), &path).unwrap();
        let database = Database::embedded(metadata);
        let store = crate::blob_store(&name);
        let clock = Arc::new(ManualClock::new(now));
        let blobs = open(&directory, store.as_ref(), &database, &clock).await;
        Self { blobs, store, database, clock, directory }
    }

    /// As the next start has them, or another gateway.
    pub async fn reopened(&self) -> Arc<dyn BlobStore> {
        open(&self.directory, self.store.as_ref(), &self.database, &self.clock).await
    }

    /// Writes in pieces that fit no block.
    pub async fn stage(&self, length: u64) -> StagedBlob {
        let mut writer = self.blobs.writer().await.unwrap();
        for piece in data(writer.id(), 0..length).chunks(50_001) {
            writer.write(piece).await.unwrap();
        }
        writer.finish().await.unwrap()
    }

    pub async fn commit(&self, blob: StagedBlob) -> Result<BlobId> {
        let id = blob.id();
        let mut commit = Commit::default();
        blob.register(&mut commit);
        self.database.metadata.commit(commit).await?;
        blob.keep();
        Ok(id)
    }

    pub async fn put(&self, length: u64) -> BlobId {
        self.commit(self.stage(length).await).await.unwrap()
    }

    pub async fn holds(&self, id: BlobId, range: Range<u64>) -> bool {
        match self.blobs.reader(id, range.clone()).await {
            Ok(reader) => rest_of(reader, range.start).await == data(id, range),
            Err(Error::BlobGone) => false,
            Err(error) => panic!("{error}"),
        }
    }

    pub fn outwait_grace(&self) {
        self.clock.advance(2 * GRACE);
    }
}

impl Drop for Installation {
    fn drop(&mut self) {
        std::fs::remove_dir_all(self.directory.path()).ok();
    }
}

async fn open(
    directory: &DataDir,
    store: Option<&S3Store>,
    database: &Database,
    clock: &Arc<ManualClock>,
) -> Arc<dyn BlobStore> {
    let ids = database.coordination.open_ids().await.unwrap();
    open_blobs(directory, store, database, ids, clock.clone()).await.unwrap()
}

/// A cycle of a prime length, so that no two blocks are alike.
fn data(id: BlobId, range: Range<u64>) -> Vec<u8> {
    let cycle = Vec::from_iter(0..=250);
    let length = (range.end - range.start) as usize;
    cycle.repeat(length / 251 + 2)[((id.0 + range.start) % 251) as usize..][..length].to_vec()
}

async fn rest_of(mut reader: BlobReader, start: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while let Some(piece) = reader.next().await.unwrap() {
        assert!(
            bytes.is_empty() || (start + bytes.len() as u64).is_multiple_of(B),
            "a piece ends in a block"
        );
        bytes.extend_from_slice(&piece);
    }
    bytes
}

async fn every_range_reads_back(at: Installation) {
    let edges =
        [0, 1, B - 1, B, B + 1, 2 * B, 2 * B + 1, 4 * MIB - 1, 4 * MIB, 4 * MIB + 1, 8 * MIB, 17 * MIB + 5];
    for &length in &edges[1..] {
        let id = at.put(length).await;
        for edge in edges.into_iter().filter(|edge| *edge <= length) {
            for range in [0..edge, edge..length, edge.saturating_sub(2)..length.min(edge + 2)] {
                assert!(at.holds(id, range.clone()).await, "{range:?} of {length}");
            }
        }
    }
}

async fn a_blob_that_is_shorter_than_its_object_is_damaged(at: Installation) {
    let id = at.put(B + 5).await;
    for range in [0..B + 6, B..3 * B, 2 * B..3 * B] {
        assert!(matches!(at.blobs.reader(id, range).await, Err(Error::Damaged(_))));
    }
    assert!(!at.holds(BlobId(id.0 + 1), 0..1).await);
}

async fn many_are_written_at_once(at: Installation) {
    let lengths = Vec::from_iter((0..40).map(|n| [7, B, 3 * B, 5 * MIB][n % 4]));
    let ids = join_all(lengths.iter().map(|length| at.put(*length))).await;
    for (id, length) in ids.into_iter().zip(lengths) {
        assert!(at.holds(id, 0..length).await);
    }
}

async fn a_reader_outlives_the_deletion_and_then_the_blob_is_gone(at: Installation) {
    for length in [9, 9 * MIB] {
        let id = at.put(length).await;
        let neighbour = at.put(length).await;
        let reader = at.blobs.reader(id, 0..length).await.unwrap();
        let mut commit = Commit::default();
        let note = Key::new(Space::Task).number(id.0);
        commit.put(note.clone(), &());
        at.blobs.delete(&[id], commit).await.unwrap();
        at.blobs.compact().await.unwrap();
        assert!(at.database.metadata.get(&note).await.unwrap().is_some());
        assert!(rest_of(reader, 0).await == data(id, 0..length));

        at.blobs.delete(&[id], Commit::default()).await.unwrap();
        at.outwait_grace();
        at.blobs.compact().await.unwrap();
        assert!(!at.holds(id, 0..1).await && !at.holds(id, length - 1..length).await);
        assert!(at.database.metadata.get(&Key::new(Space::Blob).number(id.0)).await.unwrap().is_none());
        assert!(at.holds(neighbour, 0..length).await);
    }
}

async fn a_sweep_takes_what_a_crash_left_and_no_more(at: Installation) {
    let named = at.put(5 * MIB).await;
    let orphan = at.stage(5 * MIB).await;
    let id = orphan.id();
    let file = at.directory.volumes().join(format!("0001/files/{:02x}/{:016x}", id.0 % 256, id.0));
    orphan.keep();
    assert!(file.exists() || at.holds(id, 0..5 * MIB).await);
    at.outwait_grace();
    at.reopened().await.sweep().await.unwrap();
    at.clock.advance(Duration::from_secs(weirgate_model::bounds::UNKNOWN_DATA_DAYS * 86_400));
    at.reopened().await.sweep().await.unwrap();
    assert!(!file.exists() && !at.holds(id, 0..1).await && !at.holds(id, 4 * MIB..5 * MIB).await);
    assert!(at.holds(named, 0..5 * MIB).await);
}

async fn a_sweep_spares_an_upload_in_progress(at: Installation) {
    let blob = at.stage(MIB).await;
    at.blobs.sweep().await.unwrap();
    let id = at.commit(blob).await.unwrap();
    assert!(at.holds(id, 0..MIB).await);
}

macro_rules! cases {
    ($($case:ident),*) => {
        mod case {$(
            #[tokio::test]
            async fn $case() {
                super::$case(super::Installation::new().await).await;
            }
        )*}
    };
}

cases!(
    every_range_reads_back,
    a_blob_that_is_shorter_than_its_object_is_damaged,
    many_are_written_at_once,
    a_reader_outlives_the_deletion_and_then_the_blob_is_gone,
    a_sweep_takes_what_a_crash_left_and_no_more,
    a_sweep_spares_an_upload_in_progress
);
