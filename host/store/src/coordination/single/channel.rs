//! Calls on the metadata store over a socket pair. Each is numbered, so that many can be under way at once.

use std::collections::HashMap;
use std::io;
use std::ops::ControlFlow;
use std::sync::Arc;

use async_trait::async_trait;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use tokio::net::unix::{OwnedReadHalf, OwnedWriteHalf};
use tokio::sync::{mpsc, oneshot};
use tokio::task::{AbortHandle, JoinSet};

use super::messages::{self, Request, Response};
use crate::{
    ChangeListener, Commit, Entry, Error, Ids, Key, KeyRange, Metadata, Result, Snapshot, Version, Visitor,
};

type PendingCall = (Request, oneshot::Sender<Response>);

/// The store of the process that has taken this one's place.
pub struct Successor {
    calls: mpsc::UnboundedSender<PendingCall>,
    task: AbortHandle,
}

impl Successor {
    pub(super) fn new(channel: UnixStream) -> Self {
        let (calls, queue) = mpsc::unbounded_channel();
        Self { calls, task: tokio::spawn(relay(channel, queue)).abort_handle() }
    }

    /// From the new process's sequence, so that ids keep rising across both.
    pub(crate) async fn next_id(&self) -> Result<u64> {
        match self.call(Request::NextId).await? {
            Response::Id(id) => Ok(id),
            _ => Err(upgrading()),
        }
    }

    async fn call(&self, request: Request) -> Result<Response> {
        let (reply, response) = oneshot::channel();
        self.calls.send((request, reply)).map_err(|_| upgrading())?;
        match response.await.map_err(|_| upgrading())? {
            Response::Failed(failure) => Err(failure.into()),
            response => Ok(response),
        }
    }
}

#[async_trait]
impl Metadata for Successor {
    async fn get(&self, key: &Key) -> Result<Option<Entry>> {
        match self.call(Request::Get { key: key.as_bytes().into() }).await? {
            Response::Entry(found) => {
                Ok(found.map(|(version, value)| Entry { version: Version(version), value }))
            }
            _ => Err(upgrading()),
        }
    }

    async fn scan(&self, range: &KeyRange, limit: usize, visit: &mut Visitor<'_>) -> Result<()> {
        let request = Request::Scan {
            start: range.start.as_bytes().into(),
            end: range.end.as_bytes().into(),
            limit: limit as u64,
        };
        let Response::Entries(entries) = self.call(request).await? else { return Err(upgrading()) };
        for (key, value) in entries {
            if visit(&key, &value)?.is_break() {
                break;
            }
        }
        Ok(())
    }

    async fn snapshot(&self) -> Result<Box<dyn Snapshot>> {
        Err(upgrading())
    }

    async fn commit(&self, commit: Commit) -> Result<()> {
        self.call(Request::Commit(commit.into())).await.map(drop)
    }

    async fn close(&self) {
        self.task.abort();
    }
}

/// Ends, and so fails every call, when the channel breaks.
async fn relay(channel: UnixStream, mut calls: mpsc::UnboundedReceiver<PendingCall>) -> io::Result<()> {
    let (input, mut output) = channel.into_split();
    let waiting = parking_lot::Mutex::new(HashMap::new());
    let sending = async {
        let mut number = 0_u64;
        while let Some((request, reply)) = calls.recv().await {
            number += 1;
            waiting.lock().insert(number, reply);
            write(&mut output, &(number, request)).await?;
        }
        Ok(())
    };
    let receiving = async {
        let mut input = BufReader::new(input);
        loop {
            let (number, response): (u64, Response) = read(&mut input).await?;
            if let Some(reply) = waiting.lock().remove(&number) {
                reply.send(response).ok();
            }
        }
    };
    tokio::select! {
        ended = sending => ended,
        ended = receiving => ended,
    }
}

/// Answers the old process until it closes the channel. `listener` hears of the keys that it changes.
pub async fn serve_predecessor(
    channel: UnixStream,
    metadata: Arc<dyn Metadata>,
    ids: Arc<dyn Ids>,
    listener: Arc<dyn ChangeListener>,
) {
    let (input, output) = channel.into_split();
    let output = Arc::new(tokio::sync::Mutex::new(output));
    let mut input = BufReader::new(input);
    let mut running = JoinSet::new();
    while let Ok((number, request)) = read::<(u64, Request)>(&mut input).await {
        let metadata = metadata.clone();
        let ids = ids.clone();
        let listener = listener.clone();
        let output = output.clone();
        running.spawn(async move {
            let outcome = answer(request, &*metadata, &*ids, &*listener).await;
            let response = outcome.unwrap_or_else(|error| Response::Failed(error.into()));
            write(&mut *output.lock().await, &(number, response)).await.ok();
        });
        while running.try_join_next().is_some() {}
    }
    while running.join_next().await.is_some() {}
}

async fn answer(
    request: Request,
    metadata: &dyn Metadata,
    ids: &dyn Ids,
    listener: &dyn ChangeListener,
) -> Result<Response> {
    match request {
        Request::Get { key } => {
            let found = metadata.get(&Key::from_bytes(&key)).await?;
            Ok(Response::Entry(found.map(|entry| (entry.version.0, entry.value))))
        }
        Request::Scan { start, end, limit } => {
            let mut entries = Vec::new();
            let mut collect = |key: &[u8], value: &[u8]| {
                entries.push((key.to_vec(), value.to_vec()));
                Ok(ControlFlow::Continue(()))
            };
            metadata.scan(&messages::range(&start, &end), limit as usize, &mut collect).await?;
            Ok(Response::Entries(entries))
        }
        Request::Commit(sent) => {
            let commit = Commit::from(sent);
            let watched: Vec<_> = commit.writes.keys().filter(|key| key.is_watched()).cloned().collect();
            let outcome = metadata.commit(commit).await;
            listener.forget(Some(&watched));
            outcome.map(|()| Response::Committed)
        }
        Request::NextId => Ok(Response::Id(ids.next().await?)),
    }
}

async fn write(output: &mut OwnedWriteHalf, message: &impl Serialize) -> io::Result<()> {
    let bytes = postcard::to_stdvec(message).map_err(io::Error::other)?;
    output.write_all(&[&(bytes.len() as u64).to_be_bytes()[..], &bytes].concat()).await
}

async fn read<T: DeserializeOwned>(input: &mut BufReader<OwnedReadHalf>) -> io::Result<T> {
    let mut bytes = vec![0; input.read_u64().await? as usize];
    input.read_exact(&mut bytes).await?;
    postcard::from_bytes(&bytes).map_err(io::Error::other)
}

pub fn upgrading() -> Error {
    Error::Unavailable("the gateway is being upgraded; try again".into())
}
