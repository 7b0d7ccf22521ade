//! `weirgate quota`.

use anyhow::{Result, anyhow};
use clap::Subcommand;
use http::Method;
use operator_types::{OverheadInUse, QuotaChange, QuotaInForce};

use super::limit::origin;
use super::session::{Session, route};
use crate::amounts::{self, Most, about, show_count, show_size};
use crate::table;

const TARGET: &str = "A user, bucket:NAME, buckets-of:USER (each of them), default:users or default:buckets";

#[derive(Subcommand)]
pub enum Command {
    /// Show the quota in force
    #[command(alias = "get")]
    Show {
        #[arg(help = TARGET)]
        target: String,
    },
    /// Set a quota. Lowering one deletes nothing
    Set {
        #[arg(help = TARGET)]
        target: String,
        /// Such as 10GB (decimal), 10GiB (binary) or unlimited
        #[arg(required_unless_present = "objects", num_args = 1..=2)]
        size: Vec<String>,
        /// The most objects, or unlimited
        #[arg(long, value_name = "N", value_parser = amounts::count)]
        objects: Option<Most>,
    },
    /// Remove a target's own quota, so that the default applies
    #[command(aliases = ["delete", "rm"])]
    Clear {
        #[arg(help = TARGET)]
        target: String,
    },
}

pub async fn run(command: Command, session: &Session) -> Result<()> {
    let of = |target: &str| route(&["quotas", target], &[]);
    let quota: QuotaInForce = match command {
        Command::Show { target } => session.get(&of(&target)).await?,
        Command::Set { target, size, objects } => {
            let max_bytes = (!size.is_empty()).then(|| size_in(&size)).transpose()?;
            let change = QuotaChange { max_bytes, max_objects: objects.map(|most| most.0) };
            session.send(Method::PATCH, &of(&target), &change).await?
        }
        Command::Clear { target } => session.delete(&of(&target)).await?,
    };
    session.show(&quota, |quota| table::fields([("quota", in_words(quota))]))
}

/// A size that was typed without quotes comes as two words.
pub fn size_in(words: &[String]) -> Result<Option<u64>> {
    let text = words.join(" ");
    amounts::size(&text).map(|most| most.0).map_err(|why| anyhow!("The size cannot be {text:?}: {why}."))
}

pub fn in_words(quota: &QuotaInForce) -> String {
    let objects = quota.max_objects.map(|most| format!(", {} objects", show_count(Some(most))));
    format!("{}{}{}", show_size(quota.max_bytes), objects.unwrap_or_default(), origin(quota.source))
}

pub fn overhead_in_words(overhead: &OverheadInUse) -> String {
    match overhead.max_bytes {
        Some(most) => format!("{} of {}", about(overhead.bytes), about(most)),
        None => about(overhead.bytes),
    }
}
