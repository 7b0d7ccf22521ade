//! What IAM adds to a small read: `cargo bench --workspace --bench iam`.
//!
//! A customer's own key and an IAM user with five policies take turns on one gateway. The first argument that
//! is no flag names another binary to measure.

#![allow(clippy::unwrap_used, dead_code, unused_imports)]

mod figures;
#[path = "../wire/harness/mod.rs"]
mod harness;

use std::thread;

use figures::median;
use harness::signing::escape;
use harness::{Client, Response, Server};
use serde_json::{Value, json};

const ROUNDS: usize = 9;
const CONNECTIONS: usize = 8;
const READS: usize = 4000;

fn main() {
    let mut server = Server::unstarted(&[]);
    if let Some(program) = std::env::args().skip(1).find(|argument| !argument.starts_with('-')) {
        server.program = program.into();
    }
    server.launch();
    let customer = server.customer("photos");
    customer.put("/photos/2030/small").body([7; 4096]).ok();
    let callers = [Client::clone(&customer), with_five_policies(&customer)];
    let rounds = [(); ROUNDS].map(|()| callers.each_ref().map(|caller| micros_for_a_read(&server, caller)));
    let [root, user] = [0, 1].map(|side| median(rounds.map(|round| round[side])));
    let ratio = median(rounds.map(|[root, user]| user / root));
    println!("CPU for a read of 4 KiB: {root:.1} µs as the root, {user:.1} µs as an IAM user ({ratio:.2}x)");
}

fn micros_for_a_read(server: &Server, caller: &Client) -> f64 {
    let before = server.cpu();
    thread::scope(|scope| {
        for _ in 0..CONNECTIONS {
            scope.spawn(|| {
                let request = caller.get("/photos/2030/small").v4();
                let mut connection = caller.connect();
                (0..READS).for_each(|_| assert_eq!(connection.send(&request).status, 200));
            });
        }
    });
    (server.cpu() - before).as_secs_f64() * 1e6 / (CONNECTIONS * READS) as f64
}

/// Two are inline, one is the customer's managed policy, one is AWS's, and one comes from a group.
fn with_five_policies(customer: &Client) -> Client {
    let call = |action: &str, statement: Value| -> Response {
        let document = json!({"Version": "2012-10-17", "Statement": statement}).to_string();
        let names = "UserName=app&GroupName=apps";
        let document = if statement.is_null() {
            String::new()
        } else {
            format!("&PolicyDocument={}", escape(&document))
        };
        customer.post(&format!("/?Action={action}&{names}{document}")).ok()
    };
    let rule = |effect: &str, actions: &[&str], resource: &str| json!({"Effect": effect, "Action": actions, "Resource": format!("arn:aws:s3:::{resource}")});
    for action in ["CreateUser", "CreateGroup", "AddUserToGroup"] {
        call(action, Value::Null);
    }
    let mut fence = rule("Deny", &["s3:*"], "*");
    fence["Condition"] = json!({"NotIpAddress": {"aws:SourceIp": "127.0.0.0/8"}});
    call("PutUserPolicy&PolicyName=fence", fence);
    call("PutUserPolicy&PolicyName=home", rule("Allow", &["s3:*"], "homes/${aws:username}/*"));
    call("PutGroupPolicy&PolicyName=keep", rule("Deny", &["s3:DeleteObject", "s3:DeleteBucket"], "*"));
    let photos = [
        rule("Allow", &["s3:ListBucket"], "photos"),
        rule("Allow", &["s3:PutObject", "s3:GetObject"], "photos/*"),
    ];
    let own = call("CreatePolicy&PolicyName=photos", photos.into()).first("Arn").unwrap();
    for arn in [&*own, "arn:aws:iam::aws:policy/IAMReadOnlyAccess"] {
        call(&format!("AttachUserPolicy&PolicyArn={}", escape(arn)), Value::Null);
    }
    let key = call("CreateAccessKey", Value::Null);
    customer.with_keys(&key.first("AccessKeyId").unwrap(), &key.first("SecretAccessKey").unwrap())
}
