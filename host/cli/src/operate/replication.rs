//! `weirgate replication`: a client of a bucket's `?replication`, so its owner's keys will do too.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::{Args, Subcommand};
use http::{HeaderMap, HeaderValue, Method};
use operator_types::BucketDetails;
use percent_encoding::utf8_percent_encode;
use serde::{Deserialize, Serialize};
use serde_json::json;
use weirgate_api::xml::Xml;
use weirgate_auth::query::COMPONENT;

use super::bucket::{bare, replication_in_words};
use super::session::{Paging, Session};
use crate::amounts::show_count;
use crate::client::Refusal;
use crate::confirm::Consent;
use crate::progress;
use crate::table::{self, printable, say};

#[derive(Subcommand)]
pub enum Command {
    /// Copy a bucket's objects, old and new, to a bucket that exists
    Set(Rule),
    /// List the buckets that are replicated
    #[command(alias = "ls")]
    List,
    /// Show how far a bucket's copies have come
    #[command(alias = "show")]
    Status {
        /// NAME, or TENANT/NAME
        bucket: String,
        /// Wait until nothing is left to copy; fail if a delivery fails
        #[arg(long)]
        wait: bool,
    },
    /// End a bucket's replication. What has been copied stays
    #[command(aliases = ["rm", "delete"])]
    Remove {
        /// NAME, or TENANT/NAME
        bucket: String,
        #[command(flatten)]
        consent: Consent,
    },
}

#[derive(Args)]
pub struct Rule {
    /// NAME, or TENANT/NAME
    bucket: String,
    /// The bucket that gets the copies
    destination: String,
    /// The destination's endpoint [default: the last one given, or else this gateway with your keys]
    #[arg(long, value_name = "URL", requires_all = ["site_access_key", "site_secret_key"])]
    site: Option<String>,
    /// A key that may write there
    #[arg(long, env = "WEIRGATE_SITE_ACCESS_KEY", value_name = "KEY")]
    site_access_key: Option<String>,
    #[arg(long, env = "WEIRGATE_SITE_SECRET_KEY", hide_env_values = true, value_name = "SECRET")]
    site_secret_key: Option<String>,
    /// Only the objects whose keys start so
    #[arg(long, value_name = "TEXT")]
    prefix: Option<String>,
    /// Repeat deletes there too
    #[arg(long)]
    deletes: bool,
    #[command(flatten)]
    consent: Consent,
}

#[derive(Serialize, Deserialize)]
struct Progress {
    destinations: Vec<Destination>,
}

#[derive(Serialize, Deserialize)]
struct Destination {
    bucket: String,
    backlog: u64,
    failed: u64,
    lag_seconds: Option<f64>,
    copying_existing: bool,
    last_error: Option<LastError>,
}

#[derive(Serialize, Deserialize)]
struct LastError {
    time: String,
    message: String,
}

pub async fn run(command: Command, session: &Session) -> Result<()> {
    match command {
        Command::Set(rule) => set(session, rule).await,
        Command::List => {
            let mut buckets = session.list::<BucketDetails>("buckets", &[], &Paging::ALL).await?;
            buckets.items.retain(|bucket| !bucket.replicates_to.is_empty());
            session.show_page(&buckets, |buckets| {
                let row = |bucket: &BucketDetails| {
                    [bucket.name.clone(), bucket.owner.clone(), replication_in_words(bucket)]
                };
                table::list(["BUCKET", "OWNER", "COPIED TO"], buckets.iter().map(row));
            })
        }
        Command::Status { bucket, wait: false } => session.show(&progress_of(session, &bucket).await?, list),
        Command::Status { bucket, wait: true } => session.show(&wait(session, &bucket).await?, list),
        Command::Remove { bucket, consent } => {
            let backlog = progress_of(session, &bucket).await?.backlog();
            consent.ask(&format!(
                "This ends the replication of {bucket}, and drops its backlog of {backlog}."
            ))?;
            session
                .client
                .call(Method::DELETE, &target(&bucket, "replication"), HeaderMap::new(), vec![])
                .await?;
            let none = json!({ "destinations": [] });
            session.show(&none, |_| say(format_args!("{} is no longer replicated.", printable(&bucket))))
        }
    }
}

