//! Who may do what: the operation table, ACLs, policies, and who is then billed.

mod acls;
mod conditions;
mod operations;
mod tenants;

use serde_json::{Value, json};

use crate::harness::{Client, Customer, Server};

/// A server with two customers, who own `/owner` and `/guest`.
fn two_customers() -> (Server, Customer, Customer) {
    let server = Server::start();
    let (owner, guest) = (server.customer("owner"), server.customer("guest"));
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
