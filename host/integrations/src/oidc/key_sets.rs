//! Providers' keys: fetched through the outbound guard, kept for a while, and fetched again when a token
//! is signed with one that is not among them.

use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;
use tokio::time::{Instant, sleep_until, timeout};
use weirgate_model::bounds;
use weirgate_net::{Client, whole};

use super::key::Key;
use super::{Error, Result};

const KEEP: Duration = Duration::from_secs(bounds::KEY_SET_SECONDS);
/// The least time between fetches from one provider, since an anonymous caller can cause a fetch.
const PAUSE: Duration = Duration::from_secs(1);
const FETCH_TIMEOUT: Duration = Duration::from_secs(bounds::PROVIDER_SECONDS);

type Keys = Arc<[Arc<Key>]>;

pub struct KeySets {
    client: Client,
    issuers: quick_cache::sync::Cache<String, Arc<Issuer>>,
}

#[derive(Default)]
struct Issuer {
    /// Apart from `last`, so that tokens with a known key do not wait for a slow fetch.
    known: parking_lot::Mutex<Option<(Instant, Keys)>>,
    /// Held while fetching, so that all who wait share one fetch.
    last: tokio::sync::Mutex<Option<Fetch>>,
}

struct Fetch {
    began: Instant,
    ended: Instant,
    outcome: Result<Keys, Fault>,
}

/// What an anonymous caller may be told. The log has the rest.
type Fault = &'static str;

impl KeySets {
    pub fn new(client: Client) -> Self {
        Self { client, issuers: quick_cache::sync::Cache::new(bounds::CACHED_KEY_SETS) }
    }

    pub(super) async fn find(&self, url: &str, wanted: impl Fn(&Key) -> bool) -> Result<Option<Arc<Key>>> {
        let new = || Ok::<_, std::convert::Infallible>(Arc::default());
        let Ok(issuer) = self.issuers.get_or_insert_with(url, new);
        let among = |keys: Keys| keys.iter().find(|key| wanted(key)).cloned();
        let known = issuer.known.lock().clone().filter(|(fetched, _)| fetched.elapsed() < KEEP);
        if let Some(key) = known.and_then(|(_, keys)| among(keys)) {
            return Ok(Some(key));
        }
        self.refresh(url, &issuer).await.map(among).map_err(Error::Unavailable)
    }

    /// The keys as of this call or later, or a failure of a moment ago.
    async fn refresh(&self, url: &str, issuer: &Issuer) -> Result<Keys, Fault> {
        let asked = Instant::now();
        let mut last = issuer.last.lock().await;
        if let Some(fetch) = &*last {
            if fetch.began >= asked || (fetch.outcome.is_err() && asked < fetch.ended + PAUSE) {
                return fetch.outcome.clone();
            }
            sleep_until(fetch.ended + PAUSE).await;
        }
        let began = Instant::now();
        let outcome = timeout(FETCH_TIMEOUT, self.fetch(url)).await.unwrap_or(Err("did not answer in time"));
        match &outcome {
            Ok(keys) => *issuer.known.lock() = Some((began, keys.clone())),
            Err(fault) => tracing::warn!("the identity provider {url} {fault}"),
        }
        last.insert(Fetch { began, ended: Instant::now(), outcome }).outcome.clone()
    }

    async fn fetch(&self, url: &str) -> Result<Keys, Fault> {
        let url = url.trim_end_matches('/');
        let configuration = self.document(&format!("{url}/.well-known/openid-configuration")).await?;
        if configuration["issuer"].as_str().is_none_or(|issuer| issuer.trim_end_matches('/') != url) {
            return Err("names another issuer in its configuration");
        }
        let address = configuration["jwks_uri"].as_str().ok_or("has no jwks_uri in its configuration")?;
        if url.starts_with("https:") && !address.starts_with("https:") {
            return Err("uses HTTPS, but not for its keys");
        }
        let set = self.document(address).await?;
        let keys = set["keys"].as_array().ok_or("publishes no key set")?;
        if keys.len() > bounds::PROVIDER_KEYS {
            return Err("publishes too many keys");
        }
        Ok(keys.iter().filter_map(Key::read).map(Arc::new).collect())
    }

    async fn document(&self, url: &str) -> Result<Value, Fault> {
        let request = http::Request::get(url).header("accept", "application/json").body(whole(""));
        let request = request.map_err(|_| "has an address that is no URL")?;
        // The deadline of the whole fetch comes first.
        let reply = self.client.send(request, 2 * FETCH_TIMEOUT).await.map_err(|error| {
            tracing::warn!("no keys could be fetched: {error}");
            match error {
                weirgate_net::Error::Refused(_) => "has an address that --allow-egress does not list",
                weirgate_net::Error::Unreachable(_) => "cannot be reached",
            }
        })?;
        match reply.body() {
            _ if reply.status() != http::StatusCode::OK => Err("did not answer with 200"),
            body if body.len() > bounds::PROVIDER_DOCUMENT_BYTES => Err("sent too large a document"),
            body => serde_json::from_slice(body).map_err(|_| "sent what is not JSON"),
        }
    }
}
