//! Names that are checked once, where they enter.

use std::fmt;
use std::net::Ipv4Addr;
use std::ops::Deref;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{Record, bounds};

/// Input that breaks a rule. The text names the rule, and is fit to show to the caller.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Invalid(pub String);

impl Invalid {
    /// Passes if `holds`, and otherwise fails with the rule that `message` states.
    pub fn unless(holds: bool, message: impl FnOnce() -> String) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(Self(message())) }
    }

    /// Checks a name that people read: 1 to `most` bytes, and no control characters.
    pub fn unless_name(what: &str, text: &str, most: usize) -> Result<(), Self> {
        Self::unless((1..=most).contains(&text.len()), || format!("{what} must be 1 to {most} bytes long"))?;
        Self::unless(!text.contains(char::is_control), || format!("{what} must not hold control characters"))
    }
}

macro_rules! name {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name(pub(crate) Arc<str>);

        impl $name {
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl Deref for $name {
            type Target = str;

            fn deref(&self) -> &str {
                &self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(&self.0)
            }
        }
    };
}

name! {
    /// `name`, or `tenant$name`.
    UserId
}

impl Record for UserId {}

impl UserId {
    pub fn new(id: &str) -> Result<Self, Invalid> {
        Invalid::unless_name("a user id", id, bounds::USER_ID_BYTES)?;
        let (tenant, name) = id.split_once('$').unwrap_or(("", id));
        check_tenant(tenant)?;
        Invalid::unless(!name.is_empty() && !name.contains(['$', ':']), || {
            "a user's name must not be empty, or hold '$' or ':'".into()
        })?;
        Ok(Self(if tenant.is_empty() { name } else { id }.into()))
    }

    /// Empty for a user who belongs to no tenant.
    pub fn tenant(&self) -> &str {
        self.split_once('$').map_or("", |(tenant, _)| tenant)
    }

    /// The id without its tenant.
    pub fn name(&self) -> &str {
        self.split_once('$').map_or(self, |(_, name)| name)
    }
}

fn check_tenant(tenant: &str) -> Result<(), Invalid> {
    let plain = tenant.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    Invalid::unless(plain && tenant.len() <= bounds::USER_ID_BYTES, || {
        "a tenant's name may hold only letters, digits and '_'".into()
    })
}

name! {
    /// An address as it was given. Two that differ only in letter case are the same address.
    Email
}

impl Email {
    pub fn new(address: &str) -> Result<Self, Invalid> {
        let address = address.trim();
        Invalid::unless_name("an email address", address, bounds::EMAIL_BYTES)?;
        Ok(Self(address.into()))
    }

    /// The stricter rule for an address that a user is given. Those that are stored or imported may break it.
    pub fn check_form(&self) -> Result<(), Invalid> {
        let is_label = |label: &str| {
            let fits = |each: char| each.is_ascii_alphanumeric() || "-_".contains(each) || !each.is_ascii();
            !label.is_empty() && label.chars().all(fits)
        };
        let is_address = self.split_once('@').is_some_and(|(mailbox, domain)| {
            !mailbox.is_empty() && !mailbox.contains([',', ':', ';']) && domain.split('.').all(is_label)
        });
        Invalid::unless(is_address && !self.contains(char::is_whitespace), || {
            format!("{:?} is not an email address, which looks like name@example.com", self.as_str())
        })
    }

    pub fn folded(&self) -> String {
        self.to_lowercase()
    }
}

name! {
    /// The public half of a key pair.
    AccessKeyId
}

impl AccessKeyId {
    pub fn new(id: &str) -> Result<Self, Invalid> {
        Invalid::unless_name("an access key", id, bounds::ACCESS_KEY_BYTES)?;
        Invalid::unless(!id.contains(|c: char| c.is_whitespace() || c == ','), || {
            "an access key must not hold spaces or commas".into()
        })?;
        Ok(Self(id.into()))
    }
}

name! {
    /// Any 1 to 1,024 bytes of UTF-8. Nothing in it is special, and it never becomes a file name.
    ObjectKey
}

impl ObjectKey {
    pub fn new(key: &str) -> Result<Self, Invalid> {
        Invalid::unless((1..=bounds::KEY_BYTES).contains(&key.len()), || {
            format!("an object key must be 1 to {} bytes long", bounds::KEY_BYTES)
        })?;
        Ok(Self(key.into()))
    }
}

/// A bucket's name within its tenant. It prints as `name` or `tenant/name`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct BucketAddress {
    tenant: Arc<str>,
    name: Arc<str>,
}

impl Record for BucketAddress {}

impl BucketAddress {
    /// Names that would shadow a route.
    pub const RESERVED: [&str; 5] = ["admin", "auth", "riak-cs", "swift", "usage"];

    /// Accepts every name that a bucket can have in any protocol.
    pub fn new(tenant: &str, name: &str) -> Result<Self, Invalid> {
        check_tenant(tenant)?;
        Invalid::unless_name("a bucket name", name, bounds::BUCKET_NAME_BYTES)?;
        Invalid::unless(!name.contains('/'), || "a bucket name must not hold '/'".into())?;
        Ok(Self { tenant: tenant.into(), name: name.into() })
    }

    /// Reads the printed form.
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        let (tenant, name) = text.split_once('/').unwrap_or(("", text));
        Self::new(tenant, name)
    }

    pub fn tenant(&self) -> &str {
        &self.tenant
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn check_not_reserved(&self, also: Option<&str>) -> Result<(), Invalid> {
        Invalid::unless(!Self::RESERVED.contains(&self.name()) && also != Some(self.name()), || {
            format!("the bucket name '{}' is reserved for the gateway's own routes", self.name)
        })
    }

    /// S3's stricter rule for a new bucket: the name must work as a host name.
    pub fn check_s3_rules(&self) -> Result<(), Invalid> {
        let is_label = |label: &str| {
            !label.is_empty()
                && !label.starts_with('-')
                && !label.ends_with('-')
                && label.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'))
        };
        let name = self.name();
        let (least, most) = bounds::NEW_BUCKET_NAME_BYTES.into_inner();
        Invalid::unless((least..=most).contains(&name.len()), || {
            format!("a bucket name must be {least} to {most} characters")
        })?;
        Invalid::unless(name.split('.').all(is_label), || {
            "a bucket name is lower-case letters and digits, with hyphens and single dots between them".into()
        })?;
        Invalid::unless(name.parse::<Ipv4Addr>().is_err(), || {
            "a bucket name must not be an IP address".into()
        })
    }
}

impl fmt::Display for BucketAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.tenant() {
            "" => f.write_str(&self.name),
            tenant => write!(f, "{tenant}/{}", self.name),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn s3_bucket_names_must_work_as_host_names() {
        let passes = |name: &str| BucketAddress::new("", name).unwrap().check_s3_rules().is_ok();
        for name in ["abc", "a-b.c9", "1.2.3", &"a".repeat(63)] {
            assert!(passes(name), "{name}");
        }
        for name in ["ab", "Abc", "a_b", "-ab", "ab-", "a..b", "a.-b", "10.0.0.1", &"a".repeat(64)] {
            assert!(!passes(name), "{name}");
        }
    }

    #[test]
    fn a_user_id_names_its_tenant() {
        let id = UserId::new("acme$ops").unwrap();
        assert_eq!((id.tenant(), id.name()), ("acme", "ops"));
        assert_eq!(UserId::new("$ops"), UserId::new("ops"));
        assert!(UserId::new("a$b$c").is_err() && UserId::new("acme$").is_err());
    }
}
