//! Which certificates the stores' clients accept.

use std::io;

use rustls::{ClientConfig, RootCertStore};

use crate::Result;

/// What the system trusts, or what `SSL_CERT_FILE` and `SSL_CERT_DIR` name.
#[allow(deprecated, reason = "ring has no post-quantum key exchange, but the gateway already links it")]
pub fn system_trust() -> Result<ClientConfig> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let builder = ClientConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
    let builder = builder.with_safe_default_protocol_versions().map_err(io::Error::other)?;
    Ok(builder.with_root_certificates(roots).with_no_client_auth())
}
