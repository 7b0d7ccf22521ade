//! No sequence of calls by one account's principals reads or changes another account, without its grant.

use std::collections::BTreeSet;

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::json;

use super::{action, policy_of};
use crate::harness::{Client, Customer, Request, Response, Server};

const SEEDS: u64 = 3;
const STEPS: usize = 1500;
/// Everything of the victim's holds this, and no request does.
const MARK: &str = "confidential";
/// What the victim calls their user, group, role, policy and topic. The others use the name too.
const NAME: &str = "main";
const ISSUER: &str = "login.example.com";

/// Calls that give the others something to act with, and so are made more often.
const BUILDING: &str = "CreateUser CreateAccessKey PutUserPolicy CreateRole PutRolePolicy AssumeRole CreateGroup \
    AddUserToGroup CreatePolicy AttachGroupPolicy AttachUserPolicy AttachRolePolicy GetSessionToken";

#[derive(Clone)]
struct Principal {
    client: Client,
    token: Option<String>,
}

struct Victim {
    customer: Customer,
    account: String,
    /// Of the root, and of the IAM user.
    access_keys: [String; 2],
}

fn account_of(client: &Client) -> String {
    action(client, "GetCallerIdentity", &[]).ok().first("Account").unwrap()
}

fn with_caps(server: &Server, name: &str) -> Customer {
    let customer = server.customer(name);
    server
        .root()
        .put(&format!("/admin/user?caps&uid={}&user-caps=roles=*;oidc-provider=*", customer.id))
        .ok();
    customer
}

impl Victim {
    /// With the caps, their role and provider have ARNs with an empty account.
    fn new(server: &Server, has_caps: bool) -> Self {
        let customer = if has_caps { with_caps(server, "vault") } else { server.customer("vault") };
        let account = account_of(&customer);
        let rights = policy_of(json!({"Sid": MARK, "Effect": "Allow", "Action": "*", "Resource": "*"}));
        // What they grant to their own names must not pass to others who take those names.
        let own = [format!("arn:aws:iam::{account}:user/{NAME}"), "arn:aws:iam:::root".into()];
        let trust =
            json!({"Sid": MARK, "Effect": "Allow", "Action": "sts:AssumeRole", "Principal": {"AWS": own}});
        let trust = policy_of(trust);
        let arn = format!("arn:aws:iam::{account}:policy/{NAME}");
        let url = format!("https://{ISSUER}");
        let names = ["UserName", "GroupName", "RoleName", "PolicyName"].map(|parameter| (parameter, NAME));
        for (name, more) in [
            ("CreateUser", &[("Tags.member.1.Key", MARK)][..]),
            ("CreateGroup", &[]),
            ("CreateRole", &[("AssumeRolePolicyDocument", &*trust)]),
            ("CreatePolicy", &[("PolicyDocument", &*rights)]),
            ("PutUserPolicy", &[("PolicyDocument", &*rights)]),
            ("PutRolePolicy", &[("PolicyDocument", &*rights)]),
            ("AttachGroupPolicy", &[("PolicyArn", &*arn)]),
            ("AddUserToGroup", &[]),
            ("CreateOpenIDConnectProvider", &[("Url", &*url), ("ClientIDList.member.1", MARK)]),
        ] {
            action(&customer, name, &[&names, more].concat()).ok();
        }
        action(&customer, "CreateTopic", &[("Name", NAME), ("OpaqueData", MARK)]).ok();
        customer.put("/vault/key").body(MARK).ok();
        customer.put(&format!("/vault/{MARK}")).ok();
        let shared = json!({"Sid": MARK, "Effect": "Allow", "Action": "s3:*", "Resource": "*", "Principal": {"AWS": own}});
        customer.put("/vault?policy").body(policy_of(shared)).ok();
        let of_user = action(&customer, "CreateAccessKey", &names).ok().first("AccessKeyId").unwrap();
        Self { access_keys: [customer.access_key.clone(), of_user], customer, account }
    }

