//! The limits that contain one plugin, and how an operator writes them.

use std::collections::BTreeMap;
use std::time::Duration;

use weirgate_model::amount;

use crate::{Failure, Result};

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
const GIB: u64 = 1 << 30;

/// What all calls of one pool may hold together. One plugin's limits may add up to half of it.
pub(crate) const MEMORY_BUDGET: u64 = 2 * GIB;

/// The operator's changes to a plugin's limits, by name.
pub(crate) type Overrides = BTreeMap<String, u64>;

enum Kind {
    Bytes,
    Milliseconds,
    Count,
}

struct Bound {
    name: &'static str,
    kind: Kind,
    default: u64,
    least: u64,
    most: u64,
}

const MEMORY: Bound = Bound { name: "memory", kind: Kind::Bytes, default: 64 * MIB, least: MIB, most: GIB };
const CPU: Bound = Bound { name: "cpu", kind: Kind::Milliseconds, default: 5_000, least: 10, most: 600_000 };
const TIME: Bound =
    Bound { name: "time", kind: Kind::Milliseconds, default: 30_000, least: 10, most: 600_000 };
const CONCURRENCY: Bound = Bound { name: "concurrency", kind: Kind::Count, default: 8, least: 1, most: 32 };
const RESPONSE: Bound =
    Bound { name: "response", kind: Kind::Bytes, default: 128 * MIB, least: 0, most: GIB };
const STORAGE: Bound = Bound { name: "storage", kind: Kind::Bytes, default: 16 * MIB, least: 0, most: GIB };
const LOG: Bound = Bound { name: "log", kind: Kind::Bytes, default: 256 * KIB, least: 0, most: 64 * MIB };
const RETRIES: Bound = Bound { name: "retries", kind: Kind::Count, default: 12, least: 0, most: 100 };
const ALL: [&Bound; 8] = [&MEMORY, &CPU, &TIME, &CONCURRENCY, &RESPONSE, &STORAGE, &LOG, &RETRIES];

impl Bound {
    fn value(&self, overrides: &Overrides) -> u64 {
        overrides.get(self.name).copied().unwrap_or(self.default)
    }

    /// The error is the end of a sentence.
    fn parse(&self, text: &str) -> Result<u64, String> {
        let value = match self.kind {
            Kind::Bytes => amount::size(text)?.0,
            Kind::Milliseconds => milliseconds(text),
            Kind::Count => text.trim().parse().ok(),
        };
        value.filter(|value| (self.least..=self.most).contains(value)).ok_or_else(|| {
            let [least, most, default] = [self.least, self.most, self.default].map(|value| self.show(value));
            format!("it runs from {least} to {most}, written like {default}")
        })
    }

    fn show(&self, value: u64) -> String {
        match self.kind {
            Kind::Bytes => amount::show_size(Some(value)).replace(' ', ""),
            Kind::Milliseconds if value.is_multiple_of(1000) => format!("{}s", value / 1000),
            Kind::Milliseconds => format!("{value}ms"),
            Kind::Count => value.to_string(),
        }
    }
}

fn milliseconds(text: &str) -> Option<u64> {
    let text = text.trim().to_ascii_lowercase();
    match text.strip_suffix("ms") {
        Some(number) => number.trim().parse().ok(),
        None => text.strip_suffix('s')?.trim().parse::<u64>().ok()?.checked_mul(1000),
    }
}

/// One plugin's limits.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bounds {
    /// For each call.
    pub memory: u64,
    pub cpu: Duration,
    pub time: Duration,
    pub response: u64,
    /// For all calls together.
    pub concurrency: usize,
    pub storage: u64,
    pub log_per_minute: u64,
    /// How often a job is tried again before it is a dead letter.
    pub retries: u64,
}

impl Bounds {
    pub fn with(overrides: &Overrides) -> Self {
        Self {
            memory: MEMORY.value(overrides),
            cpu: Duration::from_millis(CPU.value(overrides)),
            time: Duration::from_millis(TIME.value(overrides)),
            response: RESPONSE.value(overrides),
            concurrency: CONCURRENCY.value(overrides) as usize,
            storage: STORAGE.value(overrides),
            log_per_minute: LOG.value(overrides),
            retries: RETRIES.value(overrides),
        }
    }
}

/// Every limit, as an operator would write it.
pub(crate) fn describe(overrides: &Overrides) -> BTreeMap<String, String> {
    ALL.iter().map(|bound| (bound.name.to_owned(), bound.show(bound.value(overrides)))).collect()
}

pub(crate) fn show_bytes(bytes: u64) -> String {
    MEMORY.show(bytes)
}

/// Sets limits by name. None puts one back to its default.
pub(crate) fn change(overrides: &mut Overrides, changes: &BTreeMap<String, Option<String>>) -> Result<()> {
    for (name, text) in changes {
        let bound = ALL.iter().find(|bound| bound.name == name).ok_or_else(|| {
            Failure::invalid(format!(
                "{name:?} is not a limit. There are {}.",
                ALL.map(|bound| bound.name).join(", ")
            ))
        })?;
        let Some(text) = text else {
            overrides.remove(name);
            continue;
        };
        let value = bound
            .parse(text)
            .map_err(|why| Failure::invalid(format!("The limit {name} cannot be {text:?}: {why}.")))?;
        overrides.insert(name.clone(), value);
    }
    if MEMORY.value(overrides) * CONCURRENCY.value(overrides) > MEMORY_BUDGET / 2 {
        let share = show_bytes(MEMORY_BUDGET / 2);
        return Err(Failure::invalid(format!(
            "memory times concurrency can be {share} at most. Lower one of them."
        )));
    }
    Ok(())
}
