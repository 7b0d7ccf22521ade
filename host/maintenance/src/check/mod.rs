//! Verifying records, indexes, counters and data while the gateway serves.
//!
//! A check is one walk over all keys, in steps that each stand alone. A step compares records within
//! one snapshot, so that no write can pass for damage, and lets go of it before it reads their data.

mod checker;
mod counters;
mod data;
mod finding;
mod iam;
mod indexes;
mod overhead;
mod records;
mod resellers;
mod scrub;
mod sums;

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use weirgate_engine::{Engine, Error, Result};
use weirgate_model::Invalid;
use weirgate_store::{Commit, Key, KeyRange};

pub(crate) use checker::Checker;
pub(crate) use data::Extent;
pub use finding::{Finding, Kind};
pub use scrub::{Scrub, ScrubPass, ScrubStatus};

/// The bytes of data that one step reads.
const STEP_BYTES: u64 = 16 << 20;
/// A step begins on no further record once its snapshot is this old.
const STEP_TIME: Duration = Duration::from_millis(500);
/// How often a step starts over when a write comes before its repair.
const ATTEMPTS: usize = 5;

/// Where a step starts: at a key, and past so many bytes of that record's data.
#[derive(Debug, Clone, PartialEq)]
struct Cursor {
    key: Key,
    done: u64,
}

impl Cursor {
    fn after(key: &Key) -> Self {
        Self { key: key.clone().successor(), done: 0 }
    }

    /// The first key whose check has not begun.
    fn first_whole(self) -> Key {
        if self.done == 0 { self.key } else { self.key.successor() }
    }
}

#[derive(Default)]
struct Walked {
    step: Step,
    /// The data that the records name, and how many more bytes of it the step may take.
    extents: Vec<Extent>,
    budget: u64,
    /// For each finding, the record that led to it.
    places: Vec<Key>,
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", hex::encode(self.key.as_bytes()), self.done)
    }
}

impl FromStr for Cursor {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let read = || {
            let (key, done) = text.split_once('-')?;
            Some(Self { key: Key::from_bytes(&hex::decode(key).ok()?), done: done.parse().ok()? })
        };
        read().ok_or_else(|| Invalid("a check goes on from the position that its last step gave".into()))
    }
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Step {
    pub findings: Vec<Finding>,
    /// What this step has verified.
    pub records: u64,
    pub bytes: u64,
    /// The first step says about how many bytes there are in all.
    pub total_bytes: Option<u64>,
    /// Where the next step starts; `None` after the last.
    pub next: Option<String>,
}

/// Runs checks and scrubs on a gateway's stores.
pub struct Checks {
    engine: Arc<Engine>,
}

impl Checks {
    pub(crate) fn new(engine: Arc<Engine>) -> Self {
        Self { engine }
    }

    /// The first step of a check, or the one that starts at `from`.
    pub async fn step(&self, from: Option<&str>, repair: bool) -> Result<Step> {
        let from = from.map(str::parse::<Cursor>).transpose()?;
        let (step, next) = self.check_from(from, repair, true).await?;
        step.findings.iter().for_each(Finding::log);
        Ok(Step { next: next.map(|next| next.to_string()), ..step })
    }

    /// Repairs every index and counter, reading no data, and gives what is still wrong.
    pub(crate) async fn repair_records(&self) -> Result<Vec<Finding>> {
        let mut left = Vec::new();
        let mut from = None;
        loop {
            let (step, next) = self.check_from(from, true, false).await?;
            left.extend(step.findings.into_iter().filter(|finding| !finding.repaired));
            if next.is_none() {
                return Ok(left);
            }
            from = next;
        }
    }

