//! Which certificates a TLS client accepts.

use std::io;
use std::sync::{Arc, OnceLock};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{
    ClientConfig, ConfigBuilder, DigitallySignedStruct, RootCertStore, SignatureScheme, WantsVerifier,
};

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
        let pem = pem.strip_prefix("\u{feff}".as_bytes()).unwrap_or(pem);
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(CertificateDer::pem_slice_iter(pem).flatten());
        match roots.is_empty() {
            true => Err(io::Error::new(io::ErrorKind::InvalidData, "it holds no certificate in PEM")),
            false => Ok(Self::rooted_in(roots)),
        }
    }

    /// Any certificate: the connection is encrypted, but nothing says to whom.
    pub fn anyone() -> Self {
        let verifier = Arc::new(Unverified(provider()));
        Self(builder().dangerous().with_custom_certificate_verifier(verifier).with_no_client_auth().into())
    }

    fn rooted_in(roots: RootCertStore) -> Self {
        Self(builder().with_root_certificates(roots).with_no_client_auth().into())
    }
}

#[allow(deprecated, reason = "ring has no post-quantum key exchange, but the gateway already links it")]
fn provider() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

fn builder() -> ConfigBuilder<ClientConfig, WantsVerifier> {
    ClientConfig::builder_with_provider(provider().into())
        .with_safe_default_protocol_versions()
        .expect("ring supports the default versions of TLS")
}

#[derive(Debug)]
struct Unverified(CryptoProvider);

impl ServerCertVerifier for Unverified {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.0.signature_verification_algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.0.signature_verification_algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.signature_verification_algorithms.supported_schemes()
    }
}
