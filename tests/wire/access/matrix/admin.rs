//! STS, the routes of the built-in plugins, and the management API.

use serde_json::{Value, json};
use weirgate_sts::StsAction;

use super::Kind::{self, *};
use super::{NOBODY, USERS, for_each_kind, presigned_v2};
use crate::access::{action, policy_of};
use crate::harness::{Client, Request};

fn expected_of_sts(action: StsAction) -> &'static [Kind] {
    match action {
        StsAction::AssumeRole => &[GuestByPolicy],
        // Nobody here has a provider's token.
        StsAction::AssumeRoleWithWebIdentity => NOBODY,
        StsAction::GetCallerIdentity => &[
            Stranger,
            GuestByAcl,
            GuestByPolicy,
            Session,
            NarrowedSession,
            Presigned,
            IdleIamUser,
            StrangersIamUser,
        ],
        StsAction::GetSessionToken => &[
            Stranger,
            GuestByAcl,
            GuestByPolicy,
            Presigned,
            IamUser,
            GroupMember,
            IdleIamUser,
            StrangersIamUser,
        ],
    }
}

#[test]
fn each_sts_action_lets_in_only_the_expected_callers() {
    for_each_kind(|scene| {
        scene.suspend_if_meant();
        let mut surprises = Vec::new();
        for (name, which) in StsAction::ALL {
            let parameters =
                [("RoleArn", &*scene.role), ("RoleSessionName", "job"), ("WebIdentityToken", "a.b.c")];
            let reply = scene.signed(action(&scene.client, name, &parameters)).send();
            let is_refused = reply.status == 403 || reply.code() == "InvalidIdentityToken";
            if !(if scene.kind.is_among(expected_of_sts(which)) { reply.status == 200 } else { is_refused }) {
                surprises.push(format!("{name} got {} {}", reply.status, reply.code()));
            }
        }
        surprises
    });
}

/// For system users and the holders of caps.
const ADMINISTRATIVE: &str = "/admin /admin/info /?ostor-settings";

/// Those that a reseller may use too, on their own customers.
const FOR_RESELLERS: &str = "/admin/account /admin/bucket /admin/bucket?index /admin/bucket?quota /admin/metadata \
    /admin/ratelimit /admin/usage /admin/user /admin/user?key /admin/user?mfa /admin/user?quota \
    /admin/user?subuser /?ostor-accounts /?ostor-buckets /?ostor-limits /?ostor-quotas /?ostor-usage /?ostor-users";

/// A sample of the management API, whose plugins' routes are walked in `admin::operator_plugins`.
const MANAGEMENT: [(&str, &str, &[Kind]); 6] = [
    ("GET", "/_weirgate/users", &[Reseller]),
    ("GET", "/_weirgate/audit", NOBODY),
    ("POST", "/_weirgate/plugins", NOBODY),
    ("POST", "/_weirgate/backups", NOBODY),
    ("PATCH", "/_weirgate/settings", NOBODY),
    ("GET", "/_weirgate/buckets/owner", &[Reseller]),
];

fn expected_of_route(method: &str, place: &str) -> &'static [Kind] {
    let is_in = |list: &str| list.split(' ').any(|each| each == place);
    if let Some((.., kinds)) = MANAGEMENT.iter().find(|route| (route.0, route.1) == (method, place)) {
        return kinds;
    }
    match (method, place) {
        ("GET" | "HEAD", "/?ostor-health") => &[
            Stranger,
            GuestByAcl,
            GuestByPolicy,
            Session,
            NarrowedSession,
            Presigned,
            Anonymous,
            IdleIamUser,
            StrangersIamUser,
        ],
        (_, "/?ostor-health" | "/admin/user?caps") => NOBODY,
        (_, "/owner?replication" | "/owner?replication-status") => &[GuestByPolicy, Session, Presigned],
        (_, "/usage" | "/riak-cs/usage") => USERS,
        _ if is_in(ADMINISTRATIVE) => NOBODY,
        _ if is_in(FOR_RESELLERS) => &[Reseller],
        // An action of IAM or SNS is about the caller's own account. The owner's users and role may use only S3.
        _ if !place.starts_with('/') => &[Stranger, GuestByAcl, GuestByPolicy, Presigned, StrangersIamUser],
        _ => panic!("{method} {place} has no expectation"),
    }
}

