//! Accounts, and their IAM users, groups, policies, roles, identity providers and sessions.
//!
//! Policies are kept as their text. `weirgate-auth` reads them.

mod account;
mod aws_policies;
mod entity;
mod provider;
mod role;
mod session;
mod tags;

pub use crate::inline_policies::InlinePolicies;
pub use account::{ACCOUNT_DIGITS, IamLimits, Membership};
pub use aws_policies::{AWS, aws_policies};
pub use entity::{Attached, Detail, Entity, Kind, UserDetail, Version, Versions};
pub use provider::Provider;
pub use role::Role;
pub use session::{Federation, ParentCredential, Principal, RoleGrant, Session, UserRef};
pub use tags::PrincipalTags;

use crate::{Invalid, UserId, bounds};

pub fn arn(account: &str, kind: &str, name: &str) -> String {
    format!("arn:aws:iam::{account}:{kind}/{name}")
}

pub fn root_arn(account: &str) -> String {
    format!("arn:aws:iam::{account}:root")
}

/// A customer's. That of a customer without a tenant has no account, since their id is unique.
pub fn user_arn(id: &UserId) -> String {
    if id.is_account() { root_arn(id.name()) } else { arn(id.tenant(), "user", id.name()) }
}

/// The account, and what follows `kind/`.
pub fn parse_arn<'a>(text: &'a str, kind: &str) -> Result<(&'a str, &'a str), Invalid> {
    let parts = || match text.splitn(6, ':').collect::<Vec<_>>()[..] {
        ["arn", _, "iam", _, account, rest] => Some((account, rest.strip_prefix(kind)?.strip_prefix('/')?)),
        _ => None,
    };
    parts().filter(|(_, name)| !name.is_empty() && text.len() <= bounds::ARN_BYTES).ok_or_else(|| {
        Invalid(format!("'{text:.128}' is not an ARN such as {}", arn("ACCOUNT", kind, "NAME")))
    })
}

/// Checks the name of a role, a policy or a session.
pub fn check_name(what: &str, name: &str, least: usize, most: usize) -> Result<(), Invalid> {
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_+=,.@-".contains(&byte));
    Invalid::unless(is_plain && (least..=most).contains(&name.len()), || {
        format!("{what} must be {least} to {most} letters, digits and characters of _+=,.@-")
    })
}

fn check_path(path: &str) -> Result<(), Invalid> {
    let is_path = path.starts_with('/')
        && path.ends_with('/')
        && !path.contains("//")
        && path.len() <= bounds::ROLE_PATH_BYTES
        && path.bytes().all(|byte| byte.is_ascii_graphic());
    Invalid::unless(is_path, || {
        format!("a path looks like / or /team/app/, in up to {} ASCII characters", bounds::ROLE_PATH_BYTES)
    })
}

fn check_description(text: &str) -> Result<(), Invalid> {
    let longest = bounds::ROLE_DESCRIPTION_CHARACTERS;
    Invalid::unless(text.chars().count() <= longest, || {
        format!("a description has at most {longest} characters")
    })?;
    Invalid::unless(text.split(['\t', '\n', '\r']).all(is_legible), || {
        "a description must not hold control characters".into()
    })
}

/// Whether XML can hold the text, on one line.
fn is_legible(text: &str) -> bool {
    !text.contains(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'))
}
