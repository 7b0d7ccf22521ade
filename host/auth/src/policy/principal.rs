//! Whom a statement is about. A tenant stands where AWS has an account.

use weirgate_model::{Invalid, KeyHolder};

use super::Effect;
use crate::Caller;

pub enum Principal {
    Everyone,
    /// All the users of a tenant, or the one user who has this generated id.
    Account(String),
    User {
        id: String,
        subuser: Option<String>,
    },
    /// Every session of a role, or those of one name.
    Role {
        tenant: String,
        name: String,
        session: Option<String>,
    },
    /// Whoever has a token of the provider with this ARN.
    Provider(String),
    /// A service, which no caller is.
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
                Some(("role", path)) => {
                    let name = path.rsplit('/').next().unwrap_or_default().into();
                    Ok(Self::Role { tenant: tenant.to_string(), name, session: None })
                }
                Some(("assumed-role", path)) => {
                    let (role, session) = path.rsplit_once('/').ok_or_else(refuse)?;
                    let name = role.rsplit('/').next().unwrap_or_default().into();
                    Ok(Self::Role { tenant: tenant.to_string(), name, session: Some(session.into()) })
                }
                Some(("federated-user", _)) => Ok(Self::Other),
                _ => Err(refuse()),
            },
            ("AWS", Some(_)) => Err(refuse()),
            ("Federated", _) => Ok(Self::Provider(value.trim_end_matches('/').into())),
            ("Service", _) => Ok(Self::Other),
            _ => {
                Err(Invalid(format!("a principal is AWS, CanonicalUser, Federated or Service, not '{kind}'")))
            }
        }
    }

    /// What an `Allow` that names this principal does for the caller. `None` if it does not name them.
    pub fn allowance(&self, caller: &Caller, provider: Option<&str>) -> Option<Effect> {
        match self {
            // A role must name a provider to trust it.
            Self::Everyone if provider.is_some() => Some(Effect::Delegate),
            Self::Everyone => Some(Effect::Allow),
            Self::Account(account) => {
                let id = &caller.account()?.id;
                let generated = account.len() == 16 && account.bytes().all(|byte| byte.is_ascii_hexdigit());
                (id.tenant() == account || (generated && id.as_str() == account))
                    .then(|| if caller.role().is_some() { Effect::Delegate } else { Effect::Allow })
            }
            Self::User { id, subuser } => {
                let who = caller.identity()?;
                let holds_key = |name: &String| who.holder == KeyHolder::Subuser(name.clone());
                (who.user.id.as_str() == id && subuser.as_ref().is_none_or(holds_key))
                    .then_some(Effect::Allow)
            }
            Self::Role { tenant, name, session } => {
                let grant = &caller.role()?.grant;
                match session {
                    _ if grant.tenant != *tenant || !grant.role_name.eq_ignore_ascii_case(name) => None,
                    Some(session) => (grant.session_name == *session).then_some(Effect::AllowSession),
                    None => Some(Effect::Allow),
                }
            }
            Self::Provider(arn) => (provider? == arn).then_some(Effect::Allow),
            Self::Other => None,
        }
    }

    /// The tenant without a name holds every ordinary customer.
    pub fn is_public(&self) -> bool {
        matches!(self, Self::Everyone) || matches!(self, Self::Account(tenant) if tenant.is_empty())
    }
}
