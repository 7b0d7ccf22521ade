//! A disk that is full or fails for a while, under a gateway that keeps running.

use std::sync::Arc;

use rand::SeedableRng;
use rand::rngs::SmallRng;
use weirgate_engine::{Error, Result};
use weirgate_model::{ManualClock, Timestamp};

use crate::disk::{Call, SimulatedDisk};
use crate::gateway::{Chore, Gateway};
use crate::model::{Action, Admin, Model, Operation, User};
use crate::workload;

const SMALL: usize = 20_000;
const LARGE: usize = 200_000;
const WRITES: &[Call] = &[Call::Write, Call::Change, Call::Sync];

struct Bench {
    disk: SimulatedDisk,
    gateway: Gateway,
    model: Model,
    rng: SmallRng,
}

async fn start(disk: &SimulatedDisk) -> Gateway {
    Gateway::start(disk, Arc::new(ManualClock::new(Timestamp::from_seconds(1_700_000_000)))).await.unwrap()
}

fn save_user(key: &str) -> Operation {
    Operation::Admin(Admin::SaveUser("ann".into(), User { quota: None, key: key.into() }))
}

impl Bench {
    async fn new(seed: u64) -> Self {
        let disk = SimulatedDisk::new(seed, 8 << 20);
        let rng = SmallRng::seed_from_u64(seed);
        let mut bench = Self { gateway: start(&disk).await, disk, model: Model::default(), rng };
        bench.run(save_user("FIRSTKEY")).await.unwrap();
        bench.run(Operation::CreateBucket { bucket: "bucket".into(), owner: "ann".into() }).await.unwrap();
        bench
    }

    async fn run(&mut self, operation: Operation) -> Result<()> {
        self.gateway.run(&operation).await.map(|()| self.model.apply(&operation))
    }

    async fn act(&mut self, key: usize, action: Action) -> Result<()> {
        self.run(Operation::Object { bucket: "bucket".into(), key: key.to_string(), action }).await
    }

    async fn put(&mut self, key: usize, length: usize) -> Result<()> {
        let data = workload::data(&mut self.rng, length);
        self.act(key, Action::Put { data, encrypted: false }).await
    }

    /// Uploads until one is refused, lets another program take the rest, and answers how many fitted.
    async fn fill(&mut self, length: usize) -> usize {
        let mut count = 0;
        while self
            .put(count, length)
            .await
            .inspect_err(|error| assert!(matches!(error, Error::DiskFull)))
            .is_ok()
        {
            count += 1;
        }
        self.gateway.run_chores().await.unwrap();
        self.disk.crowd(0);
        count
    }

    async fn restart(&mut self) {
        self.disk.cut_power();
        self.gateway = start(&self.disk).await;
    }

    async fn assert_whole(&self) {
        assert_eq!(self.gateway.survey().await.unwrap().model, self.model);
    }

    async fn assert_whole_and_tidy_after_a_power_cut(&mut self) {
        self.restart().await;
        let survey = self.gateway.survey().await.unwrap();
        assert_eq!(survey.model, self.model);
        self.gateway.assert_tidy(&survey, &self.disk).await.unwrap();
    }
}

#[tokio::test]
async fn on_a_full_disk_reads_go_on_and_deletes_make_room_for_uploads() {
    for (length, restarts) in [(SMALL, false), (LARGE, false), (SMALL, true)] {
        let mut bench = Bench::new(0).await;
        let count = bench.fill(length).await;
        assert!(count * length > 6 << 20, "{count} objects fitted");
        if restarts {
            bench.restart().await;
        }
        for length in [SMALL, LARGE] {
            assert!(matches!(bench.put(count, length).await, Err(Error::DiskFull)));
        }
        bench.assert_whole().await;
        bench.gateway.bill().await.unwrap();
        // Two thirds of each pack stay, so it frees nothing until they have been moved.
        for key in (0..count).step_by(3) {
            bench.act(key, Action::Delete).await.unwrap();
        }
        for chore in [Chore::FreeSpace, Chore::Garbage, Chore::FreeSpace] {
            bench.gateway.run_chore(chore).await.unwrap();
        }
        for key in count..count + count / 5 {
            bench.put(key, length).await.unwrap();
        }
        bench.assert_whole_and_tidy_after_a_power_cut().await;
    }
}

