//! `weirgate check`: has the gateway verify all that it stores, step by step.

use anyhow::{Result, ensure};
use clap::Args;
use futures_util::future::LocalBoxFuture;
use http::Method;
use serde::Deserialize;
use serde_json::{Value, json};
use weirgate_maintenance::{Event, Finding, Step};
use weirgate_runtime::MANAGEMENT_PATH;

use super::client::{Client, Connection};
use super::progress::{Meter, amount};
use super::table::{printable, say};

#[derive(Args)]
pub struct CheckOptions {
    /// Repair the indexes and counters that can be derived from other records
    #[arg(long)]
    repair: bool,
    /// Check nothing, and show what the background scrub has found
    #[arg(long, conflicts_with = "repair")]
    scrub: bool,
    /// Print JSON: a line for each finding, and one that sums up
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

/// Fails if any damage is left.
pub fn run(options: CheckOptions) -> LocalBoxFuture<'static, Result<()>> {
    Box::pin(async move {
        let client = options.connection.client()?;
        if options.scrub {
            return show_scrub(&client, options.json).await;
        }
        let meter = Meter::start();
        let mut from = Some(String::new());
        let mut records = 0;
        let mut bytes = 0;
        let mut damaged = 0_u64;
        let mut repairable = 0_u64;
        let mut repaired = 0_u64;
        while let Some(position) = from {
            let target = format!("{MANAGEMENT_PATH}/check?repair={}{position}", options.repair);
            let step: Step = client.json(Method::POST, &target, Vec::new()).await?;
            for finding in &step.findings {
                *(if finding.repaired { &mut repaired } else { &mut damaged }) += 1;
                repairable += u64::from(finding.repairable && !finding.repaired);
                meter.above(|| say(if options.json { json!(finding).to_string() } else { line(finding) }));
            }
            records += step.records;
            bytes += step.bytes;
            let events = step.total_bytes.map(Event::Total).into_iter();
            events
                .chain([Event::Records(step.records), Event::Bytes(step.bytes)])
                .for_each(|event| meter.note(event));
            from = step.next.map(|next| format!("&from={next}"));
        }
        drop(meter);
        if options.json {
            say(json!({ "records": records, "bytes": bytes, "damaged": damaged, "repaired": repaired }))
        } else {
            say(format!("Checked {}: {damaged} damaged, {repaired} repaired.", amount(records, bytes)))
        }
        ensure!(
            repairable == 0,
            "Damage was found. `weirgate check --repair` can repair {repairable} of {damaged}"
        );
        ensure!(
            damaged == 0,
            "Damage was found that a check cannot repair. Do as the lines above say, or take what they name from a backup"
        );
        Ok(())
    })
}

fn line(finding: &Finding) -> String {
    let state = match (finding.repaired, finding.repairable) {
        (true, _) => "repaired",
        (false, true) => "repairable",
        (false, false) => "damaged",
    };
    format!("{state}: {}", printable(&finding.to_string()))
}

#[derive(Deserialize)]
struct Pass {
    began: String,
    ended: Option<String>,
    records: u64,
    bytes: u64,
    damaged: u64,
    repaired: u64,
    findings: Vec<Finding>,
}

async fn show_scrub(client: &Client, json: bool) -> Result<()> {
    let status: Value = client.json(Method::GET, &format!("{MANAGEMENT_PATH}/scrub"), Vec::new()).await?;
    let mut passes = Vec::new();
    for which in ["last", "running"] {
        passes.extend(Option::<Pass>::deserialize(&status[which])?);
    }
    if json {
        say(&status);
    } else if passes.is_empty() {
        say("No scrub has run yet.");
    } else {
        passes.iter().for_each(show_pass);
    }
    ensure!(passes.iter().all(|pass| pass.damaged == 0), "The scrub has found damage");
    Ok(())
}

fn show_pass(Pass { began, ended, records, bytes, damaged, repaired, findings }: &Pass) {
    let when = match ended {
        Some(ended) => format!("The scrub from {began} to {ended} checked"),
        None => format!("The scrub that began at {began} has so far checked"),
    };
    say(printable(&format!("{when} {}: {damaged} damaged, {repaired} repaired.", amount(*records, *bytes))));
    findings.iter().for_each(|finding| say(line(finding)));
    if damaged + repaired > findings.len() as u64 {
        say("The gateway's log has the rest.");
    }
}
