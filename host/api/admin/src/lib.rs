//! The admin API: requests that go to a plugin, and the native routes under `/_weirgate`.

mod audit;
pub mod health;
mod maintenance;
pub mod management;
pub mod operator;
mod plugins;
mod protocol;

pub use protocol::{ADMIN, Admin, Destination, Request};
