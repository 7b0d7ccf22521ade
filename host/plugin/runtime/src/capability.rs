//! What a plugin may ask for, and an operator grant.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// A permission over the gateway's own data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Permission {
    ReadUsers,
    WriteUsers,
    ConferRights,
    CloseAccounts,
    WriteKeys,
    ReadSecrets,
    ReadBuckets,
    WriteBuckets,
    ReadIam,
    WriteIam,
    ReadLimits,
    WriteLimits,
    ReadQuotas,
    WriteQuotas,
    ReadUsage,
    WriteUsage,
    ReadReplication,
    WriteReplication,
    ReadTopics,
    WriteTopics,
    ReadSettings,
    WriteSettings,
    ReadObjects,
    WriteObjects,
    DeleteObjects,
    OnPolicy,
    OnSchedule,
    OnEvent,
    OnGuard,
}

impl Permission {
    const ALL: [Self; 29] = [
        Self::ReadUsers,
        Self::WriteUsers,
        Self::ConferRights,
        Self::CloseAccounts,
        Self::WriteKeys,
        Self::ReadSecrets,
        Self::ReadBuckets,
        Self::WriteBuckets,
        Self::ReadIam,
        Self::WriteIam,
        Self::ReadLimits,
        Self::WriteLimits,
        Self::ReadQuotas,
        Self::WriteQuotas,
        Self::ReadUsage,
        Self::WriteUsage,
        Self::ReadReplication,
        Self::WriteReplication,
        Self::ReadTopics,
        Self::WriteTopics,
        Self::ReadSettings,
        Self::WriteSettings,
        Self::ReadObjects,
        Self::WriteObjects,
        Self::DeleteObjects,
        Self::OnPolicy,
        Self::OnSchedule,
        Self::OnEvent,
        Self::OnGuard,
    ];

    /// The name in a manifest, and what it means to an operator.
    fn wording(self) -> (&'static str, &'static str) {
        match self {
            Self::ReadUsers => ("users:read", "find and list users"),
            Self::WriteUsers => {
                ("users:write", "create, change, suspend and delete users, and manage their MFA tokens")
            }
            Self::ConferRights => ("users:confer", "make system users and resellers, and give out caps"),
            Self::CloseAccounts => {
                ("users:close", "close accounts, which erases even locked data after 30 days")
            }
            Self::WriteKeys => ("keys:write", "generate and revoke keys"),
            Self::ReadSecrets => ("secrets:read", "see secret keys"),
            Self::ReadBuckets => ("buckets:read", "find and list buckets"),
            Self::WriteBuckets => {
                ("buckets:write", "hand over, repair and delete buckets, and delete objects")
            }
            Self::ReadIam => ("iam:read", "read IAM users, groups, roles, policies and providers"),
            Self::WriteIam => {
                ("iam:write", "change IAM users, groups, roles and policies, which give access to buckets")
            }
            Self::ReadLimits => ("limits:read", "read rate limits"),
            Self::WriteLimits => ("limits:write", "change rate limits"),
            Self::ReadQuotas => ("quotas:read", "read quotas"),
            Self::WriteQuotas => ("quotas:write", "change quotas"),
            Self::ReadUsage => ("usage:read", "read traffic and storage figures"),
            Self::WriteUsage => ("usage:write", "delete usage records"),
            Self::ReadReplication => ("replication:read", "read buckets' replication and its backlog"),
            Self::WriteReplication => ("replication:write", "have buckets copied to any S3 endpoint"),
            Self::ReadTopics => ("topics:read", "read topics, with their endpoints' passwords"),
            Self::WriteTopics => ("topics:write", "create, change and delete topics"),
            Self::ReadSettings => ("settings:read", "read the gateway's settings"),
            Self::WriteSettings => {
                ("settings:write", "change the gateway's settings and its maintenance state")
            }
            Self::ReadObjects => ("objects:read", "list objects, and read their data and tags"),
            Self::WriteObjects => ("objects:write", "write and overwrite objects, and change their tags"),
            Self::DeleteObjects => ("objects:delete", "delete objects and their versions"),
            Self::OnPolicy => ("trigger:policy", "see and refuse every admin change"),
            Self::OnSchedule => {
                ("trigger:schedule", "run at its own times, with its capabilities over everyone")
            }
            Self::OnEvent => {
                ("trigger:event", "hear of everyone's changes, with its capabilities over everyone")
            }
            Self::OnGuard => ("trigger:guard", "see the first 64 KiB of every upload, and refuse it"),
        }
    }

    pub(crate) fn changes_something(self) -> bool {
        self.wording()
            .0
            .rsplit(':')
            .next()
            .is_some_and(|verb| ["write", "delete", "confer", "close"].contains(&verb))
    }
}

