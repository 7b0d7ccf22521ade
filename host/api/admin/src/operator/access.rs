//! Which routes of the management API each kind of administrator may call. The transaction of the call then
//! keeps them within their reach.

use weirgate_auth::Caller;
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
        Reach::Tenant(_) | Reach::Oneself(_) => false,
    }
}
