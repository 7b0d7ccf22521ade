//! The HTTP and TLS clients with which the gateway calls other systems. None follows a redirect.

mod client;
mod connector;
mod origin;
mod trust;
mod verifier;

pub use client::{Body, Client, Error, whole};
pub use origin::{Origin, Stream};
pub use trust::Trust;