impl fmt::Display for Permission {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.wording().0)
    }
}

/// One entry of a manifest's `capabilities`, or of `--allow`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Capability {
    Permission(Permission),
    /// Outbound HTTP to a host; on any port unless one is named.
    Http {
        host: String,
        port: Option<u16>,
    },
    /// Outbound HTTP to the host and port of the URL that the operator puts in this setting.
    HttpFromSetting(String),
    /// Routes under this first segment of a path, which no bucket can then have as its name.
    Path(String),
}

impl Capability {
    /// What granting this lets a plugin do.
    pub fn meaning(&self) -> String {
        match self {
            Self::Permission(permission) => permission.wording().1.to_owned(),
            Self::Http { host, .. } => format!("send HTTP requests to {host}"),
            Self::HttpFromSetting(name) => format!("send HTTP requests to the host in its setting {name}"),
            Self::Path(root) => format!("serve paths under /{root}, in place of any bucket of that name"),
        }
    }

    pub(crate) fn covers(&self, wanted: &Self) -> bool {
        match (self, wanted) {
            (Self::Http { host, port: None }, Self::Http { host: wanted, .. }) => host == wanted,
            _ => self == wanted,
        }
    }
}

impl FromStr for Capability {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim().to_ascii_lowercase();
        if let Some(name) = text.strip_prefix("http:$") {
            return Ok(Self::HttpFromSetting(name.to_owned()));
        }
        if let Some(path) = text.strip_prefix("path:") {
            let root = path.strip_prefix('/').filter(|root| crate::route::can_be_granted(root));
            return root.map(|root| Self::Path(root.to_owned())).ok_or_else(|| {
                format!("{text:?} must name one path segment that a bucket could have, as path:/billing does")
            });
        }
        if let Some(place) = text.strip_prefix("http:") {
            return parse_host(place).ok_or_else(|| {
                format!("{text:?} does not name one host. Write http:HOST or http:HOST:PORT")
            });
        }
        Permission::ALL
            .into_iter()
            .find(|permission| permission.wording().0 == text)
            .map(Self::Permission)
            .ok_or_else(|| {
                let known = Permission::ALL.map(|permission| permission.wording().0).join(", ");
                format!("{text:?} is not a capability. There are {known}, path:/NAME and http:HOST")
            })
    }
}

fn parse_host(place: &str) -> Option<Capability> {
    let authority: http::uri::Authority = place.parse().ok()?;
    let host = authority.host().to_owned();
    let port = authority.port_u16();
    let is_plain = !host.is_empty()
        && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_[:]".contains(&byte));
    let capability = Capability::Http { host, port };
    // Whatever the parser skipped, such as a user name or a port that is no number, shows up here.
    (is_plain && capability.to_string().strip_prefix("http:") == Some(place)).then_some(capability)
}

impl fmt::Display for Capability {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Permission(permission) => permission.fmt(out),
            Self::Http { host, port: None } => write!(out, "http:{host}"),
            Self::Http { host, port: Some(port) } => write!(out, "http:{host}:{port}"),
            Self::HttpFromSetting(name) => write!(out, "http:${name}"),
            Self::Path(root) => write!(out, "path:/{root}"),
        }
    }
}

impl TryFrom<String> for Capability {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Capability> for String {
    fn from(capability: Capability) -> Self {
        capability.to_string()
    }
}

/// What an operator lets a plugin do.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Grant {
    pub capabilities: BTreeSet<Capability>,
    /// The plugin is bound by its capabilities alone, and not by its caller's rights too.
    pub as_system: bool,
}

impl Grant {
    pub fn allows(&self, wanted: &Capability) -> bool {
        self.capabilities.iter().any(|held| held.covers(wanted))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allows(held: &str, wanted: &str) -> bool {
        Grant { capabilities: [held.parse().unwrap()].into(), as_system: false }
            .allows(&wanted.parse().unwrap())
    }

    #[test]
    fn a_host_grant_covers_that_host_only() {
        assert!(allows("http:Billing.Example", "http:billing.example:8443"));
        assert!(allows("http:[::1]:80", "http:[::1]:80"));
        assert!(!allows("http:billing.example:443", "http:billing.example:80"));
        assert!(!allows("http:billing.example:443", "http:billing.example"));
        assert!(!allows("http:billing.example", "http:eu.billing.example"));
    }

    #[test]
    fn what_is_not_one_host_is_no_capability() {
        for text in
            ["http:", "http:*", "http://a.example", "http:a.example/b", "http:me@a.example", "http:a:b"]
        {
            assert!(text.parse::<Capability>().is_err(), "{text}");
        }
    }
}
