//! Reads the configuration file. Its keys are the flags of `weirgate serve`, so a new flag needs no code here.

use std::collections::BTreeSet;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::{Arg, ArgAction, Command};
use toml::{Table, Value};
use weirgate_model::text;

use super::FLAG;

const MAX_BYTES: u64 = 1 << 20;

/// Each flag that the file sets, with its values. A switch that is off, or an empty list, has none.
pub fn read<'a>(file: &Path, serve: &'a Command) -> Result<Vec<(&'a Arg, Vec<String>)>> {
    let mut bytes = Vec::new();
    std::fs::File::open(file)?.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= MAX_BYTES, "a configuration file has at most {MAX_BYTES} bytes");
    let text = text::decode(&bytes).map_err(|_| anyhow!("save the file as UTF-8"))?;
    // The parser's own report quotes the line, which may hold a password.
    let table: Table = text.parse().map_err(|error: toml::de::Error| {
        let before = &text.as_bytes()[..error.span().map_or(0, |span| span.start)];
        anyhow!("line {}: {}", before.split(|byte| *byte == b'\n').count(), error.message())
    })?;

    let settings: Vec<&Arg> =
        serve.get_arguments().filter(|flag| flag.get_env().is_some() && flag.get_id() != FLAG).collect();
    let mut seen = BTreeSet::new();
    let mut entries = Vec::new();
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
        (ArgAction::SetTrue, Value::Boolean(on)) => return Ok(Vec::from_iter(on.then(|| on.to_string()))),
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
