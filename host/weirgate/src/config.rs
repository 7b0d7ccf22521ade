//! The configuration file. Its keys are the flags of `weirgate serve`, and it is applied by adding
//! those flags to the command line, so that clap's rules hold for it and a new flag needs no code here.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::parser::ValueSource;
use clap::{Arg, ArgAction, Command};
use toml::{Table, Value};

/// The id of the flag that names the file.
const FLAG: &str = "config";
const MAX_BYTES: u64 = 1 << 20;

/// The command line, with a flag for each value in the file that no flag or variable overrides.
/// Another command than `serve` gets the values that it would take from the same variables.
pub fn complete(mut program: Command, mut words: Vec<OsString>) -> Result<Vec<OsString>> {
    let Ok(matches) = program.clone().ignore_errors(true).try_get_matches_from(&words) else {
        return Ok(words);
    };
    program.build();
    let (mut command, mut matches) = (&program, &matches);
    while let Some((name, inner)) = matches.subcommand() {
        (command, matches) = (command.find_subcommand(name).context("no such command")?, inner);
    }
    // Without a file, or with a slip on the command line, which clap is about to name.
    let Some(file) = matches.try_get_one::<PathBuf>(FLAG).ok().flatten() else { return Ok(words) };
    let serve = program.find_subcommand("serve").context("no such command")?;
    let entries = read(file, serve).with_context(|| format!("in {}", file.display()))?;

    let mut flags = Vec::new();
    for (setting, values) in entries {
        let Some(flag) = command.get_arguments().find(|flag| flag.get_env() == setting.get_env()) else {
            continue;
        };
        let has_variable = flag.get_env().and_then(std::env::var_os).is_some_and(|value| !value.is_empty());
        if !has_variable && matches.value_source(flag.get_id().as_str()) != Some(ValueSource::CommandLine) {
            flags.extend(values.iter().map(|value| spell(flag, value)));
        }
    }
    let end = words.iter().position(|word| word == "--").unwrap_or(words.len());
    words.splice(end..end, flags);
    Ok(words)
}

/// What each flag of `weirgate serve` is set to, wherever that comes from. Some are secrets.
pub struct Values(BTreeMap<String, Vec<OsString>>);

impl Values {
    /// `words` are what [`complete`] gave.
    pub fn of(mut program: Command, words: &[OsString]) -> Result<Self> {
        let matches = program.try_get_matches_from_mut(words).map_err(|error| {
            // Without clap's advice on usage, which is for a terminal.
            let text = error.to_string();
            let cause = text.split("\n\n").next().unwrap_or_default().trim_start_matches("error: ");
            anyhow!("{}", cause.split_whitespace().collect::<Vec<_>>().join(" "))
        })?;
        let matches = matches.subcommand_matches("serve").context("the command is not serve")?;
        let flags = program.find_subcommand("serve").context("no such command")?.get_arguments();
        let entry = |flag: &Arg| {
            let values = matches.try_get_raw(flag.get_id().as_str()).ok()?.into_iter().flatten();
            Some((flag.get_long()?.to_owned(), values.map(Into::into).collect()))
        };
        Ok(Self(flags.filter_map(entry).collect()))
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

fn spell(flag: &Arg, value: &str) -> OsString {
    let name = flag.get_long().unwrap_or_default();
    if flag.get_action().takes_values() { format!("--{name}={value}") } else { format!("--{name}") }.into()
}

/// Each flag that the file sets, with one value for each time that it is to be given.
fn read<'a>(file: &Path, serve: &'a Command) -> Result<Vec<(&'a Arg, Vec<String>)>> {
    let mut bytes = Vec::new();
    std::fs::File::open(file)?.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= MAX_BYTES, "a configuration file has at most {MAX_BYTES} bytes");
    let text = str::from_utf8(&bytes).map_err(|_| anyhow!("save the file as UTF-8"))?;
    let text = text.trim_start_matches('\u{feff}');
    // The parser's own report quotes the line, which may hold a password.
    let table: Table = text.parse().map_err(|error: toml::de::Error| {
        let before = &text.as_bytes()[..error.span().map_or(0, |span| span.start)];
        anyhow!("line {}: {}", before.split(|byte| *byte == b'\n').count(), error.message())
    })?;

