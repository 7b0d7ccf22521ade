//! `weirgate limit`.

use anyhow::Result;
use clap::{Args, Subcommand};
use http::Method;
use operator_types::{LimitsChange, LimitsInForce, RATES, SetOn};

use super::session::{Session, route};
use crate::amounts::{Most, bandwidth, operations, show_count, show_rate, show_size};
use crate::table;

const TARGET: &str = "A user, bucket:NAME, default:users, default:buckets or default:anonymous";

#[derive(Subcommand)]
pub enum Command {
    /// Show the limits in force
    #[command(alias = "get")]
    Show {
        #[arg(help = TARGET)]
        target: String,
    },
    /// Set rates, such as 100/s, 10MiB/s or unlimited. The others stay as they are
    Set {
        #[arg(help = TARGET)]
        target: String,
        #[command(flatten)]
        rates: RateFlags,
    },
    /// Remove a target's own limits, so that the defaults apply
    #[command(aliases = ["delete", "rm"])]
    Clear {
        #[arg(help = TARGET)]
        target: String,
    },
}

#[derive(Args)]
#[group(required = true, multiple = true)]
pub struct RateFlags {
    /// Operations of each of the five classes that no flag below names
    #[arg(long, value_name = "RATE", value_parser = operations)]
    ops: Option<Most>,
    /// Reads of objects and configuration
    #[arg(long, value_name = "RATE", value_parser = operations)]
    get: Option<Most>,
    /// Uploads, copies and writes of configuration
    #[arg(long, value_name = "RATE", value_parser = operations)]
    put: Option<Most>,
    /// Listings
    #[arg(long, value_name = "RATE", value_parser = operations)]
    list: Option<Most>,
    /// Deletes
    #[arg(long, value_name = "RATE", value_parser = operations)]
    delete: Option<Most>,
    /// Admin calls, preflights and unknown operations
    #[arg(long, value_name = "RATE", value_parser = operations)]
    other: Option<Most>,
    /// Bytes out
    #[arg(long, value_name = "BANDWIDTH", value_parser = bandwidth)]
    download: Option<Most>,
    /// Bytes in
    #[arg(long, value_name = "BANDWIDTH", value_parser = bandwidth)]
    upload: Option<Most>,
}

impl From<RateFlags> for LimitsChange {
    fn from(RateFlags { ops, get, put, list, delete, other, download, upload }: RateFlags) -> Self {
        let given =
            [get, put, list, delete, other].map(|rate| rate.or(ops)).into_iter().chain([download, upload]);
        let named = RATES.into_iter().zip(given).filter_map(|(name, rate)| Some((name.to_owned(), rate?.0)));
        Self { per_minute: named.collect() }
    }
}

pub async fn run(command: Command, session: &Session) -> Result<()> {
    let of = |target: &str| route(&["limits", target], &[]);
    let limits: LimitsInForce = match command {
        Command::Show { target } => session.get(&of(&target)).await?,
        Command::Set { target, rates } => {
            session.send(Method::PATCH, &of(&target), &LimitsChange::from(rates)).await?
        }
        Command::Clear { target } => session.delete(&of(&target)).await?,
    };
    session.show(&limits, |limits| {
        table::fields(RATES.map(|name| (name, rate(limits, name) + origin(limits.source))));
    })
}

pub fn in_words(limits: &LimitsInForce) -> String {
    let set = RATES.into_iter().filter(|name| limits.per_minute.get(*name).is_some_and(Option::is_some));
    let rates: Vec<_> = set.map(|name| format!("{name} {}", rate(limits, name))).collect();
    let rates = if rates.is_empty() { "unlimited".into() } else { rates.join(", ") };
    rates + origin(limits.source)
}

/// What to add to a value that was not set on its own target.
pub fn origin(source: SetOn) -> &'static str {
    match source {
        SetOn::Own | SetOn::None => "",
        SetOn::Owner => " (the owner's, for each bucket)",
        SetOn::Default => " (the default)",
    }
}

fn rate(limits: &LimitsInForce, name: &str) -> String {
    let show = if matches!(name, "download" | "upload") { show_size } else { show_count };
    show_rate(limits.per_minute.get(name).copied().flatten(), show)
}
