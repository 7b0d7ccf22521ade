//! Finds the gateway, and sends it signed requests.

use std::fmt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use bytes::Bytes;
use clap::Args;
use http::{HeaderMap, Method, Request, Response, StatusCode, Uri};
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Incoming;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde::de::DeserializeOwned;
use tokio::net::TcpStream;
use tokio::time::timeout;
use weirgate_engine::{KeyPair, LocalAccess};
use weirgate_model::{AccessKeyId, Clock, Secret, SystemClock};
use weirgate_net::Origin;

use super::table::printable;
use crate::options::{DEFAULT_DATA_DIR, master_key};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// Room for an ostor list of a million users.
pub const MAX_REPLY_BYTES: usize = 256 << 20;

/// The gateway accepts any region in a signature.
const REGION: &str = "default";

/// What people type into a path or a query, and a URL cannot hold.
const UNFIT_FOR_URLS: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'<').add(b'>').add(b'`');

#[derive(Args)]
#[command(next_help_heading = "Connection")]
pub struct Connection {
    /// The gateway's URL [default: that of the gateway in --data-dir]
    #[arg(long, alias = "endpoint-url", env = "AWS_ENDPOINT_URL", global = true, value_name = "URL")]
    endpoint: Option<String>,
    /// A user's access key [default: the first system user's, from --data-dir]
    #[arg(long, env = "AWS_ACCESS_KEY_ID", global = true, value_name = "KEY")]
    access_key: Option<String>,
    #[arg(long, env = "AWS_SECRET_ACCESS_KEY", hide_env_values = true, global = true, value_name = "SECRET")]
    secret_key: Option<String>,
    /// Without an endpoint, talk to the gateway of this data directory, as its first system user
    #[arg(long, env = "WEIRGATE_DATA_DIR", default_value = DEFAULT_DATA_DIR, global = true, value_name = "DIR")]
    data_dir: PathBuf,
}

pub struct Client {
    endpoint: String,
    origin: Origin,
    keys: KeyPair,
    /// For a server that knows no later signature.
    pub signs_with_v2: bool,
}

/// An error reply.
#[derive(Debug)]
pub struct Refusal {
    pub status: StatusCode,
    pub code: String,
    text: String,
}

impl Connection {
    pub fn client(&self) -> Result<Client> {
        let given = |value: &Option<String>| {
            value.as_deref().map(str::trim).filter(|text| !text.is_empty()).map(str::to_owned)
        };
        let keys = match (given(&self.access_key), given(&self.secret_key)) {
            (Some(id), Some(secret)) => {
                Some(KeyPair { access_key: AccessKeyId::new(&id)?, secret_key: Secret::new(secret) })
            }
            (None, None) => None,
            _ => bail!("Give both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or neither"),
        };
        let (endpoint, keys) = match (given(&self.endpoint), keys) {
            (Some(endpoint), Some(keys)) => (endpoint, keys),
            (None, keys) => self.local().map(|local| (local.endpoint, keys.unwrap_or(local.keys)))?,
            // The data directory's keys are for its own gateway, and are shown to no other.
            (Some(endpoint), None) => match self.local() {
                Ok(local) if local.endpoint == endpoint.trim_end_matches('/') => (endpoint, local.keys),
                _ => bail!("Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY to a user's keys on {endpoint}"),
            },
        };
        Client::new(&endpoint, keys)
    }

    /// As it was given, for a command that makes it.
    pub fn named_data_dir(&self) -> &Path {
        &self.data_dir
    }

    /// For a command that opens the data directory itself, and must not make a new one.
    pub fn own_data_dir(&self) -> Result<&Path> {
        let path = &self.data_dir;
        ensure!(
            path.join("format").try_exists().with_context(|| format!("Cannot read {}", path.display()))?,
            "{} is no data directory. Name one with --data-dir.",
            path.display()
        );
        Ok(path)
    }

    /// A relative data directory is also looked for in the folders above, where a plugin's author left it.
    /// Another user's is passed over, since it says where requests go.
    pub fn data_dir(&self) -> PathBuf {
        let here = std::env::current_dir().unwrap_or_default();
        let is_own = |path: &PathBuf| {
            path.metadata().is_ok_and(|found| found.uid() == rustix::process::geteuid().as_raw())
        };
        let found = here.ancestors().map(|folder| folder.join(&self.data_dir)).find(is_own);
        found.unwrap_or_else(|| self.data_dir.clone())
    }

