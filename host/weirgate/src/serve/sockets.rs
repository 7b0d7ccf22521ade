//! The listening sockets, which an upgrade in place hands from one process to the next.

use std::io;
use std::os::fd::{AsFd, OwnedFd};

use anyhow::Context;
use tokio::net::{TcpListener, TcpSocket};
use weirgate_model::bounds;

/// A socket, and the flag and value that it was opened for, such as `listen=127.0.0.1:7480`.
pub type NamedSocket = (String, OwnedFd);

pub struct Sockets {
    inherited: Vec<NamedSocket>,
    in_use: Vec<NamedSocket>,
}

impl Sockets {
    pub fn new(inherited: Vec<NamedSocket>) -> Self {
        Self { inherited, in_use: Vec::new() }
    }

    /// The socket that the old process had for the same setting, or else the one that `open` gives.
    pub async fn take(
        &mut self,
        flag: &str,
        value: &str,
        open: impl Future<Output = anyhow::Result<TcpListener>>,
    ) -> anyhow::Result<TcpListener> {
        let name = format!("{flag}={}", value.trim());
        let socket = match self.inherited.iter().position(|(known, _)| *known == name) {
            Some(at) => TcpListener::from_std(self.inherited.swap_remove(at).1.into())?,
            None => open.await?,
        };
        self.in_use.push((name, socket.as_fd().try_clone_to_owned()?));
        Ok(socket)
    }

    /// Copies of those that were taken. A socket takes connections for as long as any copy is open.
    pub fn into_used(self) -> Vec<NamedSocket> {
        self.in_use
    }
}

pub async fn listen(address: &str) -> anyhow::Result<TcpListener> {
    let open = async {
        let address =
            tokio::net::lookup_host(address.trim()).await?.next().ok_or(io::ErrorKind::AddrNotAvailable)?;
        let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(bounds::BACKLOG)
    };
    open.await.with_context(|| format!("cannot listen on {address}"))
}
