//! The plugin platform, tested with the probe in `tests/probe`.

mod authors;
mod calls;
mod capabilities;
pub mod commands;
mod containment;
mod declarations;
pub mod declared_commands;
mod events;
mod examples;
mod folder;
mod grants;
mod guards;
mod interface;
mod labels;
mod migrations;
mod objects;
mod outbound;
mod policies;
mod queued_requests;
mod refusals;
mod routes;
mod safe_mode;
mod settings;
pub mod support;
mod swaps;
mod upload_guard;
mod upstream;
