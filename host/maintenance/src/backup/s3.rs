//! A backup in an S3 store.
//!
//! A copy of a blob is the object `data/BLOB-MARK`, with its first piece and the number of the others, which
//! are `data/BLOB-MARK.N`. The first is written last, so a copy that is listed is whole.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::PathBuf;

use async_trait::async_trait;
use bytes::Bytes;
use tempfile::TempDir;
use tokio::task::JoinSet;
use weirgate_engine::raw::{BACKUP_LABEL, MASTER_KEY_FILE};
use weirgate_engine::{Error, MasterKey, Result};
use weirgate_store::{S3Prefix, S3Store};

use super::archive::{Archive, CopyReader, LABEL_TEXT, MANIFEST, Manifest, RECORDS, SNAPSHOT};
use super::blob_refs::BlobRef;
use super::message::{self, Message};

const DATA: &str = "data";
const PIECE_BYTES: usize = 8 << 20;
/// Uploads that run side by side.
const AT_ONCE: usize = 16;

/// A blob's id and its mark.
type CopyId = (u64, u64);

pub struct S3Archive {
    store: S3Prefix,
    /// For the records, on their way up or down.
    staging: TempDir,
    /// Every whole copy, and whether the new snapshot needs it. It is listed when it is first asked for.
    copies: Option<HashMap<CopyId, bool>>,
    begun: Begun,
    uploads: JoinSet<weirgate_store::Result<()>>,
}

#[derive(Default)]
struct Begun {
    first: Option<Vec<u8>>,
    /// How many pieces after the first have been sent.
    later: u64,
    piece: Vec<u8>,
}

fn name(blob_ref: &BlobRef, piece: u64) -> String {
    let first = format!("{DATA}/{:016x}-{:016x}", blob_ref.blob.0, blob_ref.mark);
    if piece == 0 { first } else { format!("{first}.{piece}") }
}

/// The copy that an object belongs to, and whether it is the first piece.
fn copy_named(name: &str) -> Option<(CopyId, bool)> {
    let (blob, rest) = name.strip_prefix(DATA)?.strip_prefix('/')?.split_once('-')?;
    let (mark, piece) = rest.split_at_checked(16)?;
    Some(((u64::from_str_radix(blob, 16).ok()?, u64::from_str_radix(mark, 16).ok()?), piece.is_empty()))
}

/// A piece holds its own name, so that one in the wrong place fails too.
fn seal(name: &str, later: u64, bytes: &[u8]) -> Bytes {
    let mut message = Message::default();
    message.push(name.as_bytes(), &later.to_le_bytes());
    message.push(b"", bytes);
    message.seal()
}

async fn open(store: &S3Prefix, name: &str) -> weirgate_store::Result<Option<(u64, Bytes)>> {
    let Some(sealed) = store.get(name).await? else { return Ok(None) };
    match message::open(&sealed).as_deref() {
        Ok([(found, later), (_, bytes)])
            if *found == name.as_bytes()
                && let Ok(later) = (*later).try_into() =>
        {
            Ok(Some((u64::from_le_bytes(later), sealed.slice_ref(bytes))))
        }
        _ => Err(weirgate_store::Error::Damaged(format!("{name} fails its checksum"))),
    }
}

impl S3Archive {
    pub async fn open(store: &S3Store) -> Result<Self> {
        let staging = tempfile::Builder::new().prefix("weirgate-backup-").tempdir()?;
        let archive = Self {
            store: S3Prefix::new(store)?,
            staging,
            copies: None,
            begun: Begun::default(),
            uploads: JoinSet::new(),
        };
        // A newer format is refused before anything in it is touched.
        archive.manifest().await?;
        Ok(archive)
    }

