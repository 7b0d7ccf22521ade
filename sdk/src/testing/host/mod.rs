//! Stands in for the generated bindings outside WebAssembly, signature for signature.

pub mod buckets;
pub mod call;
pub mod gateway;
pub mod iam;
mod keys;
pub mod mfa;
pub mod objects;
mod outbox;
mod own;
mod storage;
pub mod usage;
mod user;
pub mod users;

pub use outbox::{replication, topics};
pub use own::{clock, config, kv, log, outbound};
pub use storage::{limits, quotas};
