//! Finding the server that takes writes, among the URL's hosts and their addresses.
//!
//! A server that hangs still accepts connections, so they are tried side by side, and none can hold up another.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use deadpool_postgres::Connect;
use futures_util::future::BoxFuture;
use futures_util::stream::{self, FuturesUnordered};
use futures_util::{FutureExt, StreamExt};
use parking_lot::Mutex;
use rustls::ClientConfig;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout_at};
use tokio_postgres::config::Host;
use tokio_postgres::{Client, Config, Error, NoTls, SimpleQueryMessage};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::PostgresUrl;

/// How long the server in use has before the others are tried, and the others have to catch up with the first.
const HEAD_START: Duration = Duration::from_millis(250);
/// It rises each time that a standby is promoted.
const TIMELINE: &str = "select substr(pg_walfile_name(pg_current_wal_lsn()), 1, 8)";
/// The client's errors can only be made by the client, so the server is asked for one.
const REFUSE: &str =
    "do $$ begin raise 'this server is a former primary, whose standby has been promoted'; end $$";

/// Clones share what they have learnt.
#[derive(Clone)]
pub struct Primary {
    tls: Option<Arc<ClientConfig>>,
    current: Arc<Mutex<Option<Server>>>,
}

#[derive(Clone, Copy)]
struct Server {
    address: Address,
    /// `None` if it does not tell.
    timeline: Option<u32>,
}

#[derive(Clone, Copy, PartialEq)]
struct Address {
    /// Its place in the URL.
    host: usize,
    ip: Option<IpAddr>,
}

struct Connected {
    server: Server,
    client: Client,
    task: JoinHandle<()>,
}

impl Primary {
    pub fn new(url: &PostgresUrl) -> Self {
        Self { tls: url.tls.clone(), current: Arc::default() }
    }

    async fn find(&self, config: &Config) -> Result<Connected, Error> {
        let current = *self.current.lock();
        let of_host = |host| {
            let attempts = resolve(config, host).map(move |addresses| {
                FuturesUnordered::from_iter(addresses.into_iter().map(|to| self.attempt(config, to, current)))
            });
            attempts.flatten_stream().boxed()
        };
        let mut attempts = stream::select_all((0..config.get_hosts().len()).map(of_host));
        let mut failure = None::<Error>;
        let mut best = loop {
            match (attempts.next().await, failure.take()) {
                (Some(Ok(connected)), _) => break connected,
                // What a server has said, such as that the password is wrong, tells the most.
                (Some(Err(error)), earlier) => {
                    failure = earlier.filter(|earlier| earlier.as_db_error().is_some()).or(Some(error));
                }
                (None, failure) => return Err(failure.expect("a URL has a host, and a host an address")),
            }
        };
        if current.is_none_or(|current| current.address != best.server.address) {
            let rank = |one: &Connected| (one.server.timeline, std::cmp::Reverse(one.server.address.host));
            let deadline = Instant::now() + HEAD_START;
            while let Ok(Some(outcome)) = timeout_at(deadline, attempts.next()).await {
                best = outcome.ok().filter(|other| rank(other) > rank(&best)).unwrap_or(best);
            }
        }
        *self.current.lock() = Some(best.server);
        Ok(best)
    }

    async fn attempt(
        &self,
        all: &Config,
        address: Address,
        current: Option<Server>,
    ) -> Result<Connected, Error> {
        let other = current.filter(|current| current.address != address);
        if other.is_some() {
            sleep(HEAD_START).await;
        }
        let config = only(all, address);
        let (client, task) = match &self.tls {
            Some(tls) => {
                let (client, connection) =
                    config.connect(MakeRustlsConnect::new(ClientConfig::clone(tls))).await?;
                (client, tokio::spawn(connection.map(drop)))
            }
            None => {
                let (client, connection) = config.connect(NoTls).await?;
                (client, tokio::spawn(connection.map(drop)))
            }
        };
        let timeline = timeline(&client).await;
        // A primary that hung, and has woken after the failover, takes writes too.
        if timeline.zip(other.and_then(|other| other.timeline)).is_some_and(|(own, known)| own < known) {
            client.batch_execute(REFUSE).await?;
        }
        Ok(Connected { server: Server { address, timeline }, client, task })
    }
}

impl Connect for Primary {
    fn connect(&self, config: &Config) -> BoxFuture<'_, Result<(Client, JoinHandle<()>), Error>> {
        let config = config.clone();
        Box::pin(async move { self.find(&config).await.map(|found| (found.client, found.task)) })
    }
}

async fn timeline(client: &Client) -> Option<u32> {
    client.simple_query(TIMELINE).await.ok()?.into_iter().find_map(|message| match message {
        SimpleQueryMessage::Row(row) => u32::from_str_radix(row.get(0)?, 16).ok(),
        _ => None,
    })
}

/// At least one. A name that cannot be resolved is left to the client, which reports that.
async fn resolve(config: &Config, host: usize) -> Vec<Address> {
    let mut ips = Vec::from_iter(config.get_hostaddrs().get(host).copied().map(Some));
    if let (Host::Tcp(name), true) = (&config.get_hosts()[host], ips.is_empty()) {
        let found = tokio::net::lookup_host((name.as_str(), 0)).await;
        ips.extend(found.into_iter().flatten().map(|address| Some(address.ip())));
    }
    if ips.is_empty() {
        ips.push(None);
    }
    ips.into_iter().map(|ip| Address { host, ip }).collect()
}

/// The same settings for one server. The client has no way to take a host out of them.
fn only(all: &Config, address: Address) -> Config {
    let mut one = Config::new();
    match &all.get_hosts()[address.host] {
        Host::Tcp(name) => one.host(name),
        Host::Unix(path) => one.host_path(path),
    };
    one.ssl_mode(all.get_ssl_mode())
        .ssl_negotiation(all.get_ssl_negotiation())
        .channel_binding(all.get_channel_binding())
        .target_session_attrs(all.get_target_session_attrs())
        .keepalives(all.get_keepalives())
        .keepalives_idle(all.get_keepalives_idle());
    macro_rules! copy {
        ($($set:ident = $value:expr,)*) => { $(if let Some(value) = $value { one.$set(value); })* };
    }
    copy! {
        hostaddr = address.ip,
        port = all.get_ports().get(address.host).or(all.get_ports().first()).copied(),
        user = all.get_user(),
        password = all.get_password(),
        dbname = all.get_dbname(),
        options = all.get_options(),
        application_name = all.get_application_name(),
        connect_timeout = all.get_connect_timeout().copied(),
        tcp_user_timeout = all.get_tcp_user_timeout().copied(),
        keepalives_interval = all.get_keepalives_interval(),
        keepalives_retries = all.get_keepalives_retries(),
    }
    one
}
