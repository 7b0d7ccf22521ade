//! `weirgate user close` and `weirgate user cap-retention`.

use anyhow::Result;
use clap::Subcommand;
use http::Method;
use operator_types::{ClosureDetails, NewClosure, RetentionChange};
use weirgate_model::bounds;

use super::session::{Session, route};
use super::user;
use crate::confirm::Consent;
use crate::table::{printable, say};

#[derive(Subcommand)]
pub enum Command {
    /// Suspend a user now, and after 30 days erase all that they have, even what object lock keeps
    Close {
        /// An id or an email address
        user: String,
        /// Wait longer than 30 days
        #[arg(long, value_name = "N", conflicts_with_all = ["cancel", "show"])]
        days: Option<u64>,
        /// Call the closing off
        #[arg(long, conflicts_with = "show")]
        cancel: bool,
        /// Only show when the account closes
        #[arg(long)]
        show: bool,
        #[command(flatten)]
        consent: Consent,
    },
    /// Limit how long a user may lock objects. Locks that exist stay as they are
    CapRetention {
        /// An id or an email address
        user: String,
        /// A number of days, unlimited, or default for the setting max-retention-days
        #[arg(value_parser = own_cap)]
        days: OwnCap,
    },
}

#[derive(Clone)]
pub struct OwnCap(Option<u64>);

fn own_cap(text: &str) -> Result<OwnCap, &'static str> {
    if text.trim().eq_ignore_ascii_case("default") {
        Ok(OwnCap(None))
    } else {
        days(text).map(Some).map(OwnCap)
    }
}

/// A cap on retention.
pub fn days(text: &str) -> Result<u64, &'static str> {
    match text.trim().to_lowercase().as_str() {
        "unlimited" => Ok(bounds::UNCAPPED_RETENTION_DAYS),
        text => {
            let number = text.trim_end_matches("days").trim_end_matches('d').trim().parse();
            number.map_err(|_| "write a number of days, such as 90, or unlimited")
        }
    }
}

pub fn show_days(days: Option<u64>) -> String {
    days.filter(|days| *days < bounds::UNCAPPED_RETENTION_DAYS)
        .map_or("unlimited".into(), |days| format!("{days} {}", if days == 1 { "day" } else { "days" }))
}

pub async fn run(command: Command, session: &Session) -> Result<()> {
    match command {
        Command::Close { user, days, cancel, show, consent } => {
            let target = route(&["users", &user, "closure"], &[]);
            if cancel {
                let closure: ClosureDetails = session.delete(&target).await?;
                return session.show(&closure, |closure| {
                    say(format_args!("The account {} is no longer closing.", printable(&closure.user)))
                });
            }
            let closure: ClosureDetails = if show {
                session.get(&target).await?
            } else {
                consent.ask(&format!(
                    "This suspends {user} now. In {} days it erases the user and all their buckets, even what \
                     object lock keeps.",
                    days.unwrap_or(*bounds::CLOSURE_DAYS.start())
                ))?;
                session.send(Method::PUT, &target, &NewClosure { days }).await?
            };
            session.show(&closure, |ClosureDetails { user, closes, .. }| {
                let user = printable(user);
                say(format_args!("The account {user} closes at {closes}."));
                say(format_args!("Until then you can cancel with: weirgate user close --cancel '{user}'"));
            })
        }
        Command::CapRetention { user, days: OwnCap(max_days) } => {
            let target = route(&["users", &user, "retention"], &[]);
            session.send::<RetentionChange>(Method::PUT, &target, &RetentionChange { max_days }).await?;
            session.show(&user::read(session, &user).await?, |user| {
                let id = printable(&user.summary.id);
                say(format_args!(
                    "The longest retention for {id} is now: {}.",
                    show_days(user.max_retention_days)
                ))
            })
        }
    }
}
