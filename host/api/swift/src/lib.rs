//! The Swift protocol: parse a request, call the engine, render the reply.
//!
//! An account is a user and a container is a bucket. This crate has no rule about storage, and no socket.

mod call;
mod handlers;
mod info;
mod protocol;
mod reply;
mod request;
mod route;
mod temp_url;
mod token;
mod window;

use call::Authorized;
pub use protocol::Swift;
pub use request::Request;
pub use route::route;
