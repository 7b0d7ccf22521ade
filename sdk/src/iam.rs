//! Roles, identity policies and identity providers, in the caller's account. Reading needs `iam:read`,
//! and changing `iam:write`.
//!
//! ```
//! use weirgate_sdk::iam::{self, Holder};
//!
//! # fn main() -> weirgate_sdk::Result<()> {
//! let trust = r#"{"Statement": {"Effect": "Allow", "Principal": {"AWS": "acme"}, "Action": "sts:*"}}"#;
//! let reads = r#"{"Statement": {"Effect": "Allow", "Action": "s3:Get*", "Resource": "*"}}"#;
//! let role = iam::create_role("reader", "/apps/", trust, None, None)?;
//! iam::put_policy(&Holder::Role(role.name), "reads", reads)?;
//! assert_eq!(iam::list_roles("/apps/", None, 10)?.roles[0].arn, role.arn);
//! assert_eq!(iam::delete_role("Reader").unwrap_err().status(), 409);
//! # Ok(()) }
//! ```

pub use crate::bindings::weirgate::plugin::iam::{Holder, Provider, Role, RolePage};
pub use crate::host::iam::{
    add_client_id, create_provider, create_role, delete_policy, delete_provider, delete_role, get_policy,
    get_provider, get_role, list_policies, list_providers, list_role_tags, list_roles, put_policy,
    remove_client_id, set_thumbprints, set_trust_policy, tag_role, untag_role, update_role,
};
