//! What one call says: its log lines, standard output and standard error, with secret keys struck out.
//! It also lists the secrets that the call was shown, for the audit log.

use std::collections::BTreeSet;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::io::AsyncWrite;
use wasmtime_wasi::cli::{IsTerminal, StdoutStream};
use wasmtime_wasi::p2::{OutputStream, Pollable, StreamResult};
use weirgate_engine::Txn;

use crate::plugin_log::{Level, MAX_LINE, PluginLog};

/// How many of the secrets that a call has seen are remembered, newest first.
const REMEMBERED_SECRETS: usize = 256;

pub(crate) struct Transcript {
    plugin_log: Arc<PluginLog>,
    request_id: String,
    per_minute: u64,
    secrets: Mutex<Vec<String>>,
    /// The owner and the name of each.
    shown: Mutex<BTreeSet<(String, String)>>,
}

impl Transcript {
    pub fn new(plugin_log: Arc<PluginLog>, request_id: String, per_minute: u64) -> Self {
        Self { plugin_log, request_id, per_minute, secrets: Mutex::default(), shown: Mutex::default() }
    }

    /// Every stored secret that a plugin is handed passes here.
    pub fn disclose(&self, owner: String, name: String, secret: &str) -> String {
        self.conceal(secret);
        self.shown.lock().insert((owner, name));
        secret.to_owned()
    }

    pub fn has_secrets(&self) -> bool {
        !self.secrets.lock().is_empty()
    }

    pub fn has_disclosures(&self) -> bool {
        !self.shown.lock().is_empty()
    }

    pub fn note_disclosures(&self, txn: &mut Txn) {
        self.shown.lock().iter().for_each(|(owner, name)| txn.note_secret(owner, name));
    }

    /// For when they are in the audit log.
    pub fn forget_disclosures(&self) {
        self.shown.lock().clear();
    }

    /// Guards against a careless `print`. A plugin that wants to leak what it may read still can.
    pub fn conceal(&self, secret: &str) {
        let mut secrets = self.secrets.lock();
        secrets.truncate(REMEMBERED_SECRETS - 1);
        secrets.insert(0, secret.to_owned());
    }

    pub fn write(&self, level: Level, message: &str) {
        self.plugin_log.write(level, &self.request_id, &self.struck_out(message), self.per_minute);
    }

    pub fn report(&self, message: &str) {
        self.plugin_log.report(&self.request_id, &self.struck_out(message));
    }

    pub fn struck_out(&self, message: &str) -> String {
        let start = message[..message.floor_char_boundary(2 * MAX_LINE)].to_owned();
        self.secrets.lock().iter().fold(start, |text, secret| text.replace(secret, "[secret]"))
    }
}

/// Standard output or standard error. Each line becomes a line of the log.
#[derive(Clone)]
pub(crate) struct Console(Arc<Lines>);

struct Lines {
    transcript: Arc<Transcript>,
    level: Level,
    unfinished: Mutex<Vec<u8>>,
}

impl Console {
    pub fn new(transcript: Arc<Transcript>, level: Level) -> Self {
        Self(Arc::new(Lines { transcript, level, unfinished: Mutex::default() }))
    }

    fn accept(&self, bytes: &[u8]) {
        let mut line = self.0.unfinished.lock();
        for piece in bytes.split_inclusive(|byte| *byte == b'\n') {
            let room = (2 * MAX_LINE).saturating_sub(line.len());
            line.extend_from_slice(&piece[..piece.len().min(room)]);
            if piece.ends_with(b"\n") {
                self.0.finish(&mut line);
            }
        }
    }
}

impl Lines {
    fn finish(&self, line: &mut Vec<u8>) {
        if !line.trim_ascii().is_empty() {
            self.transcript.write(self.level, &String::from_utf8_lossy(line.trim_ascii_end()));
        }
        line.clear();
    }
}

impl Drop for Lines {
    fn drop(&mut self) {
        self.finish(&mut self.unfinished.lock());
    }
}

impl IsTerminal for Console {
    fn is_terminal(&self) -> bool {
        false
    }
}

impl StdoutStream for Console {
    fn async_stream(&self) -> Box<dyn AsyncWrite + Send + Sync> {
        Box::new(self.clone())
    }

    fn p2_stream(&self) -> Box<dyn OutputStream> {
        Box::new(self.clone())
    }
}

impl OutputStream for Console {
    fn write(&mut self, bytes: Bytes) -> StreamResult<()> {
        self.accept(&bytes);
        Ok(())
    }

    fn flush(&mut self) -> StreamResult<()> {
        Ok(())
    }

    fn check_write(&mut self) -> StreamResult<usize> {
        Ok(MAX_LINE)
    }
}

#[async_trait::async_trait]
impl Pollable for Console {
    async fn ready(&mut self) {}
}

impl AsyncWrite for Console {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.accept(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
