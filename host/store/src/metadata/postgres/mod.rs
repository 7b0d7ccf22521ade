//! The metadata store on PostgreSQL, which several gateways can share.

mod cluster;
mod frozen;
mod link;
mod locks;
mod primary;
mod schema;
mod sequence;
mod steps;
mod tokens;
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
pub use cluster::{Cluster, Member};
use link::{Line, Link};
pub use tokens::{Draw, Drawn};
pub use url::{Authorities, PostgresUrl};
use writer::{Request, Writer};

const GET: &str = "select version, value, tally::text from records where key = $1";
const SCAN: &str =
    "select version, value, tally::text, key from records where key >= $1 and key < $2 order by key limit $3";

/// How long a start waits for a server that has taken the connection and says nothing.
const FIRST_ANSWER: Duration = Duration::from_secs(10);

pub struct PostgresStore {
    link: Arc<Link>,
    cluster: Arc<Cluster>,
    queue: mpsc::UnboundedSender<Request>,
    writer: Mutex<Option<JoinHandle<()>>>,
}

impl PostgresStore {
    /// Makes the schema on first use, and brings an older one up to date.
    pub async fn open(url: &PostgresUrl) -> Result<Self> {
        let link = Arc::new(Link::new(url)?);
        let set_up = async {
            link::within(FIRST_ANSWER, Line::take(&link.control)).await?.release();
            schema::migrate(&link, url).await?;
            // No version is given out twice, so neither is this.
            Ok::<i64, Error>(link::only(&link.read("select nextval('versions')", &[]).await?)?.try_get(0)?)
        };
        let id = set_up.await.map_err(|error| Error::Unusable(format!("{url} cannot be used: {error}")))?;
        let (queue, requests) = mpsc::unbounded_channel();
        let writer = tokio::spawn(Writer { link: link.clone(), id }.run(requests));
        Ok(Self {
            cluster: Arc::new(Cluster::new(link.clone(), id)),
            link,
            queue,
            writer: Some(writer).into(),
        })
    }
}

#[async_trait]
impl Metadata for PostgresStore {
    async fn get(&self, key: &Key) -> Result<Option<Entry>> {
        self.link.read(GET, &[&key.as_bytes()]).await?.first().map(steps::entry).transpose()
    }

    async fn scan(&self, range: &KeyRange, limit: usize, visit: &mut Visitor<'_>) -> Result<()> {
        if range.is_empty() {
            return Ok(());
        }
        let (start, end, limit) =
            (range.start.as_bytes(), range.end.as_bytes(), limit.try_into().unwrap_or(i64::MAX));
        let open = async {
            let line = Line::take(&self.link.reads).await?;
            let arguments: [&(dyn ToSql + Sync); 3] = [&start, &end, &limit];
            let rows = line.query_raw(&line.prepare_cached(SCAN).await?, arguments).await?;
            Ok((line, rows))
        };
        let (line, rows) = self.link.bounded(open).await?;
        let mut rows = pin!(rows);
        loop {
            // Most rows have arrived already, and need no timer.
            let row = match rows.try_next().now_or_never() {
                Some(row) => row?,
                None => self.link.bounded(async { Ok(rows.try_next().await?) }).await?,
            };
            let Some(row) = row else { break };
            if visit(row.try_get(3)?, &steps::entry(&row)?.value)?.is_break() {
                break;
            }
        }
        line.release();
        Ok(())
    }

    async fn snapshot(&self) -> Result<Box<dyn Snapshot>> {
        Ok(Box::new(frozen::Frozen::take(self.link.clone()).await?))
    }

    async fn commit(&self, mut commit: Commit) -> Result<()> {
        steps::prepare(&mut commit)?;
        let (is_watched, (reply, outcome)) = (commit.writes.keys().any(Key::is_watched), oneshot::channel());
        self.queue.send(Request::Commit(commit, reply, Instant::now())).map_err(|_| Error::stopped())?;
        if let Some(generation) = outcome.await.map_err(|_| Error::stopped())??.filter(|_| is_watched) {
            self.cluster.spread(generation).await;
        }
        Ok(())
    }

    fn cluster(&self) -> Option<&Arc<Cluster>> {
        Some(&self.cluster)
    }

    async fn close(&self) {
        self.queue.send(Request::Stop).ok();
        let writer = self.writer.lock().take();
        if let Some(writer) = writer {
            writer.await.ok();
        }
        self.cluster.leave().await;
        self.link.close();
    }
}
