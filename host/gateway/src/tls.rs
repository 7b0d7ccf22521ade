//! HTTPS, with a certificate that follows its files.

use std::fmt;
use std::path::PathBuf;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::Context;
use arc_swap::ArcSwap;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use tokio_rustls::TlsAcceptor;
use weirgate_model::text;
use weirgate_net::provider;
use weirgate_telemetry::metrics;
use x509_cert::Certificate;
use x509_cert::der::Decode;

const CHECK_EVERY: Duration = Duration::from_secs(1);

pub struct Tls {
    pub acceptor: TlsAcceptor,
    current: Arc<Current>,
}

#[derive(Debug)]
struct Current {
    certificate: ArcSwap<CertifiedKey>,
    files: Mutex<Files>,
}

struct Files {
    chain: PathBuf,
    key: PathBuf,
    /// What they held when they were last read.
    seen: (Vec<u8>, Vec<u8>),
}

/// A pair that has been read and checked, and is not in use yet.
pub struct Replacement<'a> {
    current: &'a Current,
    certificate: Arc<CertifiedKey>,
    files: Files,
}

impl Tls {
    pub fn open(chain: PathBuf, key: PathBuf) -> anyhow::Result<Self> {
        let files = Files::read(chain, key)?;
        let current = Arc::new(Current {
            certificate: ArcSwap::new(announced(pair(&files.seen)?)),
            files: Mutex::new(files),
        });
        let watched = Arc::downgrade(&current);
        std::thread::Builder::new().name("certificate".into()).spawn(move || {
            while let Some(current) = watched.upgrade() {
                current.follow_files();
                std::thread::sleep(CHECK_EVERY);
            }
        })?;
        let config = rustls::ServerConfig::builder_with_provider(provider().into());
        let mut config = config
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_cert_resolver(current.clone());
        config.alpn_protocols = vec![b"http/1.1".to_vec(), b"http/1.0".to_vec()];
        Ok(Self { acceptor: Arc::new(config).into(), current })
    }

    pub fn prepare(&self, chain: PathBuf, key: PathBuf) -> anyhow::Result<Replacement<'_>> {
        let files = Files::read(chain, key)?;
        Ok(Replacement { current: &self.current, certificate: pair(&files.seen)?, files })
    }
}

impl Replacement<'_> {
    pub fn apply(self) {
        let mut files = self.current.files.lock().unwrap_or_else(PoisonError::into_inner);
        self.current.certificate.store(announced(self.certificate));
        *files = self.files;
    }
}

impl Current {
    /// Files that do not make a pair, as while they are being replaced, leave the last pair in use.
    fn follow_files(&self) {
        let mut files = self.files.lock().unwrap_or_else(PoisonError::into_inner);
        let Ok(now) = Files::read(files.chain.clone(), files.key.clone()) else { return };
        if now.seen != files.seen {
            match pair(&now.seen) {
                Ok(certificate) => {
                    self.certificate.store(announced(certificate));
                    tracing::info!("the TLS certificate has been replaced");
                }
                Err(error) => tracing::warn!("the TLS certificate stays as it was: {error:#}"),
            }
            *files = now;
        }
    }
}

impl ResolvesServerCert for Current {
    fn resolve(&self, _: ClientHello) -> Option<Arc<CertifiedKey>> {
        Some(self.certificate.load_full())
    }
}

impl Files {
    fn read(chain: PathBuf, key: PathBuf) -> anyhow::Result<Self> {
        let contents =
            |path: &PathBuf| std::fs::read(path).with_context(|| format!("cannot read {}", path.display()));
        Ok(Self { seen: (contents(&chain)?, contents(&key)?), chain, key })
    }
}

/// Without what they hold, which includes the private key.
impl fmt::Debug for Files {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} and {}", self.chain.display(), self.key.display())
    }
}

fn pair((chain, key): &(Vec<u8>, Vec<u8>)) -> anyhow::Result<Arc<CertifiedKey>> {
    let chain = text::decode_lossy(chain);
    let chain = CertificateDer::pem_slice_iter(chain.as_bytes()).collect::<Result<Vec<_>, _>>().ok();
    let chain = chain.filter(|chain| !chain.is_empty()).context("--tls-cert holds no certificate in PEM")?;
    // The parser's own error would quote the file.
    let key = PrivateKeyDer::from_pem_slice(text::decode_lossy(key).as_bytes())
        .ok()
        .context("--tls-key holds no unencrypted private key in PEM")?;
    let pair = CertifiedKey::from_der(chain, key, &provider());
    Ok(Arc::new(pair.context("--tls-cert and --tls-key do not make a pair")?))
}

/// Tells the metrics the earliest end in a chain that is about to be used.
fn announced(pair: Arc<CertifiedKey>) -> Arc<CertifiedKey> {
    let chain = pair.cert.iter().filter_map(|certificate| Certificate::from_der(certificate).ok());
    let end =
        chain.map(|certificate| certificate.tbs_certificate.validity.not_after.to_unix_duration()).min();
    metrics::CERTIFICATE_EXPIRY.store(end.map_or(0, |end| end.as_secs()), Ordering::Relaxed);
    pair
}
