//! One HTTP connection, from its first byte to a close that lets the client read its last reply.

use std::convert::Infallible;
use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_util::FutureExt;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::{Sleep, sleep, timeout};
use tokio_rustls::TlsAcceptor;
use weirgate_model::bounds;

use crate::gateway::{Gateway, Link};

const IDLE: Duration = Duration::from_secs(bounds::IDLE_SECONDS);
const HANDSHAKE: Duration = Duration::from_secs(10);
const BUFFER_BYTES: usize = 256 << 10;
/// How long a closing connection's input is thrown away, and the longest pause in it.
const LINGER: (Duration, Duration) = (Duration::from_secs(30), Duration::from_secs(2));

pub async fn serve(
    mut socket: TcpStream,
    from: SocketAddr,
    tls: Option<TlsAcceptor>,
    gateway: Arc<Gateway>,
    mut stopped: watch::Receiver<bool>,
) {
    socket.set_nodelay(true).ok();
    let link = Link { address: from.ip().to_canonical(), is_tls: tls.is_some() };
    match tls {
        None => speak_http(&mut socket, link, gateway, &mut stopped).await,
        Some(tls) => match timeout(HANDSHAKE, Box::pin(tls.accept(&mut socket))).await {
            Ok(Ok(stream)) => Box::pin(speak_http(stream, link, gateway, &mut stopped)).await,
            _ => tracing::debug!(%from, "a TLS handshake failed"),
        },
    }
    tokio::select! {
        _ = timeout(LINGER.0, discard_input(&mut socket)) => {}
        _ = stopped.wait_for(|stopped| *stopped) => {}
    }
}

async fn speak_http(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    link: Link,
    gateway: Arc<Gateway>,
    stopped: &mut watch::Receiver<bool>,
) {
    // A request runs to its end even if the client leaves, so that it is billed as it really went.
    let service = service_fn(|request| {
        weirgate_engine::finish(gateway.clone().serve(request, link)).map(Ok::<_, Infallible>)
    });
    let mut connection = pin!(
        http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(IDLE)
            .half_close(true)
            .max_buf_size(BUFFER_BYTES)
            .max_header_size(bounds::HEAD_BYTES)
            .max_headers(bounds::HEADERS)
            .serve_connection(TokioIo::new(Impatient { stream, stalled: None }), service)
    );
    let ended = tokio::select! {
        biased;
        ended = connection.as_mut() => ended,
        () = stopped.wait_for(|stopped| *stopped).map(drop) => {
            connection.as_mut().graceful_shutdown();
            connection.await
        }
    };
    if let Err(error) = ended {
        tracing::debug!(%error, "a connection ended early");
    }
}

/// Closing with input unread resets the connection, and a client that is still sending a refused
/// upload would see that reset in place of the error.
async fn discard_input(socket: &mut TcpStream) {
    tokio::io::AsyncWriteExt::shutdown(socket).await.ok();
    let mut bin = vec![0; 64 << 10];
    while let Ok(Ok(1..)) = timeout(LINGER.1, socket.read(&mut bin)).await {}
}

/// Fails a write to a client that has taken nothing for too long.
struct Impatient<S> {
    stream: S,
    stalled: Option<Pin<Box<Sleep>>>,
}

impl<S> Impatient<S> {
    fn watch<T>(&mut self, progress: Poll<io::Result<T>>, context: &mut Context) -> Poll<io::Result<T>> {
        if progress.is_ready() {
            self.stalled = None;
            return progress;
        }
        ready!(self.stalled.get_or_insert_with(|| Box::pin(sleep(IDLE))).as_mut().poll(context));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Impatient<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        into: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, into)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Impatient<S> {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        let progress = Pin::new(&mut self.stream).poll_write_vectored(context, slices);
        self.watch(progress, context)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        match Pin::new(&mut self.stream).poll_flush(context) {
            Poll::Pending => self.watch(Poll::Pending, context),
            flushed => flushed,
        }
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        let progress = Pin::new(&mut self.stream).poll_shutdown(context);
        self.watch(progress, context)
    }
}
