//! Who can sign a request: users with their keys and MFA tokens, IAM users, roles, and identity providers.

mod closing;
mod entities;
mod finding;
mod key_use;
mod lockout;
mod members;
mod mfa;
mod restricted_keys;
mod retention;
mod roles;
mod root;
mod sessions;
mod signers;
mod users;

use crate::Engine;
pub use entities::{IamTotals, Pointer, Relation, entity_entries};
pub use key_use::KeyUse;
pub(crate) use key_use::RecentKeys;
pub use restricted_keys::Restriction;
pub use roles::role_entries;
pub use root::LOCAL_ACCESS_FILE;
pub use root::{KeyPair, LocalAccess};
pub use signers::Signer;
pub use users::index_keys;

/// Users, keys, roles and sessions.
#[derive(Clone, Copy)]
pub struct Accounts<'a> {
    pub(crate) engine: &'a Engine,
}
