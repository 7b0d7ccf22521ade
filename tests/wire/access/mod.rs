//! Who may do what: the operation table, ACLs, policies, and who is then billed.

mod acls;
mod browsers;
mod conditions;
mod isolation;
mod matrix;
mod operations;
mod signatures;
mod tenants;
mod transfers;
mod writers;

use serde_json::{Value, json};

use crate::harness::signing::escape;
use crate::harness::{Client, Customer, Request, Server};

/// A server with two customers, who own `/owner` and `/guest`.
fn two_customers() -> (Server, Customer, Customer) {
    let server = Server::start();
    let owner = server.customer("owner");
    let guest = server.customer("guest");
    (server, owner, guest)
}

/// Gives `/owner` these statements. Unless one says otherwise, it is about everyone and all the bucket.
fn set_policy(owner: &Client, mut statements: Value) {
    for statement in statements.as_array_mut().unwrap() {
        let statement = statement.as_object_mut().unwrap();
        statement.entry("Principal").or_insert(json!("*"));
        statement.entry("Resource").or_insert(json!(["arn:aws:s3:::owner", "arn:aws:s3:::owner/*"]));
    }
    owner
        .put("/owner?policy")
        .body(json!({"Version": "2012-10-17", "Statement": statements}).to_string())
        .ok();
}

/// An action of IAM, STS or SNS.
fn action(client: &Client, name: &str, parameters: &[(&str, &str)]) -> Request {
    let pairs = parameters.iter().map(|(name, value)| format!("&{name}={}", escape(value)));
    client.post(&format!("/?Action={name}{}", pairs.collect::<Vec<_>>().concat()))
}

fn policy_of(statement: Value) -> String {
    json!({"Version": "2012-10-17", "Statement": statement}).to_string()
}

fn versioning(owner: &Client) {
    let body = "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>";
    owner.put("/owner?versioning").body(body).ok();
}