    let settings: Vec<&Arg> =
        serve.get_arguments().filter(|flag| flag.get_env().is_some() && flag.get_id() != FLAG).collect();
    let (mut seen, mut entries) = (BTreeSet::new(), Vec::new());
    for (key, value) in flatten("", table) {
        let name = key.replace(['_', '.'], "-");
        let flag = *settings
            .iter()
            .find(|flag| flag.get_long() == Some(&name))
            .ok_or_else(|| unknown(&key, &name, &settings))?;
        ensure!(seen.insert(name), "{key} is set twice");
        let folder = file.parent().unwrap_or(Path::new(""));
        entries.push((flag, values(flag, value, folder).with_context(|| key.clone())?));
    }
    Ok(entries)
}

/// `[tls]` and `listen` make `tls.listen`.
fn flatten(prefix: &str, table: Table) -> Vec<(String, Value)> {
    let entry = |(key, value)| match value {
        Value::Table(inner) => flatten(&format!("{prefix}{key}."), inner),
        value => vec![(format!("{prefix}{key}"), value)],
    };
    table.into_iter().flat_map(entry).collect()
}

fn unknown(key: &str, name: &str, settings: &[&Arg]) -> anyhow::Error {
    let names = settings.iter().filter_map(|flag| flag.get_long());
    let scored = names.map(|known| (strsim::jaro_winkler(&name.to_lowercase(), known), known));
    let is_secret =
        ["secret-key", "access-key", "master-key", "password"].iter().any(|end| name.ends_with(end));
    match scored.max_by(|a, b| a.0.total_cmp(&b.0)) {
        _ if is_secret => anyhow!(
            "there is no setting {key:?}. Secrets come from the environment: see weirgate serve --help"
        ),
        Some((0.85.., known)) => anyhow!("there is no setting {key:?}. Did you mean {known}?"),
        _ => anyhow!("there is no setting {key:?}. The keys are the flags in weirgate serve --help"),
    }
}

fn values(flag: &Arg, value: Value, folder: &Path) -> Result<Vec<String>> {
    let items = match (flag.get_action(), value) {
        (ArgAction::SetTrue, Value::Boolean(on)) => return Ok(Vec::from_iter(on.then(String::new))),
        (ArgAction::SetTrue, _) => bail!("write true or false, without quotes"),
        (ArgAction::Append, Value::Array(items)) => items,
        (_, value) => vec![value],
    };
    let is_path =
        flag.get_value_names().is_some_and(|names| names.iter().any(|name| name == "DIR" || name == "FILE"));
    let text = |item| {
        let text = match item {
            Value::String(path) if is_path && path.starts_with('~') => bail!("write the path out, without ~"),
            Value::String(path) if is_path && path != "-" => folder.join(path).display().to_string(),
            Value::String(text) => text,
            Value::Integer(number) => number.to_string(),
            Value::Float(number) => number.to_string(),
            Value::Boolean(on) => on.to_string(),
            _ => bail!("give one string or number"),
        };
        check(flag, &text).map(|()| text)
    };
    items.into_iter().map(text).collect()
}

/// Tries a value on its flag alone, so that the error can name the file and the key.
fn check(flag: &Arg, value: &str) -> Result<()> {
    let alone = Arg::new("value")
        .long("value")
        .value_parser(flag.get_value_parser().clone())
        .value_delimiter(flag.get_value_delimiter())
        .ignore_case(flag.is_ignore_case_set());
    let outcome =
        Command::new("").no_binary_name(true).arg(alone).try_get_matches_from([format!("--value={value}")]);
    outcome.map(drop).map_err(|error| {
        let choices: Vec<_> =
            flag.get_possible_values().iter().map(|each| each.get_name().to_owned()).collect();
        match std::error::Error::source(&error) {
            Some(cause) => anyhow!("{cause}"),
            None if !choices.is_empty() => anyhow!("write one of {}", choices.join(", ")),
            None => anyhow!("{}", error.kind()),
        }
    })
}
