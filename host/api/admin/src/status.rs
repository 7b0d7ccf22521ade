//! `/_weirgate/status` and `/_weirgate/clock`. They are native, since an operator needs them most when plugins
//! cannot run.

use serde::{Deserialize, Serialize};
use weirgate_engine::{Error, Problem, ProblemKind, Txn};
use weirgate_model::{Bucket, UserId, bounds};
use weirgate_runtime::Result;

use crate::health;
use crate::management::NativeRequest;

#[derive(Serialize, Deserialize)]
pub struct Status {
    pub version: String,
    pub gateway: String,
    pub maintenance: bool,
    pub users: u64,
    pub buckets: u64,
    pub replicated_buckets: u64,
    pub objects: u64,
    pub bytes: u64,
    /// On the disk that takes new objects.
    pub free_bytes: u64,
    /// As the health route has it.
    pub state: String,
    pub problems: Vec<Problem>,
    pub last_backup: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub struct ClockState {
    pub now: String,
    /// The time by which things are deleted.
    pub trusted: String,
    pub is_doubted: bool,
}

/// Reads every user and bucket.
pub(crate) async fn status(txn: &mut Txn) -> Result<Status> {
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
pub(crate) async fn clock(request: &NativeRequest<'_>) -> Result<ClockState> {
    request.refuse_parameters_but(&["dry-run"])?;
    let engine = request.engine;
    let is_confirmed = request.method == "POST";
    if is_confirmed && !request.flag("dry-run")? {
        let administrator = request.actor.user.as_deref().and_then(|id| UserId::new(id).ok());
        let txn = engine.begin().administered_by(administrator).audited_as(request.actor.clone());
        txn.transact(|txn| Box::pin(txn.confirm_clock())).await?;
        engine.clock().keep_time().await?;
    }
    let now = engine.now();
    let is_doubted = !is_confirmed && engine.clock().clock_jump().is_some();
    let trusted = if is_doubted { engine.clock().trusted_now() } else { now };
    Ok(ClockState { now: now.to_string(), trusted: trusted.to_string(), is_doubted })
}
