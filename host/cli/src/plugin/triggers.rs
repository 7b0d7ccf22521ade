//! The commands for a plugin's triggers: what they cover, what waits for them, and what they have given up.

use anyhow::Result;
use clap::Args;
use http::Method;
use weirgate_engine::QueueCounts;
use weirgate_model::trigger::{OnFailure, TriggerScope};
use weirgate_runtime::{DeadLetters, PluginName};

use super::path;
use crate::client::Client;
use crate::confirm::Consent;
use crate::{plugin_views as show, table};

#[derive(Args)]
pub struct ScopeOptions {
    name: PluginName,
    /// Cover this bucket. The buckets and customers that are given replace those from before
    #[arg(long, value_name = "BUCKET", value_delimiter = ',')]
    bucket: Vec<String>,
    /// Cover this customer's buckets, and for a reseller their customers' too
    #[arg(long, value_name = "USER")]
    customer: Vec<String>,
    /// Cover everything again
    #[arg(long, conflicts_with_all = ["bucket", "customer"])]
    all: bool,
    /// What becomes of an upload if the guard fails
    #[arg(long, value_parser = ["refuse", "allow"], ignore_case = true)]
    on_failure: Option<String>,
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
pub struct DeadLetterOptions {
    name: PluginName,
    /// Queue them again
    #[arg(long, group = "deed")]
    replay: bool,
    /// Delete them
    #[arg(long, group = "deed")]
    discard: bool,
    /// Replay or discard only this one
    #[arg(long, requires = "deed")]
    id: Option<u64>,
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    consent: Consent,
}

pub async fn scope(options: ScopeOptions, client: &Client) -> Result<()> {
    let ScopeOptions { name, bucket, customer, all, on_failure, json } = options;
    let mut scope: TriggerScope = client.json(Method::GET, &path(&name, "/scope"), vec![]).await?;
    let is_narrowed = all || !bucket.is_empty() || !customer.is_empty();
    if is_narrowed {
        (scope.buckets, scope.customers) = (bucket.into_iter().collect(), customer.into_iter().collect());
    }
    if let Some(choice) = &on_failure {
        scope.on_failure =
            if choice.eq_ignore_ascii_case("allow") { OnFailure::Allow } else { OnFailure::Refuse };
    }
    if is_narrowed || on_failure.is_some() {
        scope = client.json(Method::PUT, &path(&name, "/scope"), serde_json::to_vec(&scope)?).await?;
    }
    if json {
        return table::json(&scope);
    }
    table::fields(show::scope(&scope));
    Ok(())
}

pub async fn queue(name: &PluginName, json: bool, client: &Client) -> Result<()> {
    let counts: QueueCounts = client.json(Method::GET, &path(name, "/queue"), vec![]).await?;
    if json {
        return table::json(&counts);
    }
    let QueueCounts { waiting, retrying, dead, oldest } = counts;
    let counts = [("Waiting", waiting), ("To try again", retrying), ("Dead letters", dead)];
    table::fields(
        counts
            .map(|(name, count)| (name, count.to_string()))
            .into_iter()
            .chain(oldest.map(|time| ("Oldest", time))),
    );
    Ok(())
}

pub async fn dead_letters(options: DeadLetterOptions, client: &Client) -> Result<()> {
    let DeadLetterOptions { name, replay, discard, id, json, consent } = options;
    let target = |query: Option<String>| path(&name, &format!("/dead-letters{}", query.unwrap_or_default()));
    if replay || discard {
        if discard {
            consent.ask(&format!("This deletes work that the plugin {name} has not done."))?;
        }
        let (method, deed) =
            if replay { (Method::POST, "Queued again") } else { (Method::DELETE, "Discarded") };
        let done: serde_json::Value =
            client.json(method, &target(id.map(|id| format!("?id={id}"))), vec![]).await?;
        if json {
            return table::json(&done);
        }
        table::say(format_args!("{deed}: {}", done["count"]));
        return Ok(());
    }
    let (mut all, mut after) = (Vec::new(), None);
    loop {
        let page: DeadLetters = client.json(Method::GET, &target(after), vec![]).await?;
        all.extend(page.items);
        let Some(next) = page.next else { break };
        after = Some(format!("?after={next}"));
    }
    if json {
        return table::json(&all);
    }
    let rows =
        all.into_iter().map(|each| [each.id, each.time, each.what, each.attempts.to_string(), each.error]);
    table::list(["ID", "TIME", "WHAT", ">TRIES", "ERROR"], rows);
    Ok(())
}
