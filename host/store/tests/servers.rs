//! The conformance suites, on PostgreSQL and on an S3 server. `.ci/servers` starts those and runs this.
#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

mod conformance;

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use conformance::blobs::{GRACE, Installation};
use weirgate_model::Secret;
use weirgate_model::bounds::UNKNOWN_DATA_DAYS;
use weirgate_store::{Commit, Database, Error, PostgresUrl, S3Store};

async fn on_metadata(name: &str, case: impl AsyncFnOnce([Database; 2])) {
    let server = std::env::var("WEIRGATE_TEST_POSTGRES").expect("WEIRGATE_TEST_POSTGRES names a server");
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_nanos();
    let url =
        PostgresUrl::parse(&format!("{server}&schema={name:.30}_{now}"), None, |_| unreachable!()).unwrap();
    let (one, other) = tokio::join!(Database::postgres(&url), Database::postgres(&url));
    case([one.unwrap(), other.unwrap()]).await;
}

/// The server in `WEIRGATE_TEST_S3`, which is `http://KEY:SECRET@HOST:PORT/BUCKET`.
fn blob_store(prefix: &str) -> Option<S3Store> {
    let url: url::Url = std::env::var("WEIRGATE_TEST_S3").expect("WEIRGATE_TEST_S3").parse().unwrap();
    Some(S3Store {
        location: format!("s3:/{}/{prefix}", url.path()).parse().unwrap(),
        endpoint: url.origin().ascii_serialization().parse().unwrap(),
        region: "us-east-1".into(),
        access_key: url.username().into(),
        secret_key: Secret::new(url.password().unwrap()),
        grace: GRACE,
        probe: None,
    })
}

#[tokio::test]
async fn unknown_chunks_stay_for_their_days_and_an_upload_that_stalled_for_longer_cannot_commit() {
    let at = Installation::new().await;
    let other = at.reopened().await;
    let slow = at.stage(9).await;
    let stalled = at.stage(5 << 20).await;
    let kept = Duration::from_secs(UNKNOWN_DATA_DAYS * 86_400);
    let lost = stalled.id();
    // The days count from the first sweep, however old the chunks are by then.
    at.clock.advance(2 * kept);
    other.sweep().await.unwrap();
    at.clock.advance(kept - Duration::from_secs(1));
    other.sweep().await.unwrap();
    assert!(at.holds(lost, 0..5 << 20).await);
    let id = at.commit(slow).await.unwrap();

    at.clock.advance(Duration::from_secs(1));
    other.sweep().await.unwrap();
    assert!(!at.holds(lost, 0..1).await && !at.holds(lost, 4 << 20..5 << 20).await);
    assert!(matches!(at.commit(stalled).await, Err(Error::Conflict)));
    assert!(at.holds(id, 0..9).await);
}

#[tokio::test]
async fn what_another_gateway_deleted_can_be_opened_within_the_grace_and_with_no_metadata() {
    let at = Installation::new().await;
    let other = at.reopened().await;
    let id = at.put(9).await;
    at.outwait_grace();
    other.delete(&[id], Commit::default()).await.unwrap();
    at.clock.advance(GRACE - Duration::from_secs(1));
    other.compact().await.unwrap();
    other.sweep().await.unwrap();
    at.database.metadata.close().await;
    assert!(at.holds(id, 0..9).await);
}
