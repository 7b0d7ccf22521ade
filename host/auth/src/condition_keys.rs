//! The condition keys that tell who is calling, and when.

use weirgate_model::Timestamp;
use weirgate_model::iam::Federation;

use crate::Caller;
use crate::policy::fold_key;

impl Caller {
    /// The caller's unique id, as `aws:userid` and GetCallerIdentity give it.
    pub fn id(&self) -> Option<String> {
        let of_customer = self.user().map(|user| user.id.to_string());
        of_customer.or_else(|| Some(self.iam_user()?.user.id.clone())).or_else(|| Some(self.role()?.id()))
    }

    /// `None` for a key that is about something else.
    pub(crate) fn condition_values(&self, key: &str, now: Timestamp) -> Option<Vec<String>> {
        let user = self.user().map(|user| &user.id);
        let iam_user = self.iam_user().map(|caller| &caller.user);
        let role = self.role();
        let session = self.temporary();
        let federation = role.and_then(|role| role.grant.federation.as_ref());
        let value = match key.split_once('/').unwrap_or((key, "")) {
            ("aws:currenttime", _) => Some(now.to_string()),
            ("aws:epochtime", _) => Some(now.seconds().to_string()),
            ("aws:principaltype", _) => Some(match (self.account(), role) {
                (_, Some(_)) => "AssumedRole".into(),
                (Some(_), None) => "User".into(),
                (None, None) => "Anonymous".into(),
            }),
            ("aws:viaawsservice", _) => Some("false".into()),
            ("aws:principalisawsservice", _) => self.account().map(|_| "false".into()),
            ("aws:username", _) => user.map(|id| id.name().into()).or_else(|| Some(iam_user?.name.clone())),
            ("aws:userid", _) => Some(self.id().unwrap_or_else(|| "anonymous".into())),
            ("aws:principalaccount", _) => {
                Some(self.account().map_or_else(|| "anonymous".into(), |customer| customer.account()))
            }
            ("aws:principalarn", _) => role.map(|role| role.role.arn()).or_else(|| self.arn()),
            ("aws:principaltag", tag) => {
                let of_user = || iam_user.map(|user| user.tags.values(tag));
                return Some(role.map(|role| role.tag(tag)).or_else(of_user).unwrap_or_default());
            }
            ("aws:tokenissuetime", _) => session.map(|session| session.issued.to_string()),
            ("aws:multifactorauthpresent", _) => session.map(|session| session.mfa.is_some().to_string()),
            ("aws:multifactorauthage", _) => session
                .and_then(|session| session.mfa)
                .map(|shown| now.seconds().saturating_sub(shown.seconds()).to_string()),
            ("aws:federatedprovider", _) => role.and_then(|role| role.grant.provider_arn(self.tenant())),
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
