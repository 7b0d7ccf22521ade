//! The plugins in `plugins/examples`.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::json;
use weirgate_builtins::for_tests::INVOICE;

use super::authors::build_with_installed_tools;
use super::commands::weirgate;
use super::support::{PLUGINS, customer, patch, refused, succeeds, wait_for_queue};
use super::upstream::Upstream;
use crate::harness::{MIB, Server};

const OBJECTS: &str = "objects:read,objects:write,objects:delete,trigger:event";

fn example(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../plugins/examples").join(name)
}

fn install_example(server: &Server, name: &str, grant: &str) {
    let source = example(name);
    let folder = server.folder.path().join(name);
    fs::create_dir(&folder).unwrap();
    for file in source.read_dir().unwrap().flatten().filter(|entry| entry.path().is_file()) {
        fs::copy(file.path(), folder.join(file.file_name())).unwrap();
    }
    let component = build_with_installed_tools(server, &folder);
    succeeds(weirgate(server, &format!("plugin install --allow {grant}")).arg(component));
}

#[test]
fn a_customer_reads_their_own_invoice_and_no_one_elses() {
    let server = Server::start();
    let [app, bot] = ["app@example.com", "bot@example.com"].map(|email| customer(&server, email).client);
    server.root().post(&format!("{PLUGINS}?allow=users:read,usage:read")).body(INVOICE).ok();
    let prices = json!({ "currency": "EUR", "storage-gib-month": "0", "download-gib": "1024", "thousand-requests": "10" });
    patch(&server, "invoice", "config", prices).ok();
    app.put("/apps-bucket").ok();
    app.put("/apps-bucket/a").body(vec![0; MIB]).ok();
    app.get("/apps-bucket/a").ok();
    app.get("/apps-bucket/a").ok();

    let invoice = app.get("/?invoice").ok().json();
    assert_eq!(
        invoice["lines"][1],
        json!({ "item": "download", "quantity": 2 * MIB, "unit": "bytes", "cents": 200 })
    );
    assert_eq!((&invoice["lines"][2]["quantity"], &invoice["total_cents"]), (&json!(4), &json!(204)));
    bot.get("/?invoice&email=app@example.com").fails(403, "AccessDenied");

    let past = "/?invoice&email=app@example.com&month=2020-01";
    app.post(past).fails(403, "AccessDenied");
    assert_eq!(server.root().post(past).ok().json()["total_cents"], 0);
    server.root().post(past).fails(409, "InvoiceExists");
}

#[test]
#[ignore = "needs Python; .ci/plugins runs it"]
fn a_customer_rotates_their_own_key() {
    let server = Server::start();
    install_example(&server, "rotate-key", "users:read,keys:write,secrets:read");
    let old = customer(&server, "app@example.com").client;
    server.anonymous().post("/?rotate-key").fails(403, "AccessDenied");

    let issued = old.post("/?rotate-key").ok().json();
    let new = old.with_keys(issued["access_key"].as_str().unwrap(), issued["secret_key"].as_str().unwrap());
    old.post("/?rotate-key").fails(409, "SecondKeyExists");
    assert_eq!(new.delete("/?rotate-key").ok().json(), json!({ "revoked": [old.access_key] }));
    old.get("/").fails(403, "InvalidAccessKeyId");
    new.get("/").ok();
}

