//! The figures and lists that the pages draw.

use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};
use weirgate_engine::{Condition, Engine, Options, Plan};
use weirgate_model::usage::{Charge, Counters, Outcome};
use weirgate_model::{Attributes, BucketAddress, Clock, ManualClock, ObjectKey, Operation, SystemClock};
use weirgate_model::{Timestamp, User, UserId};

use super::Session;
use crate::harness::Server;

const HOUR: u64 = 3600;
const DAY: u64 = 24 * HOUR;

/// From `start` to `end`, `busy` keeps 1,000 bytes, and each hour fetches 10 and is throttled twice.
async fn live(server: &Server, start: u64, end: u64) {
    let clock = Arc::new(ManualClock::new(Timestamp::from_seconds(start)));
    let options = Options { clock: clock.clone(), ..Options::new(server.data_dir()) };
    let engine = Engine::open(options).await.unwrap();
    let busy = UserId::new("busy").unwrap();
    let mut txn = engine.begin();
    txn.create_user(User::new(busy.clone(), engine.now())).await.unwrap();
    txn.commit().await.unwrap();
    let bucket =
        engine.buckets().draft_bucket(BucketAddress::parse("bucket").unwrap(), busy.clone()).await.unwrap();
    engine.buckets().create_bucket(&bucket).await.unwrap();
    let key = ObjectKey::new("key").unwrap();
    let condition = Condition::default();
    let mut writer = engine.objects().begin_object(&bucket, &key, Plan::default()).await.unwrap();
    writer.write(&[7; 1000]).await.unwrap();
    engine
        .objects()
        .put_object(&bucket, &key, writer.end(), Attributes::default(), &condition, Default::default())
        .await
        .unwrap();
    while engine.now().seconds() < end {
        engine.usage().sample_storage().await.unwrap();
        for (outcome, requests, bytes_out) in [(Outcome::Success, 1, 10), (Outcome::Throttled, 2, 0)] {
            let charge = Charge {
                payer: weirgate_model::InnerId::new(&busy, 0),
                bucket: None,
                operation: Operation::GetObject,
                outcome,
            };
            engine.usage().record_usage(charge, Counters { requests, bytes_in: 0, bytes_out });
        }
        clock.advance(Duration::from_secs(HOUR));
    }
    engine.close().await.unwrap();
}

#[test]
fn a_history_has_each_hour_in_its_own_step() {
    let mut server = Server::unstarted(&[]);
    let end = SystemClock.now().hour() * HOUR;
    let start = end - 12 * DAY;
    tokio::runtime::Runtime::new().unwrap().block_on(live(&server, start, end));
    server.launch();
    let root = Session::of(&server, &server.root());
    let time_of = |point: &Value| point["time"].as_u64().unwrap();
    for (span, step, steps) in [("day", HOUR, 24), ("week", 6 * HOUR, 28), ("month", DAY, 30)] {
        let history = root.get(&format!("users/busy/history?span={span}"));
        let traffic = history["traffic"].as_array().unwrap();
        let storage = history["storage"].as_array().unwrap();
        assert_eq!((&history["step_seconds"], traffic.len(), storage.len()), (&json!(step), steps, 30));
        assert!(time_of(&traffic[steps - 1]) + step > end);
        for point in traffic {
            let time = time_of(point);
            let hours = (time + step).min(end).saturating_sub(time.max(start)) / HOUR;
            let expected = json!({ "time": time, "requests": hours, "refused": 2 * hours, "bytes_in": 0, "bytes_out": 10 * hours });
            assert_eq!(*point, expected, "{span}");
        }
        for point in storage {
            assert_eq!(point["bytes"].as_u64(), (time_of(point) + DAY > start).then_some(1000), "{point}");
        }
    }
    assert_eq!(root.status("users/busy/history?span=year"), 400);
    assert_eq!(root.status("users/nobody/history"), 404);

    // A new user of the same id is not shown the old one's.
    server.root().delete("/admin/user?uid=busy&purge-data=true").ok();
    server.root().put("/admin/user?uid=busy&display-name=Other").ok();
    let history = root.get("users/busy/history?span=month");
    assert!(history["traffic"].as_array().unwrap().iter().all(|point| point["requests"] == 0), "{history}");
    assert!(history["storage"].as_array().unwrap()[..29].iter().all(|point| point["bytes"].is_null()));
}

#[test]
fn the_audit_log_reads_the_same_from_either_end() {
    let mut server = Server::start();
    assert_eq!(
        Session::of(&server, &server.root()).get("audit?newest-first"),
        json!({ "entries": [], "next": null })
    );
    // A restart leaves a wide gap in the ids.
    for _ in 0..2 {
        let root = Session::of(&server, &server.root());
        (0..6).for_each(|_| drop(root.send("POST", "users", json!({}))));
        server.restart();
    }
    let root = Session::of(&server, &server.root());
    let mut expected = root.get("audit")["entries"].as_array().unwrap().clone();
    expected.reverse();
    assert_eq!((expected.len(), &expected[0]["access_key"]), (12, &json!(server.root().access_key)));
    for limit in [1, 5, 6, 11, 12, 13] {
        let mut after = String::new();
        let mut pages = Vec::new();
        for _ in 0..20 {
            let page = root.get(&format!("audit?newest-first&limit={limit}{after}"));
            pages.push(page["entries"].as_array().unwrap().clone());
            let Some(next) = page["next"].as_u64() else { break };
            after = format!("&after={next}");
        }
        assert_eq!(pages, Vec::from_iter(expected.chunks(limit)), "{limit}");
    }
}