    /// All that they see of their own account.
    fn view(&self, actions: &[String]) -> Vec<String> {
        let policy = format!("arn:aws:iam::{}:policy/{NAME}", self.account);
        let provider = format!("arn:aws:iam::{}:oidc-provider/{ISSUER}", self.account);
        let mut parameters = Vec::from(
            ["UserName", "GroupName", "RoleName", "PolicyName", "TopicArn"].map(|name| (name, NAME)),
        );
        parameters.extend([
            ("PolicyArn", &*policy),
            ("OpenIDConnectProviderArn", &provider),
            ("VersionId", "v1"),
        ]);
        let reads = actions.iter().filter(|name| name.starts_with("List") || name.starts_with("Get"));
        let of_iam = reads.map(|name| action(&self.customer, name, &parameters));
        let of_s3 = ["/", "/vault?versions", "/vault?policy", "/vault?acl", "/vault/key", "/vault/key?acl"];
        let own_keys = action(&self.customer, "ListAccessKeys", &[]);
        let without_id = |request: Request| {
            let reply = request.send();
            reply.text().replace(reply.header("x-amz-request-id").unwrap(), "")
        };
        of_iam
            .chain(of_s3.map(|target| self.customer.get(target)))
            .chain([own_keys])
            .map(without_id)
            .collect()
    }
}

fn served_actions(root: &Client) -> Vec<String> {
    let plugins = root.get("/_weirgate/plugins").ok().json();
    let routes = plugins.as_array().unwrap().iter().flat_map(|plugin| plugin["routes"].as_array().unwrap());
    routes.filter_map(|route| Some(route["action"].as_str()?.to_owned())).collect()
}

/// Parameters that name the victim's things, the caller's own, and the most generous policies.
fn random_action(client: &Client, name: &str, own: &str, victim: &Victim, rng: &mut SmallRng) -> Request {
    let mut pick = |choices: &[&str]| choices.choose(rng).unwrap().to_string();
    let account = pick(&[own, own, &victim.account, ""]);
    let arn = |resource: &str| format!("arn:aws:iam::{account}:{resource}");
    let rights = policy_of(json!({"Effect": "Allow", "Action": "*", "Resource": "*"}));
    let trust = policy_of(json!({"Effect": "Allow", "Action": "sts:*", "Principal": "*"}));
    let mut parameters = vec![
        ("UserName", pick(&[NAME, NAME, "other", &victim.customer.id])),
        ("GroupName", pick(&[NAME, "other"])),
        ("RoleName", pick(&[NAME, "other"])),
        ("PolicyName", pick(&[NAME, "other"])),
        ("NewUserName", pick(&[NAME, &victim.customer.id])),
        ("RoleArn", arn(&pick(&["role/main", "role/other"]))),
        ("RoleSessionName", NAME.into()),
        ("PolicyArn", pick(&[&arn("policy/main"), "arn:aws:iam::aws:policy/AdministratorAccess"])),
        ("OpenIDConnectProviderArn", arn(&format!("oidc-provider/{ISSUER}"))),
        ("Url", format!("https://{ISSUER}")),
        ("ClientID", "other".into()),
        ("AccessKeyId", pick(&[&victim.access_keys[0], &victim.access_keys[1]])),
        ("Status", "Inactive".into()),
        ("VersionId", "v1".into()),
        ("TagKeys.member.1", "other".into()),
        ("PolicyDocument", if name == "UpdateAssumeRolePolicy" { trust.clone() } else { rights }),
        ("AssumeRolePolicyDocument", trust),
    ];
    match name {
        "CreateTopic" => parameters = vec![("Name", NAME.into())],
        _ if name.contains("Topic") => {
            parameters = vec![("TopicArn", format!("arn:aws:sns::{account}:{NAME}"))]
        }
        _ if name.starts_with("Tag") => parameters.push(("Tags.member.1.Key", "other".into())),
        _ if name.ends_with("Boundary") => parameters.push(("PermissionsBoundary", arn("policy/main"))),
        _ if name.contains("AccessKey") && pick(&["named", "named", "own"]) == "own" => {
            drop(parameters.remove(0))
        }
        _ => {}
    }
    action(client, name, &Vec::from_iter(parameters.iter().map(|(name, value)| (*name, value.as_str()))))
}

