//! Reads keys from flags and variables.

use anyhow::Context;
use weirgate_engine::MasterKey;
use weirgate_model::text::{self, variable};

pub fn master_key() -> anyhow::Result<Option<MasterKey>> {
    variable("WEIRGATE_MASTER_KEY").map(|key| key.parse()).transpose().context("WEIRGATE_MASTER_KEY")
}

/// A key or a name, perhaps pasted from a file. Only a blank is refused, since a refusal quotes the value.
pub fn word(value: &str) -> Result<String, &'static str> {
    let word = text::strip_bom(value.trim()).trim();
    if word.is_empty() { Err("it is empty") } else { Ok(word.into()) }
}
