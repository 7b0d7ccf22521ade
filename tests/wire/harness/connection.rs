//! HTTP/1.1 on a plain socket, so that a test can also break its rules.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use super::{Request, Response};

pub struct Connection {
    pub stream: BufReader<TcpStream>,
}

impl Connection {
    pub fn open(address: &str) -> io::Result<Self> {
        let stream = TcpStream::connect(address)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(Duration::from_secs(120)))?;
        stream.set_write_timeout(Some(Duration::from_secs(120)))?;
        Ok(Self { stream: BufReader::new(stream) })
    }

    pub fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.stream.get_mut().write_all(bytes)
    }

    pub fn send(&mut self, request: &Request) -> Response {
        self.try_send(request).unwrap()
    }

    /// Writes the whole request before it reads, as most clients do.
    pub fn try_send(&mut self, request: &Request) -> io::Result<Response> {
        self.write(&request.head_bytes())?;
        self.write(&request.body)?;
        if request.method == "HEAD" { self.read_head() } else { self.read_response() }
    }

    pub fn read_head(&mut self) -> io::Result<Response> {
        let status = self.read_line()?.split(' ').nth(1).and_then(|code| code.parse().ok());
        let mut response =
            Response { status: status.ok_or(io::ErrorKind::InvalidData)?, ..Response::default() };
        while let Some((name, value)) = self.read_line()?.split_once(':') {
            response.headers.push((name.to_ascii_lowercase(), value.trim().into()));
        }
        Ok(response)
    }

    pub fn read_response(&mut self) -> io::Result<Response> {
        let mut response = self.read_head()?;
        if response.header("transfer-encoding") == Some("chunked") {
            response.body = self.read_chunks()?;
            return Ok(response);
        }
        response.body =
            vec![0; response.header("content-length").map_or(0, |length| length.parse().unwrap())];
        self.stream.read_exact(&mut response.body)?;
        Ok(response)
    }

    fn read_chunks(&mut self) -> io::Result<Vec<u8>> {
        let mut body = Vec::new();
        loop {
            let mut chunk = vec![0; usize::from_str_radix(&self.read_line()?, 16).unwrap()];
            self.stream.read_exact(&mut chunk)?;
            self.read_line()?;
            if chunk.is_empty() {
                return Ok(body);
            }
            body.extend(chunk);
        }
    }

    fn read_line(&mut self) -> io::Result<String> {
        let mut line = Vec::new();
        match self.stream.read_until(b'\n', &mut line)? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            _ => Ok(String::from_utf8_lossy(&line).trim_end().into()),
        }
    }
}
