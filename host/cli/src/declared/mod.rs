//! The commands that plugins declare in their manifests.

mod cells;
mod discover;
mod grammar;
mod invoke;
mod print;

use anyhow::{Context, Result};
use clap::ArgMatches;
use futures_util::future::LocalBoxFuture;
use weirgate_runtime::PluginName;
use weirgate_runtime::views::Command;

pub use discover::{Lookup, connection_program, connection_words};

/// The commands that a gateway offers this caller.
#[derive(Default)]
pub struct Catalog(Vec<Entry>);

struct Entry {
    plugin: PluginName,
    description: String,
    command: Command,
}

impl Catalog {
    /// Whether a plugin's command starts with `word`.
    pub fn has(&self, word: &str) -> bool {
        self.0.iter().any(|entry| entry.command.words.first() == word)
    }

    /// `matches` are those of the whole command line.
    pub fn run<'a>(&'a self, mut matches: &'a ArgMatches) -> LocalBoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let mut words = Vec::new();
            while let Some((word, inner)) = matches.subcommand() {
                words.push(word);
                matches = inner;
            }
            let words = words.join(" ");
            let entry =
                self.0.iter().find(|entry| *entry.command.words == words).context("no such command")?;
            invoke::run(entry, matches).await
        })
    }
}
