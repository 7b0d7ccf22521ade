//! Making the tables, and bringing those of an earlier release up to date.

use std::time::Duration;

use tokio_postgres::Client;
use tokio_postgres::error::SqlState;
use weirgate_model::FORMAT;

use super::PostgresUrl;
use super::pools::{Connection, Pools};
use crate::{Error, Result};

/// A released one never changes, and a new one must leave the gateways of the release before it working.
const MIGRATIONS: [&str; 2] = [include_str!("schema/1.sql"), include_str!("schema/2.sql")];

/// A migration that waits for a table, as behind a dump, holds up the running gateways. So it soon tries again.
const LOCK_TIMEOUT: &str = "set local lock_timeout = '500ms'";
const PAUSE: Duration = Duration::from_secs(1);
const ATTEMPTS: u32 = 30;

pub async fn migrate(pools: &Pools, url: &PostgresUrl) -> Result<()> {
    for _ in 0..ATTEMPTS {
        let connection = Connection::take(&pools.control).await?;
        match attempt(&connection, &url.schema).await {
            Ok(version) if version > i32::from(FORMAT) => {
                return Err(Error::Unusable(format!(
                    "its schema has version {version}, from a newer release; this one reads up to version {FORMAT}"
                )));
            }
            Ok(_) => {
                connection.release();
                return Ok(());
            }
            Err(error) if is_for_a_lock(&error) => drop(connection),
            Err(error) => return Err(error.into()),
        }
        tokio::time::sleep(PAUSE).await;
    }
    Err(Error::Unusable(
        "its tables have to be altered, and another session, such as a dump, keeps them locked".into(),
    ))
}

fn is_for_a_lock(error: &tokio_postgres::Error) -> bool {
    error
        .code()
        .is_some_and(|code| [SqlState::LOCK_NOT_AVAILABLE, SqlState::T_R_DEADLOCK_DETECTED].contains(code))
}

/// One transaction, for which gateways that start together take turns. Answers with the schema's version.
async fn attempt(client: &Client, schema: &str) -> Result<i32, tokio_postgres::Error> {
    let begin = format!("begin; select pg_advisory_xact_lock(hashtext('weirgate {schema}')); {LOCK_TIMEOUT}");
    client.batch_execute(&begin).await?;
    let survey = "select exists (select from pg_namespace where nspname = $1::text),
                         exists (select from pg_tables where schemaname = $1::text and tablename = 'weirgate')";
    let found = client.query_one(survey, &[&schema]).await?;
    // "If not exists" would need the right to make a schema even where there is one.
    if !found.try_get::<_, bool>(0)? {
        client.batch_execute(&format!("create schema \"{schema}\"")).await?;
    }
    let mut version = 1;
    let mut applied = 0;
    if found.try_get::<_, bool>(1)? {
        // The first migration has no such column.
        let state =
            "select version, coalesce((to_jsonb(one) ->> 'migrations')::integer, 1) from weirgate as one";
        let row = client.query_one(state, &[]).await?;
        version = row.try_get(0)?;
        applied = row.try_get::<_, i32>(1)? as usize;
    }
    if applied < MIGRATIONS.len() && version <= i32::from(FORMAT) {
        for migration in &MIGRATIONS[applied..] {
            client.batch_execute(migration).await?;
        }
        let note = format!("update weirgate set version = {version}, migrations = {}", MIGRATIONS.len());
        client.batch_execute(&note).await?;
    }
    client.batch_execute("commit").await?;
    Ok(version)
}
