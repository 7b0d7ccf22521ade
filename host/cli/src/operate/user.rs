//! `weirgate user`.

use anyhow::{Result, bail};
use clap::{ArgGroup, Args, Subcommand};
use http::Method;
use operator_types::{UserChange, UserDetails, UserSummary};

use super::session::{Paging, Session, route};
use super::{ending, key, limit, quota};
use crate::amounts::{self, Most, about, show_count, show_size};
use crate::confirm::Consent;
use crate::table::{self, printable, say};

#[derive(Subcommand)]
pub enum Command {
    /// Make a user with one key pair
    #[command(alias = "add")]
    Create {
        /// Their id, or TENANT$ID. An email address alone gets a random id
        user: String,
        /// Has no effect: a deleted user's id can always be taken
        #[arg(long, hide = true)]
        reuse_id: bool,
        #[command(flatten)]
        fields: Fields,
    },
    /// List users, in the order of their ids
    #[command(alias = "ls")]
    List {
        /// Only those with this in their id, name or address, or with this access key
        #[arg(long, short, value_name = "TEXT")]
        search: Option<String>,
        /// Only this reseller and their customers
        #[arg(long, value_name = "RESELLER")]
        reseller: Option<String>,
        #[command(flatten)]
        paging: Paging,
    },
    /// Show a user's storage, quota, limits and keys
    #[command(alias = "info")]
    Show {
        /// An id or an email address
        user: String,
    },
    /// Change a user
    #[command(alias = "modify")]
    #[command(group = ArgGroup::new("change").args(["name", "email", "max_buckets", "system", "reseller", "customer_of"]).required(true).multiple(true))]
    Set {
        /// An id or an email address
        user: String,
        #[command(flatten)]
        fields: Fields,
    },
    /// Refuse a user's requests, and all requests to their buckets
    #[command(alias = "disable")]
    Suspend {
        /// An id or an email address
        user: String,
    },
    /// End a suspension
    #[command(alias = "enable")]
    Resume {
        /// An id or an email address
        user: String,
    },
    /// Delete a user and their keys. Their usage stays, to be billed
    #[command(aliases = ["rm", "remove"])]
    Delete {
        /// An id or an email address
        user: String,
        /// Also erase their buckets and objects
        #[arg(long)]
        purge: bool,
        #[command(flatten)]
        consent: Consent,
    },
    #[command(flatten)]
    Ending(ending::Command),
}

#[derive(Args)]
pub struct Fields {
    /// Their display name
    #[arg(long, alias = "display-name")]
    name: Option<String>,
    /// Their address; empty for none
    #[arg(long, value_name = "ADDRESS")]
    email: Option<String>,
    /// How many buckets they may have, or unlimited. A new user may have 1,000
    #[arg(long, value_name = "N", value_parser = amounts::count)]
    max_buckets: Option<Most>,
    /// Let them administer the gateway; --system=false takes that away
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL")]
    system: Option<bool>,
    /// Let them create and run customers of their own; --reseller=false takes that away
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL")]
    reseller: Option<bool>,
    /// The reseller whose customer they are; empty for none
    #[arg(long, value_name = "RESELLER")]
    customer_of: Option<String>,
}

impl From<Fields> for UserChange {
    fn from(Fields { name, email, max_buckets, system, reseller, customer_of }: Fields) -> Self {
        let max_buckets = max_buckets.map(|most| most.0);
        Self { name, email, system, reseller, customer_of, max_buckets, ..Self::default() }
    }
}

pub async fn run(command: Command, session: &Session) -> Result<()> {
    let suspended = |suspended| UserChange { suspended: Some(suspended), ..UserChange::default() };
    match command {
        Command::Create { user, reuse_id, fields } => {
            let mut new = UserChange::from(fields);
            let named = if user.contains('@') && new.email.is_none() { &mut new.email } else { &mut new.id };
            *named = Some(user.trim().into());
            let target = route(&["users"], &[("reuse-id", reuse_id.then_some("true"))]);
            let user: UserDetails = session.send(Method::POST, &target, &new).await?;
            session.show(&user, |user| {
                say(format_args!("Created the user {}.\n", printable(&user.summary.id)));
                user.keys.iter().for_each(key::show_pair);
            })
        }
        Command::List { search, reseller, paging } => {
            let filters = [("search", search.as_deref()), ("reseller", reseller.as_deref())];
            session.show_page(&session.list("users", &filters, &paging).await?, list)
        }
        Command::Show { user } => session.show(&read(session, &user).await?, details),
        Command::Set { user, fields } => change(session, &user, fields.into()).await,
        Command::Suspend { user } => change(session, &user, suspended(true)).await,
        Command::Resume { user } => change(session, &user, suspended(false)).await,
        Command::Ending(command) => ending::run(command, session).await,
        Command::Delete { user, purge, consent } => delete(session, &user, purge, &consent).await,
    }
}

