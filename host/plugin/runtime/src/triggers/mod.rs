//! Runs plugins for everything but a request on their routes.

pub(crate) mod declared;
mod jobs;
mod judges;
mod migration;
mod queue;
mod requests;
mod spares;
mod worker;

pub(crate) use judges::PluginJudges;
pub use queue::{DeadLetter, DeadLetters};
pub(crate) use requests::QueuedRequest;
pub(crate) use spares::Spares;

use crate::imports::weirgate::plugin::types::Field;

pub(crate) mod bindings {
    wasmtime::component::bindgen!({
        path: "../../../wit/1.1.0",
        world: "triggers",
        exports: { default: async },
        with: { "weirgate:plugin/types": crate::imports::weirgate::plugin::types },
    });
}

pub(crate) fn as_fields(named: &weirgate_model::trigger::Fields) -> Vec<Field> {
    named.iter().map(|(name, value)| Field { name: name.clone(), value: value.clone() }).collect()
}
