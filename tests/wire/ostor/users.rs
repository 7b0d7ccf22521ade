use serde_json::{Value, json};

use crate::harness::{Client, Server, in_parallel};
use crate::plugins::support::{Probe, customer};

const APP: &str = "/?ostor-users&emailAddress=app@example.com";

fn client_for(server: &Server, pair: &Value) -> Client {
    let field = |name: &str| pair[name].as_str().unwrap();
    server.anonymous().with_keys(field("AWSAccessKeyId"), field("AWSSecretAccessKey"))
}

fn users(server: &Server) -> Vec<Value> {
    server.root().get("/?ostor-users").ok().json()["Users"].as_array().unwrap().clone()
}

#[test]
fn a_new_user_has_a_key_that_works_and_reads_back_by_email_or_id() {
    let server = Server::start();
    let reply = server.root().put(APP).ok();
    assert_eq!(reply.header("content-type"), Some("application/json"));
    let made = reply.json();
    let id = made["UserId"].as_str().unwrap();
    let keys = &made["AWSAccessKeys"];
    assert_eq!(made, json!({ "UserEmail": "app@example.com", "UserId": id, "AWSAccessKeys": [keys[0]] }));
    assert!(id.len() == 16 && id.bytes().all(|digit| digit.is_ascii_hexdigit()), "{id}");
    client_for(&server, &keys[0]).put("/apps-bucket").ok();

    let expected = json!({
        "UserEmail": "app@example.com", "UserId": id, "State": "enabled", "OwnerId": "0000000000000000",
        "Flags": [], "AWSAccessKeys": keys, "AccountCount": "0", "Accounts": [],
    });
    for who in ["emailAddress=app@example.com", "emailAddress=%20APP%40Example.com", &format!("id={id}")] {
        assert_eq!(server.root().get(&format!("/?ostor-users&{who}")).ok().json(), expected);
    }
}

#[test]
fn the_list_has_every_user_with_flags_and_no_keys() {
    let server = Server::start();
    Probe::named("probe").asking(&["users:write"]).install(&server);
    for _ in 0..10 {
        server.root().get("/?probe&do=create-many&times=200").ok();
    }

    let users = users(&server);
    assert_eq!(users.len(), 2001);
    assert!(users.is_sorted_by(|first, second| first["UserId"].as_str() < second["UserId"].as_str()));
    let root = users.iter().find(|user| user["UserEmail"] == "root@localhost").unwrap();
    let expected = json!({
        "UserEmail": "root@localhost", "UserId": root["UserId"], "State": "enabled",
        "OwnerId": "0000000000000000", "Flags": ["system"],
    });
    assert_eq!(*root, expected);
    assert_eq!(users.iter().filter(|user| user["UserEmail"] == "").count(), 2000);
}

#[test]
fn space_gives_every_user_their_stored_bytes() {
    let server = Server::start();
    let app = customer(&server, "app@example.com");
    app.client.put("/apps-bucket").ok();
    app.client.put("/apps-bucket/a").body([0; 1000]).ok();

    let list = server.root().get("/?ostor-users&space").ok().json();
    let (hers, roots): (Vec<_>, Vec<_>) =
        list["Users"].as_array().unwrap().iter().partition(|user| user["UserId"] == *app.id);
    let space = &hers[0]["SpaceStat"];
    assert_eq!((&space["SizeCurr"], &space["SizeHMax"]), (&json!(1000), &json!(1000)));
    assert!(space["SizeHInt"].as_u64() >= Some(1000) && space["LastTs"].as_u64() > Some(400_000), "{space}");
    assert_eq!(roots[0]["SpaceStat"], json!({ "LastTs": 0, "SizeCurr": 0, "SizeHMax": 0, "SizeHInt": 0 }));
}

#[test]
fn an_address_stays_as_it_was_written() {
    let server = Server::start();
    let made =
        server.root().request("PUT", "/?ostor-users&emailAddress=a+b@example.com").v2("/?ostor-users").ok();
    assert_eq!(made.json()["UserEmail"], "a+b@example.com");
    server.root().get("/?ostor-users&emailAddress=a%2Bb%40example.com").ok();

    let odd = "/?ostor-users&emailAddress=%22%3Cb%3E%26%C3%A9@example.com";
    assert_eq!(
        server.root().get(odd).send().first("Message").unwrap(),
        "There is no user with the email address \"<b>&é@example.com."
    );
    assert_eq!(server.root().put(odd).ok().json()["UserEmail"], "\"<b>&é@example.com");
}

#[test]
fn keys_are_generated_up_to_two_and_revoked_down_to_none() {
    let server = Server::start();
    for method in ["POST", "PUT"] {
        let user = format!("/?ostor-users&emailAddress={method}@example.com");
        let request = |action: &str| server.root().request(method, &format!("{user}&{action}"));
        server.root().put(&user).ok();
        let keys = request("genKey").ok().json()["AWSAccessKeys"].as_array().unwrap().clone();
        assert_eq!(keys.len(), 2);
        request("genKey").fails(400, "TooManyAccessKeys");

        for pair in &keys {
            let client = client_for(&server, pair);
            client.get("/").ok();
            let reply = request(&format!("revokeKey={}", client.access_key)).ok();
            assert_eq!((reply.status, reply.text()), (200, ""));
            client.get("/").fails(403, "InvalidAccessKeyId");
        }
        assert_eq!(server.root().get(&user).ok().json()["AWSAccessKeys"], json!([]));
    }
}

