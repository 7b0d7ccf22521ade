use serde_json::json;
use weirgate_engine::Engine;
use weirgate_runtime::Package;
use weirgate_runtime::records::{PluginRecord, State, Version};

use super::support::{PLUGINS, Probe, ask, customer, refused, root_id};
use crate::harness::Server;

#[test]
fn the_host_checks_a_routes_access_before_the_plugin_runs() {
    let server = Server::start();
    let app = customer(&server, "app@example.com").client;
    for (access, expected) in [
        ("system", [200, 403, 403]),
        ("cap:usage=read", [200, 403, 403]),
        ("self", [200, 200, 403]),
        ("public", [200, 200, 200]),
    ] {
        let calls_before = Probe::named("probe").open_to(access).install(&server)["calls"].as_u64().unwrap();
        let statuses =
            [&server.root(), &app, &server.anonymous()].map(|client| client.get("/?probe").send().status);
        assert_eq!(statuses, expected, "{access}");
        let calls = super::support::status(&server, "probe")["calls"].as_u64().unwrap() - calls_before;
        assert_eq!(calls as usize, expected.iter().filter(|status| **status == 200).count());
    }
}

#[test]
fn a_route_on_buckets_is_open_to_whoever_the_bucket_allows() {
    let server = Server::with(&["--domain", "s3.test"]);
    let [app, bot] = ["app@example.com", "bot@example.com"].map(|email| customer(&server, email).client);
    let routes =
        json!([{ "subresource": "notes", "bucket": true, "methods": ["GET"], "access": "s3:ListBucket" }]);
    Probe::named("probe").routes(routes).install(&server);
    app.put("/apps-bucket").ok();
    app.put("/apps-bucket/a").body("an object").ok();

    for request in [
        app.get("/apps-bucket?notes&do=echo"),
        app.get("/?notes&do=echo").header("host", "apps-bucket.s3.test"),
    ] {
        assert!(request.ok().text().contains("bucket=Some(\"apps-bucket\")"));
    }
    bot.get("/apps-bucket?notes").fails(403, "AccessDenied");
    app.get("/missing?notes").fails(404, "NoSuchBucket");
    app.delete("/apps-bucket?notes").fails(405, "MethodNotAllowed");
    assert_eq!(app.get("/apps-bucket/a?notes").ok().text(), "an object");

    server.root().delete(&format!("{PLUGINS}/probe")).ok();
    app.delete("/apps-bucket?notes=1").fails(501, "NotImplemented");
}

#[test]
fn the_most_specific_path_wins_and_no_path_shadows_an_object() {
    let server = Server::with(&["--domain", "s3.test"]);
    Probe::named("wide").routes(json!([{ "path": "/admin/plan", "methods": ["GET"] }])).install(&server);
    let narrow = json!([
        { "path": "/admin/plan", "subresource": "quota", "methods": ["GET"] },
        { "path": "/admin/plan/keys", "methods": ["GET"] },
    ]);
    Probe::named("narrow").routes(narrow).edition('B').install(&server);

    for (target, edition) in [("", 'A'), ("/keyring?uid=app", 'A'), ("?uid=app&quota", 'B'), ("/keys/1", 'B')]
    {
        assert_eq!(
            ask(&server, &format!("/admin/plan{target}")),
            format!("probe-edition-{edition}"),
            "{target}"
        );
    }
    server.root().get("/admin/plans").fails(405, "MethodNotAllowed");

    server.root().put("/photos").ok();
    for key in ["/admin/plan", PLUGINS] {
        server.root().put(&format!("/photos{key}")).body("an object").ok();
        assert_eq!(server.root().get(key).header("host", "photos.s3.test").ok().text(), "an object");
    }
}

#[test]
fn a_plugin_named_like_a_parameter_takes_no_other_plugins_requests() {
    let server = Server::start();
    Probe::named("default").install(&server);
    let target = "/?default=user&ostor-quotas";
    assert_eq!(server.root().get(target).v2("/?ostor-quotas").ok().json()["size"], "0");

    for name in ["genKey", "Version"] {
        let routes = json!([{ "subresource": name, "methods": ["GET", "POST"] }]);
        Probe::named(&name.to_lowercase()).routes(routes).install(&server);
    }
    let keys = server.root().post("/?genKey&ostor-users&emailAddress=root@localhost").ok().json();
    assert_eq!(keys["AWSAccessKeys"].as_array().unwrap().len(), 2);
    assert!(
        server.root().post("/?Version=2010-05-08&Action=ListRoles").ok().text().contains("ListRolesResult")
    );
}

fn claiming(path: &str, subresource: Option<&str>) -> Probe {
    Probe::named("probe").routes(json!([{ "path": path, "subresource": subresource, "methods": ["GET"] }]))
}

#[test]
fn no_plugin_can_claim_a_parameter_of_another() {
    let server = Server::start();
    for (path, name) in [
        ("/admin/user", "uid"),
        ("/admin/user", "list"),
        ("/admin/user", "max-size"),
        ("/admin/user", "X-Amz-Date"),
        ("/admin/bucket", "bucket"),
        ("/usage", "j"),
    ] {
        let message = refused(&claiming(path, Some(name)).upload(&server, "confirm"), 409);
        assert!(message.contains(&format!("{path}?{name}, which is a parameter of")), "{message}");
    }

    // A name that Ceph's API does not have is free, and never falls through to deleting the user.
    claiming("/admin/user", Some("plan")).upload(&server, "").ok();
    assert_eq!(ask(&server, "/admin/user?uid=app&plan"), "probe-edition-A");
    server.root().delete(&format!("{PLUGINS}/probe")).ok();
    server.root().delete("/admin/user?uid=app&plan").fails(501, "NotImplemented");
}

#[test]
fn a_path_inside_another_plugins_takes_consent_and_goes_back_on_removal() {
    let server = Server::start();
    let target = "/admin/metadata/user";
    let probe = claiming("/admin/metadata/user", None);
    let users = ask(&server, target);
    assert!(refused(&probe.upload(&server, ""), 409).contains("from ceph-metadata"));
    probe.upload(&server, "confirm").ok();
    assert_eq!(ask(&server, target), "probe-edition-A");

    server.root().delete(&format!("{PLUGINS}/probe")).ok();
    assert_eq!(ask(&server, target), users);
}

#[tokio::test]
async fn a_claim_on_a_parameter_that_an_earlier_release_accepted_takes_no_requests() {
    let mut server = Server::start();
    let root = root_id(&server);
    server.stop();
    let file = claiming("/admin/user", Some("uid")).file();
    let package =
        Package::read(&file, weirgate_runtime::Reserved { is_subresource: |_| false, is_action: |_| false })
            .unwrap();
    let mut record = PluginRecord::new(package.manifest.name.clone());
    record
        .enter(State { version: Some(Version::new(&package, Default::default()).unwrap()), removed: false });
    let engine = Engine::open(weirgate_engine::Options::new(server.data_dir())).await.unwrap();
    let mut txn = engine.begin();
    let code = weirgate_package::split(&file).unwrap().code;
    record.save(&mut txn, &Default::default(), Some(&code)).await.unwrap();
    txn.commit().await.unwrap();
    drop(engine);

    server.launch();
    let read = || server.root().get(&format!("/admin/user?uid={root}")).ok().json()["user_id"].clone();
    assert_eq!(read(), root);
    server.root().delete(&format!("{PLUGINS}/probe")).ok();
    assert_eq!(read(), root);
}