pub async fn read(session: &Session, user: &str) -> Result<UserDetails> {
    session.get(&route(&["users", user], &[])).await
}

async fn change(session: &Session, user: &str, change: UserChange) -> Result<()> {
    session.show(&session.send(Method::PATCH, &route(&["users", user], &[]), &change).await?, details)
}

async fn delete(session: &Session, user: &str, purge: bool, consent: &Consent) -> Result<()> {
    let UserSummary { id, name, buckets, objects, bytes, .. } = read(session, user).await?.summary;
    let holdings = format!("buckets: {buckets}, objects: {objects}, stored: {}", about(bytes));
    if buckets > 0 && !purge {
        bail!(
            "{} is not empty ({holdings}).\nAdd --purge to erase it all, or keep it with: weirgate bucket transfer BUCKET USER",
            printable(&id)
        );
    }
    consent
        .ask(&format!("This deletes the user {id} ({name}), their keys and what they have ({holdings})."))?;
    let gone: UserDetails =
        session.delete(&route(&["users", &id], &[("purge", purge.then_some("true"))])).await?;
    session.show(&gone, |_| say(format_args!("Deleted the user {}.", printable(&id))))
}

fn state(user: &UserSummary) -> String {
    let state = if user.suspended || user.suspended_with_reseller { "suspended" } else { "active" };
    match &user.customer_of {
        Some(reseller) if user.suspended_with_reseller => format!("{state} with reseller {reseller}"),
        Some(reseller) => format!("{state}, customer of {reseller}"),
        None if user.reseller => format!("{state}, reseller"),
        None if user.system => format!("{state}, system"),
        None => state.into(),
    }
}

fn list(users: &[UserSummary]) {
    let row = |user: &UserSummary| {
        [
            user.id.clone(),
            user.name.clone(),
            user.email.clone().unwrap_or_default(),
            state(user),
            show_count(Some(user.buckets)),
            about(user.bytes),
            show_size(user.quota.max_bytes),
        ]
    };
    table::list(["ID", "NAME", "EMAIL", "STATE", ">BUCKETS", ">STORED", ">QUOTA"], users.iter().map(row));
}

fn details(
    UserDetails { summary: user, created, max_buckets, overhead, limits, keys, max_retention_days, closes }: &UserDetails,
) {
    let keys: Vec<_> = keys.iter().map(|key| key.access_key.as_str()).collect();
    table::fields([
        ("Id", user.id.clone()),
        ("Name", user.name.clone()),
        ("Email", user.email.clone().unwrap_or_default()),
        (
            "State",
            closes.as_ref().map_or_else(|| state(user), |at| format!("{}, closes at {at}", state(user))),
        ),
        ("Created", created.clone()),
        ("Buckets", format!("{} of {}", show_count(Some(user.buckets)), show_count(*max_buckets))),
        ("Objects", show_count(Some(user.objects))),
        ("Stored", about(user.bytes)),
        ("Overhead", quota::overhead_in_words(overhead)),
        ("Quota", quota::in_words(&user.quota)),
        ("Limits", limit::in_words(limits)),
        ("Retention", ending::show_days(*max_retention_days)),
        ("Keys", keys.join(" ")),
    ]);
    if let Some(all) = &user.with_customers {
        say(format_args!("\nTogether with their customers, which is what their quota binds:"));
        table::fields([
            ("Customers", show_count(Some(all.customers))),
            ("Objects", show_count(Some(all.objects))),
            ("Stored", about(all.bytes)),
            ("Overhead", quota::overhead_in_words(&all.overhead)),
        ]);
    }
}
