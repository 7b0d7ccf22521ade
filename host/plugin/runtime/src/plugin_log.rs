//! A plugin's log: bounded in rate, kept for `weirgate plugin log`, and copied to the gateway's own.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::manifest::PluginName;

pub(crate) const MAX_LINE: usize = 4096;
const KEPT_LINES: usize = 500;
const WINDOW: Duration = Duration::from_secs(60);

/// What a line costs beyond its text, so that empty lines are not free.
const LINE_OVERHEAD: u64 = 64;

/// The gateway's reports on a plugin have an allowance of their own, which the plugin cannot use up.
const REPORT_BYTES_PER_MINUTE: u64 = 64 * 1024;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Debug,
    Info,
    Warn,
    Error,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LogLine {
    /// Counts up from 1 since the gateway started.
    pub number: u64,
    pub time: String,
    pub level: Level,
    pub request_id: String,
    pub message: String,
}

pub(crate) struct PluginLog {
    plugin: PluginName,
    pages: Mutex<Pages>,
}

#[derive(Default)]
struct Pages {
    lines: VecDeque<LogLine>,
    written: u64,
    dropped: u64,
    from_plugin: Allowance,
    from_gateway: Allowance,
}

#[derive(Default)]
struct Allowance {
    since: Option<Instant>,
    spent: u64,
    refused: u64,
}

impl Allowance {
    fn spend(&mut self, message: &str, per_minute: u64) -> bool {
        if self.since.is_none_or(|since| since.elapsed() >= WINDOW) {
            *self = Self { since: Some(Instant::now()), ..Self::default() };
        }
        let spent = self.spent + message.len() as u64 + LINE_OVERHEAD;
        if spent <= per_minute {
            self.spent = spent
        } else {
            self.refused += 1
        }
        spent <= per_minute
    }
}

impl PluginLog {
    pub fn new(plugin: PluginName) -> Self {
        Self { plugin, pages: Mutex::default() }
    }

    /// A line from the plugin.
    pub fn write(&self, level: Level, request_id: &str, message: &str, per_minute: u64) {
        let message = one_line(message);
        let mut pages = self.pages.lock();
        if pages.from_plugin.spend(&message, per_minute) {
            return self.keep(&mut pages, level, request_id, message);
        }
        pages.dropped += 1;
        if pages.from_plugin.refused == 1 {
            let notice = "The plugin has reached its log limit. Lines are dropped for up to a minute.";
            self.keep(&mut pages, Level::Warn, request_id, notice.to_owned());
        }
    }

    /// A line from the gateway, on why a call failed.
    pub fn report(&self, request_id: &str, message: &str) {
        let message = one_line(message);
        let mut pages = self.pages.lock();
        if pages.from_gateway.spend(&message, REPORT_BYTES_PER_MINUTE) {
            self.keep(&mut pages, Level::Error, request_id, message)
        } else {
            pages.dropped += 1
        }
    }

    pub fn lines_after(&self, number: u64) -> Vec<LogLine> {
        self.pages.lock().lines.iter().filter(|line| line.number > number).cloned().collect()
    }

    pub fn dropped(&self) -> u64 {
        self.pages.lock().dropped
    }

    fn keep(&self, pages: &mut Pages, level: Level, request_id: &str, message: String) {
        let plugin = self.plugin.as_str();
        match level {
            Level::Debug => tracing::debug!(plugin, request_id, "{message}"),
            Level::Info => tracing::info!(plugin, request_id, "{message}"),
            Level::Warn => tracing::warn!(plugin, request_id, "{message}"),
            Level::Error => tracing::error!(plugin, request_id, "{message}"),
        }
        if pages.lines.len() == KEPT_LINES {
            pages.lines.pop_front();
        }
        pages.written += 1;
        let time = format!("{:.3}", jiff::Timestamp::now());
        pages.lines.push_back(LogLine {
            number: pages.written,
            time,
            level,
            request_id: request_id.to_owned(),
            message,
        });
    }
}

/// Escapes control characters, so that a message can neither forge a line nor drive a terminal.
pub(crate) fn one_line(message: &str) -> String {
    let mut line = String::new();
    for letter in message.chars() {
        match letter {
            _ if line.len() >= MAX_LINE => return line + "…",
            letter if letter.is_control() => line.extend(letter.escape_default()),
            letter => line.push(letter),
        }
    }
    line
}
