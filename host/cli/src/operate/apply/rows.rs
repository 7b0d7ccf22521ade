//! One customer of a file, built from its fields. No message quotes a secret.

use std::collections::{BTreeMap, HashMap};

use operator_types::RATES;
use operator_types::apply::{Wanted, WantedKey};
use weirgate_model::{AccessKeyId, Email, Invalid, UserId};

use super::columns::Field;
use crate::amounts::{bandwidth, count, operations, size};

const DEFAULT: &str = "default";
const NONE: &str = "none";

pub struct Row {
    /// Where it is in the file, such as `Row 7`.
    pub place: String,
    pub wanted: Wanted,
    /// By their numbers: the access key and the secret.
    pairs: BTreeMap<usize, (Option<String>, Option<String>)>,
}

/// What a file's format gives: the rows that it could read, and a sentence for each problem.
#[derive(Default)]
pub struct Parsed {
    pub rows: Vec<Row>,
    pub problems: Vec<String>,
}

impl Parsed {
    pub fn failed(problem: String) -> Self {
        Self { rows: Vec::new(), problems: vec![problem] }
    }

    /// Takes a row whose fields have all been set, with what was wrong with them.
    pub fn add(&mut self, mut row: Row, mut problems: Vec<String>) {
        if problems.is_empty() {
            problems.extend(row.finish().err());
        }
        self.problems.extend(problems.iter().map(|problem| {
            format!("{}: {problem}{}", row.place, if problem.ends_with('?') { "" } else { "." })
        }));
        self.rows.push(row);
    }
}

impl Row {
    pub fn new(place: String) -> Self {
        Self { place, wanted: Wanted::default(), pairs: BTreeMap::new() }
    }

    /// `text` is not empty.
    pub fn set(&mut self, field: Field, text: &str) -> Result<(), String> {
        let Wanted { user, quota, per_minute, .. } = &mut self.wanted;
        let is = |word: &str| text.eq_ignore_ascii_case(word);
        let rule = |Invalid(rule)| rule;
        match field {
            Field::Id => user.id = Some(UserId::new(text).map_err(rule)?.to_string()),
            Field::Name => user.name = Some(text.into()),
            Field::Email if is(NONE) => user.email = Some(String::new()),
            Field::Email => user.email = Some(Email::new(text).map_err(rule)?.to_string()),
            Field::Suspended => user.suspended = Some(yes_or_no(text)?),
            Field::Reseller => user.reseller = Some(yes_or_no(text)?),
            Field::CustomerOf => user.customer_of = Some(if is(NONE) { "" } else { text }.into()),
            Field::MaxBuckets => user.max_buckets = Some(count(text)?.0),
            Field::Quota if is(DEFAULT) => self.wanted.default_quota = true,
            Field::Quota => quota.max_bytes = Some(size(text)?.0),
            Field::MaxObjects => quota.max_objects = Some(count(text)?.0),
            Field::Operations if is(DEFAULT) => self.wanted.default_limits = true,
            Field::Operations => {
                let most = operations(text)?.0;
                for class in RATES.into_iter().filter(|name| !is_bandwidth(name)) {
                    per_minute.entry(class.into()).or_insert(most);
                }
            }
            Field::Rate(name) => {
                let parse = if is_bandwidth(name) { bandwidth } else { operations };
                per_minute.insert(name.into(), parse(text)?.0);
            }
            Field::AccessKey(number) => {
                self.pairs.entry(number).or_default().0 =
                    Some(AccessKeyId::new(text).map_err(rule)?.to_string());
            }
            Field::SecretKey(number) => self.pairs.entry(number).or_default().1 = Some(text.into()),
            Field::Note => {}
        }
        Ok(())
    }

    fn finish(&mut self) -> Result<(), String> {
        if self.names().next().is_none() {
            return Err("it needs an id or an email address".into());
        }
        for (access_key, secret_key) in std::mem::take(&mut self.pairs).into_values() {
            let access_key = access_key.ok_or("it has a secret key without its access key")?;
            self.wanted.keys.get_or_insert_default().push(WantedKey { access_key, secret_key });
        }
        Ok(())
    }

    /// What another row may call this customer.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        let user = &self.wanted.user;
        user.id.iter().chain(&user.email).map(String::as_str).filter(|name| !name.is_empty())
    }

    pub fn makes_reseller(&self) -> bool {
        self.wanted.user.reseller == Some(true)
    }

    pub fn has_ascii_identity(&self) -> bool {
        let keys = self.wanted.keys.iter().flatten();
        let mut keys = keys.flat_map(|key| key.secret_key.iter().chain([&key.access_key]));
        self.names().all(str::is_ascii) && keys.all(|text| text.is_ascii())
    }
}

fn is_bandwidth(rate: &str) -> bool {
    matches!(rate, "download" | "upload")
}

fn yes_or_no(text: &str) -> Result<bool, String> {
    // A spreadsheet saves its true and false in its own language.
    match text.to_lowercase().as_str() {
        "yes" | "y" | "true" | "1" | "wahr" | "vrai" | "verdadero" | "vero" | "waar" => Ok(true),
        "no" | "n" | "false" | "0" | "falsch" | "faux" | "falso" | "onwaar" => Ok(false),
        _ => Err("write yes or no".into()),
    }
}

/// Gives the rows, unless one has a problem, or two have the same id, address or access key.
pub fn check(Parsed { rows, mut problems }: Parsed) -> Result<Vec<Row>, Vec<String>> {
    let mut seen = HashMap::new();
    for Row { place, wanted, .. } in &rows {
        let id = wanted.user.id.iter().map(|id| ("id", id.clone()));
        let email = wanted.user.email.iter().filter(|email| !email.is_empty());
        let email = email.map(|email| ("email address", email.to_lowercase()));
        let keys = wanted.keys.iter().flatten().map(|key| ("access key", key.access_key.clone()));
        for (what, value) in id.chain(email).chain(keys) {
            if let Some(first) = seen.insert((what, value.clone()), place) {
                problems.push(format!("{place}: {first} also has the {what} {value}. Keep one of them."));
                break;
            }
        }
    }
    if problems.is_empty() { Ok(rows) } else { Err(problems) }
}
