//! One remote service: its address, its deadline, and how many requests it is sent at once.

use std::fmt::Display;
use std::str::FromStr;
use std::time::{Duration, Instant};

use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{Method, Request, Response, Uri, request};
use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::sync::Semaphore;
use weirgate_engine::{Error, Result};
use weirgate_model::bounds;
use weirgate_net::{Client, EgressGuard, Origin, Trust, whole};

/// A service that is down fails every request, so its failures are logged at most this often.
const LOG_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) type Answer = Response<Bytes>;

/// An `http` or `https` URL that paths can be added to.
#[derive(Clone, Debug)]
pub struct BaseUrl(String);

impl FromStr for BaseUrl {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim().trim_end_matches('/');
        let url = text.parse::<Uri>().ok().filter(|_| !text.contains(['?', '#']));
        url.as_ref()
            .and_then(Origin::of)
            .ok_or("give an http or https URL, with no user name and no query")?;
        Ok(Self(text.into()))
    }
}

impl BaseUrl {
    /// Catalogues list an endpoint with its API's version or without.
    pub fn without(&self, version: &str) -> Self {
        Self(self.0.strip_suffix(version).unwrap_or(&self.0).into())
    }
}

pub struct Service {
    name: &'static str,
    url: BaseUrl,
    client: Client,
    timeout: Duration,
    connections: Semaphore,
    last_logged: Mutex<Option<Instant>>,
}

impl Service {
    pub fn new(name: &'static str, url: BaseUrl, trust: Trust, timeout: Duration) -> Self {
        // The operator chose the address, so it may be an internal one.
        let client = Client::new(EgressGuard::unrestricted(), trust);
        let connections = Semaphore::new(bounds::SERVICE_CONNECTIONS);
        Self { name, url, client, timeout, connections, last_logged: Mutex::default() }
    }

    /// The deadline covers all that one call takes: queueing, signing in and every exchange.
    pub(crate) async fn in_time<T>(&self, call: impl Future<Output = Result<T>>) -> Result<T> {
        let late = |_| Err(self.failed(format_args!("no answer within {:?}", self.timeout)));
        tokio::time::timeout(self.timeout, call).await.unwrap_or_else(late)
    }

    pub(crate) fn request(&self, method: Method, path: &str) -> request::Builder {
        Request::builder().method(method).uri(format!("{}{path}", self.url.0))
    }

    /// Every request here is safe to repeat, and a kept connection may close just as it is used.
    pub(crate) async fn send(&self, mut request: request::Builder, json: Option<&Value>) -> Result<Answer> {
        if json.is_some() {
            request = request.header(CONTENT_TYPE, "application/json");
        }
        let body = json.map(Value::to_string).unwrap_or_default();
        let request = request.body(body).map_err(|cause| self.failed(cause))?;
        let _permit = self.connections.acquire().await;
        let attempt = || self.client.send(request.clone().map(whole), self.timeout);
        match attempt().await {
            Err(_) => attempt().await.map_err(|cause| self.failed(cause)),
            Ok(answer) => Ok(answer),
        }
    }

    /// The JSON of an answer that is a success.
    pub(crate) fn read<T: DeserializeOwned>(&self, what: &str, answer: &Answer) -> Result<T> {
        if !answer.status().is_success() {
            return Err(self.unexpected(what, answer));
        }
        serde_json::from_slice(answer.body()).map_err(|_| self.malformed(what))
    }

    pub(crate) fn unexpected(&self, what: &str, answer: &Answer) -> Error {
        self.failed(format_args!("{what} got {}", answer.status()))
    }

    pub(crate) fn malformed(&self, what: &str) -> Error {
        self.failed(format_args!("{what} got a reply that is not of its API"))
    }

    /// The cause is for the operator, and the caller learns only which service it was.
    pub(crate) fn failed(&self, cause: impl Display) -> Error {
        let mut last = self.last_logged.lock();
        if last.is_none_or(|last| last.elapsed() >= LOG_INTERVAL) {
            *last = Some(Instant::now());
            tracing::warn!("{} at {} failed: {cause}", self.name, self.url.0);
        }
        Error::Unavailable(format!("{} is not available; try again later", self.name))
    }
}
