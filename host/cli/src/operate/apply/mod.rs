//! `weirgate apply`: reads a file of customers, shows how the gateway differs from it, and makes it match.

mod columns;
mod difference;
mod file;
mod rows;
mod spreadsheet;
mod toml_file;

use std::collections::{BTreeSet, HashMap};
use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use clap::Args;
use futures_util::{StreamExt, stream};
use http::Method;
use operator_types::apply::{Difference, KeyVerb, MOST_CUSTOMERS, Outcome};
use operator_types::{Page, UserSummary};
use serde_json::json;

use super::session::{Session, SessionOptions, route};
use crate::client::Refusal;
use crate::confirm::Consent;
use crate::progress;
use crate::table::{printable, say};
use rows::Row;

/// Requests that are on their way at once.
const IN_FLIGHT: usize = 3;
/// How often a request that a rate limit has turned away is sent.
const ATTEMPTS: u32 = 60;
const PROBLEMS_SHOWN: usize = 50;

#[derive(Args)]
pub struct Options {
    /// A TOML file, a spreadsheet's CSV, or - for standard input
    file: PathBuf,
    /// Show the difference, and change nothing
    #[arg(long, short = 'n')]
    dry_run: bool,
    #[command(flatten)]
    consent: Consent,
    #[command(flatten)]
    session: SessionOptions,
}

pub async fn run(options: Options) -> Result<()> {
    let mut rows = file::read(&options.file).map_err(|problems| refusal(&problems))?;
    // A reseller has to exist before their customers do.
    rows.sort_by_key(|row| !row.makes_reseller());
    let session = options.session.open()?;
    // Wrong keys are one error, even for a file with no customers.
    session.get::<Page<UserSummary>>(&route(&["users"], &[("limit", Some("1"))])).await?;

    let planned = plan(&session, &rows).await?;
    let unchanged = rows.len() - planned.len();
    if !session.json {
        planned.iter().for_each(|(_, difference)| difference::show(difference));
    }
    let ends_key = |(_, difference): &(_, Difference)| {
        difference.keys.iter().any(|key| !matches!(key.change, KeyVerb::Added))
    };
    // In a script, the file itself is the order.
    if !options.dry_run && io::stdin().is_terminal() && planned.iter().any(ends_key) {
        options.consent.ask("This revokes or replaces keys that may be in use.")?;
    }
    let (differences, problems) = if options.dry_run {
        (planned.into_iter().map(|(_, difference)| difference).collect(), Vec::new())
    } else {
        carry_out(&session, &Vec::from_iter(planned.iter().map(|(row, _)| *row))).await
    };
    let created = differences.iter().filter(|difference| difference.before.is_none()).count();
    let changed = differences.len() - created;
    let report = json!({
        "dry_run": options.dry_run,
        "created": created,
        "changed": changed,
        "unchanged": unchanged,
        "customers": differences,
    });
    session.show(&report, |_| {
        difference::show_generated_keys(&differences);
        let counts = format!("{created} created, {changed} changed, {unchanged} unchanged");
        say(if options.dry_run {
            format!("Would be: {counts}. Nothing was changed.")
        } else {
            format!("Customers: {counts}.")
        });
    })?;
    ensure!(
        problems.is_empty(),
        "{}\nThe file was applied only in part. Run this again to finish.",
        listed(&problems)
    );
    Ok(())
}

