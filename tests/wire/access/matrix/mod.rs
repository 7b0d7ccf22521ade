//! Every operation of every protocol, against each kind of caller.
//!
//! The operations come from the gateway's own tables and routers, and the expectations are written here. So
//! an operation that is added without one does not compile, or fails.

mod admin;
mod s3;
mod swift;

use serde_json::json;

use super::{action, policy_of};
use crate::harness::{Client, Customer, Request, Server};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Kind {
    Stranger,
    /// Has every grant that an ACL can give.
    GuestByAcl,
    /// A policy allows them the operation's action.
    GuestByPolicy,
    /// Of a role of the owner's that is allowed the operation's action.
    Session,
    /// The same, with a session policy that is about another bucket.
    NarrowedSession,
    /// Holds a URL that the owner signed: with version 4, or in Swift as a temporary URL.
    Presigned,
    PresignedV2,
    Anonymous,
    /// Has the grants and the policy, and is suspended.
    Suspended,
    /// An IAM user of the owner's, whose own policy allows the operation's action.
    IamUser,
    /// The same, through a group.
    GroupMember,
    /// An IAM user of the owner's with no policy.
    IdleIamUser,
    /// An IAM user of the stranger's, whose policy allows everything.
    StrangersIamUser,
    /// The owner's reseller.
    Reseller,
    /// A customer of another reseller.
    RivalsCustomer,
}

impl Kind {
    fn is_iam_user(self) -> bool {
        matches!(self, IamUser | GroupMember | IdleIamUser | StrangersIamUser)
    }

    /// Whether a list of those who are let in covers this kind. A list need not name the kinds that have the
    /// same rights as another, wherever a stranger or the owner's role is let in.
    fn is_among(self, kinds: &[Kind]) -> bool {
        kinds.contains(&self)
            || match self {
                IamUser | GroupMember => kinds.contains(&Session),
                Reseller | RivalsCustomer => kinds.contains(&Stranger),
                _ => false,
            }
    }
}

use Kind::*;

const EVERYONE: &[Kind] = &[
    Stranger,
    GuestByAcl,
    GuestByPolicy,
    Session,
    NarrowedSession,
    Presigned,
    PresignedV2,
    Anonymous,
    Suspended,
    IamUser,
    GroupMember,
    IdleIamUser,
    StrangersIamUser,
    Reseller,
    RivalsCustomer,
];
const NOBODY: &[Kind] = &[];
/// Those who sign in full as a user.
const USERS: &[Kind] = &[Stranger, GuestByAcl, GuestByPolicy, Presigned];

const NAMES: [(&str, &str); 4] =
    [("UserName", "worker"), ("GroupName", "worker"), ("RoleName", "worker"), ("PolicyName", "rights")];

/// A gateway with `/owner` and `/guest`, and a caller of one kind, who is not yet suspended.
struct Scene {
    kind: Kind,
    server: Server,
    owner: Customer,
    /// Owns `/guest`.
    neighbour: Customer,
    /// The caller, unless that is a session, a URL or anonymous.
    visitor: Customer,
    reseller: Customer,
    client: Client,
    /// The ARN of the owner's role.
    role: String,
    session_token: Option<String>,
}

