//! The Kafka client connects to whatever brokers a cluster advertises, and the only way to come between
//! it and them is a SOCKS5 proxy. This is that proxy: on loopback, for one client, through the guard.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use futures_util::FutureExt;
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt, copy_bidirectional};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use weirgate_engine::EgressGuard;

const MAX_CONNECTIONS: usize = 64;

const VERSION: u8 = 5;
const CONNECT: u8 = 1;
const IPV4: u8 = 1;
const NAME: u8 = 3;

/// Dropping it closes every connection.
pub struct Door {
    pub address: SocketAddr,
    failure: Arc<Mutex<Option<String>>>,
    ended: Arc<AtomicU64>,
    _serving: JoinSet<()>,
}

impl Door {
    pub async fn open(egress: &EgressGuard) -> io::Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let mut door = Self {
            address: listener.local_addr()?,
            failure: Arc::default(),
            ended: Arc::default(),
            _serving: JoinSet::new(),
        };
        let (egress, failure, ended) = (egress.clone(), door.failure.clone(), door.ended.clone());
        door._serving.spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                while connections.try_join_next().is_some() {}
                if connections.len() < MAX_CONNECTIONS {
                    let (relaying, ended) = (relay(client, egress.clone(), failure.clone()), ended.clone());
                    connections.spawn(relaying.map(move |_| ended.fetch_add(1, Ordering::Relaxed)));
                }
            }
        });
        Ok(door)
    }

    /// How many connections have failed or closed so far.
    pub fn ended(&self) -> u64 {
        self.ended.load(Ordering::Relaxed)
    }

    /// Why the last connection that failed did so. The client itself learns only that it did.
    pub fn take_failure(&self) -> Option<String> {
        self.failure.lock().take()
    }
}

async fn relay(
    mut client: TcpStream,
    egress: EgressGuard,
    failure: Arc<Mutex<Option<String>>>,
) -> io::Result<()> {
    let (host, port) = read_wish(&mut client).await?;
    let mut broker = egress.connect(&host, port).await.map_err(|cause| {
        *failure.lock() = Some(format!("the broker {cause}"));
        io::ErrorKind::ConnectionRefused
    })?;
    client.write_all(&[VERSION, 0, 0, IPV4, 0, 0, 0, 0, 0, 0]).await?;
    client.set_nodelay(true).and(broker.set_nodelay(true))?;
    copy_bidirectional(&mut client, &mut broker).await.map(drop)
}

async fn read_wish(client: &mut TcpStream) -> io::Result<(String, u16)> {
    client.read_u8().await?;
    read_counted(client).await?;
    client.write_all(&[VERSION, 0]).await?;
    let host = match client.read_u32().await?.to_be_bytes() {
        [VERSION, CONNECT, _, IPV4] => Ipv4Addr::from_bits(client.read_u32().await?).to_string(),
        [VERSION, CONNECT, _, NAME] => String::from_utf8_lossy(&read_counted(client).await?).into_owned(),
        _ => return Err(io::ErrorKind::Unsupported.into()),
    };
    Ok((host, client.read_u16().await?))
}

async fn read_counted(client: &mut TcpStream) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; client.read_u8().await?.into()];
    client.read_exact(&mut bytes).await?;
    Ok(bytes)
}
