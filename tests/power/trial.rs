//! One seed's story: a gateway starts, works and is cut off, several times over on one disk.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use weirgate_engine::{Error, Result};
use weirgate_model::{ManualClock, Timestamp};

use crate::disk::{Call, Paths, SimulatedDisk};
use crate::gateway::{Chore, Gateway};
use crate::model::{Model, Operation};
use crate::workload;

const LIVES: usize = 2;
const ROUNDS: usize = 16;

pub struct Trial {
    rng: SmallRng,
    disk: SimulatedDisk,
    clock: Arc<ManualClock>,
    /// The disk is small, and others fill it.
    cramped: bool,
    /// With all that was acknowledged.
    model: Model,
    /// What a restart may show in its place, because of operations that failed since.
    alternatives: Vec<Model>,
    /// From the requests whose counts are durable, to all that were counted.
    billed: RangeInclusive<u64>,
    /// What has happened, to be told if it ends badly.
    pub story: Vec<String>,
    pub totals: Totals,
}

#[derive(Debug, Default, Clone, Copy)]
pub struct Totals {
    pub acknowledged: u64,
    pub failed: u64,
    pub cuts: u64,
    pub cuts_in_recovery: u64,
}

impl Trial {
    pub fn new(seed: u64, ignored_syncs: Paths) -> Self {
        let mut rng = SmallRng::seed_from_u64(seed);
        let cramped = rng.random_ratio(1, 4);
        let disk = SimulatedDisk::new(seed, if cramped { 3 << 20 } else { 64 << 20 });
        disk.ignore_syncs(ignored_syncs);
        let clock = Arc::new(ManualClock::new(Timestamp::from_seconds(1_700_000_000)));
        Self {
            rng,
            disk,
            clock,
            cramped,
            model: Model::default(),
            alternatives: Vec::new(),
            billed: 0..=0,
            story: Vec::new(),
            totals: Totals::default(),
        }
    }

    /// Panics if a promise is broken.
    pub async fn run(&mut self) {
        for _ in 0..LIVES {
            let tidy = self.rng.random_ratio(1, 3);
            let gateway = self.recover(tidy).await;
            self.work(&gateway).await;
            self.cut();
        }
        self.recover(true).await;
        self.disk.kill();
    }

    /// Starts a gateway, perhaps after others that were cut off as they started, and looks at what it has.
    async fn recover(&mut self, tidy: bool) -> Gateway {
        self.disk.uncrowd();
        while self.rng.random_ratio(1, 4) {
            self.disk.stop_after(self.rng.random_range(0..20));
            let started = async { Gateway::start(&self.disk, self.clock.clone()).await?.run_chores().await };
            let outcome = started.await;
            self.story.push(format!("a short life: {outcome:?}"));
            self.assert_excused(&outcome, self.disk.failures());
            self.totals.cuts_in_recovery += 1;
            self.cut();
        }
        let gateway = Gateway::start(&self.disk, self.clock.clone()).await.expect("the gateway starts");
        let survey = gateway.survey().await.expect("all that is stored can be read");
        if !self.alternatives.contains(&survey.model) {
            assert_eq!(survey.model, self.model, "what is stored, and what was acknowledged");
        }
        (self.model, self.alternatives) = (survey.model.clone(), Vec::new());
        if tidy {
            gateway.assert_tidy(&survey, &self.disk).await.expect("the background work finishes");
        }
        let billed = gateway.billed_requests().await.expect("the ledger can be read");
        assert!(self.billed.contains(&billed), "{billed} requests are billed, and not {:?}", self.billed);
        self.billed = billed..=billed;
        gateway
    }

