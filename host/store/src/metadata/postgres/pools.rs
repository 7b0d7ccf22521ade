//! The connections to the server, and how long a call waits for it.

use std::ops::Deref;
use std::time::Duration;
use std::{fmt, io};

use deadpool_postgres::{ClientWrapper, Hook, HookError, Manager, ManagerConfig, Object, Pool, PoolError};
use tokio::sync::watch;
use tokio_postgres::Row;
use tokio_postgres::types::ToSql;
use weirgate_model::bounds::cluster::{SNAPSHOTS, STATEMENT_SECONDS};

use super::PostgresUrl;
use super::primary::Primary;
use crate::{Error, Result};

/// For a server that is slow. One that has stopped answering is noticed sooner, by the heartbeat.
pub const STATEMENT_TIMEOUT: Duration = Duration::from_secs(STATEMENT_SECONDS);

/// The commit function counts on seeing what was committed while it waited for its locks. Every
/// statement is a look-up by key, so it is planned once, whatever the statistics say.
const SETTINGS: &str = "
    set default_transaction_isolation = 'read committed';
    set plan_cache_mode = force_generic_plan; set enable_seqscan = off; set enable_bitmapscan = off; set jit = off";
const DURABLE: &str = "select set_config('synchronous_commit', 'on', false) where current_setting('synchronous_commit') = 'off'";
/// For what may be lost, or is made durable by a later commit. Waiting for a standby would hold up reads.
const UNSYNCED: &str = "set synchronous_commit = off";

pub type Arguments<'a> = &'a [&'a (dyn ToSql + Sync)];

/// Each kind of call has its own connections, so that a flood of reads holds up no commit or heartbeat.
pub struct Pools {
    pub reads: Pool,
    pub commits: Pool,
    pub ids: Pool,
    pub control: Pool,
    pub snapshots: Pool,
    unreachable: watch::Sender<bool>,
}

impl Pools {
    pub fn new(url: &PostgresUrl) -> Result<Self> {
        let primary = Primary::new(url);
        Ok(Self {
            reads: pool(url, &primary, url.pool_size, UNSYNCED)?,
            commits: pool(url, &primary, 1, DURABLE)?,
            ids: pool(url, &primary, 1, DURABLE)?,
            control: pool(url, &primary, 2, UNSYNCED)?,
            snapshots: pool(url, &primary, SNAPSHOTS, UNSYNCED)?,
            unreachable: watch::Sender::new(false),
        })
    }

    pub fn is_unreachable(&self) -> bool {
        *self.unreachable.borrow()
    }

    /// While the server is unreachable, calls fail at once. Answers whether that is news.
    pub fn set_unreachable(&self, unreachable: bool) -> bool {
        if unreachable {
            // They may lead to a server that will never answer, nor close them.
            self.all().into_iter().for_each(|pool| drop(pool.retain(|_, _| false)));
        }
        self.unreachable.send_if_modified(|was| std::mem::replace(was, unreachable) != unreachable)
    }

    /// Gives up on `work` when the server is found to be unreachable, or takes too long.
    pub async fn bounded<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        self.while_reachable(within(STATEMENT_TIMEOUT, work)).await
    }

    /// Gives up on `work` only when the server is found to be unreachable.
    pub async fn while_reachable<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let mut unreachable = self.unreachable.subscribe();
        let gone = async move { drop(unreachable.wait_for(|unreachable| *unreachable).await) };
        tokio::select! {
            biased;
            () = gone => Err(unavailable("it is away")),
            outcome = work => outcome,
        }
    }

    pub async fn read(&self, sql: &str, arguments: Arguments<'_>) -> Result<Vec<Row>> {
        self.bounded(query(&self.reads, sql, arguments)).await
    }

    pub fn close(&self) {
        self.all().into_iter().for_each(Pool::close);
    }

    fn all(&self) -> [&Pool; 5] {
        [&self.reads, &self.commits, &self.ids, &self.control, &self.snapshots]
    }
}

fn pool(url: &PostgresUrl, primary: &Primary, size: usize, durability: &str) -> Result<Pool> {
    let manager = Manager::from_connect(url.config.clone(), primary.clone(), ManagerConfig::default());
    let settings = format!(
        "set search_path = \"{}\"; set lock_timeout = '{STATEMENT_SECONDS}s'; {SETTINGS}; {durability}",
        url.schema
    );
    let set_up = Hook::async_fn(move |client: &mut ClientWrapper, _| {
        let settings = settings.clone();
        Box::pin(async move { client.batch_execute(&settings).await.map_err(HookError::Backend) })
    });
    let built = Pool::builder(manager).max_size(size).post_create(set_up).build();
    built.map_err(|error| io::Error::other(error).into())
}

/// One round trip. It is sent again if its connection turns out broken, so it must be safe to repeat.
pub async fn query(pool: &Pool, sql: &str, arguments: Arguments<'_>) -> Result<Vec<Row>> {
    let mut is_last = false;
    loop {
        let connection = Connection::take(pool).await?;
        let rows = async { connection.query(&connection.prepare_cached(sql).await?, arguments).await }.await;
        match rows.map_err(Error::from) {
            Ok(rows) => {
                connection.release();
                return Ok(rows);
            }
            Err(Error::Unavailable(_)) if !is_last => is_last = true,
            Err(error) => return Err(error),
        }
    }
}

/// The row of a statement that gives just one.
pub fn only(rows: &[Row]) -> Result<&Row> {
    rows.first().ok_or_else(|| Error::Damaged("PostgreSQL answered with no row".into()))
}

pub async fn within<T>(time: Duration, work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::time::timeout(time, work).await.unwrap_or_else(|_| Err(unavailable("it does not answer")))
}

/// A connection in use. Unless it is released it is closed, since its state is then unknown.
pub struct Connection(Option<Object>);

impl Connection {
    pub async fn take(pool: &Pool) -> Result<Self> {
        match pool.get().await {
            Ok(client) => Ok(Self(Some(client))),
            Err(PoolError::Closed) => Err(Error::stopped()),
            Err(PoolError::Backend(error)) => Err(unavailable(describe(&error))),
            Err(error) => Err(unavailable(error)),
        }
    }

    pub fn release(mut self) {
        self.0 = None;
    }
}

impl Deref for Connection {
    type Target = ClientWrapper;

    fn deref(&self) -> &ClientWrapper {
        self.0.as_ref().expect("it is there until the connection ends")
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        drop(self.0.take().map(Object::take));
    }
}

impl From<tokio_postgres::Error> for Error {
    fn from(error: tokio_postgres::Error) -> Self {
        let why = describe(&error);
        // By SQLSTATE: the connection, a read-only server, a deadlock, resources, locks, a shutdown.
        let passes =
            |code: &str| ["08", "25", "40", "53", "55", "57"].iter().any(|class| code.starts_with(class));
        match error.code().map(|state| state.code()) {
            Some("XX001" | "XX002") => Self::Damaged(why),
            Some(code) if !passes(code) => io::Error::other(why).into(),
            _ => unavailable(why),
        }
    }
}

/// Without the server's detail, which may quote a record.
pub fn describe(error: &tokio_postgres::Error) -> String {
    match (error.as_db_error(), std::error::Error::source(error)) {
        (Some(error), _) => error.message().into(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}

pub fn unavailable(why: impl fmt::Display) -> Error {
    Error::Unavailable(format!("PostgreSQL: {why}"))
}