async fn set(session: &Session, rule: Rule) -> Result<()> {
    if read(session, &rule.bucket).await?.is_some() {
        rule.consent.ask(&format!("This replaces all the replication rules of {}.", rule.bucket))?;
    }
    let mut headers = HeaderMap::new();
    if let (Some(site), Some(key), Some(secret)) = (&rule.site, &rule.site_access_key, &rule.site_secret_key)
    {
        for (name, value) in
            [("x-amz-geo-endpoint", site), ("x-amz-geo-access-key", key), ("x-amz-geo-access-secret", secret)]
        {
            let value =
                HeaderValue::from_str(value.trim()).context("The site and its keys must be plain text")?;
            headers.insert(name, value);
        }
    }
    let mut document = Xml::new("ReplicationConfiguration");
    document.group("Rule", |xml| {
        xml.text("Status", "Enabled");
        xml.group("Filter", |xml| {
            xml.text("Prefix", rule.prefix.as_deref().unwrap_or_default());
        });
        xml.group("DeleteMarkerReplication", |xml| {
            xml.text("Status", if rule.deletes { "Enabled" } else { "Disabled" });
        });
        xml.group("Destination", |xml| {
            xml.text("Bucket", bare(&rule.destination));
        });
    });
    let body = document.into_reply().into_body().first.to_vec();
    session.client.call(Method::PUT, &target(&rule.bucket, "replication"), headers, body).await?;
    session.show(&progress_of(session, &rule.bucket).await?, list)
}

async fn wait(session: &Session, bucket: &str) -> Result<Progress> {
    let bar = progress::bar(0, "changes copied");
    let mut most = 0;
    loop {
        let progress = progress_of(session, bucket).await?;
        if progress.backlog() == 0 && !progress.destinations.iter().any(|each| each.copying_existing) {
            return Ok(progress);
        }
        if let Some(error) = progress.destinations.iter().find_map(|each| each.last_error.as_ref()) {
            bail!("The gateway keeps trying, but {}", printable(&error.message));
        }
        if progress.destinations.iter().any(|each| each.failed > 0) {
            bail!("The gateway keeps trying, but some changes have failed.");
        }
        most = progress.backlog().max(most);
        bar.set_length(most);
        bar.set_position(most - progress.backlog());
        tokio::time::sleep(Duration::from_millis(500)).await;
    }
}

impl Progress {
    fn backlog(&self) -> u64 {
        self.destinations.iter().map(|each| each.backlog).sum()
    }
}

async fn progress_of(session: &Session, bucket: &str) -> Result<Progress> {
    let unset = || {
        format!(
            "{} is not replicated.\nStart with: weirgate replication set BUCKET DESTINATION",
            printable(bucket)
        )
    };
    read(session, bucket).await?.with_context(unset)
}

async fn read(session: &Session, bucket: &str) -> Result<Option<Progress>> {
    let is_unset = |refusal: &Refusal| refusal.code == "ReplicationConfigurationNotFoundError";
    match session.client.json(Method::GET, &target(bucket, "replication-status"), vec![]).await {
        Err(error) if error.downcast_ref().is_some_and(is_unset) => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// S3 writes a tenant's bucket with a colon.
fn target(bucket: &str, subresource: &str) -> String {
    format!("/{}?{subresource}", utf8_percent_encode(&bare(bucket).replacen('/', ":", 1), COMPONENT))
}

fn list(progress: &Progress) {
    let row = |each: &Destination| {
        let state = match &each.last_error {
            Some(error) => error.message.clone(),
            None if each.failed > 0 => "failing".into(),
            None if each.backlog > 0 || each.copying_existing => "copying".into(),
            None => "up to date".into(),
        };
        let lag = format!("{:.0} s", each.lag_seconds.unwrap_or_default());
        [each.bucket.clone(), show_count(Some(each.backlog)), show_count(Some(each.failed)), lag, state]
    };
    table::list(
        ["DESTINATION", ">BACKLOG", ">FAILED", ">LAG", "STATE"],
        progress.destinations.iter().map(row),
    );
}
