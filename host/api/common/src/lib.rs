//! What the protocols share: the [`Protocol`] trait, requests, replies, errors, XML, and the
//! authorisation of objects.
//!
//! S3, Swift, STS and the admin API each depend on this crate, and never on each other. It has no
//! rule about storage, and no socket.

mod action;
mod authorizer;
mod condition_keys;
pub mod conditions;
pub mod content;
mod context;
pub mod cors;
mod early;
mod error;
mod error_reply;
mod payload;
mod protocol;
pub mod range;
pub mod reply;
pub mod request;
pub mod signature;
pub mod transfer;
pub mod xml;

pub use action::Action;
pub use authorizer::{AuthRules, Authorizer, ObjectRef, allowed};
pub use condition_keys::{header_of_key, signing, stated_header};
pub use context::Context;
pub use early::EarlyReply;
pub use error::{Code, Error, Result};
pub use error_reply::ErrorStyle;
pub use payload::Payload;
pub use protocol::{Admission, Protocol};
pub use reply::{Body, Reply};
pub use request::{Peer, Request, Site, TlsVersion};
