//! The listener of the console and the metrics.

use std::io::{self, ErrorKind};

use anyhow::Context;
use clap::builder::BoolishValueParser;
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;
use weirgate_gateway::Capacity;
use weirgate_gateway::listener::Listener;
use weirgate_model::bounds;

use super::sockets::{self, Sockets};

pub const CAPACITY: Capacity =
    Capacity { connections: bounds::CONSOLE_CONNECTIONS, buffer_bytes: bounds::CONSOLE_BUFFER_BYTES };

const DEFAULT: &str = "127.0.0.1:7481";
const ANY_PORT: &str = "127.0.0.1:0";

#[derive(clap::Args)]
pub struct ConsoleOptions {
    /// The address of the web console and of /metrics, or "off" [default: 127.0.0.1:7481, or a free port if that is taken]
    #[arg(long, env = "WEIRGATE_CONSOLE_LISTEN", value_name = "HOST:PORT")]
    console_listen: Option<String>,

    /// Serve them over HTTPS, with --tls-cert and --tls-key
    #[arg(long, env = "WEIRGATE_CONSOLE_TLS", value_parser = BoolishValueParser::new())]
    console_tls: bool,
}

impl ConsoleOptions {
    pub async fn bind(
        &self,
        sockets: &mut Sockets,
        listen: &str,
        tls: Option<TlsAcceptor>,
    ) -> anyhow::Result<Option<Listener>> {
        let missing = "--console-tls needs --tls-listen, --tls-cert and --tls-key";
        let tls = self.console_tls.then(|| tls.context(missing)).transpose()?;
        let address = self.console_listen.as_deref().map(str::trim);
        if address.is_some_and(|word| word.eq_ignore_ascii_case("off")) {
            return Ok(None);
        }
        let socket = sockets.take("console-listen", address.unwrap_or_default(), open(address, listen)).await;
        Ok(Some(Listener::new(socket.context("--console-listen")?, tls)?))
    }
}

/// An address that was asked for must be free. The default gives way, so that gateways can run
/// side by side. A gateway whose `listen` has port 0, as in a test, never takes it.
async fn open(address: Option<&str>, listen: &str) -> anyhow::Result<TcpListener> {
    match address {
        Some(address) => sockets::listen(address).await,
        None if listen.trim().ends_with(":0") => sockets::listen(ANY_PORT).await,
        None => match sockets::listen(DEFAULT).await {
            Err(error) if is_taken(&error) => {
                tracing::warn!(
                    "{DEFAULT} is taken, so the console gets a free port; --console-listen chooses one"
                );
                sockets::listen(ANY_PORT).await
            }
            bound => bound,
        },
    }
}

fn is_taken(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == ErrorKind::AddrInUse)
}
