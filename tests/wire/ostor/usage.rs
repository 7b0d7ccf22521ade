use serde_json::{Value, json};
use weirgate_model::Timestamp;

use crate::harness::{Server, wait_for};
use crate::plugins::support::customer;

fn list(server: &Server, query: &str) -> Value {
    server.root().get(&format!("/?ostor-usage&{query}")).ok().json()
}

fn names(list: &Value) -> Vec<String> {
    serde_json::from_value(list["items"].clone()).unwrap()
}

/// At least `count` objects, and a period so long that no more appear.
fn server_with_objects(count: usize) -> (Server, Vec<String>) {
    let mut server = Server::with(&["--usage-period", "1"]);
    wait_for("statistics objects", || (names(&list(&server, "")).len() >= count).then_some(()));
    server.arguments = ["--usage-period", "2678400"].map(String::from).into();
    server.restart();
    let stopped = std::time::SystemTime::now();
    wait_for("the last short period to end", || (stopped.elapsed().unwrap().as_secs() >= 1).then_some(()));
    let all = names(&list(&server, ""));
    (server, all)
}

#[test]
fn objects_have_the_guides_shape_and_count_each_class() {
    let server = Server::with(&["--usage-period", "1"]);
    let app = customer(&server, "app@example.com");
    app.client.put("/apps-bucket").ok();
    app.client.put("/apps-bucket/a").body([0; 100]).ok();
    app.client.get("/apps-bucket/a").ok();
    let listed = app.client.get("/apps-bucket").ok().body.len() as u64;
    app.client.delete("/apps-bucket/a").ok();

    let counters =
        ["/ops/put", "/ops/get", "/ops/list", "/ops/other", "/net_io/uploaded", "/net_io/downloaded"];
    let totals = wait_for("the last request's period to end", || {
        let mut totals = [0; 6];
        for name in names(&list(&server, "")) {
            let object = list(&server, &format!("obj={name}&limit=1"));
            let service = object["service_id"].as_str().unwrap();
            let items = object["items"].as_array().unwrap();
            let start = Timestamp::from_seconds(object["start_ts"].as_u64().unwrap());
            assert_eq!(name, format!("s3-usage-{service}-{start}-1"));
            assert_eq!([&object["fmt_version"], &object["period"], &object["nr_items"]], [1, 1, items.len()]);
            for item in items.iter().filter(|item| item["key"]["user_id"] == *app.id) {
                let epoch = item["key"]["epoch"].as_u64().unwrap();
                assert_eq!(
                    item["key"],
                    json!({ "bucket": "apps-bucket", "epoch": epoch, "user_id": app.id, "tag": "" })
                );
                for (total, counter) in totals.iter_mut().zip(counters) {
                    *total += item["counters"].pointer(counter).unwrap().as_u64().unwrap();
                }
            }
        }
        (totals[3] > 0).then_some(totals)
    });
    assert_eq!(totals, [2, 1, 1, 1, 100, 100 + listed]);
}

#[test]
fn the_list_is_truncated_exactly_when_more_follow() {
    let (server, all) = server_with_objects(3);
    let page = |names: &[String], truncated| json!({ "nr_items": names.len(), "truncated": truncated, "items": names });
    assert_eq!(list(&server, ""), page(&all, false));
    assert_eq!(list(&server, "limit=0"), page(&[], true));
    assert_eq!(list(&server, "limit=2&after="), page(&all[..2], true));
    assert_eq!(list(&server, &format!("limit={}", all.len())), page(&all, false));
    assert_eq!(list(&server, &format!("after={}&limit=1", all[0])), page(&all[1..2], true));
    assert_eq!(list(&server, &format!("after={}", all[all.len() - 1])), page(&[], false));
}

#[test]
fn bad_requests_name_their_fault() {
    let server = Server::start();
    for (method, query, status, code, named) in [
        ("GET", "limit=abc", 400, "InvalidArgument", "limit"),
        ("GET", "limit=-1", 400, "InvalidArgument", "limit"),
        ("GET", "after=yesterday", 400, "InvalidArgument", "after"),
        ("GET", "obj=yesterday", 404, "NoSuchReport", "yesterday"),
        ("DELETE", "", 400, "InvalidArgument", "obj"),
    ] {
        let message = server.root().request(method, &format!("/?ostor-usage&{query}")).fails(status, code);
        assert!(message.contains(named), "{method} {query}: {message}");
    }
}
