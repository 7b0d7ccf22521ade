//! The limits that contain one plugin, and how an operator writes them.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::{Failure, Result};

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
const GIB: u64 = 1 << 30;

/// What all calls together may hold. One plugin's limits may add up to half of it.
pub(crate) const MEMORY_BUDGET: u64 = 2 * GIB;

/// The operator's changes to a plugin's limits, by name.
pub(crate) type Overrides = BTreeMap<String, u64>;

/// The ways to write a quantity, largest first.
type Units = &'static [(&'static str, u64)];

const BYTES: Units =
    &[("GiB", GIB), ("MiB", MIB), ("KiB", KIB), ("B", 1), ("GB", GIB), ("MB", MIB), ("KB", KIB), ("", 1)];
const MILLISECONDS: Units = &[("s", 1000), ("ms", 1)];
const COUNT: Units = &[("", 1)];

struct Bound {
    name: &'static str,
    units: Units,
    default: u64,
    least: u64,
    most: u64,
}

const MEMORY: Bound = Bound { name: "memory", units: BYTES, default: 64 * MIB, least: MIB, most: GIB };
const CPU: Bound = Bound { name: "cpu", units: MILLISECONDS, default: 5_000, least: 10, most: 600_000 };
const TIME: Bound = Bound { name: "time", units: MILLISECONDS, default: 30_000, least: 10, most: 600_000 };
const CONCURRENCY: Bound = Bound { name: "concurrency", units: COUNT, default: 8, least: 1, most: 32 };
const RESPONSE: Bound = Bound { name: "response", units: BYTES, default: 128 * MIB, least: 0, most: GIB };
const STORAGE: Bound = Bound { name: "storage", units: BYTES, default: 16 * MIB, least: 0, most: GIB };
const LOG: Bound = Bound { name: "log", units: BYTES, default: 256 * KIB, least: 0, most: 64 * MIB };
const ALL: [&Bound; 7] = [&MEMORY, &CPU, &TIME, &CONCURRENCY, &RESPONSE, &STORAGE, &LOG];

impl Bound {
    fn value(&self, overrides: &Overrides) -> u64 {
        overrides.get(self.name).copied().unwrap_or(self.default)
    }

    fn parse(&self, text: &str) -> Option<u64> {
        let text = text.trim();
        let (digits, unit) =
            text.split_at(text.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(text.len()));
        let (_, size) = self.units.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit.trim()))?;
        digits
            .parse::<u64>()
            .ok()?
            .checked_mul(*size)
            .filter(|value| (self.least..=self.most).contains(value))
    }

    fn show(&self, value: u64) -> String {
        let unit = self.units.iter().find(|(_, size)| value >= *size && value.is_multiple_of(*size));
        unit.map_or_else(|| value.to_string(), |(name, size)| format!("{}{name}", value / size))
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
        let value = bound.parse(text).ok_or_else(|| {
            let [least, most, default] =
                [bound.least, bound.most, bound.default].map(|value| bound.show(value));
            Failure::invalid(format!(
                "The limit {name} cannot be {text:?}. It runs from {least} to {most}, written like {default}."
            ))
        })?;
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
