//! The admin API: requests that go to a plugin, and the native routes under `/_weirgate`.

mod access;
mod audit;
pub mod commands;
pub mod health;
mod maintenance;
pub mod management;
mod plugins;
mod protocol;
pub mod status;

pub use protocol::{ADMIN, Admin, Destination, Request};
