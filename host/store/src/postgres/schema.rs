//! Making the tables, and bringing those of an earlier release up to date.

use super::PostgresUrl;
use super::link::{Line, Link};
use crate::{Error, Result};

/// Each leads to the next version, from 0. A released one never changes, and a new one must leave
/// the gateways of the release before it working, for a rolling upgrade.
const MIGRATIONS: [&str; 1] = [include_str!("schema/1.sql")];

/// One transaction, for which gateways that start together take turns.
pub async fn migrate(link: &Link, url: &PostgresUrl) -> Result<()> {
    let (line, schema) = (Line::take(&link.control).await?, &url.schema);
    line.batch_execute(&format!("begin; select pg_advisory_xact_lock(hashtext('weirgate {schema}'))"))
        .await?;
    let survey = "select exists (select from pg_namespace where nspname = $1::text),
                         exists (select from pg_tables where schemaname = $1::text and tablename = 'weirgate')";
    let found = line.query_one(survey, &[schema]).await?;
    // "If not exists" would need the right to make a schema even where there is one.
    if !found.try_get::<_, bool>(0)? {
        line.batch_execute(&format!("create schema \"{schema}\"")).await?;
    }
    let mut version = 0;
    if found.try_get::<_, bool>(1)? {
        version = line.query_one("select version from weirgate", &[]).await?.try_get::<_, i32>(0)?;
    }
    let latest = MIGRATIONS.len();
    let Some(missing) = MIGRATIONS.get(version as usize..) else {
        return Err(Error::Unusable(format!(
            "its schema has version {version}, from a newer release; this one reads up to version {latest}"
        )));
    };
    for migration in missing {
        line.batch_execute(&format!("{migration}; update weirgate set version = version + 1")).await?;
    }
    line.batch_execute("commit").await?;
    line.release();
    Ok(())
}
