use serde_json::Value;

use crate::harness::Server;
use crate::plugins::support::{Probe, customer};

fn entries(server: &Server) -> Vec<Value> {
    let mut all = Vec::new();
    let mut query = String::new();
    loop {
        let page = server.root().get(&format!("/_weirgate/audit?limit=3{query}")).ok().json();
        all.extend(page["entries"].as_array().unwrap().iter().cloned());
        let Some(next) = page["next"].as_u64() else { return all };
        query = format!("&after={next}");
    }
}

#[test]
fn every_admin_change_is_logged_with_who_what_and_which_plugin_and_no_secret() {
    let mut server = Server::start();
    let root = server.root();
    let customer = root.with_keys("CUSTOMERKEY", "hush-1");
    let calls = [
        (
            "PUT /admin/user?uid=c&display-name=C&access-key=CUSTOMERKEY&secret-key=hush-1",
            "ceph-user",
            "user c created",
        ),
        ("PUT /admin/user?uid=c&subuser=app&secret-key=hush-2", "ceph-subuser", "subuser app"),
        ("PUT /admin/user?caps&uid=c&user-caps=usage=read", "ceph-caps", "cap usage = read true"),
        ("PUT /?ostor-quotas&id=c&quota-size=1", "ostor-quotas", "quota = enabled, 1073741824 bytes"),
        ("PUT /?ostor-limits&bucket=bucket&ops&put=600", "ostor-limits", "put 600"),
        ("PUT /?ostor-quotas&default=user&quota-size=2", "ostor-quotas", "defaults created: user quota"),
        ("PUT /?ostor-settings&name=OS.max_count&value=7", "ostor-settings", "max-volumes = 7"),
        ("PUT /?ostor-health&maintenance=true", "ostor-health", "maintenance = true"),
        ("DELETE /admin/bucket?bucket=bucket&object=key", "ceph-bucket", r#"object \"key\" deleted"#),
        ("POST /admin/bucket?bucket=bucket&uid=c", "ceph-bucket", "unlinked from c"),
        ("DELETE /admin/bucket?bucket=bucket", "ceph-bucket", "bucket bucket deleted"),
        ("DELETE /admin/usage?uid=c", "ceph-usage", "ledger ceph trimmed: c"),
        ("PUT /admin/user?key&uid=c&access-key=CUSTOMERKEY&secret-key=hush-3", "ceph-key", "key CUSTOMERKEY"),
        ("DELETE /?ostor-users&id=c", "ostor-users", "user c deleted"),
        ("PATCH /_weirgate/plugins/riak-usage/config", "riak-usage", "plugin riak-usage: config"),
    ];
    let request_ids = calls.map(|(call, ..)| {
        let (method, target) = call.split_once(' ').unwrap();
        let reply = root
            .request(method, target)
            .body(if method == "PATCH" { r#"{"token": "hush-4"}"# } else { "" })
            .ok();
        if target.contains("display-name") {
            customer.put("/bucket").ok();
            customer.put("/bucket/key").ok();
            // Neither a read nor a refusal is a change.
            root.get("/admin/user?quota&uid=c").ok();
            root.post("/admin/user?uid=c&display-name=D&suspended=maybe").fails(400, "InvalidArgument");
        }
        reply.header("x-amz-request-id").unwrap().to_owned()
    });
    server.kill();
    server.launch();

    let entries = entries(&server);
    let root_id = root.get("/?ostor-users").ok().json()["Users"][0]["UserId"].clone();
    assert_eq!(entries.len(), calls.len());
    for ((entry, (call, plugin, change)), request_id) in entries.iter().zip(calls).zip(request_ids) {
        assert!(
            entry["changes"].to_string().contains(change) && !entry.to_string().contains("hush"),
            "{entry}"
        );
        let status = root.get(&format!("/_weirgate/plugins/{plugin}")).ok().json();
        assert!(
            ["name", "version", "digest"].iter().all(|field| entry["plugin"][field] == status[field]),
            "{entry}"
        );
        assert!(
            entry["user"] == root_id
                && weirgate_model::Timestamp::parse(entry["time"].as_str().unwrap()).is_some()
        );
        assert!(entry["request_id"] == request_id || call.starts_with("PATCH"), "{entry}");
    }
}

#[test]
fn each_showing_of_a_secret_key_is_logged_even_if_the_call_fails() {
    let server = Server::start();
    let root = server.root();
    let app = customer(&server, "app@example.com");
    Probe::named("probe").asking(&["users:read", "secrets:read"]).install(&server);
    let line = format!("user {}: secret of key {} shown", app.id, app.client.access_key);
    let showings =
        || entries(&server).into_iter().filter(|entry| entry["changes"].to_string().contains(&line));
    assert_eq!(showings().count(), 1);

    for (target, shows) in [
        ("/?ostor-users&id=ID", true),
        ("/admin/user?uid=ID", true),
        ("/admin/metadata/user?key=ID", true),
        ("/_weirgate/users/ID?secrets", true),
        ("/_weirgate/users/ID?secrets&dry-run", true),
        ("/?probe&do=secret&user=ID&status=400", true),
        ("/?probe&do=secret,trap&user=ID", true),
        ("/_weirgate/users/ID", false),
        ("/?ostor-users", false),
    ] {
        let before = showings().count();
        let reply = root.get(&target.replace("ID", &app.id)).send();
        let logged: Vec<_> = showings().skip(before).map(|entry| entry["request_id"].clone()).collect();
        assert_eq!(logged, Vec::from_iter(reply.header("x-amz-request-id").filter(|_| shows)), "{target}");
    }
    assert!(!Value::from(entries(&server)).to_string().contains(&app.client.secret_key));
}

#[test]
fn a_call_that_shows_many_secrets_names_them_all() {
    let server = Server::start();
    server.root().put("/admin/user?uid=app&display-name=App").ok();
    for _ in 0..120 {
        server.root().post("/_weirgate/users/app/keys").ok();
    }
    let reply = server.root().get("/admin/user?uid=app").ok();
    let of_call = entries(&server)
        .into_iter()
        .filter(|entry| entry["request_id"] == reply.header("x-amz-request-id").unwrap());
    assert_eq!(Vec::from_iter(of_call.map(|entry| entry["changes"].as_array().unwrap().len())), [100, 21]);
}
