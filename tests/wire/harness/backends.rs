//! Puts each server on PostgreSQL and on an S3 store, if the tester's variables name them.

use std::sync::Arc;

use super::Client;

/// A schema and a prefix of one server's own.
pub struct Backends {
    pub variables: Vec<(String, String)>,
    pub store: Client,
    listing: String,
}

impl Backends {
    pub fn from_environment() -> Option<Self> {
        let database = std::env::var("WEIRGATE_TEST_POSTGRES").ok()?;
        let url = std::env::var("WEIRGATE_TEST_S3").unwrap_or_default();
        let fields: Vec<_> = url.trim_start_matches("http://").split([':', '@', '/']).collect();
        let [access_key, secret_key, "127.0.0.1", port, bucket] = fields[..] else {
            panic!("WEIRGATE_TEST_S3 is http://KEY:SECRET@127.0.0.1:PORT/BUCKET");
        };
        let name = format!("wire_{:016x}", rand::random::<u64>());
        let variables = [
            ("METADATA", format!("{database}&schema={name}")),
            ("BLOBS", format!("s3://{bucket}/{name}")),
            ("BLOBS_ENDPOINT", format!("http://127.0.0.1:{port}")),
            ("BLOBS_ACCESS_KEY", access_key.into()),
            ("BLOBS_SECRET_KEY", secret_key.into()),
            ("BLOBS_GRACE", "2".into()),
        ];
        let store = Client::new(Arc::new(port.parse::<u16>().unwrap().into()));
        Some(Self {
            variables: variables.map(|(name, value)| (format!("WEIRGATE_{name}"), value)).into(),
            store: store.with_keys(access_key, secret_key),
            listing: format!("/{bucket}?prefix={name}%2F"),
        })
    }

    /// The name and the size of each chunk in the store.
    pub fn chunks(&self) -> Vec<(String, usize)> {
        let listing = self.store.get(&self.listing).ok();
        assert_eq!(listing.all("IsTruncated"), ["false"]);
        let sizes = listing.all("Size").into_iter().map(|size| size.parse().unwrap());
        let names = listing.all("Key").into_iter().map(|name| name.to_string());
        names.zip(sizes).filter(|(name, _)| name.contains('.')).collect()
    }
}
