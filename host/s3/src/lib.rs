//! The S3 wire protocol: parse a request, call the engine, render the reply.
//!
//! No rule about storage lives here, and no socket.

mod action;
mod authenticate;
mod call;
mod digests;
mod error;
mod facts;
mod handlers;
mod payload;
mod reply;
mod request;
mod route;
mod xml;

pub use action::Action;
pub use authenticate::authenticate;
pub use call::{Authorized, Call};
pub use error::{Code, Error, ErrorStyle, Result};
pub use payload::Payload;
pub use reply::{Body, Reply};
pub use request::{Peer, Request, Site};
pub use route::{is_native_subresource, route};
