//! Names, addresses and amounts, as an operator types them.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use crate::harness::Server;
use crate::plugins::commands::weirgate;
use crate::plugins::support::{fails, refused, succeeds};

#[test]
fn a_name_may_start_with_a_hyphen_and_a_mistyped_flag_is_no_name() {
    let server = Server::start();
    let run = |words: &str| serde_json::from_str::<Value>(&succeeds(&mut weirgate(&server, words))).unwrap();
    run("user create -hans --name -Dash- --json");
    assert_eq!(run("user show -hans --json")["name"], "-Dash-");
    assert_eq!(run("user list --search -dash --json")["items"][0]["id"], "-hans");
    assert_eq!(run("quota set -hans 1 kB --json")["max_bytes"], 1000);
    assert_eq!(run("user set --name=--x --json -- -hans")["name"], "--x");

    for mistake in ["user create --sytem", "user create app --name --system", "user create --name -x --sytem"]
    {
        assert_eq!(weirgate(&server, mistake).output().unwrap().status.code(), Some(2), "{mistake}");
    }
    run("user delete -hans -y --json");
    assert_eq!(run("user list --json")["items"].as_array().unwrap().len(), 1);
}

#[test]
fn what_is_no_address_is_refused_in_every_dialect() {
    let server = Server::start();
    let root = server.root();
    root.put("/admin/user?uid=app&display-name=App").ok();
    for text in
        ["not an email", "app", "@example.com", "app@", "a b@example.com", "a@b@c", "a@b..c", "<a@b.c>"]
    {
        let encoded = utf8_percent_encode(text, NON_ALPHANUMERIC);
        root.put(&format!("/?ostor-users&emailAddress={encoded}")).fails(400, "InvalidArgument");
        root.put(&format!("/admin/user?uid=new&display-name=N&email={encoded}"))
            .fails(400, "InvalidArgument");
        root.post(&format!("/admin/user?uid=app&email={encoded}")).fails(400, "InvalidArgument");
        let body = json!({ "email": text }).to_string();
        for call in [root.post("/_weirgate/users"), root.request("PATCH", "/_weirgate/users/app")] {
            assert!(refused(&call.body(&body), 400).contains("is not an email address"), "{text}");
        }
    }
    for text in ["o'brien+s3@mail.example.com", "zoë@bücher.example", "ops@localhost"] {
        root.post("/_weirgate/users").body(json!({ "email": text }).to_string()).ok();
    }
}

#[test]
fn a_user_who_already_has_such_an_address_stays_usable() {
    let server = Server::start();
    let root = server.root();
    let imported = json!({
        "origin": "elsewhere", "name": "Old", "email": "Not an email", "system": false, "suspended": false,
        "max_buckets": null, "forbidden": [], "caps": {}, "accounts": [], "subusers": [], "keys": [],
        "quota": { "enabled": false },
    });
    root.put("/_weirgate/users/old").body(imported.to_string()).ok();

    assert_eq!(root.post("/?ostor-users&emailAddress=not%20an%20email&genKey").ok().json()["UserId"], "old");
    let written_back = root.post("/admin/user?uid=old&display-name=Renamed&email=not%20an%20email").ok();
    assert_eq!(written_back.json()["display_name"], "Renamed");
}

#[test]
fn an_amount_with_two_readings_is_refused_with_both() {
    let server = Server::start();
    for (words, readings) in [
        ("quota set default:users 2.000 GB", "2 GB or 2000 GB"),
        ("limit set default:users --download 500kb/s", "500kB/s or 500kbit/s"),
        ("limit set default:users --upload 10Mib/s", "10MiB/s or 10Mibit/s"),
    ] {
        let refusal = fails(&mut weirgate(&server, words));
        assert!(refusal.contains(readings), "{refusal}");
    }
}
