//! What takes no quota has a budget of its own.

use crate::harness::{Customer, MIB, Request, Server, wait_until};
use crate::maintenance::support::{VERSIONED, assert_sound};

fn with_quota(server: &Server, bytes: usize) -> Customer {
    let customer = server.customer("customer");
    let quota =
        format!("/admin/user?quota&uid={}&quota-type=user&enabled=true&max-size={bytes}", customer.id);
    server.root().put(&quota).ok();
    customer
}

fn overhead(server: &Server, of: &str) -> usize {
    server.root().get(&format!("/_weirgate/{of}")).ok().json()["overhead"]["bytes"].as_u64().unwrap() as usize
}

fn long_key(number: usize) -> String {
    format!("/customer/{number:01000}")
}

fn heavy(request: Request) -> Request {
    request.header("x-amz-meta-a", "x".repeat(7500)).header("x-amz-meta-b", "x".repeat(7500))
}

/// Sends requests until the budget refuses one, and gives how many passed.
fn fill(server: &Server, customer: &Customer, request: impl Fn(usize) -> Request) -> usize {
    let passed = (0..2000).find(|number| request(*number).send().status >= 300).unwrap();
    assert!(request(passed).fails(403, "QuotaExceeded").contains("overhead"));
    let used = overhead(server, &format!("users/{}", customer.id));
    assert!((MIB - 100_000..MIB + 2000).contains(&used), "{used}");
    assert_sound(server);
    passed
}

#[test]
fn metadata_of_empty_objects_is_bounded_and_the_quota_can_still_be_filled() {
    let server = Server::start();
    let customer = with_quota(&server, 1000);
    fill(&server, &customer, |number| heavy(customer.put(&format!("/customer/{number}"))));

    for number in 0..10 {
        customer.put(&long_key(number)).header("x-amz-meta-a", "x".repeat(500)).body([0; 100]).ok();
    }
    customer.delete("/customer/0").ok();
    heavy(customer.put("/customer/again")).ok();
    assert_sound(&server);
}

#[test]
fn delete_markers_are_bounded_and_a_delete_that_frees_space_is_never_refused() {
    let server = Server::start();
    let customer = with_quota(&server, 1000);
    customer.put("/customer?versioning").body(VERSIONED).ok();
    let version =
        customer.put("/customer/data").body("text").ok().header("x-amz-version-id").unwrap().to_owned();
    fill(&server, &customer, |number| customer.delete(&long_key(number)));

    let block = "<PublicAccessBlockConfiguration><IgnorePublicAcls>true</IgnorePublicAcls></PublicAccessBlockConfiguration>";
    customer.put("/customer?publicAccessBlock").body(block).ok();
    let both = format!(
        "<Delete><Object><Key>more</Key></Object><Object><Key>data</Key><VersionId>{version}</VersionId></Object></Delete>"
    );
    let reply = customer.post("/customer?delete").body(both).ok();
    assert_eq!(
        (reply.all("Code"), reply.all("VersionId")),
        (vec!["QuotaExceeded".to_owned()], vec![version])
    );
}

#[test]
fn unfinished_uploads_are_bounded_and_follow_their_bucket() {
    let server = Server::start();
    let customer = with_quota(&server, 1000);
    let heir = server.customer("heir");
    let upload = customer.start_upload("/customer/parts");
    upload.add(1, "");
    fill(&server, &customer, |number| heavy(customer.post(&format!("/customer/{number}?uploads"))));
    let before = overhead(&server, &format!("users/{}", heir.id));

    server.root().put(&format!("/admin/bucket?bucket=customer&uid={}", heir.id)).ok();
    let held = overhead(&server, "buckets/customer");
    assert!(held > MIB / 2);
    assert_eq!(overhead(&server, &format!("users/{}", customer.id)), 0);
    assert_eq!(overhead(&server, &format!("users/{}", heir.id)), before + held);
    server.root().delete("/admin/bucket?bucket=customer&purge-objects=true").ok();
    wait_until("the purge", || overhead(&server, &format!("users/{}", heir.id)) == before);
    assert_sound(&server);
}

#[test]
fn configuration_is_bounded() {
    let server = Server::start();
    let customer = with_quota(&server, 1000);
    let rule = |number| {
        format!(
            "<Rule><Prefix>{number:0900}</Prefix><Status>Enabled</Status><Expiration><Days>1</Days></Expiration></Rule>"
        )
    };
    let rules =
        format!("<LifecycleConfiguration>{}</LifecycleConfiguration>", String::from_iter((0..100).map(rule)));
    (0..15).for_each(|number| drop(customer.put(&format!("/bucket-{number}")).ok()));
    fill(&server, &customer, |number| customer.put(&format!("/bucket-{number}?lifecycle")).body(&rules));
    customer.delete("/bucket-0?lifecycle").ok();
    customer.put("/bucket-14?lifecycle").body(&rules).ok();
}

#[test]
fn queued_events_are_bounded_and_none_is_dropped() {
    let server = Server::start();
    let customer = with_quota(&server, 1000);
    let action = |form: &str| {
        customer.post("/").header("content-type", "application/x-www-form-urlencoded").body(form).v4().ok()
    };
    action("Action=CreateTopic&Name=events");
    let arn = "arn:aws:sns:default::events";
    let watch = format!("<TopicConfiguration><Id>all</Id><Topic>{arn}</Topic></TopicConfiguration>");
    customer
        .put("/customer?notification")
        .body(format!("<NotificationConfiguration>{watch}</NotificationConfiguration>"))
        .ok();
    let passed = fill(&server, &customer, |_| heavy(customer.put("/customer/key")).body("text"));

    customer.delete("/customer/key").ok();
    let backlog = format!("<key>Backlog</key><value>{}<", passed + 1);
    assert!(action(&format!("Action=GetTopicAttributes&TopicArn={arn}")).text().contains(&backlog));
    action(&format!("Action=DeleteTopic&TopicArn={arn}"));
    wait_until("the backlog to go", || overhead(&server, "buckets/customer") < 1000);
    assert_sound(&server);
}

#[test]
fn what_was_stored_in_format_1_is_counted_once_the_format_has_risen() {
    let mut server = crate::maintenance::formats::released();
    server.launch();
    wait_until("the count", || overhead(&server, "users/customer") > 0);
    assert!(overhead(&server, "buckets/versions") > 0);
    assert_sound(&server);
}
