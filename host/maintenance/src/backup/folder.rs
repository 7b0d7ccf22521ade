//! A backup in a folder. `data/` is a blob store of the gateway's own kind, with a catalogue of its copies.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use async_trait::async_trait;
use bytes::Bytes;
use weirgate_engine::raw::BACKUP_LABEL;
use weirgate_engine::{Error, MasterKey, Result};
use weirgate_model::{BlobId, Record, SystemClock};
use weirgate_store::{
    BlobReader, BlobStore, BlobWriter, Commit, DataDir, Database, Disk, DiskBlobs, Key, Loader, Metadata,
    OsFileSystem, Space,
};

use super::archive::{Archive, CopyReader, LABEL_TEXT, MANIFEST, Manifest, SNAPSHOT};
use super::blob_refs::BlobRef;

const DATA: &str = "data";
/// Copies that one commit deletes.
const STEP: usize = 1000;

/// It is locked against other processes for as long as it lives.
pub struct FolderArchive {
    path: PathBuf,
    catalogue: Arc<dyn Metadata>,
    blobs: Arc<DiskBlobs>,
    loader: Loader,
    /// The unfinished copy, and its length so far.
    begun: Option<(BlobWriter, u64)>,
    needed: IdSet,
    directory: DataDir,
}

impl FolderArchive {
    /// Opens a folder that holds a completed backup.
    pub async fn open(path: &Path) -> Result<Self> {
        manifest_in(path)?.ok_or_else(|| refusal(path, "holds no completed backup"))?;
        Self::open_or_make(path).await
    }

    /// Makes one only where there is nothing else.
    pub async fn open_or_make(path: &Path) -> Result<Self> {
        if !path.join(BACKUP_LABEL).exists() {
            let has_manifest = manifest_in(path).is_ok_and(|manifest| manifest.is_some());
            if !has_manifest && names_in(path)?.iter().any(|name| !name.starts_with(BACKUP_LABEL)) {
                return Err(refusal(path, "holds other things than a backup; choose an empty folder"));
            }
            Disk::real()
                .write_private(&path.join(BACKUP_LABEL), LABEL_TEXT.as_bytes())
                .map_err(|error| refusal(path, &format!("cannot be written: {error}")))?;
        }
        // A newer format is refused before anything in it is touched.
        manifest_in(path)?;
        let (directory, catalogue) =
            DataDir::open(Arc::new(OsFileSystem), &path.join(DATA)).map_err(|error| {
                refusal(path, &format!("must be writable, and used by no other backup or restore: {error}"))
            })?;
        directory.disk().make_private(path);
        let Database { metadata: catalogue, coordination } = Database::embedded(catalogue);
        weirgate_store::notice_rollback(&directory, &*catalogue, &SystemClock).await?;
        let ids = coordination.open_ids().await?;
        let blobs =
            Arc::new(DiskBlobs::open(&directory, catalogue.clone(), ids, Arc::new(SystemClock)).await?);
        let loader = Loader::new(catalogue.clone());
        Ok(Self {
            path: path.into(),
            catalogue,
            blobs,
            loader,
            begun: None,
            needed: IdSet::default(),
            directory,
        })
    }

    /// The archive's own id for its copy of a blob.
    async fn copy_of(&self, blob_ref: &BlobRef) -> weirgate_store::Result<Option<BlobId>> {
        Ok(self.catalogue.record(&catalogue_key(blob_ref)).await?.map(|(_, id)| BlobId(id)))
    }

    async fn forget(&self, copies: &[(Key, BlobId)]) -> Result<()> {
        let mut commit = Commit::default();
        copies.iter().for_each(|(key, _)| commit.delete(key.clone()));
        let blobs: Vec<_> = copies.iter().map(|(_, id)| *id).collect();
        if !blobs.is_empty() {
            self.blobs.delete(&blobs, commit).await?;
        }
        Ok(())
    }
}

#[async_trait(?Send)]
impl Archive for FolderArchive {
    fn place(&self) -> String {
        place(&self.path)
    }

    async fn manifest(&self) -> Result<Option<Manifest>> {
        manifest_in(&self.path)
    }

    fn snapshot_folder(&self, snapshot: u64) -> PathBuf {
        self.path.join(format!("{SNAPSHOT}{snapshot}"))
    }

    async fn fetch_snapshot(&self, _: u64) -> Result<()> {
        Ok(())
    }

    async fn master_key(&self, snapshot: u64) -> Result<Option<MasterKey>> {
        MasterKey::find(&Disk::real(), &self.snapshot_folder(snapshot), None)
    }

    async fn publish(&self, manifest: &Manifest) -> Result<()> {
        for folder in [&self.snapshot_folder(manifest.snapshot), &self.path] {
            fs::File::open(folder)?.sync_all()?;
        }
        Ok(Disk::real().write_private(&self.path.join(MANIFEST), manifest.text()?.as_bytes())?)
    }

