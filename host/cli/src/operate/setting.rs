//! `weirgate setting`.

use std::collections::BTreeMap;

use anyhow::{Context, Result, anyhow};
use clap::Subcommand;
use clap::builder::PossibleValuesParser;
use http::Method;

use super::ending;
use super::quota::size_in;
use super::session::{Session, route};
use crate::amounts::{self, show_count, show_size};
use crate::table;

#[derive(Clone, Copy)]
enum Kind {
    Switch,
    Count,
    Size,
    Days,
}

const SETTINGS: [(&str, Kind, &str); 7] = [
    ("maintenance", Kind::Switch, "Tells a load balancer, through the health check, to drain this gateway"),
    ("default-cors", Kind::Switch, "A bucket without CORS rules answers every origin"),
    ("split-volumes", Kind::Switch, "A new volume opens when the last is full"),
    ("volume-bytes", Kind::Size, "The size at which a volume is full"),
    ("max-volumes", Kind::Count, "The most volumes. The last then keeps growing"),
    ("max-active-splits", Kind::Count, "0 also keeps new volumes from opening"),
    ("max-retention-days", Kind::Days, "The longest object lock, for users who have no cap of their own"),
];

#[derive(Subcommand)]
pub enum Command {
    /// Show every setting
    #[command(aliases = ["ls", "show", "get"])]
    List,
    /// Change one
    Set {
        #[arg(value_parser = PossibleValuesParser::new(SETTINGS.map(|(name, ..)| name)))]
        name: String,
        /// on or off, a number, or a size
        #[arg(required = true, num_args = 1..=2)]
        value: Vec<String>,
    },
}

pub async fn run(command: Command, session: &Session) -> Result<()> {
    let target = route(&["settings"], &[]);
    let values: BTreeMap<String, u64> = match command {
        Command::List => session.get(&target).await?,
        Command::Set { name, value } => {
            session.send(Method::PATCH, &target, &BTreeMap::from([(&name, parse(&name, &value)?)])).await?
        }
    };
    session.show(&values, |values| {
        let row = |(name, kind, meaning): (&str, Kind, &str)| {
            let value = match (kind, values.get(name).copied()) {
                (Kind::Switch, value) => if value == Some(0) { "off" } else { "on" }.into(),
                (Kind::Count, value) => show_count(value),
                (Kind::Size, value) => show_size(value),
                (Kind::Days, value) => ending::show_days(value),
            };
            [name.into(), value, meaning.into()]
        };
        table::list(["NAME", "VALUE", "MEANING"], SETTINGS.map(row));
    })
}

fn parse(name: &str, words: &[String]) -> Result<u64> {
    let text = words.join(" ").to_lowercase();
    let value = match SETTINGS.iter().find(|(each, ..)| *each == name).map(|(_, kind, _)| kind) {
        Some(Kind::Size) => size_in(words)?,
        Some(Kind::Days) => {
            Some(ending::days(&text).map_err(|why| anyhow!("{name} cannot be {text:?}: {why}."))?)
        }
        Some(Kind::Count) => {
            amounts::count(&text).map_err(|why| anyhow!("{name} cannot be {text:?}: {why}."))?.0
        }
        _ => match text.as_str() {
            "on" | "true" | "yes" | "1" => Some(1),
            "off" | "false" | "no" | "0" => Some(0),
            _ => return Err(anyhow!("{name} is on or off.")),
        },
    };
    value.with_context(|| format!("{name} must be a number."))
}
