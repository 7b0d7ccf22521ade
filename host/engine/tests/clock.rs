//! A clock that jumps forward destroys nothing, until the new time has lasted or is confirmed.
#![allow(clippy::unwrap_used)]

use std::sync::Arc;
use std::time::Duration;

use weirgate_engine::{Engine, Options};
use weirgate_model::audit::Actor;
use weirgate_model::{Clock, ManualClock, Timestamp};

const DAY: u64 = 86_400;
const START: u64 = 1_700_000_000;

struct Site {
    folder: tempfile::TempDir,
    clock: Arc<ManualClock>,
    engine: Arc<Engine>,
}

async fn open(folder: &tempfile::TempDir, clock: &Arc<ManualClock>) -> Arc<Engine> {
    Engine::open(Options { clock: clock.clone(), ..Options::new(folder.path()) }).await.unwrap()
}

impl Site {
    /// With one entry in its audit log.
    async fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let clock = Arc::new(ManualClock::new(Timestamp::from_seconds(START)));
        let engine = open(&folder, &clock).await;
        let mut txn = engine.begin();
        txn.audit(Actor::default(), Some("a change".into())).await.unwrap();
        txn.commit().await.unwrap();
        engine.clock().keep_time().await.unwrap();
        Self { folder, clock, engine }
    }

    async fn restart_on_day(self, day: u64) -> Self {
        let Self { folder, clock, engine } = self;
        engine.close().await.unwrap();
        drop(engine);
        clock.jump_to(Timestamp::from_seconds(START + day * DAY));
        Self { engine: open(&folder, &clock).await, folder, clock }
    }

    async fn run_for_hours(&self, hours: u64) {
        for _ in 0..hours {
            self.engine.clock().keep_time().await.unwrap();
            self.clock.advance(Duration::from_secs(3600));
        }
        self.engine.clock().keep_time().await.unwrap();
    }

    async fn keeps_its_entry(&self) -> bool {
        self.engine.audit().forget_old_audit(400).await.unwrap();
        let entries = self.engine.begin().audit_entries(None, 10).await.unwrap();
        entries.iter().any(|entry| entry.changes == ["a change"])
    }
}

#[tokio::test]
async fn a_clock_that_was_once_wrong_leaves_no_trace() {
    let site = Site::new().await.restart_on_day(730).await;
    site.run_for_hours(48).await;
    assert!(site.keeps_its_entry().await && site.engine.clock().clock_jump().is_some());
    let site = site.restart_on_day(2).await;
    site.run_for_hours(1).await;
    assert!(site.keeps_its_entry().await && site.engine.clock().trusted_now() == site.clock.now());
}

#[tokio::test]
async fn a_new_time_is_trusted_once_it_has_lasted_three_days_across_restarts() {
    let site = Site::new().await.restart_on_day(730).await;
    site.run_for_hours(48).await;
    let site = site.restart_on_day(732).await;
    site.run_for_hours(23).await;
    assert!(site.keeps_its_entry().await);
    site.run_for_hours(1).await;
    assert!(!site.keeps_its_entry().await);
}

#[tokio::test]
async fn a_second_jump_starts_the_wait_afresh() {
    let site = Site::new().await;
    for day in [500, 900] {
        site.clock.jump_to(Timestamp::from_seconds(START + day * DAY));
        site.run_for_hours(71).await;
        assert!(site.keeps_its_entry().await);
    }
}

#[tokio::test]
async fn a_confirmed_time_is_trusted_at_once_and_after_a_restart() {
    let site = Site::new().await.restart_on_day(730).await;
    let mut txn = site.engine.begin();
    txn.confirm_clock().await.unwrap();
    txn.commit().await.unwrap();
    site.engine.clock().keep_time().await.unwrap();
    assert_eq!(site.engine.clock().clock_jump(), None);
    assert!(!site.restart_on_day(730).await.keeps_its_entry().await);
}