    async fn remove_snapshots_but(&self, kept: Option<u64>) -> Result<()> {
        for name in names_in(&self.path)? {
            let number = name.strip_prefix(SNAPSHOT).and_then(|number| number.parse().ok());
            if number.is_some() && number != kept {
                fs::remove_dir_all(self.path.join(name))?;
            }
        }
        Ok(())
    }

    async fn keep(&mut self, blob_ref: &BlobRef, verify: bool) -> Result<bool> {
        let Some(copy) = self.copy_of(blob_ref).await? else { return Ok(false) };
        if verify && !(self as &dyn Archive).has_sound_copy(blob_ref).await? {
            return self.forget(&[(catalogue_key(blob_ref), copy)]).await.map(|()| false);
        }
        self.needed.insert(copy);
        Ok(true)
    }

    async fn append(&mut self, blob_ref: &BlobRef, bytes: &[u8], is_last: bool) -> Result<()> {
        let (mut writer, before) = match self.begun.take() {
            Some(begun) => begun,
            None => (self.blobs.clone().writer_for(self.blobs.new_id().await?)?, 0),
        };
        writer.write(bytes).await?;
        let length = before + bytes.len() as u64;
        if !is_last {
            self.begun = Some((writer, length));
            return Ok(());
        }
        self.needed.insert(writer.id());
        self.loader.put(catalogue_key(blob_ref), writer.id().0.encode());
        self.loader.add_blob(writer, length);
        Ok(self.loader.flush_if_full().await?)
    }

    fn abandon(&mut self) {
        self.begun = None;
    }

    async fn flush(&mut self) -> Result<()> {
        Ok(self.loader.flush().await?)
    }

    async fn remove_other_copies(&mut self) -> Result<()> {
        let mut rest = Key::new(Space::Object).range();
        loop {
            let page = self.catalogue.records::<u64>(&rest, STEP).await?;
            let Some((last, _)) = page.last() else { break };
            rest.start = last.clone().successor();
            let copies = page.into_iter().map(|(key, id)| (key, BlobId(id)));
            self.forget(&copies.filter(|(_, id)| !self.needed.contains(*id)).collect::<Vec<_>>()).await?;
        }
        // The catalogue has just been shown to name all that the backup needs.
        self.blobs.discard_unknown().await?;
        Ok(self.catalogue.shrink(false).await.map(drop)?)
    }

    async fn read(&self, blob_ref: &BlobRef) -> weirgate_store::Result<Option<Box<dyn CopyReader>>> {
        let Some(copy) = self.copy_of(blob_ref).await? else { return Ok(None) };
        Ok(Some(Box::new(self.blobs.reader(copy, 0..self.blobs.length(copy).await?).await?)))
    }

    async fn close(&self) {
        self.catalogue.close().await;
        self.directory.give_up_reserve();
    }
}

#[async_trait(?Send)]
impl CopyReader for BlobReader {
    async fn next(&mut self) -> weirgate_store::Result<Option<Bytes>> {
        BlobReader::next(self).await
    }
}

fn manifest_in(path: &Path) -> Result<Option<Manifest>> {
    match fs::read(path.join(MANIFEST)) {
        Ok(text) => Manifest::parse(&text, &place(path)).map(Some),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(refusal(path, &format!("cannot be read: {error}"))),
    }
}

fn catalogue_key(blob_ref: &BlobRef) -> Key {
    Key::new(Space::Object).number(blob_ref.blob.0).number(blob_ref.mark)
}

/// One bit for each id. The archive gives its ids out in order, so they lie close together.
#[derive(Default)]
struct IdSet(HashMap<u64, u64>);

impl IdSet {
    fn insert(&mut self, id: BlobId) {
        *self.0.entry(id.0 / 64).or_default() |= 1 << (id.0 % 64);
    }

    fn contains(&self, id: BlobId) -> bool {
        self.0.get(&(id.0 / 64)).is_some_and(|bits| bits >> (id.0 % 64) & 1 == 1)
    }
}

/// What a folder holds, besides the folder that a fresh file system comes with. A missing one holds nothing.
pub(super) fn names_in(path: &Path) -> Result<Vec<String>> {
    let list = || -> io::Result<Vec<String>> {
        fs::read_dir(path)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    };
    match list() {
        Ok(names) => Ok(names.into_iter().filter(|name| name != "lost+found").collect()),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
        Err(error) => Err(refusal(path, &format!("cannot be read: {error}"))),
    }
}

fn place(path: &Path) -> String {
    format!("the folder {}", path.display())
}

pub(super) fn refusal(path: &Path, why: &str) -> Error {
    Error::unusable(format!("{} {why}", place(path)))
}
