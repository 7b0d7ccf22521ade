//! `weirgate clock`.

use anyhow::Result;
use clap::Subcommand;
use http::Method;
use weirgate_admin::status::ClockState;

use super::session::{Session, route};
use crate::table;

#[derive(Subcommand)]
pub enum Command {
    /// Show the gateway's time, and the time by which it deletes
    Show,
    /// Say that the gateway's time is right, so that lifecycle rules, expiry and retention act on it
    Confirm,
}

pub async fn run(command: Command, session: &Session) -> Result<()> {
    let method = if matches!(command, Command::Confirm) { Method::POST } else { Method::GET };
    let state: ClockState = session.client.json(method, &route(&["clock"], &[]), Vec::new()).await?;
    session.show(&state, |ClockState { now, trusted, is_doubted }| {
        let trusted = if *is_doubted {
            format!("{trusted}, until the new time has lasted or `weirgate clock confirm` is run")
        } else {
            "the same".into()
        };
        table::fields([("Time", now.clone()), ("Deletes by", trusted)]);
    })
}
