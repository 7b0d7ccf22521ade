//! `weirgate key`.

use std::io::{self, IsTerminal};

use anyhow::{Context, Result, ensure};
use clap::Subcommand;
use http::Method;
use serde_json::json;
use weirgate_admin::operator::types::{KeyDetails, NewKey, UserDetails};
use weirgate_engine::Engine;
use weirgate_model::text;

use super::session::{Session, SessionOptions, route};
use crate::confirm::Consent;
use crate::options::{BlobOptions, MetadataOptions, master_key};
use crate::table::{self, printable, say};

#[derive(Subcommand)]
pub enum Command {
    /// Give a user a further key pair
    #[command(alias = "add")]
    Create {
        /// An id or an email address
        user: String,
    },
    /// Give a user a key pair that they already use. The secret is read from standard input
    Import {
        /// An id or an email address
        user: String,
        /// The access key
        key: String,
    },
    /// List a user's keys
    #[command(alias = "ls")]
    List {
        /// An id or an email address
        user: String,
        /// Show the secret keys too
        #[arg(long)]
        secrets: bool,
    },
    /// Make a key stop working, from the next request on
    #[command(aliases = ["delete", "rm"])]
    Revoke {
        /// The access key
        key: String,
        #[command(flatten)]
        consent: Consent,
    },
    /// Replace the first system user's lost keys. Stop the gateway first, and name its --data-dir
    ResetRoot {
        #[command(flatten)]
        consent: Consent,
        #[command(flatten)]
        metadata: MetadataOptions,
        #[command(flatten)]
        blobs: Box<BlobOptions>,
    },
}

pub async fn run(command: Command, options: &SessionOptions) -> Result<()> {
    match command {
        Command::Create { user } => add(&options.open()?, &user, NewKey::default()).await,
        Command::Import { user, key } => {
            add(&options.open()?, &user, NewKey { access_key: Some(key), secret_key: Some(read_secret()?) })
                .await
        }
        Command::List { user, secrets } => {
            let session = options.open()?;
            let target = route(&["users", &user], &[("secrets", secrets.then_some("true"))]);
            session.show(&session.get::<UserDetails>(&target).await?.keys, |keys| list(keys, secrets))
        }
        Command::Revoke { key, consent } => {
            let session = options.open()?;
            let target = route(&["keys", key.trim()], &[]);
            let UserDetails { summary, keys, .. } = session.get(&target).await?;
            let which = if keys.len() == 1 { "the only key" } else { "a key" };
            consent.ask(&format!("This revokes {key}, {which} of the user {}.", summary.id))?;
            let user: UserDetails = session.delete(&target).await?;
            session.show(&user.keys, |_| say(format_args!("Revoked {}.", printable(&key))))
        }
        Command::ResetRoot { consent, metadata, blobs } => {
            reset_root(options, &consent, &metadata, &blobs).await
        }
    }
}

async fn add(session: &Session, user: &str, new: NewKey) -> Result<()> {
    session.show(&session.send(Method::POST, &route(&["users", user, "keys"], &[]), &new).await?, show_pair)
}

fn read_secret() -> Result<String> {
    if io::stdin().is_terminal() {
        eprint!("Secret key: ");
    }
    let mut line = String::new();
    io::stdin().read_line(&mut line).context("Cannot read the secret key from standard input")?;
    let secret = text::strip_bom(&line).trim();
    ensure!(!secret.is_empty(), "Give the secret key on standard input.");
    Ok(secret.into())
}

async fn reset_root(
    options: &SessionOptions,
    consent: &Consent,
    metadata: &MetadataOptions,
    blobs: &BlobOptions,
) -> Result<()> {
    let data_dir = options.connection.own_data_dir()?;
    consent.ask(&format!("This revokes every key of the first system user in {}.", data_dir.display()))?;
    let engine = Engine::open(weirgate_engine::Options {
        master_key: master_key()?,
        metadata: metadata.url()?,
        blobs: blobs.store(),
        ..weirgate_engine::Options::new(data_dir)
    });
    let engine = engine.await.context("The gateway must be stopped, and its data directory usable")?;
    let keys = engine.accounts().reset_root_user().await?;
    engine.close().await?;
    let access_key = keys.access_key.as_str();
    let secret_key = keys.secret_key.expose();
    if options.json {
        return table::json(&json!({ "access_key": access_key, "secret_key": secret_key }));
    }
    table::fields([("Access key", access_key.into()), ("Secret key", secret_key.into())]);
    Ok(())
}

pub fn show_pair(key: &KeyDetails) {
    table::fields([
        ("Access key", key.access_key.clone()),
        ("Secret key", key.secret_key.clone().unwrap_or_default()),
    ]);
}

fn list(keys: &[KeyDetails], secrets: bool) {
    let row = |key: &KeyDetails| {
        let secret = key.secret_key.clone().unwrap_or_default();
        [key.access_key.clone(), key.protocol.clone(), key.holder.clone(), key.created.clone(), secret]
    };
    let last = if secrets { "SECRET KEY" } else { "" };
    table::list(["ACCESS KEY", "PROTOCOL", "HOLDER", "CREATED", last], keys.iter().map(row));
}
