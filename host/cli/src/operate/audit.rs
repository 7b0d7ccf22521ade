//! `weirgate audit`.

use anyhow::Result;
use clap::Args;
use serde::Deserialize;
use serde_json::{Value, json};
use weirgate_model::{Clock, SystemClock, Timestamp, bounds};

use super::session::{SessionOptions, route};
use crate::table;

#[derive(Args)]
pub struct Options {
    /// Only changes made by this user, or with this access key
    #[arg(long, value_name = "USER")]
    actor: Option<String>,
    /// Only changes to this user, bucket, access key, role or plugin
    #[arg(long, value_name = "NAME")]
    target: Option<String>,
    /// From this time on: 2026-01-31, 2026-01-31T12:00:00Z, or an age such as 30m, 12h or 7d
    #[arg(long, alias = "from", value_name = "TIME", value_parser = time)]
    since: Option<Timestamp>,
    /// Before this time
    #[arg(long, value_name = "TIME", value_parser = time)]
    until: Option<Timestamp>,
    /// Show at most this many entries, newest first
    #[arg(long, default_value_t = 100, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    limit: u32,
    /// Show them all
    #[arg(long, conflicts_with = "limit")]
    all: bool,
    #[command(flatten)]
    session: SessionOptions,
}

#[derive(Deserialize)]
struct Page {
    entries: Vec<Value>,
    next: Option<u64>,
}

pub async fn run(options: Options) -> Result<()> {
    let session = options.session.open()?;
    let [since, until] = [options.since, options.until].map(|time| time.map(|time| time.to_string()));
    let most = if options.all { usize::MAX } else { options.limit as usize };
    let mut entries = Vec::new();
    let mut after: Option<String> = None;
    loop {
        let limit = (most - entries.len()).min(bounds::PAGE).to_string();
        let query = [
            ("newest-first", Some("true")),
            ("actor", options.actor.as_deref()),
            ("target", options.target.as_deref()),
            ("since", since.as_deref()),
            ("until", until.as_deref()),
            ("limit", Some(&limit)),
            ("after", after.as_deref()),
        ];
        let page: Page = session.get(&route(&["audit"], &query)).await?;
        entries.extend(page.entries);
        after = page.next.map(|id| id.to_string());
        if after.is_none() || entries.len() >= most {
            break;
        }
    }
    session.show(&json!({ "entries": entries, "next": after }), |_| {
        table::list(["TIME", "ACTOR", "ACCESS KEY", "CHANGE"], entries.iter().flat_map(rows));
        if after.is_some() {
            table::remark("There may be older ones. Add --all, or narrow the search.");
        }
    })
}

fn rows(entry: &Value) -> Vec<[String; 4]> {
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    let actor = match (&entry["user"], entry["plugin"]["name"].as_str()) {
        (Value::Null, Some(plugin)) => format!("plugin {plugin}"),
        (user, _) => text(user),
    };
    let row = |change| [text(&entry["time"]), actor.clone(), text(&entry["access_key"]), text(change)];
    entry["changes"].as_array().into_iter().flatten().map(row).collect()
}

fn time(text: &str) -> Result<Timestamp, &'static str> {
    let text = text.trim();
    let ago = [('s', 1), ('m', 60), ('h', 3600), ('d', 86_400)].into_iter().find_map(|(unit, seconds)| {
        let age = text.strip_suffix(unit)?.parse::<u64>().ok()?.saturating_mul(seconds);
        Some(Timestamp::from_seconds(SystemClock.now().seconds().saturating_sub(age)))
    });
    ago.or_else(|| Timestamp::parse(text))
        .or_else(|| Timestamp::parse(&format!("{text}T00:00:00Z")))
        .ok_or("write it like 2026-01-31, 2026-01-31T12:00:00Z or 7d")
}
