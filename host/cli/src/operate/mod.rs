//! The operator's everyday commands, each a client of a running gateway.

mod apply;
mod audit;
mod bucket;
mod clock;
mod ending;
mod key;
mod limit;
mod quota;
mod replication;
mod session;
mod setting;
mod status;
mod usage;
mod user;

use anyhow::Result;
use clap::{Args, Subcommand};
use futures_util::future::LocalBoxFuture;

use super::import;
pub use session::{Session, SessionOptions, route};

#[derive(Subcommand)]
pub enum Command {
    /// Show what the gateway holds, and whether it is well
    Status(SessionOptions),
    /// Create, list, change and delete users
    #[command(alias = "users")]
    User(Group<user::Command>),
    /// Issue and revoke access keys
    #[command(alias = "keys")]
    Key(Group<key::Command>),
    /// Limit operations and bandwidth
    #[command(alias = "limits")]
    Limit(Group<limit::Command>),
    /// Limit what is stored
    #[command(alias = "quotas")]
    Quota(Group<quota::Command>),
    /// List, hand over and delete buckets
    #[command(alias = "buckets")]
    Bucket(Group<bucket::Command>),
    /// Show each customer's traffic and storage, to bill from
    Usage(usage::Options),
    /// Search the administrative changes by actor, target and time
    Audit(audit::Options),
    /// Copy buckets to another S3 endpoint
    Replication(Group<replication::Command>),
    /// Show and change the settings that need no restart
    #[command(alias = "settings")]
    Setting(Group<setting::Command>),
    /// Show the time by which the gateway deletes, and confirm it after a jump
    Clock(Group<clock::Command>),
    /// Make customers, keys, quotas and limits match a TOML or CSV file
    Apply(apply::Options),
    /// Take over the users of a Ceph or ostor installation, with their keys
    Import(import::Options),
}

#[derive(Args)]
pub struct Group<C: Subcommand> {
    #[command(subcommand)]
    command: C,
    #[command(flatten)]
    session: SessionOptions,
}

pub fn run(command: Command) -> LocalBoxFuture<'static, Result<()>> {
    Box::pin(async move {
        match command {
            Command::Status(session) => status::run(&session.open()?).await,
            Command::User(Group { command, session }) => user::run(command, &session.open()?).await,
            Command::Key(Group { command, session }) => key::run(command, &session).await,
            Command::Limit(Group { command, session }) => limit::run(command, &session.open()?).await,
            Command::Quota(Group { command, session }) => quota::run(command, &session.open()?).await,
            Command::Bucket(Group { command, session }) => bucket::run(command, &session.open()?).await,
            Command::Audit(options) => audit::run(options).await,
            Command::Usage(options) => usage::run(options).await,
            Command::Replication(Group { command, session }) => {
                replication::run(command, &session.open()?).await
            }
            Command::Setting(Group { command, session }) => setting::run(command, &session.open()?).await,
            Command::Clock(Group { command, session }) => clock::run(command, &session.open()?).await,
            Command::Apply(options) => apply::run(options).await,
            Command::Import(options) => import::run(options).await,
        }
    })
}