/// Has the gateway try every row, and gives those that change something. It fails if any is refused.
async fn plan<'r>(session: &Session, rows: &'r [Row]) -> Result<Vec<(&'r Row, Difference)>> {
    let resellers = rows.iter().enumerate().take_while(|(_, row)| row.makes_reseller());
    let resellers: HashMap<&str, usize> =
        resellers.flat_map(|(index, row)| row.names().map(move |name| (name, index))).collect();
    let try_batch = async |(number, batch): (usize, &'r [Row])| {
        // No dry run leaves its resellers behind for the next, so each makes again those that it needs.
        let named = batch.iter().filter_map(|row| resellers.get(row.wanted.user.customer_of.as_deref()?));
        let earlier = BTreeSet::from_iter(named.filter(|index| **index < number * MOST_CUSTOMERS));
        let sent = Vec::from_iter(earlier.iter().map(|index| &rows[**index]).chain(batch));
        anyhow::Ok(batch.iter().zip(send(session, &sent, true).await?.split_off(earlier.len())))
    };
    let bar = progress::bar(rows.len() as u64, "customers compared");
    let mut batches =
        stream::iter(rows.chunks(MOST_CUSTOMERS).enumerate()).map(try_batch).buffered(IN_FLIGHT);
    let mut planned = Vec::new();
    let mut problems = Vec::new();
    let mut places = HashMap::new();
    while let Some(batch) = batches.next().await {
        for (row, outcome) in batch? {
            let id = match outcome {
                Outcome::Unchanged { id } => Some(id),
                Outcome::Changed(difference) => {
                    let id = difference.id.clone();
                    planned.push((row, *difference));
                    id
                }
                Outcome::Refused { message } => {
                    problems.push(format!("{}: {message}", row.place));
                    None
                }
            };
            // One row may name a customer by their id, and another by their address.
            if let Some(first) = id.and_then(|id| places.insert(id, &row.place)) {
                problems.push(format!("{}: {first} is the same customer.", row.place));
            }
            bar.inc(1);
        }
    }
    if problems.is_empty() { Ok(planned) } else { Err(refusal(&problems)) }
}

/// Gives what was done, and what went wrong. After a failure it sends no more, and awaits what it has sent,
/// since those replies hold the keys of new customers.
async fn carry_out(session: &Session, rows: &[&Row]) -> (Vec<Difference>, Vec<String>) {
    let bar = progress::bar(rows.len() as u64, "customers changed");
    let has_failed = AtomicBool::new(false);
    let mut done = Vec::new();
    let mut problems = Vec::new();
    for stage in rows.chunk_by(|a, b| a.makes_reseller() == b.makes_reseller()) {
        let batches = stage.chunks(MOST_CUSTOMERS).take_while(|_| !has_failed.load(Ordering::Relaxed));
        let mut replies = stream::iter(batches)
            .map(async |batch| (batch, send(session, batch, false).await))
            .buffered(IN_FLIGHT);
        while let Some((batch, reply)) = replies.next().await {
            let known_problems = problems.len();
            let mut differences = Vec::new();
            let outcomes = reply.unwrap_or_else(|error| {
                problems.push(format!("From {} on: {error:#}", batch[0].place));
                Vec::new()
            });
            for (row, outcome) in batch.iter().zip(outcomes) {
                match outcome {
                    Outcome::Unchanged { .. } => {}
                    Outcome::Changed(difference) => differences.push(*difference),
                    Outcome::Refused { message } => problems.push(format!("{}: {message}", row.place)),
                }
            }
            if problems.len() == known_problems {
                done.append(&mut differences);
            } else {
                has_failed.store(true, Ordering::Relaxed);
            }
            bar.inc(batch.len() as u64);
        }
    }
    (done, problems)
}

async fn send(session: &Session, rows: &[&Row], is_dry_run: bool) -> Result<Vec<Outcome>> {
    let target = route(&["apply"], &[("dry-run", is_dry_run.then_some("true"))]);
    let wanted = Vec::from_iter(rows.iter().map(|row| &row.wanted));
    let is_throttled = |error: &anyhow::Error| {
        error.downcast_ref::<Refusal>().is_some_and(|refusal| refusal.code == "SlowDown")
    };
    let mut attempts = 1..ATTEMPTS;
    loop {
        match session.send::<Vec<Outcome>>(Method::POST, &target, &wanted).await {
            Err(error) if is_throttled(&error) && attempts.next().is_some() => {
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
            Ok(outcomes) if outcomes.len() != rows.len() => {
                return Err(anyhow!("The gateway left out some customers."));
            }
            reply => return reply,
        }
    }
}

fn refusal(problems: &[String]) -> anyhow::Error {
    anyhow!("{}\nNothing was changed.", listed(problems))
}

fn listed(problems: &[String]) -> String {
    let more = problems.len().saturating_sub(PROBLEMS_SHOWN);
    let shown = problems.iter().take(PROBLEMS_SHOWN).map(|problem| printable(problem));
    Vec::from_iter(shown.chain((more > 0).then(|| format!("There are {more} more.")))).join("\n")
}
