//! HTTPS, with a certificate that follows its files.

use std::path::PathBuf;
use std::sync::{Arc, RwLock};
use std::time::Duration;

use anyhow::Context;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use tokio_rustls::TlsAcceptor;

const CHECK_EVERY: Duration = Duration::from_secs(1);

#[derive(Debug)]
struct Current(RwLock<Arc<CertifiedKey>>);

impl ResolvesServerCert for Current {
    fn resolve(&self, _: ClientHello) -> Option<Arc<CertifiedKey>> {
        self.0.read().ok().map(|certificate| certificate.clone())
    }
}

/// Files that do not make a pair, as while they are being replaced, leave the last pair in use.
pub fn acceptor(chain: PathBuf, key: PathBuf) -> anyhow::Result<TlsAcceptor> {
    let read = move || {
        let contents =
            |path: &PathBuf| std::fs::read(path).with_context(|| format!("cannot read {}", path.display()));
        anyhow::Ok((contents(&chain)?, contents(&key)?))
    };
    let mut seen = read()?;
    let current = Arc::new(Current(RwLock::new(pair(&seen)?)));
    let watched = Arc::downgrade(&current);
    std::thread::Builder::new().name("certificate".into()).spawn(move || {
        while let Some(current) = watched.upgrade() {
            if let Some(files) = read().ok().filter(|files| *files != seen) {
                match (pair(&files), current.0.write()) {
                    (Ok(certificate), Ok(mut slot)) => {
                        *slot = certificate;
                        tracing::info!("the TLS certificate has been replaced");
                    }
                    (Err(error), _) => tracing::warn!("the TLS certificate stays as it was: {error:#}"),
                    (_, Err(_)) => return,
                }
                seen = files;
            }
            std::thread::sleep(CHECK_EVERY);
        }
    })?;
    let config = rustls::ServerConfig::builder_with_provider(provider().into());
    let mut config =
        config.with_safe_default_protocol_versions()?.with_no_client_auth().with_cert_resolver(current);
    config.alpn_protocols = vec![b"http/1.1".to_vec(), b"http/1.0".to_vec()];
    Ok(Arc::new(config).into())
}

fn pair((chain, key): &(Vec<u8>, Vec<u8>)) -> anyhow::Result<Arc<CertifiedKey>> {
    fn unmarked(text: &[u8]) -> &[u8] {
        text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text)
    }
    let chain = CertificateDer::pem_slice_iter(unmarked(chain)).collect::<Result<Vec<_>, _>>().ok();
    let chain = chain.filter(|chain| !chain.is_empty()).context("--tls-cert holds no certificate in PEM")?;
    // The parser's own error would quote the file.
    let key = PrivateKeyDer::from_pem_slice(unmarked(key))
        .ok()
        .context("--tls-key holds no unencrypted private key in PEM")?;
    let pair = CertifiedKey::from_der(chain, key, &provider());
    Ok(Arc::new(pair.context("--tls-cert and --tls-key do not make a pair")?))
}

#[expect(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but it is the cipher library already in use"
)]
pub fn provider() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}
