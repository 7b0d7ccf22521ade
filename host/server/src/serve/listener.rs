//! Accepts connections, and at the end lets their requests finish.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::connection;
use crate::gateway::Gateway;

const BACKLOG: u32 = 4096;
/// How long requests in flight get to finish after the signal to stop.
const DRAIN: Duration = Duration::from_secs(20);
/// How long those that are then cut off get to be counted.
const SETTLE: Duration = Duration::from_secs(5);

pub async fn bind(address: &str) -> io::Result<TcpListener> {
    let address =
        tokio::net::lookup_host(address.trim()).await?.next().ok_or(io::ErrorKind::AddrNotAvailable)?;
    let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

/// Returns once `stop` has resolved and every request has been counted.
pub async fn serve(listener: TcpListener, gateway: Arc<Gateway>, stop: impl Future<Output = ()>) {
    let (stopping, stopped) = watch::channel(false);
    let (mut connections, mut stop) = (JoinSet::new(), std::pin::pin!(stop));
    loop {
        tokio::select! {
            accepted = listener.accept() => match accepted {
                Ok((socket, from)) => drop(connections.spawn(connection::serve(socket, from, gateway.clone(), stopped.clone()))),
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    sleep(Duration::from_millis(100)).await;
                }
            },
            Some(_) = connections.join_next() => {}
            () = &mut stop => break,
        }
    }
    drop(listener);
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
