//! A line of JSON for each request. A thread writes them, so that a slow disk holds up no request.

use std::fs::File;
use std::io::{self, Write};
use std::net::IpAddr;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use serde::Serialize;
use weirgate_model::{UserId, bounds};

/// The pause between writes, in which lines gather.
const GATHER: Duration = Duration::from_millis(20);
/// How long the last lines may hold up a stop.
const LAST_WRITE: Duration = Duration::from_secs(2);

static LINES: OnceLock<SyncSender<Line>> = OnceLock::new();
static UNWRITTEN: AtomicU64 = AtomicU64::new(0);
static DROPPED: AtomicU64 = AtomicU64::new(0);

/// It has no query, since that may hold a signature or a secret key.
#[derive(Default, Serialize)]
pub struct Line {
    pub time: String,
    pub request_id: String,
    pub client: Option<IpAddr>,
    pub method: String,
    pub path: String,
    pub operation: &'static str,
    pub user: Option<UserId>,
    pub bucket: Option<String>,
    pub status: u16,
    pub error: Option<String>,
    pub outcome: &'static str,
    pub bytes_in: u64,
    pub bytes_out: u64,
    pub first_byte_micros: u64,
    pub total_micros: u64,
    pub user_agent: Option<String>,
}

pub fn start(path: PathBuf) -> io::Result<()> {
    let file = open(&path)?;
    let (sender, lines) = sync_channel(bounds::ACCESS_LOG_LINES);
    std::thread::Builder::new().name("access-log".into()).spawn(move || write_all(&path, file, &lines))?;
    LINES.get_or_init(|| sender);
    Ok(())
}

pub fn is_on() -> bool {
    LINES.get().is_some()
}

pub fn add(line: Line) {
    if let Some(lines) = LINES.get() {
        UNWRITTEN.fetch_add(1, Ordering::Relaxed);
        if lines.try_send(line).is_err() {
            UNWRITTEN.fetch_sub(1, Ordering::Relaxed);
            DROPPED.fetch_add(1, Ordering::Relaxed);
        }
    }
}

pub fn dropped() -> u64 {
    DROPPED.load(Ordering::Relaxed)
}

pub fn flush() {
    let began = Instant::now();
    while UNWRITTEN.load(Ordering::Relaxed) > 0 && began.elapsed() < LAST_WRITE {
        std::thread::sleep(GATHER);
    }
}

fn open(path: &Path) -> io::Result<File> {
    File::options().append(true).create(true).mode(0o640).open(path)
}

fn write_all(path: &Path, mut file: File, lines: &Receiver<Line>) {
    let mut failing = false;
    while let Ok(first) = lines.recv() {
        let batch: Vec<_> =
            [first].into_iter().chain(lines.try_iter().take(bounds::ACCESS_LOG_LINES)).collect();
        let outcome = append(path, &mut file, &batch);
        if let Err(error) = &outcome {
            DROPPED.fetch_add(batch.len() as u64, Ordering::Relaxed);
            if !failing {
                tracing::warn!(%error, "the access log cannot be written, and its lines are dropped");
            }
        }
        failing = outcome.is_err();
        UNWRITTEN.fetch_sub(batch.len() as u64, Ordering::Relaxed);
        std::thread::sleep(GATHER);
    }
}

/// Starts a new file once the old one has been moved away, so that rotation needs no signal.
fn append(path: &Path, file: &mut File, batch: &[Line]) -> io::Result<()> {
    let identity = |found: std::fs::Metadata| (found.dev(), found.ino());
    if path.metadata().map(identity).ok() != Some(identity(file.metadata()?)) {
        *file = open(path)?;
    }
    let mut text = Vec::new();
    for line in batch {
        serde_json::to_writer(&mut text, line)?;
        text.push(b'\n');
    }
    file.write_all(&text)
}