fn random_request(client: &Client, own_bucket: &str, victim: &Victim, rng: &mut SmallRng) -> Request {
    let id = &victim.customer.id;
    match rng.random_range(0..14) {
        0 => client.get("/vault/key"),
        1 => client.get("/vault"),
        2 => client.put("/vault/key").body("changed"),
        3 => client.delete("/vault/key"),
        4 => client.get("/vault?policy"),
        5 => client.delete("/vault?policy"),
        6 => client.put("/vault/key?acl").header("x-amz-acl", "public-read"),
        7 => client.put(&format!("/{own_bucket}/copy")).header("x-amz-copy-source", "/vault/key"),
        8 => client.get(&format!("/{own_bucket}/copy")),
        9 => client.put(&format!("/{own_bucket}/own")).body("own"),
        10 => client.post(&format!("/_weirgate/users/{id}/keys")).body(r#"{"read_only": true}"#),
        11 => client.delete(&format!("/_weirgate/keys/{}", victim.access_keys.choose(rng).unwrap())),
        12 => client.get(&format!("/admin/user?uid={id}")),
        _ => client.post(&format!("/admin/user?uid={id}&suspended=true")),
    }
}

/// The principal whose credentials a reply holds.
fn issued(client: &Client, reply: &Response) -> Option<Principal> {
    let client = client.with_keys(&reply.first("AccessKeyId")?, &reply.first("SecretAccessKey")?);
    Some(Principal { client, token: reply.first("SessionToken") })
}

#[test]
fn no_sequence_of_calls_reads_or_changes_another_account() {
    for seed in 0..SEEDS {
        let rng = &mut SmallRng::seed_from_u64(seed);
        let server = Server::start();
        let victim = Victim::new(&server, seed % 2 == 0);
        let actions = served_actions(&server.root());
        let before = victim.view(&actions);
        let reseller = server.customer("reseller");
        server
            .root()
            .request("PATCH", &format!("/_weirgate/users/{}", reseller.id))
            .body(r#"{"reseller": true}"#)
            .ok();
        let others = [
            (server.customer("plain"), "plain"),
            (with_caps(&server, "capable"), "capable"),
            (reseller, "reseller"),
        ];
        let mut accounts = others.map(|(customer, bucket)| {
            (account_of(&customer), bucket, vec![Principal { client: Client::clone(&customer), token: None }])
        });
        let mut succeeded = BTreeSet::new();
        let mut by_delegates = 0;
        for step in 0..STEPS {
            let (account, bucket, principals) = &mut accounts[rng.random_range(0..3)];
            let which = if rng.random_bool(0.4) { 0 } else { rng.random_range(0..principals.len()) };
            let Principal { client, token } = principals[which].clone();
            let name = match rng.random_range(0..4) {
                0 => "",
                1 => Vec::from_iter(BUILDING.split(' ')).choose(rng).unwrap(),
                _ => actions.choose(rng).unwrap().as_str(),
            };
            let request = match name {
                "" => random_request(&client, bucket, &victim, rng),
                _ => random_action(&client, name, account, &victim, rng),
            };
            let request =
                token.iter().fold(request, |request, token| request.header("x-amz-security-token", token));
            let reply = request.send();
            let context = format!(
                "seed {seed}, step {step}: {} {} gave {}",
                request.method,
                request.target,
                reply.text()
            );
            assert!(reply.status < 500 && !reply.text().contains(MARK), "{context}");
            if reply.status < 300 {
                let is_foreign =
                    request.target.starts_with("/vault") || reply.text().contains(&victim.account);
                assert!(!is_foreign && !reply.text().contains(&victim.customer.secret_key), "{context}");
                succeeded.insert(name.to_owned());
                by_delegates += usize::from(which > 0);
                principals.extend(issued(&client, &reply));
            }
        }
        assert_eq!(victim.view(&actions), before, "seed {seed}");
        // The walk has got far enough to mean something.
        assert!(succeeded.len() >= 50 && by_delegates >= 50, "seed {seed}: {by_delegates}, {succeeded:?}");
    }
}
