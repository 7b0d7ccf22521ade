//! A line of JSON for each request, and for each commit by which the gateway changes objects itself.
//!
//! A thread writes them, so that a slow disk holds up no request.

use std::fs::File;
use std::io::{self, Write};
use std::net::IpAddr;
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use serde::Serialize;
use weirgate_model::audit::Actor;
use weirgate_model::changes::ObjectChange;
use weirgate_model::{Clock, SystemClock, UserId, bounds};

/// The pause between writes, in which lines gather.
const GATHER: Duration = Duration::from_millis(20);
/// How long the last lines may hold up a stop.
const LAST_WRITE: Duration = Duration::from_secs(2);

/// The path that stands for standard output.
const STDOUT: &str = "-";

static LINES: OnceLock<SyncSender<Entry>> = OnceLock::new();
static UNWRITTEN: AtomicU64 = AtomicU64::new(0);
/// The changes that those lines name.
static UNWRITTEN_CHANGES: AtomicUsize = AtomicUsize::new(0);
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
    pub principal: Option<String>,
    pub access_key: Option<String>,
    pub bucket: Option<String>,
    pub status: u16,
    pub error: Option<String>,
    pub outcome: &'static str,
    pub bytes_in: u64,
    pub bytes_out: u64,
    pub first_byte_micros: u64,
    pub total_micros: u64,
    pub user_agent: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub changes: Vec<Change>,
}

#[derive(Serialize)]
pub struct Change {
    action: &'static str,
    bucket: String,
    key: Option<String>,
    version_id: Option<String>,
}

impl From<&ObjectChange> for Change {
    fn from(change: &ObjectChange) -> Self {
        let (key, version_id) =
            change.version.as_ref().map(|(key, id)| (key.clone(), id.to_string())).unzip();
        Self { action: change.kind.name(), bucket: change.bucket.to_string(), key, version_id }
    }
}

/// Changes that no request of S3, Swift or a plugin has made.
#[derive(Serialize)]
struct JobLine {
    time: String,
    cause: &'static str,
    /// These three are of the administrator who has asked for them, if one has.
    request_id: Option<String>,
    user: Option<String>,
    access_key: Option<String>,
    changes: Vec<Change>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Entry {
    Request(Box<Line>),
    Job(Box<JobLine>),
}

impl Entry {
    fn changes(&self) -> usize {
        match self {
            Self::Request(line) => line.changes.len(),
            Self::Job(line) => line.changes.len(),
        }
    }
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
    queue(Entry::Request(Box::new(line)));
}

pub fn add_changes(cause: &'static str, actor: Option<&Actor>, changes: &[ObjectChange]) {
    let Actor { user, access_key, request_id, .. } = actor.cloned().unwrap_or_default();
    let time = SystemClock.now().to_string();
    let changes = changes.iter().map(Into::into).collect();
    queue(Entry::Job(Box::new(JobLine { time, cause, request_id, user, access_key, changes })));
}

fn queue(entry: Entry) {
    let Some(lines) = LINES.get() else { return };
    let changes = entry.changes();
    UNWRITTEN.fetch_add(1, Ordering::Relaxed);
    let waiting = UNWRITTEN_CHANGES.fetch_add(changes, Ordering::Relaxed);
    if (changes > 0 && waiting + changes > bounds::ACCESS_LOG_CHANGES) || lines.try_send(entry).is_err() {
        UNWRITTEN.fetch_sub(1, Ordering::Relaxed);
        UNWRITTEN_CHANGES.fetch_sub(changes, Ordering::Relaxed);
        DROPPED.fetch_add(1, Ordering::Relaxed);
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
    if path == Path::new(STDOUT) {
        return io::stdout().as_fd().try_clone_to_owned().map(File::from);
    }
    File::options().append(true).create(true).mode(0o640).open(path)
}

fn write_all(path: &Path, mut file: File, lines: &Receiver<Entry>) {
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
        UNWRITTEN_CHANGES.fetch_sub(batch.iter().map(Entry::changes).sum(), Ordering::Relaxed);
        UNWRITTEN.fetch_sub(batch.len() as u64, Ordering::Relaxed);
        std::thread::sleep(GATHER);
    }
}

/// Starts a new file once the old one has been moved away, so that rotation needs no signal.
fn append(path: &Path, file: &mut File, batch: &[Entry]) -> io::Result<()> {
    let identity = |found: std::fs::Metadata| (found.dev(), found.ino());
    if path != Path::new(STDOUT) && path.metadata().map(identity).ok() != Some(identity(file.metadata()?)) {
        *file = open(path)?;
    }
    let mut text = Vec::new();
    for line in batch {
        serde_json::to_writer(&mut text, line)?;
        text.push(b'\n');
    }
    file.write_all(&in_ascii(text))
}

/// With JSON's escapes, so that no key or name can steer the terminal of whoever reads the log.
fn in_ascii(json: Vec<u8>) -> Vec<u8> {
    if json.is_ascii() {
        return json;
    }
    let mut escaped = Vec::with_capacity(json.len());
    for unit in String::from_utf8_lossy(&json).encode_utf16() {
        match u8::try_from(unit).ok().filter(u8::is_ascii) {
            Some(byte) => escaped.push(byte),
            None => escaped.extend(format!("\\u{unit:04x}").bytes()),
        }
    }
    escaped
}
