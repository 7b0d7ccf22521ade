//! The S3 protocol: parse a request, call the engine, render the reply.
//!
//! It has no rule about storage, and no socket.

mod authenticate;
mod call;
mod condition_keys;
mod digests;
mod handlers;
mod large;
mod peek;
mod protocol;
mod replica;
mod request;
mod route;
mod tags;
mod website;

use call::{Authorized, Call};
pub use protocol::S3;
pub use request::Request;
pub use route::is_native_subresource;
