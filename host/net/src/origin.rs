//! One HTTP exchange over a connection that the caller has opened, with TLS where the URL says so.

use std::io;

use bytes::Bytes;
use http::header::HOST;
use http::{HeaderValue, Request, Response, Uri};
use http_body_util::Full;
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use crate::Trust;

/// Where an absolute `http` or `https` URL leads.
#[derive(Clone, Debug)]
pub struct Origin {
    /// In lower case; an IPv6 address keeps its brackets.
    pub host: String,
    pub port: u16,
    tls: bool,
}

impl Origin {
    pub fn new(host: &str, port: u16, tls: bool) -> Self {
        Self { host: host.to_ascii_lowercase(), port, tls }
    }

    /// None for another scheme, a user name, or a port that is no port.
    pub fn of(url: &Uri) -> Option<Self> {
        let tls = match url.scheme_str()? {
            "http" => false,
            "https" => true,
            _ => return None,
        };
        let authority = url.authority().filter(|authority| !authority.as_str().contains('@'))?;
        let port = match authority.as_str().strip_prefix(authority.host())? {
            "" if tls => 443,
            "" => 80,
            _ => authority.port_u16()?,
        };
        Some(Self { host: authority.host().to_ascii_lowercase(), port, tls })
    }

    /// The host as a resolver or a certificate names it.
    pub fn bare_host(&self) -> &str {
        self.host.trim_matches(['[', ']'])
    }

    /// Sends `request`, whose URL is absolute. The connection closes when the reply is read or dropped.
    pub async fn exchange(
        &self,
        stream: TcpStream,
        mut request: Request<Full<Bytes>>,
    ) -> io::Result<Response<Incoming>> {
        let authority = request.uri().authority().map_or("", |authority| authority.as_str());
        let host = HeaderValue::from_str(authority).map_err(io::Error::other)?;
        request.headers_mut().insert(HOST, host);
        let query = request.uri().query().map(|query| format!("?{query}")).unwrap_or_default();
        *request.uri_mut() = format!("{}{query}", request.uri().path()).parse().map_err(io::Error::other)?;
        let stream = TokioIo::new(self.secure(stream, Trust::system).await?);
        let (mut sender, connection) =
            hyper::client::conn::http1::handshake(stream).await.map_err(io::Error::other)?;
        tokio::spawn(connection);
        sender.send_request(request).await.map_err(io::Error::other)
    }

    /// Adds TLS, if the URL asks for it.
    pub async fn secure(
        &self,
        stream: TcpStream,
        trust: impl FnOnce() -> Trust,
    ) -> io::Result<Box<dyn Stream>> {
        stream.set_nodelay(true)?;
        if !self.tls {
            return Ok(Box::new(stream));
        }
        let name = ServerName::try_from(self.bare_host().to_owned()).map_err(io::Error::other)?;
        Ok(Box::new(TlsConnector::from(trust().0).connect(name, stream).await?))
    }
}

pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}
