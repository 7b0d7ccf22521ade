//! One entry of a manifest's `routes`: where it is, and who may call it.

use std::fmt;

use serde::{Deserialize, Serialize};
use weirgate_model::bounds::plugin::ROUTE_BYTES;
use weirgate_model::{Needs, Operation};

/// The gateway's own management API.
pub const MANAGEMENT_PATH: &str = "/_weirgate";

/// First path segments that can be no bucket's name, and that the gateway leaves to plugins.
/// So is any that starts with `_`.
const RESERVED_ROOTS: &[&str] = &["admin", "riak-cs", "usage"];

const METHODS: &[&str] = &["GET", "HEAD", "PUT", "POST", "PATCH", "DELETE"];
const CAPS: &[&str] = &["accounts", "buckets", "info", "metadata", "ratelimit", "usage", "users"];

/// The names that the gateway's own protocols serve, and that no plugin can claim.
#[derive(Clone, Copy)]
pub struct Reserved {
    /// A subresource of S3, such as `acl`.
    pub is_subresource: fn(&str) -> bool,
    /// An action of STS, such as `AssumeRole`.
    pub is_action: fn(&str) -> bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RouteSpec {
    /// This path and everything below it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    path: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    subresource: Option<String>,
    /// `Action=NAME` at `/`, in the query or a form.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    action: Option<String>,
    /// The subresource is one of every bucket, and not of the service.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    bucket: bool,
    pub methods: Vec<String>,
    #[serde(default)]
    pub access: Access,
}

/// Where a route is. One plugin at most serves a place.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub base: Base,
    pub subresource: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Base {
    Service,
    Bucket,
    Path(String),
    Action(String),
}

impl RouteSpec {
    pub fn place(&self) -> Place {
        let base = match (&self.action, &self.path) {
            (Some(action), _) => Base::Action(action.clone()),
            (_, Some(path)) => Base::Path(path.clone()),
            _ if self.bucket => Base::Bucket,
            _ => Base::Service,
        };
        Place { base, subresource: self.subresource.clone() }
    }

    pub(crate) fn check(&self, _manifest: &crate::Manifest, reserved: Reserved) -> Result<(), String> {
        let place = self.place();
        if self.methods.is_empty() || self.methods.iter().any(|method| !METHODS.contains(&method.as_str())) {
            return Err(format!("the methods of {place} must be among {}", METHODS.join(", ")));
        }
        if self.bucket && self.path.is_some() {
            return Err(format!("{place} cannot have both a path and \"bucket\""));
        }
        if self.action.is_some() && (self.bucket || self.path.is_some() || self.subresource.is_some()) {
            return Err(format!("{place} cannot have a path, a subresource or \"bucket\" too"));
        }
        if matches!(self.access, Access::Bucket(_)) && !self.bucket {
            return Err(format!("the access {} needs a route with \"bucket\": true", self.access));
        }
        let segments = self.path.iter().flat_map(|path| path.split('/').skip(1));
        let mut words = segments.chain(self.subresource.as_deref()).chain(self.action.as_deref());
        if self.path.as_ref().is_some_and(|path| !path.starts_with('/')) || !words.all(is_word) {
            return Err(format!("{place} must look like /_name/part or ?name: letters, digits, - and _"));
        }
        if place.is_native(reserved) {
            return Err(format!("the gateway itself serves {place}. {}", place.advice()));
        }
        Ok(())
    }
}

impl fmt::Display for RouteSpec {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} {} ({})", self.methods.join(" "), self.place(), self.access)
    }
}

fn is_word(word: &str) -> bool {
    (1..=ROUTE_BYTES).contains(&word.len())
        && word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
}

impl Place {
    pub(crate) fn is_native(&self, reserved: Reserved) -> bool {
        match (&self.base, &self.subresource) {
            (Base::Path(path), _) => {
                let root = path.split('/').nth(1).unwrap_or_default();
                root == &MANAGEMENT_PATH[1..] || !(root.starts_with('_') || RESERVED_ROOTS.contains(&root))
            }
            (Base::Action(name), _) => (reserved.is_action)(name),
            (_, None) => true,
            (_, Some(name)) => name == "Action" || (reserved.is_subresource)(name),
        }
    }

    fn advice(&self) -> &'static str {
        match self.base {
            Base::Path(_) => "Use a path under /admin, /riak-cs or /usage, or one like /_name",
            Base::Action(_) => "Use an action of another name",
            _ => "Use a subresource of another name",
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match &self.base {
            Base::Action(name) => return write!(out, "/?Action={name}"),
            Base::Service => "/",
            Base::Bucket => "/BUCKET",
            Base::Path(path) => path,
        })?;
        self.subresource.iter().try_for_each(|name| write!(out, "?{name}"))
    }
}

/// Who may call a route. System users always may.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Access {
    #[default]
    System,
    /// Users who hold this cap.
    Cap {
        name: String,
        write: bool,
    },
    /// Whoever the bucket allows this S3 operation.
    Bucket(Operation),
    /// Any user. The plugin then reaches only what is that user's own.
    User,
    /// Also IAM users and roles, who have only what their policies allow.
    Signed,
    Public,
}

impl Access {
    /// Whether everyone whom `other` admits is admitted by this too.
    pub(crate) fn covers(&self, other: &Self) -> bool {
        self == other
            || matches!(
                (self, other),
                (Self::Public, _)
                    | (_, Self::System)
                    | (Self::User | Self::Signed, Self::Cap { .. })
                    | (Self::Signed, Self::User)
            )
    }
}

impl TryFrom<String> for Access {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let cap = text.strip_prefix("cap:").and_then(|cap| cap.split_once('='));
        Ok(match (text.as_str(), cap) {
            ("system", _) => Self::System,
            ("self", _) => Self::User,
            ("signed", _) => Self::Signed,
            ("public", _) => Self::Public,
            (_, Some((name, right @ ("read" | "write")))) if CAPS.contains(&name) => {
                Self::Cap { name: name.to_owned(), write: right == "write" }
            }
            _ if text.starts_with("s3:") => Self::Bucket(bucket_operation(&text)?),
            _ => {
                return Err(format!(
                    "{text:?} is not an access. Use system, self, signed, public, s3:ACTION, cap:NAME=read or \
                     cap:NAME=write, where NAME is one of {}",
                    CAPS.join(", ")
                ));
            }
        })
    }
}

fn bucket_operation(action: &str) -> Result<Operation, String> {
    let is_on_bucket =
        |operation: &Operation| matches!(operation.needs(), Needs::Ownership | Needs::OnBucket(_));
    let found =
        Operation::ALL.iter().copied().filter(is_on_bucket).find(|operation| operation.action() == action);
    found.ok_or_else(|| format!("{action:?} is not an S3 action that a bucket decides, as s3:ListBucket is"))
}

impl fmt::Display for Access {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::System => out.write_str("system"),
            Self::Cap { name, write } => write!(out, "cap:{name}={}", if *write { "write" } else { "read" }),
            Self::Bucket(operation) => out.write_str(operation.action()),
            Self::User => out.write_str("self"),
            Self::Signed => out.write_str("signed"),
            Self::Public => out.write_str("public"),
        }
    }
}

impl From<Access> for String {
    fn from(access: Access) -> Self {
        access.to_string()
    }
}
