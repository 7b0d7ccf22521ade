//! Which certificates a TLS client accepts.

use std::io;
use std::sync::{Arc, OnceLock};

use rustls::crypto::CryptoProvider;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ConfigBuilder, RootCertStore, WantsVerifier};
use weirgate_model::text;

use crate::verifier::{Authorities, Verifier};

/// Cheap to clone.
#[derive(Clone)]
pub struct Trust(pub Arc<ClientConfig>);

impl Trust {
    /// What the system trusts, or what `SSL_CERT_FILE` and `SSL_CERT_DIR` name.
    pub fn system() -> Self {
        static SYSTEM: OnceLock<Trust> = OnceLock::new();
        let load = || {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            Self::rooted_in(roots)
        };
        SYSTEM.get_or_init(load).clone()
    }

    /// The authorities in a PEM file, and no others.
    pub fn only(pem: &[u8]) -> io::Result<Self> {
        Ok(Self::rooted_in(read(pem)?.1))
    }

    /// Like [`Trust::only`], but by libpq's looser rules, which accept the certificates in PostgreSQL's
    /// manual.
    pub fn as_libpq(pem: &[u8], checks_name: bool) -> io::Result<Self> {
        let (certificates, roots) = read(pem)?;
        Ok(Self::verified_by(Some(Authorities { certificates, roots, checks_name })))
    }

    /// Accepts any certificate: the connection is encrypted, but the server is not authenticated.
    pub fn anyone() -> Self {
        Self::verified_by(None)
    }

    fn verified_by(authorities: Option<Authorities>) -> Self {
        let verifier =
            Arc::new(Verifier { algorithms: provider().signature_verification_algorithms, authorities });
        Self(builder().dangerous().with_custom_certificate_verifier(verifier).with_no_client_auth().into())
    }

    fn rooted_in(roots: RootCertStore) -> Self {
        Self(builder().with_root_certificates(roots).with_no_client_auth().into())
    }
}

#[allow(deprecated, reason = "ring has no post-quantum key exchange, but the gateway already links it")]
pub fn provider() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

fn builder() -> ConfigBuilder<ClientConfig, WantsVerifier> {
    ClientConfig::builder_with_provider(provider().into())
        .with_safe_default_protocol_versions()
        .expect("ring supports the default versions of TLS")
}

fn read(pem: &[u8]) -> io::Result<(Vec<CertificateDer<'static>>, RootCertStore)> {
    let certificates: Vec<_> =
        CertificateDer::pem_slice_iter(text::decode_lossy(pem).as_bytes()).flatten().collect();
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates.iter().cloned());
    if roots.is_empty() {
        return Err(io::Error::new(io::ErrorKind::InvalidData, "it holds no certificate in PEM"));
    }
    Ok((certificates, roots))
}
