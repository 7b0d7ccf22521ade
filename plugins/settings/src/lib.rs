//! `/_weirgate/settings`: the gateway's settings by name. A switch is 0 or 1.

use std::collections::BTreeMap;

use operator_dialect::{Call, router};
use weirgate_sdk::{Error, Reply, Result, Router, gateway};

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    router(answer)
}

fn answer(call: &Call, path: &[&str]) -> Result<Reply> {
    if path != ["settings"] {
        return call.no_route();
    }
    if call.method == "PATCH" {
        for (name, value) in call.json::<BTreeMap<String, u64>>()? {
            match (name.as_str(), value) {
                ("maintenance", 0 | 1) => gateway::set_maintenance(value == 1)?,
                ("maintenance", _) => return Err(Error::invalid("The setting maintenance is 0 or 1.")),
                _ => gateway::set_setting(&name, value)?,
            }
        }
    }
    Reply::json(&BTreeMap::from_iter(gateway::list_settings()?))
}
