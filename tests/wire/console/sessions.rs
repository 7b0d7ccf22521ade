//! Who gets in, and for how long.

use serde_json::json;

use super::{Session, attempt};
use crate::harness::{Server, in_parallel};

#[test]
fn nothing_but_the_pages_and_the_metrics_is_open_and_every_reply_is_guarded() {
    let server = Server::start();
    let console = server.console();
    let root = server.root();
    let signed = console.with_keys(&root.access_key, &root.secret_key);
    for (request, status) in [
        (console.get("/"), 200),
        (console.head("/main.js"), 200),
        (console.get("/metrics"), 200),
        (console.get("/package.json"), 404),
        (console.get("/../Cargo.toml"), 404),
        (console.put("/bucket"), 405),
        (console.get("/api/users"), 401),
        (console.get("/api/traffic").header("authorization", "Bearer "), 401),
        (signed.get("/api/users"), 401),
        (console.post("/api/session").body("{"), 400),
        (console.post("/api/session").body([b' '; 4097]), 413),
    ] {
        let reply = request.send();
        assert_eq!(reply.status, status, "{}", request.target);
        let policy = reply.header("content-security-policy").unwrap();
        assert!(policy.starts_with("default-src 'none'") && !policy.contains("unsafe"), "{policy}");
        assert_eq!(reply.header("cache-control"), Some("no-store"));
    }
}

#[test]
fn a_session_ends_with_its_key_and_follows_its_users_rights() {
    let server = Server::start();
    let root = Session::of(&server, &server.root());
    let alice = server.customer("alice");
    let session = Session::of(&server, &alice);
    let user = format!("users/{}", alice.id);
    for (change, status) in [
        (json!({}), 403),
        (json!({ "system": true }), 200),
        (json!({ "suspended": true }), 401),
        (json!({ "suspended": false, "system": false }), 403),
    ] {
        root.send("PATCH", &user, change.clone());
        assert_eq!(session.status("users"), status, "{change}");
    }
    root.send("DELETE", &format!("keys/{}", alice.access_key), json!({}));
    assert_eq!(session.status("me"), 401);
    root.send("POST", &format!("{user}/keys"), json!({ "access_key": alice.access_key }));
    assert_eq!(session.status("me"), 401);

    root.send("DELETE", "session", json!({}));
    assert_eq!(root.status("users"), 401);
    assert!(!server.log().contains(&root.token) && !server.log().contains(&server.root().secret_key));
}

#[test]
fn a_subusers_key_and_a_suspended_users_do_not_sign_in() {
    let server = Server::start();
    let root = Session::of(&server, &server.root());
    root.send("POST", "users", json!({ "id": "admin", "system": true }));
    server
        .root()
        .put("/admin/user?subuser=reader&uid=admin&access=read&key-type=s3&access-key=SUB&secret-key=secret")
        .ok();
    let reply = attempt(&server, &server.anonymous().with_keys("SUB", "secret")).send();
    assert!(reply.status == 403 && reply.text().contains("subuser"), "{reply:?}");

    let alice = server.customer("alice");
    root.send("PATCH", &format!("users/{}", alice.id), json!({ "suspended": true }));
    assert!(attempt(&server, &alice).send().text().contains("suspended"));
    assert_eq!(
        attempt(&server, &alice.with_keys(&alice.access_key, "wrong")).send().json()["code"],
        "WrongKeys"
    );
}

#[test]
fn failed_sign_ins_slow_their_own_address_and_no_other() {
    let server = Server::with(&["--trusted-proxy", "127.0.0.1"]);
    let root = server.root();
    let wrong = server.root().with_keys(&server.root().access_key, "hunter2");
    let from = |address: &str, keys| attempt(&server, keys).header("x-forwarded-for", address).send();
    assert!((0..10).all(|_| from("2001:db8::1", &root).status == 200));

    let began = std::time::Instant::now();
    let statuses = in_parallel(20, |number| from(&format!("2001:db8::{number}"), &wrong).status);
    let tried = statuses.iter().filter(|status| **status == 403).count() as u64;
    assert!((5..=5 + began.elapsed().as_secs() / 10).contains(&tried), "{statuses:?}");
    // Or else the refusal would tell a right guess from a wrong one.
    let slowed = from("2001:db8::1", &root);
    assert_eq!(slowed.status, 429);
    assert!((1..=10).contains(&slowed.header("retry-after").unwrap().parse::<u64>().unwrap()));
    assert_eq!(from("2001:db8:0:1::1", &root).status, 200);
    assert!(server.log().contains("a sign-in to the console failed") && !server.log().contains("hunter2"));
}

#[test]
fn another_sites_request_is_refused_even_with_a_session() {
    let server = Server::start();
    let root = Session::of(&server, &server.root());
    let own = format!("http://{}", server.console().address());
    for (name, value, status) in [
        ("sec-fetch-site", "cross-site", 403),
        ("sec-fetch-site", "same-site", 403),
        ("origin", &format!("http://{}", server.root().address()), 403),
        ("origin", "null", 403),
        ("origin", &own, 200),
        ("sec-fetch-site", "same-origin", 200),
    ] {
        for request in [root.request("POST", "users"), attempt(&server, &server.root())] {
            let reply = request.header(name, value).send();
            assert_eq!(
                (reply.status, reply.header("access-control-allow-origin")),
                (status, None),
                "{name}: {value}"
            );
        }
    }
    assert_eq!(root.get("status")["users"], 3);
    assert_eq!(attempt(&server, &server.root()).header("content-type", "text/plain").send().status, 400);
}

#[test]
fn a_customer_reads_only_their_own_and_not_without_pause() {
    let server = Server::start();
    let alice = server.customer("alice");
    let bertha = server.customer("bertha");
    alice.put("/alice/key").body("12345").ok();
    let session = Session::of(&server, &alice);
    let me = session.get(&format!("me?secrets&user={}", bertha.id));
    assert_eq!((&me["id"], &me["bytes"], &me["keys"]), (&json!(alice.id), &json!(5), &json!([])));

    let [own, others] = [&alice, &bertha].map(|customer| format!("users/{}", customer.id));
    let routes =
        ["users", "buckets", "usage", "status", "settings", "audit", "plugins", "traffic", "plugin-file"];
    let history = format!("{others}/history");
    for route in routes.into_iter().chain([&*own, &others, &history, "me/../users", "quotas/default:users"]) {
        for method in ["GET", "POST", "PATCH", "DELETE"] {
            assert_eq!(session.request(method, route).send().status, 403, "{method} {route}");
        }
    }
    assert_eq!(session.request("PATCH", "me").send().status, 403);
    assert!((0..1000).any(|_| session.status("me") == 429));
    assert_eq!(Session::of(&server, &bertha).status("me"), 200);
}
