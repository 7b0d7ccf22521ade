//! The settings that a gateway runs with, kept to tell what a reload changes.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::Path;

use anyhow::{Result, ensure};
use clap::{Arg, ArgMatches, Command};

use super::FLAG;

/// What each flag of `weirgate serve` is set to, wherever that comes from. Some are secrets.
pub struct Values(BTreeMap<String, Vec<OsString>>);

impl Values {
    pub fn of(serve: &Command, matches: &ArgMatches) -> Self {
        let entry = |flag: &Arg| {
            let values = matches.try_get_raw(flag.get_id().as_str()).ok()?.into_iter().flatten();
            Some((flag.get_long()?.to_owned(), values.map(Into::into).collect()))
        };
        Self(serve.get_arguments().filter_map(entry).collect())
    }

    /// The names of the flags that `other` sets differently.
    pub fn differences(&self, other: &Self) -> Vec<String> {
        let differs = |(flag, values): &(&String, &Vec<OsString>)| other.0.get(*flag) != Some(values);
        self.0.iter().filter(differs).map(|(flag, _)| flag.clone()).collect()
    }

    pub fn adopt(&mut self, flag: &str, other: &Self) {
        self.0.insert(flag.into(), other.0.get(flag).cloned().unwrap_or_default());
    }

    /// A pipe would read as an empty file the second time, and so undo every setting.
    pub fn check_can_be_read_again(&self) -> Result<()> {
        for file in self.0.get(FLAG).into_iter().flatten().map(Path::new) {
            ensure!(file.is_file(), "{} is missing, or is no ordinary file", file.display());
        }
        Ok(())
    }
}