impl Scene {
    fn new(kind: Kind) -> Self {
        let server = Server::with(&["--allow-egress", "127.0.0.1"]);
        let [owner, neighbour, visitor] = ["owner", "guest", "visitor"].map(|name| server.customer(name));
        let trusted = if matches!(kind, Stranger | GuestByAcl | StrangersIamUser | RivalsCustomer) {
            &neighbour
        } else {
            &visitor
        };
        let principal = json!({"AWS": format!("arn:aws:iam:::user/{}", trusted.id)});
        let trust = policy_of(json!({"Effect": "Allow", "Action": "sts:AssumeRole", "Principal": principal}));
        let created =
            action(&owner, "CreateRole", &[("RoleName", "worker"), ("AssumeRolePolicyDocument", &trust)]);
        let role = created.ok().first("Arn").unwrap();
        let [reseller, rival] = ["reseller", "rival"].map(|name| server.customer(name));
        let change = |user: &Customer, change: serde_json::Value| {
            server
                .root()
                .request("PATCH", &format!("/_weirgate/users/{}", user.id))
                .body(change.to_string())
                .ok();
        };
        if matches!(kind, Reseller | RivalsCustomer) {
            for (seller, customer) in [(&reseller, &owner), (&rival, &visitor)] {
                change(seller, json!({"reseller": true}));
                change(customer, json!({"customer_of": seller.id}));
            }
        }
        let mut session_token = None;
        let client = match kind {
            Session | NarrowedSession => {
                let elsewhere =
                    json!({"Effect": "Allow", "Action": "s3:*", "Resource": "arn:aws:s3:::guest/*"});
                let narrow = policy_of(elsewhere);
                let mut parameters = vec![("RoleArn", &*role), ("RoleSessionName", "job")];
                parameters.extend((kind == NarrowedSession).then_some(("Policy", &*narrow)));
                let reply = action(&visitor, "AssumeRole", &parameters).ok();
                session_token = reply.first("SessionToken");
                visitor
                    .with_keys(&reply.first("AccessKeyId").unwrap(), &reply.first("SecretAccessKey").unwrap())
            }
            Presigned | PresignedV2 => Client::clone(&owner),
            Anonymous => server.anonymous(),
            Stranger | GuestByAcl | GuestByPolicy | Suspended | RivalsCustomer => Client::clone(&visitor),
            Reseller => Client::clone(&reseller),
            IamUser | GroupMember | IdleIamUser | StrangersIamUser => {
                let customer = if kind == StrangersIamUser { &visitor } else { &owner };
                for name in ["CreateUser", "CreateGroup", "AddUserToGroup"] {
                    action(customer, name, &NAMES).ok();
                }
                if kind == StrangersIamUser {
                    let everything = ("PolicyArn", "arn:aws:iam::aws:policy/AdministratorAccess");
                    action(customer, "AttachUserPolicy", &[NAMES[0], everything]).ok();
                }
                let key = action(customer, "CreateAccessKey", &NAMES).ok();
                customer.with_keys(&key.first("AccessKeyId").unwrap(), &key.first("SecretAccessKey").unwrap())
            }
        };
        Self { kind, server, owner, neighbour, visitor, reseller, client, role, session_token }
    }

    fn suspend_if_meant(&self) {
        if self.kind == Suspended {
            self.server.root().post(&format!("/admin/user?uid={}&suspended=true", self.visitor.id)).ok();
        }
    }

    /// Gives the caller these actions, if they are of a kind that goes by a policy.
    fn allow(&self, actions: &[&str]) {
        match self.kind {
            GuestByPolicy | Suspended => {
                let principal = json!({"AWS": format!("arn:aws:iam:::user/{}", self.visitor.id)});
                super::set_policy(
                    &self.owner,
                    json!([{"Effect": "Allow", "Principal": principal, "Action": actions}]),
                );
            }
            Session | NarrowedSession | IamUser | GroupMember => {
                let rights = policy_of(json!({"Effect": "Allow", "Action": actions, "Resource": "*"}));
                let name = match self.kind {
                    IamUser => "PutUserPolicy",
                    GroupMember => "PutGroupPolicy",
                    _ => "PutRolePolicy",
                };
                action(&self.owner, name, &[&NAMES[..], &[("PolicyDocument", &rights)]].concat()).ok();
            }
            _ => {}
        }
    }

    /// Signs a request of `self.client` as this kind of caller does.
    fn signed(&self, request: Request) -> Request {
        match (self.kind, &self.session_token) {
            (Presigned, _) => request.presigned_v4(600),
            (PresignedV2, _) => presigned_v2(request),
            (_, Some(token)) => request.header("x-amz-security-token", token),
            (_, None) => request,
        }
    }
}

fn presigned_v2(request: Request) -> Request {
    let (path, query) = request.target.split_once('?').unwrap_or((&request.target, ""));
    let mut subresources: Vec<_> = query.split('&').filter(|pair| !pair.is_empty()).collect();
    subresources.sort_unstable();
    // Outside buckets, SDKs know no subresource.
    let resource = if subresources.is_empty() || !path.starts_with("/owner") {
        path.to_owned()
    } else {
        format!("{path}?{}", subresources.join("&"))
    };
    request.presigned_v2(&resource, 600)
}

/// Runs `walk` for each kind of caller. It gives the operations that did not go as expected.
fn for_each_kind(walk: impl Fn(&Scene) -> Vec<String>) {
    let mut surprises = Vec::new();
    for &kind in EVERYONE {
        surprises.extend(walk(&Scene::new(kind)).into_iter().map(|what| format!("{kind:?}: {what}")));
    }
    assert!(surprises.is_empty(), "{}", surprises.join("\n"));
}
