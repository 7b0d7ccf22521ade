//! `weirgate key`.

use std::io::{self, IsTerminal};

use anyhow::{Context, Result, ensure};
use clap::Subcommand;
use http::Method;
use operator_types::{KeyDetails, ListedKey, NewKey, UserDetails};
use serde_json::json;
use weirgate_engine::Engine;
use weirgate_model::text;

use super::session::{Session, SessionOptions, route};
use crate::confirm::Consent;
use crate::options::{BlobOptions, MetadataOptions, master_key};
use crate::table::{self, printable, say};

#[derive(Subcommand)]
pub enum Command {
    /// Give a user a further key pair, which may be restricted. A customer can do this for themselves
    #[command(alias = "add")]
    Create {
        /// An id or an email address
        user: String,
        /// What the key is for
        #[arg(long)]
        name: Option<String>,
        /// Allow only this bucket of the user's
        #[arg(long)]
        bucket: Option<String>,
        /// Allow only the objects whose keys start with this
        #[arg(long, requires = "bucket", allow_hyphen_values = true)]
        prefix: Option<String>,
        /// Allow no writing or deleting
        #[arg(long)]
        read_only: bool,
        /// When the key stops working, such as 12h, 90d or 2030-01-31
        #[arg(long, value_name = "WHEN")]
        expires: Option<String>,
    },
    /// Give a user a key pair that they already use. The secret is read from standard input
    Import {
        /// An id or an email address
        user: String,
        /// The access key
        key: String,
    },
    /// List a user's keys and their IAM users', with their last use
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
        Command::Create { user, name, bucket, prefix, read_only, expires } => {
            let new = NewKey { name, bucket, prefix, read_only, expires, ..NewKey::default() };
            add(&options.open()?, &user, new).await
        }
        Command::Import { user, key } => {
            add(
                &options.open()?,
                &user,
                NewKey { access_key: Some(key), secret_key: Some(read_secret()?), ..NewKey::default() },
            )
            .await
        }
        Command::List { user, secrets } => {
            let session = options.open()?;
            let target = route(&["users", &user, "keys"], &[("secrets", secrets.then_some("true"))]);
            session.show(&session.get::<Vec<ListedKey>>(&target).await?, |keys| list(keys, secrets))
        }
        Command::Revoke { key, consent } => {
            let session = options.open()?;
            let target = route(&["keys", key.trim()], &[]);
            let UserDetails { summary, keys, .. } = session.get(&target).await?;
            let which = if matches!(&keys[..], [only] if only.access_key == key.trim()) {
                "the only key"
            } else {
                "a key"
            };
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
    let pair = [("Access key", Some(&key.access_key)), ("Secret key", key.secret_key.as_ref())];
    let terms = [
        ("Name", key.name.as_ref()),
        ("Access", key.restriction.as_ref()),
        ("Expires", key.expires.as_ref()),
    ];
    table::fields(pair.into_iter().chain(terms).filter_map(|(name, value)| Some((name, value?.clone()))));
}

fn list(keys: &[ListedKey], secrets: bool) {
    let row = |ListedKey { details: key, last_used }: &ListedKey| {
        let or = |text: &Option<String>, otherwise: &str| text.clone().unwrap_or_else(|| otherwise.into());
        let unrestricted = if ["IAM", "subuser", "member"].iter().any(|kind| key.holder.starts_with(kind)) {
            "as its holder"
        } else {
            "full"
        };
        let access = if key.inactive { "none: inactive".into() } else { or(&key.restriction, unrestricted) };
        [
            key.access_key.clone(),
            or(&key.name, "-"),
            key.protocol.clone(),
            key.holder.clone(),
            access,
            key.created.clone(),
            or(&key.expires, "never"),
            or(last_used, "never"),
            or(&key.secret_key, ""),
        ]
    };
    let last = if secrets { "SECRET KEY" } else { "" };
    let headings =
        ["ACCESS KEY", "NAME", "PROTOCOL", "HOLDER", "ACCESS", "CREATED", "EXPIRES", "LAST USED", last];
    table::list(headings, keys.iter().map(row));
}
