//! Reads a plugin's log.

use std::time::Duration;

use anyhow::Result;
use http::Method;
use weirgate_runtime::{LogLine, PluginName};

use super::client::Client;
use super::plugin::path;
use super::table::{printable, say};

pub async fn show(client: &Client, name: PluginName, follow: bool) -> Result<()> {
    let mut tail = LogTail::of(name);
    tail.print_new(client).await?;
    if follow {
        loop {
            tokio::time::sleep(Duration::from_millis(250)).await;
            tail.follow(client).await;
        }
    }
    Ok(())
}

/// Prints each line of a plugin's log once.
pub struct LogTail {
    pub plugin: PluginName,
    seen: u64,
    cut_off: bool,
}

impl LogTail {
    pub fn of(plugin: PluginName) -> Self {
        Self { plugin, seen: 0, cut_off: false }
    }

    async fn print_new(&mut self, client: &Client) -> Result<()> {
        let target = path(&self.plugin, &format!("/log?after={}", self.seen));
        for line in client.json::<Vec<LogLine>>(Method::GET, &target, vec![]).await? {
            let level = format!("{:?}", line.level).to_uppercase();
            say(format_args!("{} {level:5} {}", line.time, printable(&line.message)));
            self.seen = line.number;
        }
        Ok(())
    }

    /// Outlasts a restart of the gateway, and says so once.
    pub async fn follow(&mut self, client: &Client) {
        let outcome = self.print_new(client).await;
        if let (Err(problem), false) = (&outcome, self.cut_off) {
            crate::table::remark(format_args!("Cannot read the log for now: {problem:#}"));
        }
        self.cut_off = outcome.is_err();
    }
}
