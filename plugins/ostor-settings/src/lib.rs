//! `/?ostor-settings`: when a new volume opens, and whether buckets answer every origin by default.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use ostor_dialect::{required, whole};
use weirgate_sdk::{Error, Query, Reply, Result, Route, Router, gateway};

/// ostor's name, the gateway's, the unit, and the values allowed.
const SETTINGS: [(&str, &str, u64, RangeInclusive<u64>); 5] = [
    ("OS.max_count", "max-volumes", 1, 1..=65_536),
    ("OS.max_size", "volume-bytes", 1 << 30, 1..=16_000),
    ("cfg.autosplit.enabled", "split-volumes", 1, 0..=1),
    ("cfg.autosplit.max_active", "max-active-splits", 1, 0..=1 << 31),
    ("ostor.default_cors.enabled", "default-cors", 1, 0..=1),
];

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    Router::new().on(Route::get(), read).on(Route::put(), set)
}

fn read() -> Result<Reply> {
    let values = SETTINGS
        .into_iter()
        .map(|(name, setting, unit, _)| Ok((name, gateway::get_setting(setting)?.div_ceil(unit))));
    Reply::json(&values.collect::<Result<BTreeMap<_, _>>>()?)
}

fn set(query: Query) -> Result<Reply> {
    let name = required(&query, "name")?;
    let (_, setting, unit, range) =
        SETTINGS.into_iter().find(|(each, ..)| *each == name).ok_or_else(|| {
            Error::invalid(format!(
                "The parameter name is one of {}.",
                SETTINGS.map(|(name, ..)| name).join(", ")
            ))
        })?;
    let value = whole(&query, "value")?.filter(|value| range.contains(value));
    let value = value.ok_or_else(|| {
        Error::invalid(format!("The parameter value is {} to {} for {name}.", range.start(), range.end()))
    })?;
    gateway::set_setting(setting, value * unit).map(|()| Reply::ok())
}
