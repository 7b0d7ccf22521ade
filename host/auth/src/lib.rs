//! Who is calling, and may they: signatures, sessions, ACLs and policies.
//!
//! This crate reads the head of a request and answers. It renders no reply, and changes nothing but
//! to make a Keystone project's user on first sight.

mod access;
mod authenticate;
mod caller;
mod caller_facts;
mod chunks;
pub mod date;
mod error;
mod form_policy;
mod headers;
mod identity_policies;
pub mod policy;
mod principal;
mod projects;
pub mod query;
mod session;
mod signer;
mod trust;
mod v2;
mod v4;

pub use access::Question;
pub use authenticate::{Authenticated, Authenticator, Head, OWN_HEADERS, needs_body_hash};
pub use caller::{Caller, Identity};
pub use chunks::ChunkChain;
pub use error::{Error, Result};
pub use form_policy::FormFields;
pub use headers::find_header;
pub use identity_policies::Verdict;
pub use projects::Projects;
pub use query::Query;
pub use session::{Actor, AssumedRole, Credentials, Temporary};
pub use signer::{sign, sign_v2};
pub use trust::TrustQuestion;
pub use v4::sha256_hex;
