//! One entry of a manifest's `routes`: where it is, and who may call it.

use std::fmt;

use serde::{Deserialize, Serialize};
use weirgate_model::bounds::plugin::ROUTE_BYTES;
use weirgate_model::{BucketAddress, Needs, Operation};

use crate::rights::check_cap;
use crate::{Capability, Manifest};

/// The gateway's own management API.
pub const MANAGEMENT_PATH: &str = "/_weirgate";

/// The parts of the management API that plugins serve. The rest is native, so that an operator can recover.
const OPERATOR_ROOTS: &[&str] =
    &["apply", "buckets", "keys", "limits", "quotas", "settings", "usage", "users"];

/// First path segments that Swift serves.
const NATIVE_ROOTS: &[&str] = &["auth", "info", "swift", "v1"];

/// In a route's path, it stands for any one segment.
const ANY_SEGMENT: &str = "*";

const METHODS: &[&str] = &["GET", "HEAD", "PUT", "POST", "PATCH", "DELETE"];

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
    /// This path and everything below it. After the first segment, `*` stands for any one.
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
    /// The subresource is one of every object.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    object: bool,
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
    Object,
    Path(String),
    Action(String),
}

impl RouteSpec {
    pub fn place(&self) -> Place {
        let base = match (&self.action, &self.path) {
            (Some(action), _) => Base::Action(action.clone()),
            (_, Some(path)) => Base::Path(path.clone()),
            _ if self.object => Base::Object,
            _ if self.bucket => Base::Bucket,
            _ => Base::Service,
        };
        Place { base, subresource: self.subresource.clone() }
    }

    pub(crate) fn is_management(&self) -> bool {
        self.path.as_deref().is_some_and(|path| depth_below(MANAGEMENT_PATH, path, false).is_some())
    }

    pub(crate) fn check(&self, manifest: &Manifest, reserved: Reserved) -> Result<(), String> {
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
        if self.object && (self.bucket || self.path.is_some() || self.action.is_some()) {
            return Err(format!("{place} cannot have \"object\" with a path, an action or \"bucket\""));
        }
        self.check_access(manifest)?;
        let segments = self.path.iter().flat_map(|path| path.split('/').enumerate().skip(1));
        let named = segments.filter(|(index, segment)| *index == 1 || *segment != ANY_SEGMENT);
        let mut words = named
            .map(|(_, segment)| segment)
            .chain(self.subresource.as_deref())
            .chain(self.action.as_deref());
        if self.path.as_ref().is_some_and(|path| !path.starts_with('/')) || !words.all(is_word) {
            return Err(format!("{place} must look like /_name/part or ?name: letters, digits, - and _"));
        }
        let is_asked_for = |root: &str| manifest.capabilities.contains(&Capability::Path(root.to_owned()));
        if place.is_native(reserved) || !place.granted_root().is_none_or(is_asked_for) {
            return Err(format!("the gateway itself serves {place}. {}", place.advice()));
        }
        Ok(())
    }

