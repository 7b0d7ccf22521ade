//! Accepts connections, and at the end lets their requests finish.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Context;
use futures_util::{StreamExt, stream};
use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use weirgate_model::bounds;

use super::connection;
use super::crowd::{Capacity, Crowd, Ticket};
use super::service::Service;

const DRAIN: Duration = Duration::from_secs(bounds::DRAIN_SECONDS);
/// Connections that are being told at once that there is no place. Further ones are only closed.
const REFUSALS: usize = 128;
/// How long the requests that are cut off at a stop get to be counted.
const SETTLE: Duration = Duration::from_secs(5);

pub struct Listener {
    socket: TcpListener,
    pub address: SocketAddr,
    tls: Option<TlsAcceptor>,
}

impl Listener {
    pub async fn bind(address: &str, tls: Option<TlsAcceptor>) -> anyhow::Result<Self> {
        let socket = listen(address).await.with_context(|| format!("cannot listen on {address}"))?;
        Ok(Self { address: socket.local_addr()?, socket, tls })
    }
}

async fn listen(address: &str) -> io::Result<TcpListener> {
    let address =
        tokio::net::lookup_host(address.trim()).await?.next().ok_or(io::ErrorKind::AddrNotAvailable)?;
    let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(bounds::BACKLOG)
}

/// Returns once `stop` has resolved and every request has been counted.
pub async fn serve<S: Service>(
    listeners: Vec<Listener>,
    capacity: Capacity,
    service: Arc<S>,
    stop: impl Future<Output = ()>,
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
    let (stopping, stopped) = watch::channel(false);
    let (mut connections, mut stop) = (JoinSet::new(), std::pin::pin!(stop));
    let (crowd, mut refusals, mut is_full) = (Crowd::new(capacity), JoinSet::new(), false);
    loop {
        tokio::select! {
            Some((accepted, tls)) = arrivals.next() => match accepted {
                Ok((socket, from)) => match place(&crowd, tls.is_some(), &mut is_full).await {
                    Some(ticket) => {
                        connections.spawn(connection::serve(socket, from, ticket, tls, service.clone(), stopped.clone()));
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
            () = &mut stop => break,
        }
    }
    drop(arrivals);
    stopping.send_replace(true);
    if timeout(DRAIN, async { while connections.join_next().await.is_some() {} }).await.is_err() {
        tracing::warn!(connections = connections.len(), "cutting off the requests that have not finished");
        connections.shutdown().await;
    }
    // A request outlives its connection, and holds the service until it has been counted.
    let counted = async {
        while Arc::strong_count(&service) > 1 {
            sleep(Duration::from_millis(5)).await;
        }
    };
    timeout(SETTLE, counted).await.ok();
}

/// Waits for a seat to come free, or for its holder to fall behind. Once that has failed, later
/// arrivals do not wait, so that their refusal is quick.
async fn place(crowd: &Arc<Crowd>, is_tls: bool, is_full: &mut bool) -> Option<Ticket> {
    let deadline = Instant::now() + Duration::from_secs(if *is_full { 0 } else { bounds::PLACE_SECONDS });
    let mut ticket = crowd.enter(is_tls);
    while ticket.is_none() && Instant::now() < deadline {
        sleep(Duration::from_millis(5)).await;
        ticket = crowd.enter(is_tls);
    }
    if ticket.is_none() && !*is_full {
        tracing::warn!("connections are refused: all places are in use; see --max-connections");
    }
    *is_full = ticket.is_none();
    ticket
}
