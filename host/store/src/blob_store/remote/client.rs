//! Making the client of an S3 store, in the dialect that the store turns out to speak.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use object_store::aws::{AmazonS3Builder, Checksum};
use object_store::client::{HttpClient, HttpConnector};
use object_store::path::Path;
use object_store::prefix::PrefixStore;
use object_store::{BackoffConfig, ClientOptions, ObjectStore, ObjectStoreExt, RetryConfig};

use super::S3Store;
use crate::{Error, Result};

const CONNECTING: Duration = Duration::from_secs(3);
/// Shorter than the 20 seconds after which Amazon closes an idle connection.
const IDLE: Duration = Duration::from_secs(15);

#[derive(Clone, Copy)]
pub enum Dialect {
    /// Uploads carry a CRC, and one request deletes many keys.
    Full,
    /// What every store knows: uploads are hashed with SHA-256, and each key has its own request.
    Basic,
}

/// Its paths start below the prefix.
pub fn client(store: &S3Store, dialect: Dialect) -> Result<Arc<dyn ObjectStore>> {
    // The keys go into headers, and the client panics on what a header cannot hold.
    let fits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic());
    if !fits(&store.access_key) || !fits(&store.region) {
        return Err(Error::Unusable("the blob store's access key and region must be plain ASCII".into()));
    }
    let http = reqwest::Client::builder()
        .tls_backend_preconfigured(crate::tls::system_trust()?)
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .user_agent(concat!("weirgate/", env!("CARGO_PKG_VERSION")))
        .connect_timeout(CONNECTING)
        .pool_idle_timeout(IDLE)
        .build()
        .map_err(io::Error::other)?;
    let backoff = BackoffConfig {
        init_backoff: Duration::from_millis(50),
        max_backoff: Duration::from_millis(500),
        base: 3.0,
    };
    let builder = AmazonS3Builder::new()
        .with_endpoint(store.endpoint.to_string())
        .with_bucket_name(&store.location.bucket)
        .with_region(&store.region)
        .with_access_key_id(&store.access_key)
        .with_secret_access_key(store.secret_key.expose())
        .with_http_connector(Connector(http))
        .with_retry(RetryConfig { backoff, max_retries: 3, retry_timeout: Duration::from_secs(10) });
    let builder = match dialect {
        Dialect::Full => builder.with_unsigned_payload(true).with_checksum_algorithm(Checksum::CRC64NVME),
        Dialect::Basic => builder.with_disable_bulk_delete(true),
    };
    let bucket = builder.build().map_err(io::Error::other)?;
    Ok(Arc::new(PrefixStore::new(bucket, store.location.prefix.as_str())))
}

/// Writes and deletes an object, which shows that the keys may do both and that the dialect is understood.
pub async fn try_out(client: &dyn ObjectStore, name: &str) -> object_store::Result<()> {
    let path = Path::from(name);
    client.put(&path, "trial".into()).await?;
    client.delete(&path).await
}

#[derive(Debug)]
struct Connector(reqwest::Client);

impl HttpConnector for Connector {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.0.clone()))
    }
}
