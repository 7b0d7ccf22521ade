//! Opens the pooled client's connections: TCP first, and then TLS if the URL asks for it.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use http::Uri;
use hyper::rt::{Read, ReadBufCursor, Write};
use hyper_util::client::legacy::connect::{Connected, Connection, HttpConnector};
use hyper_util::rt::TokioIo;
use tokio::time::timeout;
use tower_service::Service;

use crate::guard::EgressGuard;
use crate::origin::{Origin, Stream};
use crate::trust::Trust;

/// TCP keepalive on direct connections: the pause before and between probes, and how many may be lost.
const KEEPALIVE: Duration = Duration::from_secs(15);
const KEEPALIVE_PROBES: u32 = 3;
/// A direct connection fails when sent data stays unacknowledged for this long.
#[cfg(target_os = "linux")]
const UNACKNOWLEDGED: Duration = Duration::from_secs(30);

type BoxError = Box<dyn std::error::Error + Send + Sync>;

#[derive(Clone)]
pub struct Connector {
    pub route: Route,
    pub trust: Trust,
}

#[derive(Clone)]
pub enum Route {
    /// To the addresses that the guard permits, one after another.
    Guarded(EgressGuard),
    /// To any address, with IPv6 and IPv4 raced. The timeout covers DNS, TCP and TLS together.
    Direct { connect_timeout: Duration },
}

impl Connector {
    async fn connect(self, url: Uri) -> Result<Box<dyn Stream>, BoxError> {
        match self.route {
            Route::Guarded(guard) => {
                let origin = Origin::of(&url).ok_or("the URL must be http or https, with no user name")?;
                let stream = guard.connect(&origin.host, origin.port).await?;
                Ok(origin.secure(stream, || self.trust).await?)
            }
            Route::Direct { connect_timeout } => {
                let connecting = timeout(connect_timeout, connect_directly(url, self.trust, connect_timeout));
                let timed_out = |_| io::Error::new(io::ErrorKind::TimedOut, "operation timed out");
                connecting.await.map_err(timed_out)?
            }
        }
    }
}

async fn connect_directly(url: Uri, trust: Trust, limit: Duration) -> Result<Box<dyn Stream>, BoxError> {
    let mut tcp = HttpConnector::new();
    tcp.enforce_http(false);
    // The connector divides this among the host's addresses, so that a silent one leaves time for the next.
    tcp.set_connect_timeout(Some(limit));
    tcp.set_keepalive(Some(KEEPALIVE));
    tcp.set_keepalive_interval(Some(KEEPALIVE));
    tcp.set_keepalive_retries(Some(KEEPALIVE_PROBES));
    #[cfg(target_os = "linux")]
    tcp.set_tcp_user_timeout(Some(UNACKNOWLEDGED));
    let stream = tcp.call(url.clone()).await?.into_inner();
    let port = stream.peer_addr()?.port();
    let origin = Origin::new(url.host().unwrap_or_default(), port, url.scheme_str() == Some("https"));
    Ok(origin.secure(stream, || trust).await?)
}

impl Service<Uri> for Connector {
    type Response = Socket;
    type Error = BoxError;
    type Future = Pin<Box<dyn Future<Output = Result<Socket, BoxError>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, url: Uri) -> Self::Future {
        let connector = self.clone();
        Box::pin(async move { connector.connect(url).await.map(|stream| Socket(TokioIo::new(stream))) })
    }
}

pub struct Socket(TokioIo<Box<dyn Stream>>);

impl Connection for Socket {
    fn connected(&self) -> Connected {
        Connected::new()
    }
}

impl Read for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: ReadBufCursor<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(context, buffer)
    }
}

impl Write for Socket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write_vectored(context, slices)
    }

    /// Without this, hyper copies every body into a buffer of its own.
    fn is_write_vectored(&self) -> bool {
        self.0.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(context)
    }
}