    fn check_access(&self, manifest: &Manifest) -> Result<(), String> {
        let access = &self.access;
        match access {
            Access::Cap { name, .. } => check_cap(name, manifest),
            Access::Bucket(operation) if self.object && !is_on_objects(*operation) => {
                Err(format!("the access {access} is not an action on an object, as s3:GetObject is"))
            }
            Access::Bucket(_) if self.object => Ok(()),
            Access::Bucket(operation) if !is_decided_by_bucket(*operation) => Err(format!(
                "the access {access} is not an S3 action that a bucket decides. It needs \"object\": true"
            )),
            Access::Bucket(_) if !self.bucket => {
                Err(format!("the access {access} needs a route with \"bucket\": true"))
            }
            _ => Ok(()),
        }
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

/// Whether a first path segment is one that buckets may have, and that an operator can give to a plugin instead.
pub(crate) fn can_be_granted(root: &str) -> bool {
    is_word(root)
        && !root.starts_with('_')
        && !BucketAddress::RESERVED.contains(&root)
        && !NATIVE_ROOTS.contains(&root)
}

/// If `path` is `pattern` or lies below it, how many further segments it has. In either, `*` matches any segment
/// if `both_may_vary`; otherwise only in `pattern`.
pub(crate) fn depth_below(pattern: &str, path: &str, both_may_vary: bool) -> Option<usize> {
    let mut segments = path.split('/');
    for expected in pattern.split('/') {
        let segment = segments.next()?;
        if expected != segment && expected != ANY_SEGMENT && !(both_may_vary && segment == ANY_SEGMENT) {
            return None;
        }
    }
    Some(segments.count())
}

impl Place {
    pub(crate) fn is_native(&self, reserved: Reserved) -> bool {
        match (&self.base, &self.subresource) {
            (Base::Path(path), _) if self.is_management() => {
                !path.split('/').nth(2).is_some_and(|part| OPERATOR_ROOTS.contains(&part))
            }
            (Base::Path(_), _) => self.root().is_some_and(|root| NATIVE_ROOTS.contains(&root)),
            (Base::Action(name), _) => (reserved.is_action)(name),
            (_, None) => true,
            (_, Some(name)) => name == "Action" || (reserved.is_subresource)(name),
        }
    }

    pub(crate) fn is_management(&self) -> bool {
        self.root() == Some(&MANAGEMENT_PATH[1..])
    }

    /// The first segment of its path, if a bucket could have that name.
    pub(crate) fn granted_root(&self) -> Option<&str> {
        self.root().filter(|root| can_be_granted(root))
    }

    fn root(&self) -> Option<&str> {
        let Base::Path(path) = &self.base else { return None };
        path.split('/').nth(1)
    }

    fn advice(&self) -> String {
        match (&self.base, self.granted_root()) {
            (_, Some(root)) => format!("Ask for the capability path:/{root}, or use a path like /_name"),
            (Base::Path(_), None) => "Use a path under /admin, or one like /_name".into(),
            (Base::Action(_), None) => "Use an action of another name".into(),
            _ => "Use a subresource of another name".into(),
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match &self.base {
            Base::Action(name) => return write!(out, "/?Action={name}"),
            Base::Service => "/",
            Base::Bucket => "/BUCKET",
            Base::Object => "/BUCKET/KEY",
            Base::Path(path) => path,
        })?;
        self.subresource.iter().try_for_each(|name| write!(out, "?{name}"))
    }
}

/// Who may call a route. System users always may, unless an object decides.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Access {
    /// System users, and no reseller even if the manifest has `resellers`.
    Operator,
    #[default]
    System,
    /// Users who hold this cap.
    Cap {
        name: String,
        write: bool,
    },
    /// Whoever the bucket, or the object, allows this S3 operation.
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
            || (*other == Self::System && *self != Self::Operator)
            || matches!(
                (self, other),
                (Self::Public, _)
                    | (_, Self::Operator)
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
            ("operator", _) => Self::Operator,
            ("system", _) => Self::System,
            ("self", _) => Self::User,
            ("signed", _) => Self::Signed,
            ("public", _) => Self::Public,
            (_, Some((name, right @ ("read" | "write")))) if is_word(name) => {
                Self::Cap { name: name.to_owned(), write: right == "write" }
            }
            _ if text.starts_with("s3:") => Self::Bucket(bucket_operation(&text)?),
            _ => {
                return Err(format!(
                    "{text:?} is not an access. Use system, operator, self, signed, public, s3:ACTION, \
                     cap:NAME=read or cap:NAME=write"
                ));
            }
        })
    }
}

fn is_decided_by_bucket(operation: Operation) -> bool {
    matches!(operation.needs(), Needs::Ownership | Needs::OnBucket(_))
}

fn is_on_objects(operation: Operation) -> bool {
    ["s3:GetObject", "s3:PutObject", "s3:DeleteObject"]
        .iter()
        .any(|stem| operation.action().starts_with(stem))
}

fn bucket_operation(action: &str) -> Result<Operation, String> {
    let mut known =
        Operation::ALL.iter().copied().filter(|each| is_decided_by_bucket(*each) || is_on_objects(*each));
    known.find(|operation| operation.action() == action).ok_or_else(|| {
        format!("{action:?} is not an S3 action that a bucket decides, as s3:ListBucket is, or an object")
    })
}

impl fmt::Display for Access {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Operator => out.write_str("operator"),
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