/// Each method and place that the gateway says it serves. The place of an action is its name.
fn routes(root: &Client) -> Vec<(String, String)> {
    let mut routes = Vec::from(MANAGEMENT.map(|(method, path, _)| (method.to_owned(), path.to_owned())));
    for plugin in root.get("/_weirgate/plugins").ok().json().as_array().unwrap() {
        for route in plugin["routes"].as_array().unwrap() {
            let path = route["path"].as_str().unwrap_or(if route["bucket"] == true { "/owner" } else { "/" });
            if path.starts_with("/_weirgate/") {
                continue;
            }
            let place = match (route["action"].as_str(), route["subresource"].as_str()) {
                (Some(action), _) => action.to_owned(),
                (None, Some(subresource)) => format!("{path}?{subresource}"),
                (None, None) => path.to_owned(),
            };
            let methods = route["methods"].as_array().unwrap().iter().filter_map(Value::as_str);
            routes.extend(methods.map(|method| (method.to_owned(), place.clone())));
        }
    }
    routes
}

fn request(client: &Client, method: &str, place: &str) -> Request {
    if place.ends_with("/usage") && !place.starts_with("/admin") {
        return client.request(method, &format!("{place}/{}", client.access_key));
    }
    if place.starts_with('/') {
        return client.request(method, place).body("");
    }
    let rights = policy_of(json!({"Effect": "Allow", "Action": "s3:*", "Resource": "*"}));
    let trust = policy_of(json!({"Effect": "Allow", "Action": "sts:AssumeRole", "Principal": "*"}));
    let mut parameters = vec![
        ("RoleName", "spare"),
        ("UserName", "spare"),
        ("GroupName", "spare"),
        ("AccessKeyId", "SPARE"),
        ("Status", "Active"),
        ("VersionId", "v1"),
        ("PolicyArn", "arn:aws:iam:::policy/rights"),
        ("PermissionsBoundary", "arn:aws:iam:::policy/rights"),
        ("Description", "spare"),
        ("PolicyName", "rights"),
        ("PolicyDocument", if place == "UpdateAssumeRolePolicy" { &trust } else { &rights }),
        ("AssumeRolePolicyDocument", &trust),
        ("ThumbprintList", ""),
        ("TagKeys.member.1", "team"),
        ("Url", "https://login.example.com"),
        ("OpenIDConnectProviderArn", "arn:aws:iam:::oidc-provider/login.example.com"),
        ("ClientID", "app"),
    ];
    if place == "TagRole" {
        parameters.extend([("Tags.member.1.Key", "team"), ("Tags.member.1.Value", "a")]);
    }
    match place {
        "CreateTopic" => action(client, place, &[("Name", "topic")]),
        _ if place.contains("Topic") => action(client, place, &[("TopicArn", "topic")]),
        _ => action(client, place, &parameters),
    }
}

#[test]
fn each_admin_route_lets_in_only_the_expected_callers() {
    for_each_kind(|scene| {
        scene.allow(&["s3:*"]);
        scene.suspend_if_meant();
        let root = scene.server.root();
        let mut surprises = Vec::new();
        for (method, place) in routes(&root) {
            let is_expected = scene.kind.is_among(expected_of_route(&method, &place));
            let reply = match scene.kind {
                // Not even a system user's.
                PresignedV2 => presigned_v2(request(&root, &method, &place)),
                _ => scene.signed(request(&scene.client, &method, &place)),
            }
            .send();
            if (reply.status == 403) == is_expected || reply.status >= 500 {
                surprises.push(format!("{method} {place} got {} {}", reply.status, reply.code()));
            }
        }
        surprises
    });
}
