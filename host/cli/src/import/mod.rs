//! `weirgate import`: reads another system's users through its admin API, and makes them here.

mod ceph;
mod ostor;
mod source;

use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};
use futures_util::{StreamExt, stream};
use http::Method;
use operator_types::import::{ForeignUser, Imported};
use operator_types::{Page, UserSummary};
use serde::Serialize;
use serde_json::json;
use weirgate_engine::KeyPair;
use weirgate_model::{AccessKeyId, Secret};

use super::client::Client;
use super::operate::{Session, SessionOptions, route};
use super::progress;
use super::table::{self, printable, say};
use ceph::Ceph;
use ostor::Ostor;

/// Users that are on their way at once.
const IN_FLIGHT: usize = 8;

#[derive(Args)]
pub struct Options {
    /// The admin API that the source speaks
    #[arg(value_enum, ignore_case = true)]
    api: Api,
    /// The source's endpoint
    url: String,
    /// The key of an administrator of the source
    #[arg(long, env = "WEIRGATE_SOURCE_ACCESS_KEY", value_name = "KEY")]
    source_access_key: String,
    #[arg(long, env = "WEIRGATE_SOURCE_SECRET_KEY", hide_env_values = true, value_name = "SECRET")]
    source_secret_key: String,
    /// Where Ceph serves its admin API
    #[arg(long, default_value = "admin", value_name = "NAME")]
    source_prefix: String,
    /// Say what would change, and change nothing
    #[arg(long, short = 'n')]
    dry_run: bool,
    /// Only the user with this id; may be repeated
    #[arg(long, value_name = "ID")]
    user: Vec<String>,
    /// Also take over system users, and other users' admin caps
    #[arg(long)]
    administrators: bool,
    /// Replace users of the same id who did not come from this source
    #[arg(long)]
    overwrite: bool,
    #[command(flatten)]
    session: SessionOptions,
}

#[derive(Clone, Copy, ValueEnum)]
enum Api {
    Ceph,
    Ostor,
}

enum Source {
    Ceph(Ceph),
    Ostor(Ostor),
}

/// A user of the source, and what they have there that does not come along.
struct Found {
    user: ForeignUser,
    left_behind: Vec<&'static str>,
}

#[derive(Serialize)]
struct Line {
    user: String,
    outcome: &'static str,
    detail: String,
    left_behind: Vec<&'static str>,
}

const OUTCOMES: [&str; 5] = ["created", "updated", "unchanged", "skipped", "failed"];

pub async fn run(options: Options) -> Result<()> {
    let session = options.session.open()?;
    // A wrong key for this gateway is one error, and not one for each user.
    session.get::<Page<UserSummary>>(&route(&["users"], &[("limit", Some("1"))])).await?;
    let keys = KeyPair {
        access_key: AccessKeyId::new(options.source_access_key.trim())?,
        secret_key: Secret::new(options.source_secret_key.trim()),
    };
    let client = Client::new(options.url.trim(), keys)?;
    let mut notes = Vec::new();
    let origin = client.endpoint().to_lowercase();
    let (source, mut ids) = match options.api {
        Api::Ceph => {
            let (ceph, ids) = Ceph::open(client, &options.source_prefix, &mut notes).await?;
            (Source::Ceph(ceph), ids)
        }
        Api::Ostor => {
            Ostor::open(client, &mut notes).await.map(|(ostor, ids)| (Source::Ostor(ostor), ids))?
        }
    };
    if let Some(unknown) = options.user.iter().find(|id| !ids.contains(id)) {
        anyhow::bail!("The source has no user with the id {}.", printable(unknown));
    }
    ids.retain(|id| options.user.is_empty() || options.user.contains(id));

    let bar = progress::bar(ids.len() as u64, "users");
    let work = stream::iter(&ids).map(|id| async {
        let mut line =
            Line { user: id.clone(), outcome: "failed", detail: String::new(), left_behind: Vec::new() };
        if let Err(error) = import(&options, &session, &source, &origin, &mut line).await {
            line.detail = format!("{error:#}").replace('\n', " ");
        }
        line
    });
    let lines: Vec<Line> = work.buffered(IN_FLIGHT).inspect(|_| bar.inc(1)).collect().await;
    drop(bar);

    let count = |outcome: &str| lines.iter().filter(|line| line.outcome == outcome).count();
    session.show(&json!({ "dry_run": options.dry_run, "users": lines, "notes": notes }), |_| {
        list(&lines);
        notes.iter().for_each(|note| say(printable(note)));
        let counts = OUTCOMES.map(|outcome| format!("{} {outcome}", count(outcome))).join(", ");
        say(if options.dry_run {
            format!("Would be: {counts}. Nothing was changed.")
        } else {
            format!("Users: {counts}.")
        });
    })?;
    ensure!(
        count("failed") == 0,
        "Not every user can be imported. Correct what is named, and run this again."
    );
    Ok(())
}

async fn import(
    options: &Options,
    session: &Session,
    source: &Source,
    origin: &str,
    line: &mut Line,
) -> Result<()> {
    let Found { mut user, left_behind } = match source {
        Source::Ceph(ceph) => ceph.user(&line.user).await?,
        Source::Ostor(ostor) => ostor.user(&line.user).await?,
    };
    if user.system && !options.administrators {
        line.outcome = "skipped";
        line.detail = "a system user; see --administrators".into();
        return Ok(());
    }
    line.left_behind = left_behind;
    if !user.caps.is_empty() && !options.administrators {
        user.caps.clear();
        line.left_behind.push("admin caps (see --administrators)");
    }
    user.origin = origin.into();
    let flags = [("dry-run", options.dry_run), ("overwrite", options.overwrite)];
    let target = route(&["users", &line.user], &flags.map(|(name, on)| (name, on.then_some("true"))));
    (line.outcome, line.detail) = match session.send(Method::PUT, &target, &user).await? {
        Imported { created: true, .. } => ("created", format!("{}; keys: {}", user.name, user.keys.len())),
        Imported { change: Some(change), .. } => ("updated", change),
        Imported { change: None, .. } => ("unchanged", String::new()),
    };
    Ok(())
}

fn list(lines: &[Line]) {
    let row = |line: &Line| {
        let lost =
            (!line.left_behind.is_empty()).then(|| format!("not copied: {}", line.left_behind.join(", ")));
        let detail: Vec<_> =
            [Some(line.detail.clone()), lost].into_iter().flatten().filter(|text| !text.is_empty()).collect();
        (!detail.is_empty()).then(|| [line.outcome.into(), line.user.clone(), detail.join("; ")])
    };
    table::print(lines.iter().filter_map(row));
}
