//! Whom a statement is about. A tenant stands where AWS has an account.

use weirgate_model::{Invalid, KeyHolder};

use crate::Caller;

pub enum Principal {
    Everyone,
    /// All the users of a tenant, or the one user who has this generated id.
    Account(String),
    User {
        id: String,
        subuser: Option<String>,
    },
    /// A role, a service or a provider, which no user's key acts as.
    Other,
}

impl Principal {
    /// `kind` is the name that the value stands under, such as `AWS`.
    pub fn parse(kind: &str, value: &str) -> Result<Self, Invalid> {
        let refuse = || {
            Invalid(format!(
                "the principal '{value}' is not *, a tenant, or an ARN such as arn:aws:iam::TENANT:user/NAME"
            ))
        };
        let arn = value.strip_prefix("arn:").map(|arn| arn.splitn(5, ':').collect::<Vec<_>>());
        match (kind, arn.as_deref()) {
            ("AWS" | "CanonicalUser", None) if value == "*" => Ok(Self::Everyone),
            ("AWS" | "CanonicalUser", _) if value.is_empty() || value.contains('*') => Err(refuse()),
            ("CanonicalUser", _) => Ok(Self::User { id: value.into(), subuser: None }),
            ("AWS", None) => Ok(Self::Account(value.into())),
            ("AWS", Some([_, "iam" | "sts", _, tenant, resource])) => match resource.split_once('/') {
                None if *resource == "root" => Ok(Self::Account(tenant.to_string())),
                Some(("user", user)) => {
                    let (name, subuser) = user
                        .split_once(':')
                        .map_or((user, None), |(name, subuser)| (name, Some(subuser.into())));
                    Ok(Self::User {
                        id: if tenant.is_empty() { name.into() } else { format!("{tenant}${name}") },
                        subuser,
                    })
                }
                Some(("role" | "assumed-role" | "federated-user", _)) => Ok(Self::Other),
                _ => Err(refuse()),
            },
            ("AWS", Some(_)) => Err(refuse()),
            ("Service" | "Federated", _) => Ok(Self::Other),
            _ => {
                Err(Invalid(format!("a principal is AWS, CanonicalUser, Federated or Service, not '{kind}'")))
            }
        }
    }

    pub fn is(&self, caller: &Caller) -> bool {
        match (self, caller.identity()) {
            (Self::Everyone, _) => true,
            (Self::Account(account), Some(who)) => {
                let generated = account.len() == 16 && account.bytes().all(|byte| byte.is_ascii_hexdigit());
                who.user.id.tenant() == account || (generated && who.user.id.as_str() == account)
            }
            (Self::User { id, subuser }, Some(who)) => {
                who.user.id.as_str() == id
                    && subuser.as_ref().is_none_or(|name| who.holder == KeyHolder::Subuser(name.clone()))
            }
            (Self::Other, _) | (_, None) => false,
        }
    }

    /// The tenant without a name holds every ordinary customer.
    pub fn is_public(&self) -> bool {
        matches!(self, Self::Everyone) || matches!(self, Self::Account(tenant) if tenant.is_empty())
    }
}
