//! A snapshot: a read-only transaction, on a connection that it has to itself.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use tokio_postgres::Row;

use super::pools::{self, Arguments, Connection, Pools};
use super::{GET, steps};
use crate::{Entry, Error, Key, KeyRange, PAGE_BYTES, PAGE_ENTRIES, Page, Result, Snapshot};

/// The snapshot is taken by the first statement, and not by `begin`.
const BEGIN: &str = "begin isolation level repeatable read read only; select 1";
/// The server ends the page, so that large values are not sent in vain.
const PAGE: &str = "
    select version, value, tally::text, key from (
        select *, sum(octet_length(value)) over (order by key rows between unbounded preceding and 1 preceding) as ahead
        from (select * from records where key >= $1 and key < $2 order by key limit $3) as entries
    ) as page where coalesce(ahead, 0) < $4 order by key";
const ENDING: Duration = Duration::from_secs(3);

pub struct PostgresSnapshot {
    pools: Arc<Pools>,
    connection: Option<Connection>,
}

impl PostgresSnapshot {
    pub async fn take(pools: Arc<Pools>) -> Result<Self> {
        let begin = async {
            let connection = Connection::take(&pools.snapshots).await?;
            connection.batch_execute(BEGIN).await?;
            Ok(connection)
        };
        let connection = pools.bounded(begin).await?;
        Ok(Self { pools, connection: Some(connection) })
    }

    async fn query(&self, sql: &str, arguments: Arguments<'_>) -> Result<Vec<Row>> {
        let connection = self.connection.as_ref().ok_or_else(Error::stopped)?;
        self.pools
            .bounded(async { Ok(connection.query(&connection.prepare_cached(sql).await?, arguments).await?) })
            .await
    }
}

#[async_trait]
impl Snapshot for PostgresSnapshot {
    async fn get(&self, key: &Key) -> Result<Option<Entry>> {
        self.query(GET, &[&key.as_bytes()]).await?.first().map(steps::entry).transpose()
    }

    async fn page(&self, range: &KeyRange) -> Result<Page> {
        let start = range.start.as_bytes();
        let end = range.end.as_bytes();
        let rows = self.query(PAGE, &[&start, &end, &(PAGE_ENTRIES as i64), &(PAGE_BYTES as i64)]).await?;
        let entry =
            |row: &Row| Ok((Key::from_bytes(row.try_get(3)?), steps::entry(row).map(|entry| entry.value)));
        rows.iter().map(entry).collect()
    }
}

impl Drop for PostgresSnapshot {
    fn drop(&mut self) {
        if let (Some(connection), Ok(runtime)) =
            (self.connection.take(), tokio::runtime::Handle::try_current())
        {
            runtime.spawn(async move {
                if pools::within(ENDING, async { Ok(connection.batch_execute("rollback").await?) })
                    .await
                    .is_ok()
                {
                    connection.release();
                }
            });
        }
    }
}
