//! Which routes of the management API each kind of administrator may call. The transaction of the call then
//! keeps them within their reach.

use weirgate_api::{AuthRules, Code, Context, Error, Result};
use weirgate_auth::{Caller, Decision};
use weirgate_model::Reach;

/// `None` for a caller who administers nothing, such as a subuser or a role's session.
pub fn reach_of(caller: &Caller) -> Option<Reach> {
    weirgate_runtime::administrator(caller).map(Reach::without_caps)
}

/// `path` is below `/_weirgate`. A route that is not listed here is for system users alone.
pub fn admits(reach: &Reach, method: &str, path: &str) -> bool {
    let segments = Vec::from_iter(path.trim_start_matches('/').split('/'));
    let route = (method, &segments[..]);
    match reach {
        Reach::Everything => true,
        Reach::Customers(_) => matches!(
            route,
            ("GET" | "POST", ["users"] | ["users", _, "keys"])
                | ("GET" | "PATCH" | "DELETE", ["users" | "buckets" | "limits" | "quotas", _])
                | ("GET" | "DELETE", ["keys", _])
                | ("POST", ["apply"])
                | ("GET", ["usage" | "buckets"] | ["users", _, "history"] | ["buckets", _, "replication"])
        ),
        Reach::Oneself(_) => {
            matches!(route, ("GET" | "POST", ["users", _, "keys"]) | ("GET" | "DELETE", ["keys", _]))
        }
        Reach::Tenant(_) => false,
    }
}

/// A customer runs their own keys here on the same terms as in IAM.
pub async fn permit_self_service(context: &Context<'_>) -> Result<()> {
    let Context { engine, caller, request, .. } = *context;
    let actions: &[_] = match request.method.as_str() {
        "DELETE" => &["iam:DeleteAccessKey"],
        "GET" if !request.query.has("secrets") => &["iam:ListAccessKeys"],
        // A secret that is shown is as good as a new key, and a restricted key is an IAM user.
        _ => &["iam:CreateAccessKey", "iam:CreateUser"],
    };
    let condition_keys = &|key: &str| context.condition_key(key);
    for action in actions {
        if caller.decision(action, "root", engine.now(), condition_keys) == Decision::Forbidden {
            return Err(Code::AccessDenied.because(format!("a policy denies you {action}")));
        }
    }
    if !engine.accounts().may_delegate(caller.lasting_key().ok_or_else(Error::denied)?).await? {
        return Err(Code::AccessDenied
            .because("Keystone's credentials, and a member with an op-mask, cannot manage keys"));
    }
    Ok(())
}