    async fn check_from(
        &self,
        from: Option<Cursor>,
        repair: bool,
        reads_data: bool,
    ) -> Result<(Step, Option<Cursor>)> {
        let mut walked = Walked::default();
        let mut next = None;
        for _ in 0..ATTEMPTS {
            walked = Walked { budget: if reads_data { STEP_BYTES } else { u64::MAX }, ..Walked::default() };
            let mut checker = Checker::begin(&self.engine).await?;
            next = match &from {
                Some(from) => walk(&mut checker, from, repair, &mut walked).await?,
                None => {
                    walked.step.total_bytes = unless_damaged(checker.count_blobs().await)?;
                    walked.places.resize(checker.findings.len(), Key::from_bytes(&[]));
                    Some(Cursor { key: KeyRange::all().start, done: 0 })
                }
            };
            let repairs;
            (walked.step.findings, repairs) = checker.end();
            if !repair || repairs.changes_nothing() {
                break;
            }
            // A damaged page takes no write, so what is on it cannot be repaired.
            let Some(is_applied) = unless_damaged(self.apply(repairs).await)? else {
                walked.step.findings.iter_mut().for_each(|finding| finding.repairable = false);
                break;
            };
            if is_applied {
                walked.step.findings.iter_mut().for_each(|finding| finding.repaired = finding.repairable);
                break;
            }
        }
        let Walked { mut step, extents, mut places, .. } = walked;
        if reads_data {
            let blobs = extents.iter().map(|extent| extent.blob).collect();
            if let Err(error) = self.engine.raw().forget_failed_reads(&blobs).await {
                tracing::warn!(%error, "the record of failed reads cannot be brought up to date");
            }
            step.bytes = extents.iter().map(|extent| extent.range.end - extent.range.start).sum();
            for (holder, finding) in self.verify(&extents).await? {
                step.findings.push(finding);
                // One finding for each object is enough.
                next = next.map(|next| if next.key == holder { Cursor::after(&holder) } else { next });
                places.push(holder);
            }
        }
        let left = places.into_iter().zip(&step.findings).filter(|(_, finding)| !finding.repaired);
        let checked = KeyRange {
            start: from.map_or_else(|| Key::from_bytes(&[]), Cursor::first_whole),
            end: next.clone().map_or(KeyRange::all().end, Cursor::first_whole),
        };
        if let Err(error) =
            self.engine.raw().note_findings(checked, &Vec::from_iter(left.map(|(key, _)| key))).await
        {
            tracing::warn!(%error, "what a check has found cannot be recorded");
        }
        Ok((step, next))
    }

    /// Answers `false` if a write came first.
    async fn apply(&self, repairs: Commit) -> Result<bool> {
        let mut txn = self.engine.begin();
        txn.raw().replace_commit(repairs);
        match txn.commit().await {
            Err(Error::Conflict) => Ok(false),
            outcome => outcome.map(|()| true),
        }
    }
}

/// Examines records from `from` on, gathers the data that they name, and says where it stopped.
async fn walk(
    checker: &mut Checker<'_>,
    from: &Cursor,
    repair: bool,
    walked: &mut Walked,
) -> Result<Option<Cursor>> {
    let Walked { step, extents, budget, places } = walked;
    let began = Instant::now();
    let mut rest = KeyRange::all().starting_at(from.key.clone());
    let Some(page) = checker.snapshot.next_page(&mut rest).await? else { return Ok(None) };
    for (key, value) in page {
        let done = if key == from.key { from.done } else { 0 };
        if done == 0 {
            step.records += 1;
            checker.examine(&key, &value).await?;
            places.resize(checker.findings.len(), key.clone());
        }
        let Ok(value) = value else { continue };
        let mut start = 0;
        for extent in unless_damaged(checker.extents(&key, &value).await)?.unwrap_or_default() {
            let length = extent.range.end;
            let skipped = done.saturating_sub(start);
            if skipped < length {
                let end = length.min(skipped.saturating_add(*budget));
                *budget -= end - skipped;
                extents.push(Extent { range: skipped..end, ..extent });
                if *budget == 0 {
                    return Ok(Some(Cursor { key, done: start + end }));
                }
            }
            start += length;
        }
        // What follows a repair is judged by a snapshot that has it.
        if (repair && checker.has_repairs()) || began.elapsed() > STEP_TIME {
            return Ok(Some(Cursor::after(&key)));
        }
    }
    Ok(Some(Cursor { key: rest.start, done: 0 }))
}

/// A comparison that meets a damaged record is given up. The walk names that record when it gets there.
fn unless_damaged<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(Error::Storage(weirgate_store::Error::Damaged(_) | weirgate_store::Error::Unreadable(_))) => {
            Ok(None)
        }
        outcome => outcome.map(Some),
    }
}
