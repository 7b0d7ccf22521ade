//! Accepts connections, and at the end lets their requests finish.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::{StreamExt, stream};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use weirgate_model::bounds;

use crate::connection::{self, Phase};
use crate::limiter::{Capacity, Limiter, SlotGuard};
use crate::service::Service;

const DRAIN: Duration = Duration::from_secs(bounds::DRAIN_SECONDS);
const LAST_REQUEST: Duration = Duration::from_secs(bounds::LAST_REQUEST_SECONDS);
/// Connections that are being told at once that there is no slot. Further ones are only closed.
const REFUSALS: usize = 128;
/// How long the requests that are cut off at a stop get to be counted.
const LAST_COUNT: Duration = Duration::from_secs(5);

pub struct Listener {
    socket: TcpListener,
    pub address: SocketAddr,
    tls: Option<TlsAcceptor>,
}

impl Listener {
    pub fn new(socket: TcpListener, tls: Option<TlsAcceptor>) -> io::Result<Self> {
        Ok(Self { address: socket.local_addr()?, socket, tls })
    }
}

/// Why no more connections are accepted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    Stop,
    /// Another process accepts them now.
    HandOver,
}

/// Returns once `stop` has resolved and every request has been counted.
pub async fn serve<S: Service>(
    listeners: Vec<Listener>,
    capacity: Capacity,
    service: Arc<S>,
    stop: impl Future<Output = Ending>,
) {
    // The plain listener is named last, as the sign that all is ready.
    for Listener { address, tls, .. } in listeners.iter().rev() {
        tracing::info!("{} {}://{address}", S::GREETING, if tls.is_some() { "https" } else { "http" });
    }
    let mut arrivals = stream::select_all(listeners.into_iter().map(|Listener { socket, tls, .. }| {
        stream::poll_fn(move |context| {
            socket.poll_accept(context).map(|accepted| Some((accepted, tls.clone())))
        })
    }));
    let phase = watch::Sender::new(Phase::Serving);
    let mut connections = JoinSet::new();
    let mut stop = std::pin::pin!(stop);
    let limiter = Limiter::new(capacity);
    let mut refusals = JoinSet::new();
    let mut is_full = false;
    let ending = loop {
        tokio::select! {
            Some((accepted, tls)) = arrivals.next() => match accepted {
                Ok((socket, from)) => match acquire_slot(&limiter, tls.is_some(), &mut is_full).await {
                    Some(guard) => {
                        connections.spawn(connection::serve(socket, from, guard, tls, service.clone(), phase.subscribe()));
                    }
                    None if tls.is_none() && refusals.len() < REFUSALS => drop(refusals.spawn(connection::refuse(socket))),
                    None => {}
                },
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    sleep(Duration::from_millis(100)).await;
                }
            },
            Some(_) = connections.join_next() => {}
            Some(_) = refusals.join_next() => {}
            ending = &mut stop => break ending,
        }
    };
    drop(arrivals);
    let drain = async {
        if ending == Ending::HandOver {
            phase.send_replace(Phase::LastRequest);
            timeout(LAST_REQUEST, async { while connections.join_next().await.is_some() {} }).await.ok();
        }
        phase.send_replace(Phase::Closing);
        while connections.join_next().await.is_some() {}
    };
    if timeout(DRAIN, drain).await.is_err() {
        tracing::warn!(connections = connections.len(), "cutting off the requests that have not finished");
        connections.shutdown().await;
    }
    // A request outlives its connection, and holds the service until it has been counted.
    let counted = async {
        while Arc::strong_count(&service) > 1 {
            sleep(Duration::from_millis(5)).await;
        }
    };
    timeout(LAST_COUNT, counted).await.ok();
}

/// Waits for a slot to come free, or for its holder to fall behind. Once that has failed, later
/// arrivals do not wait, so that their refusal is quick.
async fn acquire_slot(limiter: &Arc<Limiter>, is_tls: bool, is_full: &mut bool) -> Option<SlotGuard> {
    let deadline = Instant::now() + Duration::from_secs(if *is_full { 0 } else { bounds::SLOT_WAIT_SECONDS });
    let mut guard = limiter.enter(is_tls);
    while guard.is_none() && Instant::now() < deadline {
        sleep(Duration::from_millis(5)).await;
        guard = limiter.enter(is_tls);
    }
    if guard.is_none() && !*is_full {
        tracing::warn!("connections are refused: all places are in use; see --max-connections");
    }
    *is_full = guard.is_none();
    guard
}
