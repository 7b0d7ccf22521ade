//! Roles, inline policies, identity providers and sessions. A tenant stands where AWS has an account.
//!
//! Policies are kept as their text. `weirgate-auth` reads them.

mod provider;
mod role;
mod session;
mod tags;

pub use crate::inline_policies::InlinePolicies;
pub use provider::Provider;
pub use role::Role;
pub use session::{Federation, ParentCredential, Principal, RoleGrant, Session, UserRef};
pub use tags::PrincipalTags;

use crate::{Invalid, UserId};

pub fn arn(tenant: &str, kind: &str, name: &str) -> String {
    format!("arn:aws:iam::{tenant}:{kind}/{name}")
}

pub fn user_arn(id: &UserId) -> String {
    arn(id.tenant(), "user", id.name())
}

/// The tenant, and what follows `kind/`.
pub fn parse_arn<'a>(text: &'a str, kind: &str) -> Result<(&'a str, &'a str), Invalid> {
    let parts = || match text.splitn(6, ':').collect::<Vec<_>>()[..] {
        ["arn", _, "iam", _, tenant, rest] => Some((tenant, rest.strip_prefix(kind)?.strip_prefix('/')?)),
        _ => None,
    };
    parts().filter(|(_, name)| !name.is_empty() && text.len() <= crate::bounds::ARN_BYTES).ok_or_else(|| {
        Invalid(format!("'{text:.128}' is not an ARN such as {}", arn("TENANT", kind, "NAME")))
    })
}

/// Checks the name of a role, a policy or a session.
pub fn check_name(what: &str, name: &str, least: usize, most: usize) -> Result<(), Invalid> {
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_+=,.@-".contains(&byte));
    Invalid::unless(is_plain && (least..=most).contains(&name.len()), || {
        format!("{what} must be {least} to {most} letters, digits and characters of _+=,.@-")
    })
}

/// Whether XML can hold the text, on one line.
fn is_legible(text: &str) -> bool {
    !text.contains(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'))
}