#[test]
fn an_account_has_keys_of_its_own_that_act_as_its_user() {
    let server = Server::start();
    let app = customer(&server, "app@example.com");
    Probe::named("probe").asking(&["users:read", "users:write"]).install(&server);
    server.root().get(&format!("/?probe&do=add-account&user={}&name=backup", app.id)).ok();

    let keys =
        server.root().post(&format!("{APP}&accountName=backup&genKey")).ok().json()["AWSAccessKeys"].clone();
    let user = server.root().get(APP).ok().json();
    assert_eq!(user["AccountCount"], "1");
    assert_eq!(user["Accounts"], json!([{ "Name": "backup", "AWSAccessKeys": [keys[0]] }]));
    assert_eq!(user["AWSAccessKeys"].as_array().unwrap().len(), 1);

    let backup = client_for(&server, &keys[0]);
    app.client.put("/apps-bucket").ok();
    backup.get("/apps-bucket").ok();
    server.root().post(&format!("{APP}&revokeKey={}", backup.access_key)).fails(404, "NoSuchAccessKey");
    server.root().post(&format!("{APP}&accountName=backup&revokeKey={}", backup.access_key)).ok();
    backup.get("/apps-bucket").fails(403, "InvalidAccessKeyId");
}

#[test]
fn racing_requests_make_one_user_and_no_third_key() {
    let server = Server::start();
    let statuses = |target: &str| {
        let mut statuses = in_parallel(8, |_| server.root().put(target).send().status);
        statuses.sort();
        statuses
    };
    assert_eq!(statuses(APP), [200, 409, 409, 409, 409, 409, 409, 409]);
    assert_eq!(statuses(&format!("{APP}&genKey")), [200, 400, 400, 400, 400, 400, 400, 400]);
    assert_eq!(users(&server).len(), 2);
}

#[test]
fn bad_requests_name_their_fault_and_change_nothing() {
    let server = Server::start();
    customer(&server, "app@example.com");
    let state = || (users(&server), server.root().get(APP).ok().json());
    let before = state();
    let long = format!("emailAddress={}", "a".repeat(255));
    for (method, query, status, code, named) in [
        ("GET", "emailAddress=bot@example.com", 404, "NoSuchUser", "bot@example.com"),
        ("GET", "id=0123", 404, "NoSuchUser", "0123"),
        ("GET", "emailAddress=app@example.com&id=0123", 400, "InvalidArgument", "emailAddress and id"),
        ("GET", "emailAddress=", 400, "InvalidArgument", "emailAddress"),
        ("GET", "obj=s3-usage-1", 400, "InvalidArgument", "ostor-usage"),
        ("PUT", "", 400, "InvalidArgument", "emailAddress"),
        ("PUT", "emailAddress=", 400, "InvalidArgument", "emailAddress"),
        ("PUT", &long, 400, "InvalidArgument", "254"),
        ("PUT", "emailAddress=a%0Ab", 400, "InvalidArgument", "control characters"),
        ("PUT", "emailAddress=APP@example.com", 409, "EmailExists", "email address"),
        ("PUT", "emailAddress=bot@example.com&id=0123", 400, "InvalidArgument", "emailAddress and id"),
        ("POST", "emailAddress=app@example.com", 400, "InvalidArgument", "genKey"),
        ("POST", "genKey", 400, "InvalidArgument", "emailAddress"),
        (
            "POST",
            "emailAddress=app@example.com&genKey&revokeKey=A",
            400,
            "InvalidArgument",
            "genKey and revokeKey",
        ),
        ("POST", "emailAddress=app@example.com&revokeKey", 400, "InvalidArgument", "revokeKey"),
        (
            "POST",
            "emailAddress=app@example.com&revokeKey=ROOTACCESSKEY0000000",
            404,
            "NoSuchAccessKey",
            "ROOT",
        ),
        ("POST", "emailAddress=app@example.com&accountName=x&genKey", 404, "NoSuchAccount", "\"x\""),
        ("POST", "emailAddress=root@localhost&disable", 400, "InvalidArgument", "themselves"),
        ("DELETE", "", 400, "InvalidArgument", "emailAddress"),
        ("DELETE", "obj=s3-usage-1", 400, "InvalidArgument", "ostor-usage"),
        ("DELETE", "emailAddress=bot@example.com", 404, "NoSuchUser", "bot@example.com"),
        ("DELETE", "emailAddress=app@example.com&accountName=x", 400, "InvalidArgument", "accountName"),
        ("DELETE", "emailAddress=root@localhost", 400, "InvalidArgument", "themselves"),
    ] {
        let message = server.root().request(method, &format!("/?ostor-users&{query}")).fails(status, code);
        assert!(message.contains(named), "{method} {query}: {message}");
    }
    assert_eq!(state(), before);
}
