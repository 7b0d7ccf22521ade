//! `weirgate usage` over a history that a clock under the test's control has made.

use std::sync::Arc;
use std::time::Duration;

use weirgate_engine::{Condition, Engine, Options, Plan};
use weirgate_model::usage::{Charge, Counters, Outcome};
use weirgate_model::{Attributes, BucketAddress, ManualClock, ObjectKey, Operation, Timestamp, User, UserId};

use crate::harness::Server;

/// More than a page of them.
const IDLE_USERS: usize = 1200;

/// From 30 January to 2 March 2024, `busy` keeps 1,000 bytes and fetches 10 in every hour.
async fn live_through_february(server: &Server) {
    let clock = Arc::new(ManualClock::new(Timestamp::parse("2024-01-30T00:00:00Z").unwrap()));
    let options = Options { clock: clock.clone(), ..Options::new(server.data_dir()) };
    let engine = Engine::open(options).await.unwrap();
    let busy = UserId::new("busy").unwrap();
    let mut txn = engine.begin();
    for id in
        (0..IDLE_USERS).map(|number| UserId::new(&format!("idle-{number}")).unwrap()).chain([busy.clone()])
    {
        txn.create_user(User::new(id, engine.now())).await.unwrap();
    }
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

    let read = Charge {
        payer: weirgate_model::InnerId::new(&busy, 0),
        bucket: None,
        operation: Operation::GetObject,
        outcome: Outcome::Success,
    };
    for _day in 0..33 {
        engine.usage().sample_storage().await.unwrap();
        for _hour in 0..24 {
            engine.usage().record_usage(read.clone(), Counters { requests: 1, bytes_in: 0, bytes_out: 10 });
            clock.advance(Duration::from_secs(3600));
        }
    }
    engine.close().await.unwrap();
}

#[test]
fn each_hour_and_each_day_is_billed_in_its_own_month() {
    let mut server = Server::unstarted(&["--usage-retention", "0"]);
    tokio::runtime::Runtime::new().unwrap().block_on(live_through_february(&server));
    server.launch();
    for (span, days) in [
        ("--month 2024-01", 2),
        ("--month 2024-02", 29),
        ("--month 2024-03", 2),
        ("--from 2024-02-29 --to 2024-03-01", 2),
    ] {
        let mut command = server.command();
        command.args(["usage", "--csv", "--data-dir"]).arg(server.data_dir()).args(span.split(' '));
        let csv = String::from_utf8(command.output().unwrap().stdout).unwrap();
        let requests = 24 * days;
        let bytes_out = 240 * days;
        let byte_days = 1000 * days;
        let expected = format!("busy,,,false,{requests},{requests},0,0,0,0,0,0,{bytes_out},{byte_days},1000");
        assert_eq!(csv.lines().nth(1), Some(&*expected), "{span}");
        assert_eq!(csv.lines().count(), 2 + IDLE_USERS, "{span}");
    }
}

#[test]
fn a_deleted_user_whom_only_the_samples_remember_is_still_billed() {
    let mut server = Server::unstarted(&["--usage-retention", "0"]);
    tokio::runtime::Runtime::new().unwrap().block_on(live_through_february(&server));
    server.launch();
    let root = server.root();
    root.delete("/admin/usage?uid=busy").ok();
    root.delete("/admin/user?uid=busy&purge-data=true").ok();
    for filter in ["user=busy", "after=busx"] {
        let span = "start=2024-02-01T00:00:00Z&end=2024-03-01T00:00:00Z";
        let bill = &root.get(&format!("/_weirgate/usage?{span}&{filter}")).v4().ok().json()["items"][0];
        assert!(bill["user"] == "busy" && bill["requests"] == 0 && bill["byte_days"] == 29_000, "{bill}");
    }
}
