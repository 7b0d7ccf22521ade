//! The plugin platform, tested with the probe in `tests/probe`.

mod authors;
mod calls;
mod capabilities;
pub mod commands;
mod containment;
mod examples;
mod folder;
mod grants;
mod interface;
mod labels;
mod outbound;
mod refusals;
mod routes;
pub mod support;
mod swaps;
mod upstream;
