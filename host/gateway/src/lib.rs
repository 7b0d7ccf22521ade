//! Listeners, connection limits, and the pipeline that every request goes through.
//!
//! Start with [`pipeline`]. This crate knows no protocol's paths, headers or queries.

mod billing;
mod connection;
mod exchange;
mod keep_alive;
mod limiter;
pub mod listener;
mod memory;
mod outgoing;
pub mod pipeline;
mod proxies;
mod server_log;
mod service;
mod stream;
pub mod tls;

pub use limiter::{Capacity, Slot};
pub use pipeline::{Frontend, Gateway, Protocols, RESERVED, SharedFrontend};
pub use proxies::{Proxies, Transport};
pub use service::Service;
