//! `weirgate plugin`: a client of the management API, and the way into the author's loop.

mod triggers;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::{Args, Subcommand};
use futures_util::future::LocalBoxFuture;
use http::Method;
use percent_encoding::utf8_percent_encode;
use weirgate_auth::query::COMPONENT;
use weirgate_model::schedule::Schedule;
use weirgate_model::text;
use weirgate_runtime::{
    Capability, HOW_TO_CONFIRM, MANAGEMENT_PATH, Package, PluginName, PluginStatus, Swap,
};

use super::author::{self, Language};
use super::client::{Client, Connection, Refusal};
use super::confirm::Consent;
use super::{log, plugin_views as show, table};

#[derive(Args)]
pub struct PluginOptions {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Subcommand)]
enum Command {
    /// Start a plugin in ./NAME that answers GET /?NAME
    New {
        name: PluginName,
        #[arg(long, value_enum, default_value = "rust", ignore_case = true)]
        lang: Language,
    },
    /// Build a plugin, and print the path of its component
    Build {
        #[arg(default_value = ".")]
        folder: PathBuf,
    },
    /// Build and swap in a plugin on every save, and show its log
    Dev {
        #[arg(default_value = ".")]
        folder: PathBuf,
        #[command(flatten)]
        grant: GrantOptions,
    },
    /// Print a component's routes, the capabilities that it asks for and its interface version
    Inspect { file: PathBuf },
    /// Install a component, or swap it in for the plugin of its name
    Install {
        file: PathBuf,
        #[command(flatten)]
        grant: GrantOptions,
    },
    /// List the plugins
    List {
        #[arg(long)]
        json: bool,
    },
    /// Show a plugin's routes, grant and history
    #[command(visible_alias = "history")]
    Show {
        name: PluginName,
        #[arg(long)]
        json: bool,
    },
    /// Go back to the version before
    Rollback {
        name: PluginName,
        #[command(flatten)]
        consent: Consent,
    },
    /// Take a plugin out of service. Removing an override brings back the built-in
    Remove {
        name: PluginName,
        /// Also erase its stored data, configuration, limits and history
        #[arg(long)]
        purge: bool,
        #[command(flatten)]
        consent: Consent,
    },
    /// Bring back a built-in that was overridden or removed
    Restore { name: PluginName },
    /// Show or change a plugin's configuration
    Config {
        #[command(flatten)]
        settings: Settings,
        /// Show the secret values too. The audit log records that
        #[arg(long, conflicts_with_all = ["set", "unset"])]
        secrets: bool,
    },
    /// Show or change a plugin's limits: memory, cpu, time, concurrency, response, storage, log and retries
    Limits(Settings),
    /// Show or change the buckets and customers that a plugin's guard and events cover
    Scope(triggers::ScopeOptions),
    /// Show how many events, scheduled runs and outbound requests wait for a plugin
    Queue {
        name: PluginName,
        #[arg(long)]
        json: bool,
    },
    /// List, replay or discard the jobs that a plugin has given up
    DeadLetters(triggers::DeadLetterOptions),
    /// Show a plugin's recent log
    #[command(alias = "logs")]
    Log {
        name: PluginName,
        /// Keep showing new lines
        #[arg(long, short)]
        follow: bool,
    },
}

#[derive(Args)]
pub struct GrantOptions {
    /// Grant a capability that the plugin asks for. An upgrade keeps what was granted before
    #[arg(long, value_name = "CAPABILITY", value_delimiter = ',')]
    allow: Vec<Capability>,
    /// Let the plugin use its capabilities whatever rights its caller has
    #[arg(long)]
    as_system: bool,
    /// Take back an earlier --as-system
    #[arg(long, conflicts_with = "as_system")]
    as_caller: bool,
    #[command(flatten)]
    consent: Consent,
}

#[derive(Args)]
struct Settings {
    name: PluginName,
    /// Values to set. KEY=@FILE reads the value from a file
    #[arg(value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Forget a value
    #[arg(long, value_name = "KEY")]
    unset: Vec<String>,
}