    fn local(&self) -> Result<LocalAccess> {
        LocalAccess::read(&self.data_dir(), master_key()?).context(
            "No gateway was found. Set AWS_ENDPOINT_URL, AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, \
             or name a running gateway's --data-dir",
        )
    }
}

impl Client {
    pub fn new(endpoint: &str, keys: KeyPair) -> Result<Self> {
        let endpoint = endpoint.trim_end_matches('/').to_owned();
        let url = endpoint.parse::<Uri>().ok().filter(|url| url.path() == "/" && url.query().is_none());
        let origin = url.as_ref().and_then(Origin::of);
        let origin = origin
            .with_context(|| format!("The endpoint {endpoint:?} must look like http://127.0.0.1:7480"))?;
        Ok(Self { endpoint, origin, keys, signs_with_v2: false })
    }

    pub fn endpoint(&self) -> &str {
        &self.endpoint
    }

    /// `target` is a path with its query.
    pub async fn send(
        &self,
        method: Method,
        target: &str,
        headers: HeaderMap,
        body: Vec<u8>,
    ) -> Result<Response<Incoming>> {
        let Self { endpoint, origin, keys, .. } = self;
        let url = format!(
            "{endpoint}/{}",
            utf8_percent_encode(target.strip_prefix('/').unwrap_or(target), UNFIT_FOR_URLS)
        );
        let request = Request::builder().method(method).uri(url).body(());
        let (mut head, ()) = request.with_context(|| format!("{target:?} is not a path"))?.into_parts();
        head.headers = headers;
        let now = SystemClock.now();
        if self.signs_with_v2 {
            weirgate_auth::sign_v2(&mut head, keys, now)?
        } else {
            weirgate_auth::sign(&mut head, &weirgate_auth::sha256_hex(&body), keys, REGION, now)?
        }

        let connecting =
            timeout(CONNECT_TIMEOUT, TcpStream::connect((origin.bare_host(), origin.port))).await;
        let stream = connecting.unwrap_or_else(|elapsed| Err(elapsed.into()));
        let stream = stream.with_context(|| format!("Cannot reach {endpoint}. Is the gateway running?"))?;
        let response = origin.exchange(stream, Request::from_parts(head, Full::new(body.into()))).await;
        response.with_context(|| format!("{endpoint} did not answer"))
    }

    /// The body of a success. Any other reply is a [`Refusal`].
    pub async fn call(
        &self,
        method: Method,
        target: &str,
        headers: HeaderMap,
        body: Vec<u8>,
    ) -> Result<Bytes> {
        let (head, body) = self.send(method, target, headers, body).await?.into_parts();
        let body = Limited::new(body, MAX_REPLY_BYTES).collect().await;
        let body = body
            .map_err(|cause| anyhow!("The reply of {} cannot be read: {cause}", self.endpoint))?
            .to_bytes();
        if head.status.is_success() { Ok(body) } else { Err(Refusal::of(&head, &body).into()) }
    }

    pub async fn json<T: DeserializeOwned>(&self, method: Method, target: &str, body: Vec<u8>) -> Result<T> {
        let body = self.call(method, target, HeaderMap::new(), body).await?;
        serde_json::from_slice(&body)
            .with_context(|| format!("{} does not answer with the JSON that was expected", self.endpoint))
    }
}

impl Refusal {
    /// From the management API's JSON, from Ceph's, or from S3's headers and XML.
    pub fn of(head: &http::response::Parts, body: &[u8]) -> Self {
        let json = serde_json::from_slice::<serde_json::Value>(body).unwrap_or_default();
        let xml = String::from_utf8_lossy(body);
        let field = |name: &str| {
            let header = head.headers.get(format!("x-amz-err-{name}")).and_then(|value| value.to_str().ok());
            let element = || Some(xml.split_once(&format!("<{name}>"))?.1.split_once('<')?.0);
            header.or(json[name].as_str()).or_else(element).filter(|text| !text.is_empty())
        };
        let status = head.status;
        let code = json["code"].as_str().or(field("Code")).unwrap_or_default();
        let text = match (json["message"].as_str(), field("Message")) {
            (Some(message), _) => message.to_owned(),
            _ if code.is_empty() => status.to_string(),
            (None, Some(message)) => format!("{} {code}: {message}", status.as_u16()),
            (None, None) => format!("{} {code}", status.as_u16()),
        };
        Self { status, code: code.into(), text: printable(&text) }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl std::error::Error for Refusal {}

/// For a reply whose body is not kept.
pub fn refusal(head: &http::response::Parts) -> anyhow::Error {
    Refusal::of(head, &[]).into()
}
