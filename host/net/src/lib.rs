//! Outbound connections: the one HTTP client, the certificates that TLS accepts, and the guard that keeps
//! customers' URLs away from internal addresses.
//!
//! No client follows a redirect or uses a proxy. This crate knows nothing of the engine or the store.

mod client;
mod connector;
pub mod endpoint;
mod guard;
mod origin;
mod policy;
mod trust;
mod verifier;

pub use client::{Body, Client, Error, Timeouts, whole};
pub use guard::{EgressError, EgressGuard};
pub use origin::{Origin, Stream};
pub use policy::EgressPolicy;
pub use trust::{Trust, provider};
