//! One HTTP connection, from its first byte to a close that lets the client read its last reply.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use http::HeaderValue;
use http::header::CONNECTION;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use weirgate_api::{Code, ErrorStyle, TlsVersion};
use weirgate_model::bounds;

use crate::Transport;
use crate::limiter::{Slot, SlotGuard};
use crate::service::Service;
use crate::stream::{BUFFER_BYTES, ClientStream};

const IDLE: Duration = Duration::from_secs(bounds::IDLE_SECONDS);
const HANDSHAKE: Duration = Duration::from_secs(bounds::HANDSHAKE_SECONDS);
const LINGER: Duration = Duration::from_secs(bounds::LINGER_SECONDS);
const LINGER_PAUSE: Duration = Duration::from_secs(bounds::LINGER_PAUSE_SECONDS);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    Serving,
    /// Each reply closes its connection. Closing an idle one at once could lose a request that is on its way.
    LastRequest,
    /// Idle connections are closed, and the others after their replies.
    Closing,
}

pub async fn serve(
    mut socket: TcpStream,
    from: SocketAddr,
    guard: SlotGuard,
    tls: Option<TlsAcceptor>,
    service: Arc<impl Service>,
    mut phase: watch::Receiver<Phase>,
) {
    socket.set_nodelay(true).ok();
    let transport = Transport { address: from.ip().to_canonical(), tls: None };
    let slot = guard.slot();
    let whole = async {
        match tls {
            None => speak_http(&mut socket, transport, slot, service, &mut phase).await,
            Some(tls) => match timeout(HANDSHAKE, Box::pin(tls.accept(&mut socket))).await {
                Ok(Ok(stream)) => {
                    let version = match stream.get_ref().1.protocol_version() {
                        Some(rustls::ProtocolVersion::TLSv1_2) => TlsVersion::V1_2,
                        _ => TlsVersion::V1_3,
                    };
                    let transport = Transport { tls: Some(version), ..transport };
                    Box::pin(speak_http(stream, transport, slot, service, &mut phase)).await
                }
                _ => tracing::debug!(%from, "a TLS handshake failed"),
            },
        }
        slot.reset(true);
        tokio::select! {
            _ = timeout(LINGER, discard_input(&mut socket)) => {}
            _ = phase.wait_for(|phase| *phase == Phase::Closing) => {}
        }
    };
    tokio::select! {
        biased;
        () = whole => return,
        () = slot.evicted() => tracing::debug!(%from, "a slow or idle connection made room for another"),
    }
    // The kernel would otherwise keep what the client has not taken.
    socket.set_zero_linger().ok();
}

/// For a connection that there is no slot for.
pub async fn refuse(mut socket: TcpStream) {
    let error = Code::SlowDown.because("the gateway has as many connections as it can take; try again");
    let body = error.into_reply(ErrorStyle::Xml, "").into_body().first;
    let head = format!(
        "HTTP/1.1 503 Service Unavailable\r\ncontent-type: application/xml\r\ncontent-length: {}\r\n\
         retry-after: 1\r\nconnection: close\r\n\r\n",
        body.len()
    );
    let answer = async {
        // Clients drop a reply that comes before their request.
        socket.readable().await.ok();
        socket.write_all(&[head.as_bytes(), &body].concat()).await.ok();
        discard_input(&mut socket).await;
    };
    timeout(LINGER_PAUSE, answer).await.ok();
}

async fn speak_http(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    transport: Transport,
    slot: &Arc<Slot>,
    service: Arc<impl Service>,
    phase: &mut watch::Receiver<Phase>,
) {
    // A request runs to its end even if the client leaves, so that it is billed as it really went.
    let phase_now = phase.clone();
    let respond = service_fn(|request| {
        weirgate_engine::finish(service.clone().respond(request, transport, slot.clone())).map(|mut reply| {
            if *phase_now.borrow() != Phase::Serving {
                reply.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
            }
            Ok::<_, Infallible>(reply)
        })
    });
    let mut connection = pin!(
        http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(IDLE)
            .half_close(true)
            .max_buf_size(BUFFER_BYTES)
            .max_header_size(bounds::HEAD_BYTES)
            .max_headers(bounds::HEADERS)
            .serve_connection(TokioIo::new(ClientStream::new(stream, slot.clone())), respond)
    );
    let ended = tokio::select! {
        biased;
        ended = connection.as_mut() => ended,
        () = phase.wait_for(|phase| *phase == Phase::Closing).map(drop) => {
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
    socket.shutdown().await.ok();
    while let Ok(Ok(())) = timeout(LINGER_PAUSE, socket.readable()).await {
        if !matches!(discard_some(socket), Ok(1..) | Err(io::ErrorKind::WouldBlock)) {
            return;
        }
        tokio::task::consume_budget().await;
    }
}

/// On the stack, so that a connection which lingers holds no buffer.
fn discard_some(socket: &TcpStream) -> Result<usize, io::ErrorKind> {
    socket.try_read(&mut [0; 64 << 10]).map_err(|error| error.kind())
}
