//! Who can sign a request: users with their keys and MFA tokens, roles, and identity providers.

mod iam;
mod lockout;
mod mfa;
mod root;
mod users;

use crate::Engine;
pub use root::LOCAL_ACCESS_FILE;
pub use root::{KeyPair, LocalAccess};
pub use users::IdReuse;
pub use users::index_keys;

/// Users, keys, roles and sessions.
#[derive(Clone, Copy)]
pub struct Accounts<'a> {
    pub(crate) engine: &'a Engine,
}
