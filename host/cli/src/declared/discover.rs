//! Asks the gateway for its plugins' commands, before the command line can be parsed.

use std::ffi::OsString;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::{ArgMatches, Args, FromArgMatches};
use futures_util::future::LocalBoxFuture;
use http::Method;
use serde::Deserialize;
use weirgate_admin::commands::CATALOG_PATH;
use weirgate_runtime::PluginName;
use weirgate_runtime::views::{BUILT_IN_WORDS, Command};

use super::{Catalog, Entry};
use crate::client::Connection;

/// No plugin can have this word.
const CONNECTION: &str = "_connection";
const CONNECTION_FLAGS: &[&str] =
    &["--access-key", "--config", "--data-dir", "--endpoint", "--endpoint-url", "--secret-key"];

/// Why a command line needs the plugins' commands.
#[derive(Debug, PartialEq, Eq)]
pub enum Lookup {
    /// For help or completions, which can do without.
    Listing,
    /// Its first word is no built-in command.
    Word(String),
}

#[derive(Deserialize)]
struct Offer {
    plugin: PluginName,
    description: String,
    commands: Vec<serde_json::Value>,
}

impl Lookup {
    /// `None` for a built-in command, which never waits for this.
    pub fn of(words: &[OsString]) -> Option<Self> {
        let (_, rest) = split_connection(words);
        let mut rest = rest.into_iter().map(|word| word.to_string_lossy()).filter(|word| word != "help");
        match rest.next().as_deref() {
            None | Some("-h" | "--help") => Some(Self::Listing),
            Some("completions") => (!rest.any(|word| word == "--built-in")).then_some(Self::Listing),
            Some(word) if word.starts_with('-') || BUILT_IN_WORDS.contains(&word) => None,
            Some(word) => Some(Self::Word(word.to_owned())),
        }
    }

    /// `matches` are those of [`connection_words`]. If no gateway is named or found, there are no commands.
    pub fn fetch<'a>(&'a self, matches: &'a ArgMatches) -> LocalBoxFuture<'a, Result<Catalog>> {
        Box::pin(async move {
            let flags = matches.subcommand_matches(CONNECTION).context("no connection flags")?;
            let client = match Connection::from_arg_matches(flags)?.client() {
                Ok(client) => client,
                Err(_) if !flags.contains_id("endpoint") => return Ok(Catalog::default()),
                Err(error) => return Err(error),
            };
            let seconds = if *self == Self::Listing { 1 } else { 10 };
            let asking = client.json(Method::GET, CATALOG_PATH, Vec::new());
            let offers = tokio::time::timeout(Duration::from_secs(seconds), asking).await.ok();
            let offers =
                offers.with_context(|| format!("{} did not answer in {seconds} s", client.endpoint()))?;
            self.read(offers?)
        })
    }

    fn read(&self, offers: Vec<Offer>) -> Result<Catalog> {
        let mut entries: Vec<Entry> = Vec::new();
        for Offer { plugin, description, commands } in offers {
            for json in commands {
                let word =
                    json["words"].as_str().and_then(|words| words.split(' ').next()).unwrap_or_default();
                let is_taken = |entry: &Entry| entry.plugin != plugin && entry.command.words.first() == word;
                if BUILT_IN_WORDS.contains(&word) || entries.iter().any(is_taken) {
                    continue;
                }
                match Command::deserialize(&json) {
                    Ok(command) => entries.push(Entry {
                        plugin: plugin.clone(),
                        description: description.clone(),
                        command,
                    }),
                    Err(_) if matches!(self, Self::Word(wanted) if wanted == word) => {
                        anyhow::bail!("The commands of {plugin} need a newer weirgate than this one")
                    }
                    Err(_) => {}
                }
            }
        }
        Ok(Catalog(entries))
    }
}

/// `program`, able to parse [`connection_words`].
pub fn connection_program(program: clap::Command) -> clap::Command {
    program.subcommand(Connection::augment_args(clap::Command::new(CONNECTION)))
}

/// A command line with only those of `words` that say where the gateway is.
pub fn connection_words(words: &[OsString]) -> Vec<OsString> {
    let (flags, _) = split_connection(words);
    ["weirgate", CONNECTION].map(OsString::from).into_iter().chain(flags.into_iter().cloned()).collect()
}

/// The connection's flags with their values, and the other words after the program's name.
fn split_connection(words: &[OsString]) -> (Vec<&OsString>, Vec<&OsString>) {
    let mut flags = Vec::new();
    let mut rest = Vec::new();
    let mut words = words.iter().skip(1).take_while(|word| *word != "--");
    while let Some(word) = words.next() {
        let text = word.to_string_lossy();
        if CONNECTION_FLAGS.contains(&&*text) {
            flags.push(word);
            flags.extend(words.next());
        } else if text.split_once('=').is_some_and(|(flag, _)| CONNECTION_FLAGS.contains(&flag)) {
            flags.push(word);
        } else {
            rest.push(word);
        }
    }
    (flags, rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(line: &str) -> Vec<OsString> {
        line.split(' ').map(OsString::from).collect()
    }

    #[test]
    fn only_help_completions_and_unknown_words_ask_the_gateway() {
        for line in [
            "w user list",
            "w help user",
            "w --version",
            "w --config plan serve",
            "w completions zsh --built-in",
        ] {
            assert_eq!(Lookup::of(&words(line)), None, "{line}");
        }
        for line in ["w", "w --help", "w help", "w -h plan", "w completions zsh"] {
            assert_eq!(Lookup::of(&words(line)), Some(Lookup::Listing), "{line}");
        }
        for line in ["w plan list", "w help plan", "w --config serve plan", "w --config=a.toml plan --help"] {
            assert_eq!(Lookup::of(&words(line)), Some(Lookup::Word("plan".into())), "{line}");
        }
    }

    #[test]
    fn every_flag_of_the_connection_is_picked_out() {
        let connection = Connection::augment_args(clap::Command::new(CONNECTION));
        for flag in connection.get_arguments() {
            for name in flag.get_long().into_iter().chain(flag.get_all_aliases().unwrap_or_default()) {
                let line = words(&format!("w plan --{name} a --json --{name}=b -- --{name} c"));
                assert_eq!(connection_words(&line)[2..], words(&format!("--{name} a --{name}=b")));
            }
        }
    }
}
