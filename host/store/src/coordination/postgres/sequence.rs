//! Drawing ids from the server's sequence, on one connection, for all who have asked meanwhile.
//!
//! A draw is a write, and so may wait for a synchronous standby. The server does not notice if its client leaves
//! during that wait. So the callers give up, but the connection stays: a new one would only get stuck beside it.

use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};

use crate::metadata::postgres::pools::{self, Arguments, Pools};
use crate::{Error, Result};

const BATCH: usize = 1024;

type Reply = oneshot::Sender<Result<u64>>;

enum Request {
    Next(Reply),
    Skip { least: i64, more: i64, reply: Reply },
}

pub struct Sequence {
    pools: Arc<Pools>,
    queue: mpsc::Sender<Request>,
}

impl Sequence {
    pub fn start(pools: Arc<Pools>) -> Self {
        let (queue, requests) = mpsc::channel(BATCH);
        tokio::spawn(serve(pools.clone(), requests));
        Self { pools, queue }
    }

    /// Above every id that any gateway has drawn.
    pub async fn next(&self) -> Result<u64> {
        self.ask(Request::Next).await
    }

    /// Durably passes over the ids up to `least` and `more` after them, and answers with the last.
    pub async fn skip(&self, least: u64, more: u64) -> Result<u64> {
        self.ask(|reply| Request::Skip { least: least as i64, more: more as i64, reply }).await
    }

    async fn ask(&self, request: impl FnOnce(Reply) -> Request) -> Result<u64> {
        let (reply, id) = oneshot::channel();
        let request = request(reply);
        let asked = async {
            self.queue.send(request).await.map_err(|_| Error::stopped())?;
            id.await.map_err(|_| Error::stopped())?
        };
        self.pools.bounded(asked).await
    }
}

async fn serve(pools: Arc<Pools>, mut requests: mpsc::Receiver<Request>) {
    let mut batch = Vec::new();
    while requests.recv_many(&mut batch, BATCH).await > 0 {
        let mut waiting = Vec::new();
        for request in batch.drain(..) {
            match request {
                Request::Next(reply) | Request::Skip { reply, .. } if reply.is_closed() => {}
                Request::Next(reply) => waiting.push(reply),
                Request::Skip { least, more, reply } => {
                    answer(&pools, "select skip_ids($1, $2)", &[&least, &more], vec![reply]).await;
                }
            }
        }
        if !waiting.is_empty() {
            let count = waiting.len() as i64;
            answer(&pools, "select next_id() from generate_series(1, $1::bigint)", &[&count], waiting).await;
        }
    }
}

/// The statement gives a row for each reply.
async fn answer(pools: &Pools, sql: &str, arguments: Arguments<'_>, replies: Vec<Reply>) {
    match pools.while_reachable(pools::query(&pools.ids, sql, arguments)).await {
        Ok(rows) => {
            for (reply, row) in replies.into_iter().zip(rows) {
                reply.send(row.try_get::<_, i64>(0).map(|id| id as u64).map_err(Into::into)).ok();
            }
        }
        Err(error) => replies.into_iter().for_each(|reply| drop(reply.send(Err(error.clone())))),
    }
}
