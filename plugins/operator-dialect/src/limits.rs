//! Rates by their names in the JSON, where `null` is unlimited.

use operator_types::{LimitsInForce, RATES, Rates};
use weirgate_sdk::limits::{self, Rate};
use weirgate_sdk::{Error, Result};

/// The plugin interface's names for [`RATES`].
const IN_INTERFACE: [&str; 7] = ["get", "put", "list", "delete", "default", "bytes-out", "bytes-in"];

pub fn parse(rates: &Rates) -> Result<Vec<Rate>> {
    let mut parsed = Vec::new();
    for (name, &most) in rates {
        if most == Some(0) {
            return Err(Error::invalid("A rate is at least 1 a minute, or null for unlimited."));
        }
        let unknown = || Error::invalid(format!("The rates are {}.", RATES.join(", ")));
        let index = RATES.iter().position(|each| each == name).ok_or_else(unknown)?;
        parsed.push(Rate::new(IN_INTERFACE[index], most.unwrap_or(0)));
    }
    Ok(parsed)
}

pub fn show(limits: limits::LimitsInForce) -> LimitsInForce {
    let mut per_minute = Rates::new();
    for (name, in_interface) in RATES.into_iter().zip(IN_INTERFACE) {
        let rate = limits.rates.iter().find(|rate| rate.name == in_interface);
        per_minute.insert(name.into(), rate.map(|rate| rate.per_minute).filter(|most| *most > 0));
    }
    LimitsInForce { source: crate::set_on(&limits.source), per_minute }
}
