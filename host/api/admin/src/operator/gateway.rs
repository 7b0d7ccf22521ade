//! The state of the gateway, and its settings.

use std::collections::BTreeMap;

use weirgate_engine::{Error, Problem, ProblemKind, Txn};
use weirgate_model::{Bucket, Settings, bounds};
use weirgate_runtime::{Failure, Result};

use super::OperatorRequest;
use super::types::{ClockState, Status};
use crate::health;

const MAINTENANCE: &str = "maintenance";

/// Reads every user and bucket.
pub async fn status(txn: &mut Txn) -> Result<Status> {
    let health = txn.engine().health().check().await;
    let mut status = Status {
        version: env!("CARGO_PKG_VERSION").into(),
        gateway: format!("{:016x}", txn.engine().cluster().gateway_id()),
        maintenance: txn.in_maintenance().await?,
        users: 0,
        buckets: 0,
        replicated_buckets: 0,
        objects: 0,
        bytes: 0,
        free_bytes: txn.engine().health().free_bytes().unwrap_or(0),
        state: health::state(&health).into(),
        last_backup: health.last_backup.map(|time| time.to_string()),
        problems: health.problems,
    };
    match add_totals(txn, &mut status).await {
        // The problems matter most just when some records cannot be read.
        Err(Error::Storage(cause)) if cause.is_damage() => {
            let message = format!("The totals are too low: {cause}.");
            status.problems.push(Problem { kind: ProblemKind::Damage, message });
            if status.state == "ok" {
                status.state = "degraded".into();
            }
        }
        outcome => outcome?,
    }
    Ok(status)
}

async fn add_totals(txn: &mut Txn, status: &mut Status) -> weirgate_engine::Result<()> {
    status.users = txn.count_users().await?;
    let keep = |bucket: Bucket| (bucket.address, bucket.id, bucket.replication.is_some());
    let mut buckets = txn.buckets(None, bounds::PAGE, keep).await?;
    while let Some((last, ..)) = buckets.last() {
        for (_, id, is_replicated) in &buckets {
            let stored = txn.bucket_tally(*id).await?;
            status.buckets += 1;
            status.replicated_buckets += u64::from(*is_replicated);
            status.objects += stored.objects;
            status.bytes += stored.bytes;
        }
        buckets = txn.buckets(Some(last), bounds::PAGE, keep).await?;
    }
    Ok(())
}

/// A POST confirms the machine's time.
pub async fn clock(request: &OperatorRequest<'_>, txn: &mut Txn) -> Result<ClockState> {
    let now = txn.engine().now();
    let trusted = txn.engine().clock().trusted_now();
    let is_doubted = txn.engine().clock().clock_jump().is_some() && request.method != "POST";
    if request.method == "POST" {
        txn.confirm_clock().await?;
    }
    Ok(ClockState {
        now: now.to_string(),
        trusted: if is_doubted { trusted } else { now }.to_string(),
        is_doubted,
    })
}

/// A switch is 0 or 1.
pub async fn settings(request: &OperatorRequest<'_>, txn: &mut Txn) -> Result<BTreeMap<&'static str, u64>> {
    let changes: BTreeMap<String, u64> =
        if request.method == "PATCH" { request.json()? } else { BTreeMap::new() };
    let mut settings = txn.settings().await?;
    for (name, value) in changes {
        match (name.as_str(), value) {
            (MAINTENANCE, 0 | 1) => txn.set_maintenance(value == 1),
            (MAINTENANCE, _) => return Err(Failure::invalid("The setting maintenance is 0 or 1.")),
            _ => {
                settings.set(&name, value)?;
                txn.save_settings(&settings);
            }
        }
    }
    let maintenance = (MAINTENANCE, txn.in_maintenance().await?.into());
    let named = Settings::NAMES.into_iter().filter_map(|name| Some((name, settings.get(name)?)));
    Ok(named.chain([maintenance]).collect())
}
