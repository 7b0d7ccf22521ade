//! The condition keys that tell who is calling, and when.

use weirgate_model::Timestamp;
use weirgate_model::iam::{self, Federation};

use crate::Caller;
use crate::policy::fold_key;

impl Caller {
    /// `None` for a key that is about something else.
    pub(crate) fn condition_values(&self, key: &str, now: Timestamp) -> Option<Vec<String>> {
        let user = self.user().map(|user| &user.id);
        let role = self.role();
        let session = self.temporary();
        let federation = role.and_then(|role| role.grant.federation.as_ref());
        let value = match key.split_once('/').unwrap_or((key, "")) {
            ("aws:currenttime", _) => Some(now.to_string()),
            ("aws:epochtime", _) => Some(now.seconds().to_string()),
            ("aws:principaltype", _) => Some(match (user, role) {
                (Some(_), _) => "User".into(),
                (_, Some(_)) => "AssumedRole".into(),
                (None, None) => "Anonymous".into(),
            }),
            ("aws:viaawsservice", _) => Some("false".into()),
            ("aws:principalisawsservice", _) => self.account().map(|_| "false".into()),
            ("aws:username", _) => user.map(|id| id.name().into()),
            ("aws:userid", _) => {
                Some(role.map_or_else(|| user.map_or("anonymous", |id| id.as_str()).into(), |role| role.id()))
            }
            ("aws:principalaccount", _) => {
                Some(self.account().map_or("anonymous", |user| user.id.tenant()).into())
            }
            ("aws:principalarn", _) => user.map(iam::user_arn).or_else(|| Some(role?.role.arn())),
            ("aws:principaltag", tag) => return Some(role.map(|role| role.tag(tag)).unwrap_or_default()),
            ("aws:tokenissuetime", _) => session.map(|session| session.issued.to_string()),
            ("aws:multifactorauthpresent", _) => session.map(|session| session.mfa.is_some().to_string()),
            ("aws:multifactorauthage", _) => session
                .and_then(|session| session.mfa)
                .map(|shown| now.seconds().saturating_sub(shown.seconds()).to_string()),
            ("aws:federatedprovider", _) => {
                federation.map(|of| iam::arn(self.tenant(), "oidc-provider", &of.provider))
            }
            // Ceph's key, by which a policy tells temporary credentials from lasting ones.
            ("sts:authentication", _) => Some(session.is_some().to_string()),
            _ => Some(claim(federation?, key)?.into()),
        };
        Some(value.into_iter().collect())
    }
}

fn claim<'a>(federation: &'a Federation, key: &str) -> Option<&'a str> {
    let (provider, claim) = key.rsplit_once(':')?;
    match claim {
        _ if fold_key(&federation.provider) != provider => None,
        "sub" => Some(&federation.subject),
        "aud" | "app_id" => Some(&federation.audience),
        _ => None,
    }
}
