//! Accepts connections, and at the end lets their requests finish.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use futures_util::{StreamExt, stream};
use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use super::connection;
use crate::gateway::Gateway;

const BACKLOG: u32 = 4096;
/// How long requests in flight get to finish after the signal to stop.
const DRAIN: Duration = Duration::from_secs(20);
/// How long those that are then cut off get to be counted.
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
    socket.listen(BACKLOG)
}

/// Returns once `stop` has resolved and every request has been counted.
pub async fn serve(listeners: Vec<Listener>, gateway: Arc<Gateway>, stop: impl Future<Output = ()>) {
    // The plain listener is named last, as the sign that all is ready.
    for Listener { address, tls, .. } in listeners.iter().rev() {
        tracing::info!("listening on {}://{address}", if tls.is_some() { "https" } else { "http" });
    }
    let mut arrivals = stream::select_all(listeners.into_iter().map(|Listener { socket, tls, .. }| {
        stream::poll_fn(move |context| {
            socket.poll_accept(context).map(|accepted| Some((accepted, tls.clone())))
        })
    }));
    let (stopping, stopped) = watch::channel(false);
    let (mut connections, mut stop) = (JoinSet::new(), std::pin::pin!(stop));
    loop {
        tokio::select! {
            Some((accepted, tls)) = arrivals.next() => match accepted {
                Ok((socket, from)) => drop(connections.spawn(connection::serve(socket, from, tls, gateway.clone(), stopped.clone()))),
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    sleep(Duration::from_millis(100)).await;
                }
            },
            Some(_) = connections.join_next() => {}
            () = &mut stop => break,
        }
    }
    drop(arrivals);
    stopping.send_replace(true);
    if timeout(DRAIN, async { while connections.join_next().await.is_some() {} }).await.is_err() {
        tracing::warn!(connections = connections.len(), "cutting off the requests that have not finished");
        connections.shutdown().await;
    }
    // A request outlives its connection, and holds the gateway until it has been counted.
    let counted = async {
        while Arc::strong_count(&gateway) > 1 {
            sleep(Duration::from_millis(5)).await;
        }
    };
    timeout(SETTLE, counted).await.ok();
}