pub fn run(PluginOptions { command, connection }: PluginOptions) -> LocalBoxFuture<'static, Result<()>> {
    Box::pin(async move {
        match command {
            Command::New { name, lang } => author::scaffold::new(&name, lang)?,
            Command::Build { folder } => {
                table::say(format_args!("{}", author::build::build(&folder)?.display()))
            }
            Command::Dev { folder, grant } => {
                author::dev::dev(&folder, &grant, &connection.client()?).await?
            }
            Command::Inspect { file } => {
                show::package(&Package::read(&read(&file)?, weirgate_gateway::RESERVED)?)
            }
            Command::Install { file, grant } => drop(install(&file, &grant, &connection.client()?).await?),
            Command::List { json } => match list(&connection.client()?).await? {
                plugins if json => table::json(&plugins)?,
                plugins => show::list(&plugins),
            },
            Command::Show { name, json } => {
                match connection.client()?.json(Method::GET, &path(&name, ""), vec![]).await? {
                    plugin if json => table::json(&plugin)?,
                    plugin => show::details(&plugin),
                }
            }
            Command::Rollback { name, consent } => {
                swap(&connection.client()?, &path(&name, "/rollback"), vec![], vec![], &consent).await?;
            }
            Command::Restore { name } => change(&connection, Method::POST, &name, "/restore").await?,
            Command::Remove { name, purge, consent } => {
                if purge {
                    consent.ask(&format!(
                        "This erases the data, configuration and history of the plugin {name}."
                    ))?;
                }
                change(&connection, Method::DELETE, &name, if purge { "?purge" } else { "" }).await?;
            }
            Command::Config { settings, secrets } => {
                let client = connection.client()?;
                let values =
                    adjust(&client, &settings, if secrets { "/config?secrets" } else { "/config" }).await?;
                show::config(values, &client.json(Method::GET, &path(&settings.name, ""), vec![]).await?);
            }
            Command::Limits(settings) => {
                show::settings(adjust(&connection.client()?, &settings, "/limits").await?)
            }
            Command::Scope(options) => triggers::scope(options, &connection.client()?).await?,
            Command::Queue { name, json } => triggers::queue(&name, json, &connection.client()?).await?,
            Command::DeadLetters(options) => triggers::dead_letters(options, &connection.client()?).await?,
            Command::Log { name, follow } => log::show(&connection.client()?, name, follow).await?,
        }
        Ok(())
    })
}

pub async fn list(client: &Client) -> Result<Vec<PluginStatus>> {
    client.json(Method::GET, &format!("{MANAGEMENT_PATH}/plugins"), vec![]).await
}

pub async fn install(file: &Path, grant: &GrantOptions, client: &Client) -> Result<PluginName> {
    let mut query: Vec<String> = grant
        .allow
        .iter()
        .map(|name| format!("allow={}", utf8_percent_encode(&name.to_string(), COMPONENT)))
        .collect();
    query.extend((grant.as_system || grant.as_caller).then(|| format!("as-system={}", grant.as_system)));
    swap(client, &format!("{MANAGEMENT_PATH}/plugins"), query, read(file)?, &grant.consent).await
}

/// Puts another version in force. If the gateway says that it widens something, the operator is asked.
async fn swap(
    client: &Client,
    path: &str,
    mut query: Vec<String>,
    body: Vec<u8>,
    consent: &Consent,
) -> Result<PluginName> {
    let target = |query: &[String]| format!("{path}?{}", query.join("&"));
    let swap: Swap = match client.json(Method::POST, &target(&query), body.clone()).await {
        Err(error)
            if error.downcast_ref::<Refusal>().is_some_and(|refusal| refusal.code == "ConsentRequired") =>
        {
            consent.ask(error.to_string().trim_end_matches(HOW_TO_CONFIRM))?;
            query.push("confirm=true".into());
            client.json(Method::POST, &target(&query), body).await?
        }
        outcome => outcome?,
    };
    show::swap(&swap);
    Ok(swap.plugin.name)
}

async fn change(connection: &Connection, method: Method, name: &PluginName, action: &str) -> Result<()> {
    show::outcome(&connection.client()?.json(method, &path(name, action), vec![]).await?);
    Ok(())
}

async fn adjust(client: &Client, settings: &Settings, part: &str) -> Result<BTreeMap<String, String>> {
    let mut changes: BTreeMap<&str, Option<String>> =
        settings.unset.iter().map(|key| (key.as_str(), None)).collect();
    for pair in &settings.set {
        let (key, value) = pair.split_once('=').with_context(|| format!("Write {pair:?} as KEY=VALUE"))?;
        let value = match value
            .strip_prefix('@')
            .filter(|file| Path::new(file).is_file() || value.parse::<Schedule>().is_err())
        {
            Some(file) => {
                let bytes = read(Path::new(file))?;
                text::decode(&bytes).with_context(|| format!("Save {file} as UTF-8"))?.trim_end().to_owned()
            }
            None => value.to_owned(),
        };
        changes.insert(key.trim(), Some(value));
    }
    let (method, body) = if changes.is_empty() {
        (Method::GET, vec![])
    } else {
        (Method::PATCH, serde_json::to_vec(&changes)?)
    };
    client.json(method, &path(&settings.name, part), body).await
}

pub fn path(name: &PluginName, rest: &str) -> String {
    format!("{MANAGEMENT_PATH}/plugins/{name}{rest}")
}

fn read(file: &Path) -> Result<Vec<u8>> {
    fs::read(file).with_context(|| format!("Cannot read {}", file.display()))
}
