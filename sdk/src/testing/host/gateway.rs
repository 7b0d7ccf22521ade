use crate::testing::world::{granted, with};
use crate::{Error, Result};

const DEFAULTS: [(&str, u64); 5] = [
    ("max-volumes", 100),
    ("volume-bytes", 1000 << 30),
    ("split-volumes", 1),
    ("max-active-splits", 1),
    ("default-cors", 1),
];

fn default_of(name: &str) -> Result<u64> {
    let found = DEFAULTS.iter().find(|(each, _)| *each == name);
    found.map(|(_, value)| *value).ok_or_else(|| Error::invalid(format!("There is no setting {name}.")))
}

/// Tells this gateway apart in usage reports.
pub fn id() -> u64 {
    1
}

/// Whether an operator has put this gateway into maintenance.
pub fn in_maintenance() -> Result<bool> {
    Ok(with(|world| world.data.maintenance))
}

/// Needs `settings:write`.
pub fn set_maintenance(on: bool) -> Result<()> {
    granted("settings:write", |data| {
        data.maintenance = on;
        Ok(())
    })
}

/// `max-volumes`, `volume-bytes`, `max-active-splits`, `split-volumes` or `default-cors`. Needs `settings:read`.
pub fn get_setting(name: &str) -> Result<u64> {
    granted("settings:read", |data| data.settings.get(name).copied().map_or_else(|| default_of(name), Ok))
}

/// Needs `settings:write`.
pub fn set_setting(name: &str, value: u64) -> Result<()> {
    granted("settings:write", |data| default_of(name).map(|_| _ = data.settings.insert(name.into(), value)))
}