    async fn work(&mut self, gateway: &Gateway) {
        self.disk.stop_after(self.rng.random_range(0..4 * ROUNDS as u64));
        for _ in 0..ROUNDS {
            if self.disk.has_stopped() {
                return;
            }
            self.clock.advance(Duration::from_secs(self.rng.random_range(1..1000)));
            self.make_trouble();
            let failures = self.disk.failures();
            let operations = workload::round(&self.model, &mut self.rng);
            // A purge would conflict with an admin change, which is not tried again here.
            let alone = matches!(operations[0], Operation::Admin(_));
            let chores = [Chore::Garbage, Chore::Garbage, *Chore::ALL.choose(&mut self.rng).unwrap()];
            let chore = chores.get(self.rng.random_range(0..5)).copied().filter(|_| !alone);
            let bills = self.rng.random_ratio(1, 8);
            let (outcomes, chore_outcome, bill_outcome) = tokio::join!(
                join_all(operations.iter().map(|operation| gateway.run(operation))),
                async { if let Some(chore) = chore { gateway.run_chore(chore).await } else { Ok(()) } },
                async { if bills { gateway.bill().await } else { Ok(()) } },
            );
            self.story.push(format!(
                "{operations:?}: {outcomes:?}; {chore:?}: {chore_outcome:?}; bill {bills}: {bill_outcome:?}"
            ));
            outcomes
                .iter()
                .chain([&chore_outcome, &bill_outcome])
                .for_each(|it| self.assert_excused(it, failures));
            if bills {
                let counted = self.billed.end() + 1;
                self.billed = if bill_outcome.is_ok() { counted } else { *self.billed.start() }..=counted;
            }
            self.note(&operations, &outcomes);
            // Until a restart, what has failed is not seen.
            if self.disk.failures() > failures
                && let Ok(survey) = gateway.survey().await
            {
                assert_eq!(
                    survey.model, self.model,
                    "what is seen after an I/O error, and what was acknowledged"
                );
            }
        }
    }

    fn make_trouble(&mut self) {
        const KINDS: [&[Call]; 5] = [
            &[Call::Read],
            &[Call::Sync],
            &[Call::Sync, Call::Change],
            &[Call::Write, Call::Change, Call::Sync],
            &[Call::Read, Call::Write, Call::Change, Call::Sync],
        ];
        match self.rng.random_range(0..16) {
            0..2 => {
                let kinds = KINDS.choose(&mut self.rng).unwrap();
                let first = self.rng.random_range(0..8);
                let turns = first..first + [1, 2, 3, 8].choose(&mut self.rng).unwrap();
                self.story.push(format!("{kinds:?} fail in turns {turns:?}"));
                self.disk.fail(kinds, turns);
            }
            2..4 if self.cramped => {
                self.story.push("the disk fills".into());
                self.disk.crowd(self.rng.random_range(0..20_000));
            }
            4 => self.disk.uncrowd(),
            _ => {}
        }
    }

    /// Nothing fails without a cause. So once a cause is gone, the gateway must have recovered.
    fn assert_excused(&self, outcome: &Result<()>, failures_before: u64) {
        let excused = match outcome {
            Ok(()) | Err(Error::QuotaExceeded { .. }) => true,
            Err(Error::DiskFull) => self.cramped || self.disk.has_stopped(),
            Err(Error::Storage(weirgate_store::Error::Io(_) | weirgate_store::Error::NotWritten(_))) => {
                self.disk.has_stopped() || self.disk.failures() > failures_before
            }
            Err(Error::Storage(weirgate_store::Error::Unusable(why))) => {
                why.ends_with("the process has ended")
            }
            Err(_) => false,
        };
        assert!(excused, "there was no cause for {outcome:?}");
    }

    fn note(&mut self, operations: &[Operation], outcomes: &[Result<()>]) {
        let with = |wanted: fn(&Result<()>) -> bool| {
            operations.iter().zip(outcomes).filter(move |(_, outcome)| wanted(outcome)).map(|(it, _)| it)
        };
        for operation in with(Result::is_ok) {
            self.model.apply(operation);
            // A commit that succeeds has settled those that failed before it.
            self.alternatives.clear();
            self.totals.acknowledged += 1;
        }
        let mut possible = vec![self.model.clone()];
        for operation in with(|outcome| matches!(outcome, Err(Error::Storage(_) | Error::DiskFull))) {
            for mut model in possible.clone() {
                model.apply(operation);
                possible.push(model);
            }
            self.totals.failed += 1;
        }
        self.alternatives.extend(possible.drain(1..));
    }

    fn cut(&mut self) {
        let killed = self.rng.random_ratio(1, 5);
        self.story.push(if killed { "the process is killed" } else { "the power is cut" }.into());
        if killed {
            self.disk.kill()
        } else {
            self.disk.cut_power()
        }
        self.totals.cuts += 1;
    }
}
