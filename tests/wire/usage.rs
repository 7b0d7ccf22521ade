//! What the usage objects add up to.

use std::collections::BTreeMap;

use crate::harness::{Client, Customer, KIB, Request, Server, data, wait_for};

/// put, get, list, other, uploaded, downloaded.
pub type Totals = [u64; 6];

fn objects(root: &Client) -> BTreeMap<String, serde_json::Value> {
    let list = root.get("/?ostor-usage").ok().json();
    let names = list["items"].as_array().unwrap().iter().map(|name| name.as_str().unwrap());
    names.map(|name| (name.into(), root.get(&format!("/?ostor-usage&obj={name}")).ok().json())).collect()
}

/// A user's totals by bucket, once the period of the requests so far has ended.
pub fn totals(server: &Server, user: &Customer) -> BTreeMap<String, Totals> {
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    let ends_later = |object: &serde_json::Value| {
        object["start_ts"].as_u64().unwrap() + object["period"].as_u64().unwrap() > now
    };
    // The polling is itself metered, so a later object is sure to come.
    let objects = wait_for("the period to end", || {
        Some(objects(&server.root())).filter(|all| all.values().any(ends_later))
    });
    let mut totals = BTreeMap::<String, Totals>::new();
    for item in objects
        .values()
        .flat_map(|object| object["items"].as_array().unwrap())
        .filter(|item| item["key"]["user_id"] == *user.id)
    {
        let sums = totals.entry(item["key"]["bucket"].as_str().unwrap().into()).or_default();
        for (sum, counter) in sums.iter_mut().zip([
            "ops/put",
            "ops/get",
            "ops/list",
            "ops/other",
            "net_io/uploaded",
            "net_io/downloaded",
        ]) {
            *sum += item.pointer(&format!("/counters/{counter}")).unwrap().as_u64().unwrap();
        }
    }
    totals
}

fn downloaded(request: Request) -> u64 {
    request.send().body.len() as u64
}

#[test]
fn the_objects_add_up_to_exactly_what_was_done_across_a_restart() {
    let mut server = Server::with(&["--usage-period", "1"]);
    let customer = server.customer("customer");
    let stranger = server.customer("stranger");
    let mut in_bucket = 0;
    let mut outside = 0;
    for round in 0..2 {
        for key in 0..10 {
            customer.put(&format!("/customer/{key}")).body(data(key, 1000)).ok();
            customer.get(&format!("/customer/{key}")).ok();
        }
        customer.put("/customer/chunked").body(data(1, 300 * KIB)).chunked(8 * KIB, true, None).ok();
        customer.get("/customer/chunked").header("range", "bytes=0-99").ok();
        customer.head("/customer/chunked").ok();
        customer.delete("/customer/0").ok();
        in_bucket += downloaded(customer.get("/customer/absent")) + downloaded(customer.get("/customer"));
        outside += downloaded(customer.get("/")) + downloaded(customer.get("/absent/key"));
        stranger.get("/customer/1").fails(403, "AccessDenied");
        server.anonymous().get("/customer/1").fails(403, "AccessDenied");
        customer
            .with_keys(&customer.access_key, "wrong")
            .get("/customer/1")
            .fails(403, "SignatureDoesNotMatch");
        if round == 0 {
            server.restart();
        }
    }
    let expected = [
        (String::new(), [0, 2, 2, 0, 0, outside]),
        (
            "customer".into(),
            [1 + 2 * 11, 2 * 13, 2, 2, 2 * (10_000 + 300 * 1024), 2 * (10_000 + 100) + in_bucket],
        ),
    ];
    assert_eq!(totals(&server, &customer), expected.into());
    assert_eq!(totals(&server, &stranger), [("stranger".into(), [1, 0, 0, 0, 0, 0])].into());

    let before = objects(&server.root());
    customer.get("/customer/1").ok();
    server.restart();
    let after = objects(&server.root());
    assert!(before.iter().all(|(name, object)| after[name] == *object), "an object never changes");
}

#[test]
fn a_throttled_request_is_not_billed_and_a_cut_download_only_for_what_moved() {
    let server = Server::with(&["--usage-period", "1"]);
    let customer = server.customer("customer");
    customer.put("/customer/key").body(data(1, 1024 * KIB)).ok();
    customer.set_limits("ops&default=1");
    customer.set_limits("bandwidth&out=64");
    let mut download = customer.connect();
    download.write(&customer.get("/customer/key").head_bytes()).unwrap();
    assert_eq!(download.read_head().unwrap().status, 200);
    drop(download);
    customer.get("/customer/key").fails(503, "SlowDown");

    let counted = || Some(totals(&server, &customer)["customer"]).filter(|totals| totals[1] > 0);
    let [puts, gets, .., bytes_out] = wait_for("the download to end", counted);
    assert_eq!((puts, gets), (2, 1));
    assert!((1..256 * 1024).contains(&bytes_out), "{bytes_out}");
}
