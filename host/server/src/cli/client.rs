//! Finds the gateway, and sends it signed requests.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use clap::Args;
use http::{HeaderMap, Method, Request, Response, Uri};
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde::de::DeserializeOwned;
use tokio::net::TcpStream;
use tokio::time::timeout;
use weirgate_engine::{KeyPair, LocalAccess};
use weirgate_model::{AccessKeyId, Clock, Secret, SystemClock};
use weirgate_outbound::Origin;

use super::table::printable;
use crate::serve::options::{DEFAULT_DATA_DIR, master_key};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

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
        let endpoint = endpoint.trim_end_matches('/').to_owned();
        let url = endpoint.parse::<Uri>().ok().filter(|url| url.path() == "/" && url.query().is_none());
        let origin = url.as_ref().and_then(Origin::of);
        let origin = origin
            .with_context(|| format!("The endpoint {endpoint:?} must look like http://127.0.0.1:7480"))?;
        Ok(Client { endpoint, origin, keys })
    }

    /// A relative data directory is also looked for in the folders above, where a plugin's author left it.
    /// Another user's is passed over, since it says where requests go.
    fn local(&self) -> Result<LocalAccess> {
        let here = std::env::current_dir().unwrap_or_default();
        let is_own = |path: &PathBuf| {
            path.metadata().is_ok_and(|found| found.uid() == rustix::process::geteuid().as_raw())
        };
        let found = here.ancestors().map(|folder| folder.join(&self.data_dir)).find(is_own);
        LocalAccess::read(found.as_ref().unwrap_or(&self.data_dir), master_key()?).context(
            "No gateway was found. Set AWS_ENDPOINT_URL, AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, \
             or name a running gateway's --data-dir",
        )
    }
}

impl Client {
    /// `target` is a path with its query.
    pub async fn send(
        &self,
        method: Method,
        target: &str,
        headers: HeaderMap,
        body: Vec<u8>,
    ) -> Result<Response<Incoming>> {
        let Self { endpoint, origin, keys } = self;
        let url = format!(
            "{endpoint}/{}",
            utf8_percent_encode(target.strip_prefix('/').unwrap_or(target), UNFIT_FOR_URLS)
        );
        let request = Request::builder().method(method).uri(url).body(());
        let (mut head, ()) = request.with_context(|| format!("{target:?} is not a path"))?.into_parts();
        head.headers = headers;
        weirgate_auth::sign(&mut head, &weirgate_auth::sha256_hex(&body), keys, REGION, SystemClock.now())?;

        let connecting =
            timeout(CONNECT_TIMEOUT, TcpStream::connect((origin.bare_host(), origin.port))).await;
        let stream = connecting.unwrap_or_else(|elapsed| Err(elapsed.into()));
        let stream = stream.with_context(|| format!("Cannot reach {endpoint}. Is the gateway running?"))?;
        let response = origin.exchange(stream, Request::from_parts(head, Full::new(body.into()))).await;
        response.with_context(|| format!("{endpoint} did not answer"))
    }

    /// A call to the management API, whose replies and errors are JSON.
    pub async fn json<T: DeserializeOwned>(&self, method: Method, target: &str, body: Vec<u8>) -> Result<T> {
        let (head, body) = self.send(method, target, HeaderMap::new(), body).await?.into_parts();
        let body = body.collect().await?.to_bytes();
        if head.status.is_success() {
            return serde_json::from_slice(&body)
                .with_context(|| format!("{} does not answer as Weirgate does", self.endpoint));
        }
        let error: serde_json::Value = serde_json::from_slice(&body).unwrap_or_default();
        Err(error["message"].as_str().map_or_else(|| refusal(&head), |message| anyhow!(printable(message))))
    }
}

/// An error reply in one line, from the headers that every S3-shaped error has.
pub fn refusal(head: &http::response::Parts) -> anyhow::Error {
    let header = |name| head.headers.get(name).and_then(|value| value.to_str().ok());
    match (header("x-amz-err-code"), header("x-amz-err-message")) {
        (Some(code), Some(message)) => anyhow!("{} {code}: {message}", head.status.as_u16()),
        _ => anyhow!("{}", head.status),
    }
}