#[tokio::test]
async fn a_full_disk_gets_back_the_dead_bytes_of_the_open_pack() {
    let mut bench = Bench::new(0).await;
    for key in 0..30 {
        bench.put(key, SMALL).await.unwrap();
    }
    bench.disk.crowd(0);
    for key in 1..30 {
        bench.act(key, Action::Delete).await.unwrap();
    }
    for chore in [Chore::FreeSpace, Chore::Garbage, Chore::FreeSpace] {
        bench.gateway.run_chore(chore).await.unwrap();
    }
    bench.put(1, LARGE).await.unwrap();
    bench.assert_whole_and_tidy_after_a_power_cut().await;
}

#[tokio::test]
async fn metadata_that_outgrows_the_reserve_is_refused_until_there_is_room() {
    let mut bench = Bench::new(0).await;
    let plugin = Operation::Admin(Admin::InstallPlugin(workload::data(&mut bench.rng, 1_500_000)));
    bench.disk.crowd(0);
    assert!(matches!(bench.run(plugin.clone()).await, Err(Error::DiskFull)));
    bench.assert_whole().await;
    bench.disk.uncrowd();
    bench.run(save_user("SECONDKEY")).await.unwrap();
    bench.assert_whole().await;
    bench.run(plugin).await.unwrap();
    bench.assert_whole_and_tidy_after_a_power_cut().await;
}

#[tokio::test]
async fn while_writes_fail_reads_go_on_and_afterwards_no_restart_is_needed() {
    for kinds in [WRITES, &[Call::Sync]] {
        let mut bench = Bench::new(0).await;
        bench.put(0, SMALL).await.unwrap();
        bench.put(1, LARGE).await.unwrap();
        // So that no cache has the answers.
        bench.restart().await;
        bench.disk.fail(kinds, 0..u64::MAX);
        for _ in 0..3 {
            assert!(matches!(bench.run(save_user("SECONDKEY")).await, Err(Error::Storage(_))));
            assert!(matches!(bench.act(0, Action::Delete).await, Err(Error::Storage(_))));
            assert!(matches!(bench.put(0, LARGE).await, Err(Error::Storage(_))));
            assert!(matches!(bench.put(1, SMALL).await, Err(Error::Storage(_))));
            assert!(bench.gateway.bill().await.is_err());
            bench.assert_whole().await;
        }
        bench.disk.repair();
        bench.put(2, SMALL).await.unwrap();
        bench.assert_whole().await;
        assert_eq!(bench.gateway.billed_requests().await.unwrap(), 3);
        bench.assert_whole_and_tidy_after_a_power_cut().await;
    }
}

#[tokio::test]
async fn after_reads_have_failed_no_restart_is_needed() {
    let mut bench = Bench::new(0).await;
    bench
        .run(Operation::Admin(Admin::InstallPlugin(workload::data(&mut bench.rng.clone(), LARGE))))
        .await
        .unwrap();
    bench.gateway.engine.close().await.unwrap();
    bench.restart().await;
    bench.disk.fail(&[Call::Read], 0..u64::MAX);
    for _ in 0..3 {
        assert!(matches!(bench.gateway.survey().await, Err(Error::Storage(_))));
        assert!(matches!(bench.run(save_user("SECONDKEY")).await, Err(Error::Storage(_))));
    }
    bench.disk.repair();
    bench.assert_whole().await;
    bench.put(0, SMALL).await.unwrap();
    bench.assert_whole_and_tidy_after_a_power_cut().await;
}

#[tokio::test]
async fn a_blob_outlives_a_commit_that_failed_and_may_yet_stand() {
    for length in [SMALL, LARGE] {
        let mut stood = 0;
        // Whichever sync is the first to fail.
        for seed in 0..60 {
            let mut bench = Bench::new(seed).await;
            let action = Action::Put { data: workload::data(&mut bench.rng, length), encrypted: false };
            let put = Operation::Object { bucket: "bucket".into(), key: "doubtful".into(), action };
            bench.put(0, length).await.unwrap();
            bench.act(0, Action::Delete).await.unwrap();
            bench.gateway.run_chores().await.unwrap();
            bench.disk.fail(&[Call::Sync], 1 + seed % 3..u64::MAX);
            if bench.run(put.clone()).await.is_ok() {
                continue;
            }
            // This closes the pack, in which nothing seems to be alive.
            bench.put(1, SMALL).await.unwrap_err();
            bench.gateway.run_chore(Chore::Garbage).await.ok();
            bench.disk.kill();
            bench.gateway = start(&bench.disk).await;
            if bench.gateway.survey().await.unwrap().model != bench.model {
                bench.model.apply(&put);
                stood += 1;
            }
            bench.assert_whole_and_tidy_after_a_power_cut().await;
        }
        assert!(stood > 0, "no failed commit of {length} bytes stood, so nothing was shown");
    }
}
