//! Who is calling, and may they: signatures, ACLs and policies.
//!
//! This crate reads the head of a request and answers. It renders no reply, and changes nothing but
//! to make a Keystone project's user on first sight.

mod access;
mod authenticate;
mod caller;
mod chunks;
pub mod date;
mod error;
mod form_policy;
pub mod policy;
mod projects;
pub mod query;
mod signer;
mod v2;
mod v4;

pub use access::Question;
pub use authenticate::{Authenticated, Authenticator, Head, needs_body_hash};
pub use caller::{Caller, Identity};
pub use chunks::ChunkChain;
pub use error::{Error, Result};
pub use form_policy::FormFields;
pub use projects::Projects;
pub use query::Query;
pub use signer::sign;
pub use v4::sha256_hex;
