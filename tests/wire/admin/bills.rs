//! The three dialects against one plain model.

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use serde_json::Value;

use crate::harness::{Customer, Server, data};
use crate::usage::totals;

/// Requests, those of them that succeeded, bytes in and bytes out.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
struct Sums([u64; 4]);

impl Sums {
    fn add(&mut self, more: [u64; 4]) {
        self.0 = std::array::from_fn(|index| self.0[index] + more[index]);
    }
}

fn ceph(server: &Server, user: &Customer) -> Sums {
    let usage = server.root().get(&format!("/admin/usage?uid={}", user.id)).ok().json();
    Sums(
        ["ops", "successful_ops", "bytes_received", "bytes_sent"]
            .map(|name| usage["summary"][0]["total"][name].as_u64().unwrap_or(0)),
    )
}

fn riak(server: &Server, user: &Customer) -> Sums {
    let mut earlier = server.root().get("");
    earlier.time -= std::time::Duration::from_secs(7200);
    let report =
        server.root().get(&format!("/riak-cs/usage/{}?a&e={}", user.access_key, earlier.stamp())).ok().json();
    let samples = report["Access"]["Nodes"][0]["Samples"].as_array().unwrap();
    let mut sums = Sums::default();
    for (name, value) in samples
        .iter()
        .flat_map(|sample| sample.as_object().unwrap().values())
        .filter_map(Value::as_object)
        .flatten()
    {
        let fits =
            [name.ends_with("Count"), name == "Count", name.ends_with("BytesIn"), name.contains("BytesOut")];
        sums.add(fits.map(|fits| if fits { value.as_u64().unwrap() } else { 0 }));
    }
    sums
}

#[test]
fn every_dialect_reports_the_models_totals_after_random_traffic() {
    let mut server = Server::with(&["--usage-period", "1"]);
    let names = ["first", "second", "third"];
    let users = names.map(|name| server.customer(name));
    let open = r#"{"Statement":{"Effect":"Allow","Principal":"*","Action":"s3:*","Resource":"arn:aws:s3:::third*"}}"#;
    users[2].put("/third?policy").body(open).ok();
    // Each has made a bucket. Denied requests are in the dialects that count errors, and not in ostor.
    let mut billed = [Sums([1, 1, 0, 0]); 3];
    let mut denied = [Sums::default(); 3];
    billed[2].add([1, 1, open.len() as u64, 0]);

    let mut rng = SmallRng::seed_from_u64(7);
    for step in 0..600 {
        let caller = rng.random_range(0..4);
        let owner = rng.random_range(0..4);
        let client = users.get(caller).map_or_else(|| server.anonymous(), |user| (**user).clone());
        let bucket = format!("/{}", names.get(owner).unwrap_or(&"absent"));
        let key = format!("{bucket}/{}", rng.random_range(0..4));
        let request = match rng.random_range(0..7) {
            0 | 1 => client.put(&key).body(data(step, rng.random_range(0..200_000))),
            2 => client.get(&key),
            3 => client.get(&key).header("range", "bytes=10-999"),
            4 => client.head(&key),
            5 => client.get(&bucket),
            _ => client.delete(&key),
        };
        let reply = request.send();
        let is_allowed = owner == 2 || (owner == caller && owner < 3);
        assert_eq!(reply.status == 403, !is_allowed && owner < 3, "{reply:?}");
        let read = if is_allowed { request.body.len() } else { 0 };
        let sums = [1, (reply.status < 400).into(), read as u64, reply.body.len() as u64];
        let book = if reply.status == 403 { &mut denied } else { &mut billed };
        book.get_mut(if is_allowed { owner } else { caller }).into_iter().for_each(|payer| payer.add(sums));
        if step == 300 {
            server.restart();
        }
    }

    for ((user, billed), mut all) in users.iter().zip(billed).zip(denied) {
        all.add(billed.0);
        assert_eq!((ceph(&server, user), riak(&server, user)), (all, all));
        let mut ostor = Sums([0, billed.0[1], 0, 0]);
        totals(&server, user).values().for_each(|row| ostor.add([row[..4].iter().sum(), 0, row[4], row[5]]));
        assert_eq!(ostor, billed);
    }
}

#[test]
fn kill_9_loses_no_count_that_is_older_than_a_flush() {
    let mut server = Server::start();
    let customer = server.customer("customer");
    let written = || std::fs::metadata(server.data_dir().join("metadata.redb")).unwrap().modified().unwrap();
    // Reads write nothing themselves, so each later write to the store is a flush. One may already
    // have been under way, and so two are awaited, with a request of the root's to flush.
    (0..20).for_each(|_| drop(customer.head("/customer").ok()));
    for _ in 0..2 {
        std::thread::sleep(std::time::Duration::from_millis(250));
        let before = written();
        server.root().get("/").ok();
        crate::harness::wait_until("a flush", || written() != before);
    }
    server.kill();
    server.launch();
    assert_eq!(ceph(&server, &customer), Sums([21, 21, 0, 0]));
}