#[test]
#[ignore = "needs Node; .ci/plugins runs it"]
fn a_plan_sets_limits_and_quota_in_one_call() {
    let server = Server::start();
    install_example(&server, "plans", "users:read,limits:write,quotas:write");
    let root = server.root();
    customer(&server, "app@example.com");
    let gold = json!({ "requests_per_second": 100, "download_mib_per_second": 50, "storage_gib": 500 });
    let free = json!({ "requests_per_second": 0, "download_mib_per_second": 0, "storage_gib": 0 });
    root.put("/?plans&name=gold").body(format!("\u{feff}{gold}\r\n")).ok();
    root.put("/?plans&name=free").body(free.to_string()).ok();
    assert_eq!(root.get("/?plans").ok().json(), json!({ "gold": gold, "free": free }));

    for (plan, expected) in [("gold", ["100.00", "51200.00", "500"]), ("free", ["0", "0", "0"])] {
        root.post(&format!("/?plans&name={plan}&email=app@example.com")).ok();
        let [limits, quota] = ["limits", "quotas"]
            .map(|api| root.get(&format!("/?ostor-{api}&emailAddress=app@example.com")).ok().json());
        assert_eq!([&limits["ops:put"], &limits["bandwidth:out"], &quota["size"]], expected);
    }

    root.post("/?plans&name=gold&email=bot@example.com").fails(404, "NoSuchUser");
    assert!(
        root.put("/?plans&name=odd")
            .body(r#"{"requests_per_second": -1}"#)
            .fails(400, "InvalidPlan")
            .contains("requests_per_second")
    );
    root.delete("/?plans&name=gold").ok();
    root.post("/?plans&name=gold&email=app@example.com").fails(404, "NoSuchPlan");
}

#[test]
#[ignore = "builds an image decoder; .ci/plugins runs it"]
fn a_thumbnail_follows_its_picture() {
    let (server, root) = Server::with_bucket();
    let component = build_with_installed_tools(&server, &example("thumbnails"));
    succeeds(weirgate(&server, &format!("plugin install --allow {OBJECTS}")).arg(component));
    succeeds(&mut weirgate(&server, "plugin config thumbnails bucket=bucket pixels=64"));
    let (app, picture) = (server.customer("photos"), include_bytes!("../../../docs/console.png"));
    app.put("/photos/console").body(picture).ok();
    app.put("/photos/notes.png").body("no picture").ok();
    app.put("/photos/torn").body(&picture[..200]).ok();
    wait_for_queue(&server, "thumbnails", [0, 0, 1]);
    assert_eq!(root.get("/bucket").ok().all("Key"), ["photos/console"]);
    let thumbnail = root.get("/bucket/photos/console").ok().body;
    let frame = thumbnail.windows(2).position(|marker| marker == [0xff, 0xc0]).unwrap();
    assert_eq!(thumbnail[frame + 6].max(thumbnail[frame + 8]), 64);

    app.delete("/photos/console").ok();
    wait_for_queue(&server, "thumbnails", [0, 0, 1]);
    assert!(root.get("/bucket").ok().all("Key").is_empty());
}

#[test]
#[ignore = "needs Python; .ci/plugins runs it"]
fn the_scanner_quarantines_what_the_service_calls_infected() {
    let ((server, root), service) = (Server::with_bucket(), Upstream::start());
    install_example(&server, "scanner", &format!("{OBJECTS},http:$url"));
    patch(&server, "scanner", "config", json!({ "url": service.url(), "quarantine": "bucket" })).ok();
    let app = server.customer("photos");
    for (key, answers) in [("good", &["down", "false"][..]), ("bad", &["true"])] {
        app.put(&format!("/photos/{key}")).body(key).ok();
        for answer in answers {
            let call = service.next();
            assert_eq!(call.body, key.as_bytes());
            call.answer(
                if *answer == "down" { "503 Busy" } else { "200 OK" },
                &format!("{{\"infected\": {answer}}}"),
            );
        }
        wait_for_queue(&server, "scanner", [0; 3]);
    }
    assert_eq!(app.get("/photos").ok().all("Key"), ["good"]);
    assert_eq!(app.get("/photos/good?tagging").ok().all("Value"), ["clean"]);
    assert_eq!(root.get("/bucket/photos/bad").ok().text(), "bad");
}

#[test]
#[ignore = "needs Node; .ci/plugins runs it"]
fn a_reseller_can_grant_no_more_than_the_cap() {
    let server = Server::start();
    install_example(&server, "reseller-cap", "trigger:policy");
    patch(&server, "reseller-cap", "config", json!({ "max-quota": "10GB" })).ok();
    let reseller = server.customer("reseller");
    let make = json!({ "reseller": true }).to_string();
    server.root().request("PATCH", &format!("/_weirgate/users/{}", reseller.id)).body(make).ok();
    reseller.post("/_weirgate/users").body(json!({ "id": "bakery" }).to_string()).ok();
    let set = |by: &crate::harness::Client, gigabytes: u64| {
        by.request("PATCH", "/_weirgate/quotas/bakery")
            .body(json!({ "max_bytes": gigabytes * 1_000_000_000 }).to_string())
    };
    set(&reseller, 10).ok();
    assert!(refused(&set(&reseller, 11), 403).contains("at most 10000000000 bytes"));
    refused(&reseller.delete("/_weirgate/quotas/bakery"), 403);
    set(&server.root(), 11).ok();
}
