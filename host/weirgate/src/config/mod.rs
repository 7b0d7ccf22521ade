//! Where settings come from: a flag wins over a variable, and a variable over the configuration file.
//!
//! The file's values become the defaults of the flags, which gives just that order.

mod file;
mod rules;
mod values;

use std::collections::HashMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::{Arg, ArgMatches, Command};
use weirgate_cli::hyphens;

pub use values::Values;

/// The id of the flag that names the file.
const FLAG: &str = "config";

/// The file's values, by the variable of their flag. Commands that read the same variable get them too.
type Defaults = HashMap<OsString, Vec<String>>;

/// Parses the command line. A mistake in the command line itself is a [`clap::Error`].
pub fn parse(program: Command, words: &[OsString]) -> Result<ArgMatches> {
    let mut program = match find_file(&program, words) {
        Some(path) => {
            let defaults = read(&path, &program).with_context(|| format!("in {}", path.display()))?;
            with_defaults(program, &defaults)
        }
        None => program,
    };
    let matches = hyphens::parse(program.clone(), words)?;
    let innermost = innermost(&matches);
    let is_set = |flag: &str| innermost.try_contains_id(&flag.replace('-', "_")).unwrap_or(false);
    match rules::broken(is_set) {
        Some((kind, message)) => {
            program.build();
            Err(command_of(&program, &matches).clone().error(kind, message).into())
        }
        None => Ok(matches),
    }
}

/// Mistakes in the command line are passed over here, and reported when it is parsed for real.
fn find_file(program: &Command, words: &[OsString]) -> Option<PathBuf> {
    let matches =
        hyphens::fitted(program.clone(), words).ignore_errors(true).try_get_matches_from(words).ok()?;
    innermost(&matches).try_get_one::<PathBuf>(FLAG).ok()?.cloned()
}

fn innermost(matches: &ArgMatches) -> &ArgMatches {
    matches.subcommand().map_or(matches, |(_, inner)| innermost(inner))
}

/// The subcommand that was given, whose usage an error is to show.
fn command_of<'a>(command: &'a Command, matches: &ArgMatches) -> &'a Command {
    let inner =
        matches.subcommand().and_then(|(name, matches)| Some((command.find_subcommand(name)?, matches)));
    inner.map_or(command, |(command, matches)| command_of(command, matches))
}

fn read(path: &Path, program: &Command) -> Result<Defaults> {
    let mut serve = program.find_subcommand("serve").context("no such command")?.clone();
    serve.build();
    let entries = file::read(path, &serve)?.into_iter().filter(|(_, values)| !values.is_empty());
    Ok(entries.filter_map(|(flag, values)| Some((flag.get_env()?.into(), values))).collect())
}

fn with_defaults(command: Command, defaults: &Defaults) -> Command {
    let apply = |flag: Arg| {
        let Some((variable, values)) = flag.get_env().and_then(|name| defaults.get_key_value(name)) else {
            return flag;
        };
        // A variable that is empty counts as not set.
        let is_empty = std::env::var_os(variable).is_some_and(|value| value.is_empty());
        let flag = if is_empty { flag.env(None) } else { flag };
        // Some of the values are secrets, which --help must not show.
        flag.default_values(values).hide_default_value(true)
    };
    command.mut_args(apply).mut_subcommands(|inner| with_defaults(inner, defaults))
}
