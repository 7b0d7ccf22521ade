//! The S3 wire protocol: parse a request, call the engine, render the reply.
//!
//! No rule about storage lives here, and no socket.

mod action;
mod authenticate;
mod call;
mod cause;
mod digests;
mod early;
mod error;
mod facts;
mod handlers;
mod large;
mod payload;
mod reply;
mod request;
mod route;
mod sigv2;
mod xml;

pub use action::Action;
pub use authenticate::authenticate;
pub use call::{Authorized, Call};
pub use early::EarlyReply;
pub use error::{Code, Error, ErrorStyle, Result};
pub use handlers::cors::CorsHeaders;
pub use payload::Payload;
pub use reply::{Body, Reply};
pub use request::{Peer, Request, Site, TlsVersion};
pub use route::{is_native_subresource, route};

/// The parts of HTTP that Swift and STS speak as S3 does.
pub mod shared {
    pub use crate::handlers::attributes::{CONTENT_HEADERS, content_headers, metadata};
    pub use crate::handlers::conditions::{Freshness, check_read, range_applies};
    pub use crate::handlers::copy::transfer;
    pub use crate::handlers::get::{ATTEMPTS, body, parse_range, unless_gone};
    pub use crate::reply::{ReplyExt, empty};
    pub use crate::xml::Xml;
}
