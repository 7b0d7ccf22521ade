//! Builds requests, byte for byte as a test wants them.

use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::SystemTime;

use super::{Connection, Response};

#[derive(Clone)]
pub struct Client {
    port: Arc<AtomicU16>,
    /// Empty for an anonymous client.
    pub access_key: String,
    pub secret_key: String,
}

impl Client {
    pub(super) fn new(port: Arc<AtomicU16>) -> Self {
        Self { port, access_key: String::new(), secret_key: String::new() }
    }

    pub fn with_keys(&self, access_key: &str, secret_key: &str) -> Self {
        Self { port: self.port.clone(), access_key: access_key.into(), secret_key: secret_key.into() }
    }

    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port.load(Ordering::SeqCst))
    }

    pub fn connect(&self) -> Connection {
        Connection::open(&self.address()).unwrap()
    }

    /// `target` is the path and query, already escaped.
    pub fn request(&self, method: &str, target: &str) -> Request {
        Request {
            client: self.clone(),
            method: method.into(),
            target: target.into(),
            headers: vec![("host".into(), self.address())],
            body: Arc::default(),
            time: SystemTime::now(),
            signed: self.access_key.is_empty(),
        }
    }

    pub fn get(&self, target: &str) -> Request {
        self.request("GET", target)
    }

    pub fn head(&self, target: &str) -> Request {
        self.request("HEAD", target)
    }

    pub fn put(&self, target: &str) -> Request {
        self.request("PUT", target).body("")
    }

    pub fn post(&self, target: &str) -> Request {
        self.request("POST", target).body("")
    }

    pub fn delete(&self, target: &str) -> Request {
        self.request("DELETE", target)
    }
}

/// Unless one of the signing methods has been called, it is signed with version 4 when it is sent.
#[derive(Clone)]
pub struct Request {
    pub client: Client,
    pub method: String,
    pub target: String,
    pub headers: Vec<(String, String)>,
    pub body: Arc<Vec<u8>>,
    /// When it claims to be signed.
    pub time: SystemTime,
    pub signed: bool,
}

impl Request {
    /// Replaces any header of this name, which is in lower case.
    pub fn header(self, name: &str, value: impl ToString) -> Self {
        let mut request = self.without(name);
        request.headers.push((name.into(), value.to_string()));
        request
    }

    pub fn without(mut self, name: &str) -> Self {
        self.headers.retain(|(each, _)| each != name);
        self
    }

    pub fn value(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(each, _)| each == name).map(|(_, value)| value.as_str())
    }

    pub fn body(self, body: impl AsRef<[u8]>) -> Self {
        let body = Arc::new(body.as_ref().to_vec());
        Self { body: body.clone(), ..self }.header("content-length", body.len())
    }

    /// The request line and the headers.
    pub fn head_bytes(&self) -> Vec<u8> {
        if !self.signed {
            return self.clone().v4().head_bytes();
        }
        let fields: String =
            self.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
        format!("{} {} HTTP/1.1\r\n{fields}\r\n", self.method, self.target).into_bytes()
    }

    /// Sends it on a new connection.
    pub fn send(&self) -> Response {
        self.client.connect().send(self)
    }

    /// Sends it, and expects a 2xx.
    #[track_caller]
    pub fn ok(&self) -> Response {
        let response = self.send();
        assert!((200..300).contains(&response.status), "{} {}: {response:?}", self.method, self.target);
        response
    }

    /// Sends it, and expects this S3 error. Gives the error's message.
    #[track_caller]
    pub fn fails(&self, status: u16, code: &str) -> String {
        let response = self.send();
        assert_eq!(
            (response.status, response.code()),
            (status, code),
            "{} {}: {response:?}",
            self.method,
            self.target
        );
        response.header("x-amz-err-message").unwrap_or_default().into()
    }
}