    /// Makes one only where there is nothing else.
    pub async fn open_or_make(store: &S3Store) -> Result<Self> {
        let mut archive = Self::open(store).await?;
        if archive.store.get(BACKUP_LABEL).await?.is_none() {
            if !archive.store.is_empty().await? {
                let why = "holds other things than a backup; choose an empty prefix";
                return Err((&archive as &dyn Archive).refusal(why));
            }
            archive.store.put(BACKUP_LABEL, LABEL_TEXT.into()).await?;
        }
        archive.store.find_checksum(store).await?;
        Ok(archive)
    }

    async fn copies(&mut self) -> Result<&mut HashMap<CopyId, bool>> {
        let copies = match self.copies.take() {
            Some(copies) => copies,
            None => {
                let mut copies = HashMap::new();
                let note = |name: &str| {
                    if let Some((id, true)) = copy_named(name) {
                        copies.insert(id, false);
                    }
                };
                self.store.list(DATA, note).await?;
                copies
            }
        };
        Ok(self.copies.insert(copies))
    }

    async fn upload(&mut self, name: String, later: u64, bytes: &[u8]) -> Result<()> {
        self.await_uploads(AT_ONCE - 1).await?;
        let store = self.store.clone();
        let sealed = seal(&name, later, bytes);
        self.uploads.spawn(async move { store.put(&name, sealed).await });
        Ok(())
    }

    async fn await_uploads(&mut self, left: usize) -> Result<()> {
        while self.uploads.len() > left
            && let Some(outcome) = self.uploads.join_next().await
        {
            outcome.map_err(std::io::Error::other)??;
        }
        Ok(())
    }

    async fn end_piece(&mut self, blob_ref: &BlobRef) -> Result<()> {
        let piece = std::mem::take(&mut self.begun.piece);
        if self.begun.first.is_none() {
            self.begun.first = Some(piece);
            return Ok(());
        }
        self.begun.later += 1;
        self.upload(name(blob_ref, self.begun.later), 0, &piece).await
    }
}

#[async_trait(?Send)]
impl Archive for S3Archive {
    fn place(&self) -> String {
        self.store.to_string()
    }

    async fn manifest(&self) -> Result<Option<Manifest>> {
        self.store.get(MANIFEST).await?.map(|text| Manifest::parse(&text, &self.place())).transpose()
    }

    fn snapshot_folder(&self, snapshot: u64) -> PathBuf {
        self.staging.path().join(format!("{SNAPSHOT}{snapshot}"))
    }

    async fn fetch_snapshot(&self, snapshot: u64) -> Result<()> {
        let folder = self.snapshot_folder(snapshot);
        fs::create_dir_all(&folder)?;
        let mut file = File::create(folder.join(RECORDS))?;
        // If a piece is missing, reading the records shows that they are cut short.
        for piece in 0.. {
            let Some(bytes) = self.store.get(&format!("{SNAPSHOT}{snapshot}/{RECORDS}.{piece}")).await?
            else {
                break;
            };
            file.write_all(&bytes)?;
        }
        Ok(())
    }

    async fn master_key(&self, snapshot: u64) -> Result<Option<MasterKey>> {
        let text = self.store.get(&format!("{SNAPSHOT}{snapshot}/{MASTER_KEY_FILE}")).await?;
        Ok(text.map(|text| String::from_utf8_lossy(&text).parse()).transpose()?)
    }

    async fn publish(&self, manifest: &Manifest) -> Result<()> {
        let folder = self.snapshot_folder(manifest.snapshot);
        let prefix = format!("{SNAPSHOT}{}", manifest.snapshot);
        let mut records = File::open(folder.join(RECORDS))?;
        for piece in 0.. {
            let mut bytes = Vec::new();
            if (&mut records).take(PIECE_BYTES as u64).read_to_end(&mut bytes)? == 0 {
                break;
            }
            self.store.put(&format!("{prefix}/{RECORDS}.{piece}"), bytes.into()).await?;
        }
        if let Some(key) = MasterKey::stored_in(&folder) {
            self.store.put(&format!("{prefix}/{MASTER_KEY_FILE}"), key.file_contents().into()).await?;
        }
        Ok(self.store.put(MANIFEST, manifest.text()?.into()).await?)
    }

