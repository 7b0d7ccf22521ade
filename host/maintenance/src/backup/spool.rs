//! The pages of a backup's records, read ahead into a file.
//!
//! While a snapshot lives, the store keeps a copy of every page that a write replaces. So the gateway reads
//! it through at its own pace and lets go of it, however slow the command is.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use bytes::Bytes;
use parking_lot::Mutex;
use weirgate_engine::raw::keys;
use weirgate_engine::{Engine, Result};
use weirgate_model::Invalid;
use weirgate_store::{File, Key, KeyRange, KeyReader, Snapshot, Space, is_placement};

use super::message::Message;

pub(super) struct Spool {
    /// Until every page is in the file, which on a full disk is never.
    snapshot: Mutex<Option<Arc<dyn Snapshot>>>,
    pages: Mutex<HashMap<String, Spooled>>,
}

#[derive(Clone)]
struct Spooled {
    file: Arc<dyn File>,
    offset: u64,
    length: usize,
}

impl Spool {
    pub fn start(engine: &Arc<Engine>, id: u64, snapshot: Arc<dyn Snapshot>) -> Arc<Self> {
        let spool = Arc::new(Self { snapshot: Mutex::new(Some(snapshot.clone())), pages: Mutex::default() });
        let engine = engine.clone();
        let filled = Arc::downgrade(&spool);
        tokio::spawn(async move {
            if let Err(error) = fill(filled, &engine, id, snapshot).await {
                tracing::warn!(%error, "a backup's records are not read ahead, so the metadata grows while it runs");
            }
        });
        spool
    }

    /// `from` is empty for the first page, and each names the next.
    pub async fn page(&self, from: &str) -> Result<Bytes> {
        let snapshot = self.snapshot.lock().clone();
        let spooled = self.pages.lock().get(from).cloned();
        match (spooled, snapshot) {
            (Some(Spooled { file, offset, length }), _) => {
                let read = move || {
                    let mut page = vec![0; length];
                    file.read_exact_at(&mut page, offset).map(|()| page.into())
                };
                Ok(tokio::task::spawn_blocking(read).await.map_err(std::io::Error::other)??)
            }
            (None, Some(snapshot)) => Ok(read_page(&*snapshot, from).await?.0),
            (None, None) => Err(misplaced().into()),
        }
    }
}

async fn fill(spool: Weak<Spool>, engine: &Engine, id: u64, snapshot: Arc<dyn Snapshot>) -> Result<()> {
    let disk = engine.raw().directory().disk();
    let path = engine.raw().directory().path().join(format!("backup-{id}"));
    let file =
        disk.run(move |disk| disk.create(&path).and_then(|file| disk.remove(&path).map(|()| file))).await?;
    let mut next = Some(String::new());
    let mut offset = 0;
    while let Some(from) = next {
        if engine.raw().blobs().is_nearly_full() {
            return Err(weirgate_engine::Error::DiskFull);
        }
        let page;
        (page, next) = read_page(&*snapshot, &from).await?;
        let spooled = Spooled { file: file.clone(), offset, length: page.len() };
        offset += page.len() as u64;
        let written = spooled.clone();
        disk.run(move |_| written.file.write_all_at(&page, written.offset)).await?;
        let Some(spool) = spool.upgrade() else { break };
        spool.pages.lock().insert(from, spooled);
        if next.is_none() {
            spool.snapshot.lock().take();
        }
    }
    Ok(())
}

fn misplaced() -> Invalid {
    Invalid("a page starts where the last one says".into())
}

/// Also gives where the next page starts.
async fn read_page(snapshot: &(dyn Snapshot + 'static), from: &str) -> Result<(Bytes, Option<String>)> {
    let from = hex::decode(from).map_err(|_| misplaced())?;
    let mut rest = KeyRange::all().starting_at(Key::from_bytes(&from));
    let mut message = Message::default();
    let page = snapshot.next_page(&mut rest).await?;
    let next = page.is_some().then(|| hex::encode(rest.start.as_bytes()));
    for (key, value) in page.into_iter().flatten() {
        match value {
            Err(weirgate_store::Error::Unreadable(what)) => message.push(b"", what.as_bytes()),
            _ if !is_copied(snapshot, &key).await? => {}
            Ok(value) => message.push(key.as_bytes(), &value),
            Err(_) => message.push(b"", format!("the record {key} fails its checksum").as_bytes()),
        }
    }
    message.push(b"", next.as_deref().unwrap_or_default().as_bytes());
    Ok((message.seal(), next))
}

/// Garbage is left out, and so is what only concerns this copy of the store.
async fn is_copied(snapshot: &(dyn Snapshot + 'static), key: &Key) -> Result<bool> {
    Ok(match key.space() {
        Some(Space::Garbage) => false,
        Some(Space::PartList) => {
            let upload = KeyReader::new(key.as_bytes()).number()?;
            match snapshot.get(&keys::garbage(upload)).await {
                Err(weirgate_store::Error::Damaged(_)) => true,
                queued => queued?.is_none(),
            }
        }
        Some(Space::System) => {
            let own = [
                keys::system("version"),
                keys::scrub(),
                keys::damage(),
                keys::backup_holds(),
                keys::last_backup(),
            ];
            !own.into_iter().any(|all| all.range().contains(key)) && !is_placement(key)
        }
        _ => !is_placement(key),
    })
}
