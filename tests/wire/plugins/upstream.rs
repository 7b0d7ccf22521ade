//! A server for plugins to call, which answers only when the test says so. It also serves to hold
//! a call in flight.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};

use crate::harness::{Server, wait_for};

pub struct Upstream(TcpListener);

/// A request that waits for its answer.
pub struct Held<S = TcpStream> {
    stream: BufReader<S>,
    pub head: String,
    pub body: Vec<u8>,
}

pub const CAPABILITY: &str = "http:127.0.0.1";

/// A gateway whose outbound connections may reach an [`Upstream`].
pub fn server_with_egress() -> Server {
    Server::with(&["--allow-egress", "127.0.0.1/32"])
}

impl Upstream {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        Self(listener)
    }

    pub fn port(&self) -> u16 {
        self.0.local_addr().unwrap().port()
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}/hook", self.port())
    }

    pub fn has_caller(&self) -> bool {
        self.0.accept().is_ok()
    }

    pub fn connection(&self) -> TcpStream {
        let (stream, _) = wait_for("the plugin to connect", || self.0.accept().ok());
        stream.set_nonblocking(false).unwrap();
        stream
    }

    pub fn next(&self) -> Held {
        Held::read(self.connection())
    }
}

impl<S: Read + Write> Held<S> {
    pub fn read(stream: S) -> Self {
        let mut stream = BufReader::new(stream);
        let mut head = String::new();
        while stream.read_line(&mut head).unwrap() > "\r\n".len() {}
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        let mut body = vec![0; length.unwrap_or(0)];
        stream.read_exact(&mut body).unwrap();
        Self { stream, head, body }
    }

    /// `start` is a status, and perhaps headers after it. The gateway may hang up before the end.
    pub fn answer(mut self, start: &str, body: &str) {
        let reply = format!("HTTP/1.1 {start}\r\ncontent-length: {}\r\n\r\n{body}", body.len());
        self.stream.get_mut().write_all(reply.as_bytes()).ok();
    }
}