    async fn remove_snapshots_but(&self, kept: Option<u64>) -> Result<()> {
        let mut doomed = Vec::new();
        for folder in self.store.folders().await? {
            let number = folder.strip_prefix(SNAPSHOT).and_then(|number| number.parse().ok());
            if number.is_some() && number != kept {
                self.store.list(&folder, |name| doomed.push(name.to_owned())).await?;
            }
        }
        Ok(self.store.delete(doomed).await?)
    }

    async fn keep(&mut self, blob_ref: &BlobRef, verify: bool) -> Result<bool> {
        let id = (blob_ref.blob.0, blob_ref.mark);
        let is_there = self.copies().await?.contains_key(&id);
        if !is_there || (verify && !(self as &dyn Archive).has_sound_copy(blob_ref).await?) {
            return Ok(false);
        }
        self.copies().await?.insert(id, true);
        Ok(true)
    }

    async fn append(&mut self, blob_ref: &BlobRef, mut bytes: &[u8], is_last: bool) -> Result<()> {
        while !bytes.is_empty() {
            if self.begun.piece.len() == PIECE_BYTES {
                self.end_piece(blob_ref).await?;
            }
            let fits;
            (fits, bytes) = bytes.split_at(bytes.len().min(PIECE_BYTES - self.begun.piece.len()));
            self.begun.piece.extend_from_slice(fits);
        }
        if is_last {
            self.end_piece(blob_ref).await?;
            let Begun { first, later, .. } = std::mem::take(&mut self.begun);
            if later > 0 {
                self.await_uploads(0).await?;
            }
            self.upload(name(blob_ref, 0), later, &first.unwrap_or_default()).await?;
            self.copies().await?.insert((blob_ref.blob.0, blob_ref.mark), true);
        }
        Ok(())
    }

    fn abandon(&mut self) {
        self.begun = Begun::default();
    }

    async fn flush(&mut self) -> Result<()> {
        self.await_uploads(0).await
    }

    async fn remove_other_copies(&mut self) -> Result<()> {
        let store = self.store.clone();
        let mut first_pieces = Vec::new();
        let mut later_pieces = Vec::new();
        let copies = self.copies().await?;
        let note = |name: &str| match copy_named(name).filter(|(id, _)| copies.get(id) != Some(&true)) {
            Some((_, true)) => first_pieces.push(name.to_owned()),
            Some((_, false)) => later_pieces.push(name.to_owned()),
            None => {}
        };
        store.list(DATA, note).await?;
        store.delete(first_pieces).await?;
        store.delete(later_pieces).await.map_err(Error::from)
    }

    async fn read(&self, blob_ref: &BlobRef) -> weirgate_store::Result<Option<Box<dyn CopyReader>>> {
        let Some((later, first)) = open(&self.store, &name(blob_ref, 0)).await? else { return Ok(None) };
        let reader =
            Pieces { store: self.store.clone(), blob_ref: *blob_ref, first: Some(first), rest: 1..later + 1 };
        Ok(Some(Box::new(reader)))
    }

    async fn close(&self) {}
}

struct Pieces {
    store: S3Prefix,
    blob_ref: BlobRef,
    first: Option<Bytes>,
    rest: std::ops::Range<u64>,
}

#[async_trait(?Send)]
impl CopyReader for Pieces {
    async fn next(&mut self) -> weirgate_store::Result<Option<Bytes>> {
        if self.first.is_some() {
            return Ok(self.first.take());
        }
        let Some(name) = self.rest.next().map(|piece| name(&self.blob_ref, piece)) else { return Ok(None) };
        let missing = || weirgate_store::Error::Damaged(format!("{name} is missing"));
        Ok(Some(open(&self.store, &name).await?.ok_or_else(missing)?.1))
    }
}
