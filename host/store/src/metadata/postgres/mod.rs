//! The metadata store on PostgreSQL, which several gateways can share.

pub mod heartbeat;
mod locks;
pub mod pools;
mod primary;
mod schema;
mod snapshot;
mod steps;
mod url;
mod writer;

use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use futures_util::{FutureExt, TryStreamExt};
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;
use tokio_postgres::types::ToSql;

use crate::{Commit, Entry, Error, Key, KeyRange, Metadata, Result, Snapshot, Visitor};
use heartbeat::Heartbeat;
use pools::{Connection, Pools};
pub use url::{Authorities, PostgresUrl};
use writer::{Request, Writer};

const GET: &str = "select version, value, tally::text from records where key = $1";
const SCAN: &str =
    "select version, value, tally::text, key from records where key >= $1 and key < $2 order by key limit $3";

/// How long a start waits for a server that has taken the connection and says nothing.
const FIRST_ANSWER: Duration = Duration::from_secs(10);

pub struct PostgresStore {
    pub pools: Arc<Pools>,
    pub heartbeat: Arc<Heartbeat>,
    queue: mpsc::UnboundedSender<Request>,
    writer: Mutex<Option<JoinHandle<()>>>,
}

impl PostgresStore {
    /// Makes the schema on first use, and brings an older one up to date.
    pub async fn open(url: &PostgresUrl) -> Result<Self> {
        let pools = Arc::new(Pools::new(url)?);
        let set_up = async {
            pools::within(FIRST_ANSWER, Connection::take(&pools.control)).await?.release();
            schema::migrate(&pools, url).await?;
            // No version is given out twice, so neither is this.
            Ok::<i64, Error>(pools::only(&pools.read("select nextval('versions')", &[]).await?)?.try_get(0)?)
        };
        let id = set_up.await.map_err(|error| Error::Unusable(format!("{url} cannot be used: {error}")))?;
        let (queue, requests) = mpsc::unbounded_channel();
        let writer = tokio::spawn(Writer { pools: pools.clone(), id }.run(requests));
        Ok(Self {
            heartbeat: Arc::new(Heartbeat::new(pools.clone(), id)),
            pools,
            queue,
            writer: Some(writer).into(),
        })
    }
}

#[async_trait]
impl Metadata for PostgresStore {
    async fn get(&self, key: &Key) -> Result<Option<Entry>> {
        self.pools.read(GET, &[&key.as_bytes()]).await?.first().map(steps::entry).transpose()
    }

    async fn scan(&self, range: &KeyRange, limit: usize, visit: &mut Visitor<'_>) -> Result<()> {
        if range.is_empty() {
            return Ok(());
        }
        let start = range.start.as_bytes();
        let end = range.end.as_bytes();
        let limit = limit.try_into().unwrap_or(i64::MAX);
        let open = async {
            let connection = Connection::take(&self.pools.reads).await?;
            let arguments: [&(dyn ToSql + Sync); 3] = [&start, &end, &limit];
            let rows = connection.query_raw(&connection.prepare_cached(SCAN).await?, arguments).await?;
            Ok((connection, rows))
        };
        let (connection, rows) = self.pools.bounded(open).await?;
        let mut rows = pin!(rows);
        loop {
            // Most rows have arrived already, and need no timer.
            let row = match rows.try_next().now_or_never() {
                Some(row) => row?,
                None => self.pools.bounded(async { Ok(rows.try_next().await?) }).await?,
            };
            let Some(row) = row else { break };
            if visit(row.try_get(3)?, &steps::entry(&row)?.value)?.is_break() {
                break;
            }
        }
        connection.release();
        Ok(())
    }

    async fn snapshot(&self) -> Result<Box<dyn Snapshot>> {
        Ok(Box::new(snapshot::PostgresSnapshot::take(self.pools.clone()).await?))
    }

    async fn commit(&self, mut commit: Commit) -> Result<()> {
        steps::prepare(&mut commit)?;
        let is_watched = commit.writes.keys().any(Key::is_watched);
        let (reply, outcome) = oneshot::channel();
        self.queue.send(Request::Commit(commit, reply, Instant::now())).map_err(|_| Error::stopped())?;
        if let Some(generation) = outcome.await.map_err(|_| Error::stopped())??.filter(|_| is_watched) {
            self.heartbeat.until_seen_by_all(generation).await;
        }
        Ok(())
    }

    async fn close(&self) {
        self.queue.send(Request::Stop).ok();
        let writer = self.writer.lock().take();
        if let Some(writer) = writer {
            writer.await.ok();
        }
        self.heartbeat.stop().await;
        self.pools.close();
    }
}
