//! Whom a statement is about.

use weirgate_model::{Invalid, KeyHolder, iam};

use super::{Effect, PolicyRequest};
use crate::Caller;

pub enum Principal {
    Everyone,
    /// An account, or the one customer who has this generated id. Empty, it is the account that has the policy.
    Account(String),
    /// A customer or an IAM user.
    User {
        /// As a customer's id.
        id: String,
        subuser: Option<String>,
        /// As an IAM user's account, and the end of their ARN.
        arn: Option<(String, String)>,
    },
    /// Every session of a role, or those of one name.
    Role {
        account: String,
        name: String,
        session: Option<String>,
    },
    /// Whoever has a token of the provider with this ARN.
    Provider(String),
    /// The gateway itself, as in `logging.s3.amazonaws.com`.
    Service(String),
    /// A federated user, which no caller is.
    Other,
}

impl Principal {
    /// `kind` is the name that the value stands under, such as `AWS`.
    pub fn parse(kind: &str, value: &str) -> Result<Self, Invalid> {
        let refuse = || {
            Invalid(format!(
                "the principal '{value}' is not *, an account, or an ARN such as arn:aws:iam::ACCOUNT:user/NAME"
            ))
        };
        let arn = value.strip_prefix("arn:").map(|arn| arn.splitn(5, ':').collect::<Vec<_>>());
        match (kind, arn.as_deref()) {
            ("AWS" | "CanonicalUser", None) if value == "*" => Ok(Self::Everyone),
            ("AWS" | "CanonicalUser", _) if value.is_empty() || value.contains('*') => Err(refuse()),
            ("CanonicalUser", _) => Ok(Self::User { id: value.into(), subuser: None, arn: None }),
            ("AWS", None) => Ok(Self::Account(value.into())),
            ("AWS", Some([_, "iam" | "sts", _, account, resource])) => match resource.split_once('/') {
                None if *resource == "root" => Ok(Self::Account(account.to_string())),
                Some(("user", user)) => {
                    let (name, subuser) = user
                        .split_once(':')
                        .map_or((user, None), |(name, subuser)| (name, Some(subuser.into())));
                    Ok(Self::User {
                        id: if account.is_empty() { name.into() } else { format!("{account}${name}") },
                        subuser,
                        arn: Some((account.to_string(), resource.to_string())),
                    })
                }
                Some(("role", path)) => {
                    let name = path.rsplit('/').next().unwrap_or_default().into();
                    Ok(Self::Role { account: account.to_string(), name, session: None })
                }
                Some(("assumed-role", path)) => {
                    let (role, session) = path.rsplit_once('/').ok_or_else(refuse)?;
                    let name = role.rsplit('/').next().unwrap_or_default().into();
                    Ok(Self::Role { account: account.to_string(), name, session: Some(session.into()) })
                }
                Some(("federated-user", _)) => Ok(Self::Other),
                _ => Err(refuse()),
            },
            ("AWS", Some(_)) => Err(refuse()),
            ("Federated", _) => Ok(Self::Provider(value.trim_end_matches('/').into())),
            ("Service", _) => Ok(Self::Service(value.into())),
            _ => {
                Err(Invalid(format!("a principal is AWS, CanonicalUser, Federated or Service, not '{kind}'")))
            }
        }
    }

    /// What an `Allow` that names this principal does for the caller. `None` if it does not name them. A
    /// statement that `shuts_out` whom it names is read in the widest way.
    pub fn allowance(&self, request: &PolicyRequest, shuts_out: bool) -> Option<Effect> {
        let caller = request.caller;
        let is_meant = |named| shuts_out || !request.predates(named);
        // A grant to a customer or their account leaves it to them which of their users and roles may use it.
        let to_customer = if caller.user().is_some() { Effect::Allow } else { Effect::Delegate };
        match self {
            // A role must name a provider to trust it, and a bucket a service.
            Self::Everyone if request.provider.is_some() || request.service.is_some() => {
                Some(Effect::Delegate)
            }
            Self::Everyone if caller.iam_user().is_some() && !request.is_own() => Some(Effect::Delegate),
            Self::Everyone => Some(Effect::Allow),
            Self::Account(account) => {
                let customer = caller.account()?;
                let id = &customer.id;
                let is_generated =
                    account.len() == 16 && account.bytes().all(|byte| byte.is_ascii_hexdigit());
                let is_named = if account.is_empty() {
                    id.tenant().is_empty() && (shuts_out || request.is_own())
                } else if (is_generated && id.as_str() == account)
                    || (id.is_account() && id.name() == account)
                {
                    is_meant(caller.customer_named())
                } else {
                    customer.account() == *account
                };
                is_named.then_some(to_customer)
            }
            Self::User { id, subuser, arn } => {
                if let Some((account, resource)) = arn
                    && let Some(user) = caller.iam_user().map(|caller| &caller.user)
                    && (user.account == *account && user.resource() == *resource)
                {
                    let is_enough = request.is_in_own_tenant() || request.action.starts_with("sts:");
                    let of_other = if is_enough { Effect::Allow } else { Effect::Delegate };
                    let effect = if request.is_own() { Effect::AllowByName } else { of_other };
                    return is_meant(caller.named()).then_some(effect);
                }
                let holder = caller.identity().map(|who| &who.holder);
                let holds_key = |name: &String| holder == Some(&KeyHolder::Subuser(name.clone()));
                let customer = caller.account()?;
                // With their account's number in the ARN, it is the customer's own key alone.
                let is_numbered =
                    || holder.is_some() && *id == format!("{}${}", customer.account(), customer.id);
                let is_named = (customer.id.as_str() == id
                    || (id.starts_with(|c: char| c.is_ascii_digit()) && is_numbered()))
                    && (holder.is_some() || caller.is_confined())
                    && subuser.as_ref().is_none_or(holds_key);
                (is_named && is_meant(caller.customer_named())).then_some(to_customer)
            }
            Self::Role { account, name, session } => {
                let assumed = caller.role()?;
                let role = &assumed.role;
                let is_named = role.name.eq_ignore_ascii_case(name)
                    && if role.namespace() == account {
                        is_meant(caller.named())
                    } else {
                        role.owner.account() == *account
                    };
                match session {
                    _ if !is_named => None,
                    Some(session) => (assumed.grant.session_name == *session).then_some(Effect::AllowByName),
                    None => Some(Effect::Allow),
                }
            }
            Self::Provider(arn) => {
                let (account, name) = iam::parse_arn(arn, "oidc-provider").ok()?;
                (request.provider?.name() == name && request.is_in(account)).then_some(Effect::Allow)
            }
            Self::Service(name) => (request.service? == name).then_some(Effect::Allow),
            Self::Other => None,
        }
    }

    /// Whether it is the customer of a caller who is an IAM user or a role.
    pub fn is_customer_of(&self, caller: &Caller) -> bool {
        let customer = caller.account().filter(|_| caller.user().is_none());
        matches!(self, Self::User { id, .. } if customer.is_some_and(|customer| customer.id.as_str() == id))
    }

    pub fn is_public(&self) -> bool {
        matches!(self, Self::Everyone)
    }
}
