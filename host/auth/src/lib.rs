//! Authentication and authorisation: signatures, sessions, ACLs and policies.
//!
//! This crate reads a request's head and decides. It renders no reply, and it writes nothing except the user
//! of a Keystone project that it sees for the first time.

mod access;
mod authenticate;
mod caller;
mod chunks;
mod condition_keys;
pub mod date;
mod error;
mod form_policy;
mod headers;
mod iam_user;
mod identity_policies;
mod log_delivery;
pub mod policy;
mod principal;
mod projects;
pub mod query;
mod session;
mod signer;
mod trust;
mod v2;
mod v4;

pub use access::AuthRequest;
pub use authenticate::{Authenticated, Authenticator, OWN_HEADERS, SignedRequest, needs_body_hash};
pub use caller::{Caller, Identity};
pub use chunks::ChunkChain;
pub use error::{Error, Result};
pub use form_policy::FormFields;
pub use headers::find_header;
pub use iam_user::IamUser;
pub use identity_policies::Decision;
pub use log_delivery::LogDelivery;
pub use projects::Projects;
pub use query::Query;
pub use session::{Actor, AssumedRole, Credentials, Temporary};
pub use signer::{sign, sign_v2};
pub use trust::TrustRequest;
pub use v4::sha256_hex;
