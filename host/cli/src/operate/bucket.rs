//! `weirgate bucket`.

use anyhow::{Result, bail};
use clap::Subcommand;
use http::Method;
use operator_types::{BucketChange, BucketDetails};

use super::session::{Paging, Session, route};
use super::{limit, quota, user};
use crate::amounts::{about, show_count, show_size};
use crate::confirm::Consent;
use crate::table::{self, printable, say};

#[derive(Subcommand)]
pub enum Command {
    /// List buckets, in the order of their names
    #[command(alias = "ls")]
    List {
        /// Only this user's
        #[arg(long, alias = "user", value_name = "USER")]
        owner: Option<String>,
        /// Only those whose names start so
        #[arg(long, value_name = "TEXT")]
        prefix: Option<String>,
        #[command(flatten)]
        paging: Paging,
    },
    /// Show a bucket's owner, size, quota and limits
    #[command(alias = "info")]
    Show {
        /// NAME, or TENANT/NAME
        bucket: String,
    },
    /// Give a bucket, with what it stores, to another user
    Transfer {
        /// NAME, or TENANT/NAME
        bucket: String,
        /// An id or an email address
        user: String,
        #[command(flatten)]
        consent: Consent,
    },
    /// Delete a bucket
    #[command(aliases = ["rm", "remove"])]
    Delete {
        /// NAME, or TENANT/NAME
        bucket: String,
        /// Also erase its objects
        #[arg(long)]
        purge: bool,
        #[command(flatten)]
        consent: Consent,
    },
}

pub async fn run(command: Command, session: &Session) -> Result<()> {
    match command {
        Command::List { owner, prefix, paging } => {
            let filters = [("owner", owner.as_deref()), ("prefix", prefix.as_deref())];
            session.show_page(&session.list("buckets", &filters, &paging).await?, list)
        }
        Command::Show { bucket } => session.show(&read(session, &bucket).await?, details),
        Command::Transfer { bucket, user, consent } => {
            let BucketDetails { name, owner: old, .. } = read(session, &bucket).await?;
            let owner = user::read(session, &user).await?.summary.id;
            consent.ask(&format!(
                "This takes {name} from {old} and gives it to {owner}. Its ACL becomes private, and its \
                 replication and notifications end."
            ))?;
            let target = route(&["buckets", &name], &[]);
            session.show(&session.send(Method::PATCH, &target, &BucketChange { owner }).await?, details)
        }
        Command::Delete { bucket, purge, consent } => {
            let BucketDetails { name, owner, objects, bytes, .. } = read(session, &bucket).await?;
            let holdings = format!("objects: {objects}, stored: {}", about(bytes));
            if objects > 0 && !purge {
                bail!(
                    "{} is not empty ({holdings}).\nAdd --purge to erase its objects too.",
                    printable(&name)
                );
            }
            consent.ask(&format!("This deletes {owner}'s bucket {name} and what it holds ({holdings})."))?;
            let target = route(&["buckets", &name], &[("purge", purge.then_some("true"))]);
            let gone: BucketDetails = session.delete(&target).await?;
            session.show(&gone, |_| say(format_args!("Deleted the bucket {}.", printable(&name))))
        }
    }
}

/// The name within what S3 clients take, such as `s3://photos/`.
pub fn bare(name: &str) -> &str {
    name.trim_start_matches("s3://").trim_end_matches('/')
}

async fn read(session: &Session, bucket: &str) -> Result<BucketDetails> {
    session.get(&route(&["buckets", bare(bucket)], &[])).await
}

pub fn replication_in_words(bucket: &BucketDetails) -> String {
    match bucket.replicates_to.join(", ") {
        none if none.is_empty() => "none".into(),
        names => format!("{names} on {}", bucket.replication_site.as_deref().unwrap_or("this gateway")),
    }
}

fn list(buckets: &[BucketDetails]) {
    let row = |bucket: &BucketDetails| {
        [
            bucket.name.clone(),
            bucket.owner.clone(),
            show_count(Some(bucket.objects)),
            about(bucket.bytes),
            show_size(bucket.quota.max_bytes),
            bucket.created.chars().take("2026-01-01".len()).collect(),
        ]
    };
    table::list(["NAME", "OWNER", ">OBJECTS", ">STORED", ">QUOTA", "CREATED"], buckets.iter().map(row));
}

fn details(bucket: &BucketDetails) {
    table::fields([
        ("Name", bucket.name.clone()),
        ("Owner", bucket.owner.clone()),
        ("Created", bucket.created.clone()),
        ("Objects", show_count(Some(bucket.objects))),
        ("Stored", about(bucket.bytes)),
        ("Overhead", quota::overhead_in_words(&bucket.overhead)),
        ("Quota", quota::in_words(&bucket.quota)),
        ("Limits", limit::in_words(&bucket.limits)),
        ("Versioning", bucket.versioning.clone()),
        ("Replication", replication_in_words(bucket)),
    ]);
}
