//! Reading the configuration file again while the gateway serves.

use std::sync::Arc;

use anyhow::Context;
use weirgate_api::Site;
use weirgate_auth::{Authenticator, Projects};
use weirgate_engine::Engine;
use weirgate_gateway::tls::Tls;
use weirgate_gateway::{Frontend, Proxies, SharedFrontend};

use super::Options;
use crate::config::Values;

/// The flags that a reload puts into effect.
const RELOADED: [&str; 8] = [
    "domain",
    "website-domain",
    "trusted-proxy",
    "no-sigv2",
    "sigv2-admin-over-http",
    "kms-key",
    "tls-cert",
    "tls-key",
];

/// Reads the command line and the configuration file again.
pub type ReadOptions = fn() -> anyhow::Result<(Options, Values)>;

pub struct Reloader {
    pub engine: Arc<Engine>,
    pub frontend: SharedFrontend,
    pub proxies: Proxies,
    pub projects: Option<Arc<Projects>>,
    pub tls: Option<Tls>,
    /// What is in effect.
    pub values: Values,
    pub read_options: ReadOptions,
}

impl Reloader {
    pub async fn reload(&mut self) {
        if let Err(error) = self.try_reload().await {
            tracing::error!("the configuration stays as it was: {error:#}");
        }
    }

    /// Whatever can fail comes before the first change.
    async fn try_reload(&mut self) -> anyhow::Result<()> {
        self.values.check_can_be_read_again()?;
        let (options, values) = (self.read_options)()?;
        let certificate = match (&self.tls, &options.tls_cert, &options.tls_key) {
            (Some(tls), Some(chain), Some(key)) => Some(tls.prepare(chain.clone(), key.clone())?),
            _ => None,
        };
        ensure_named_keys(&self.engine, &options).await?;

        if let Some(certificate) = certificate {
            certificate.apply();
        }
        self.proxies.set(options.trusted_proxy.clone());
        let region = self.frontend.load().site.region.clone();
        self.frontend.store(Arc::new(frontend(&self.engine, &options, region, self.projects.clone())));

        let has_tls = self.tls.is_some() && options.tls_cert.is_some();
        let is_reloaded =
            |flag: &String| RELOADED.contains(&&**flag) && (has_tls || !flag.starts_with("tls-"));
        let (applied, pending): (Vec<_>, Vec<_>) =
            self.values.differences(&values).into_iter().partition(is_reloaded);
        applied.iter().for_each(|flag| self.values.adopt(flag, &values));
        if !pending.is_empty() {
            let settings = pending.join(", ");
            tracing::warn!(
                settings,
                "these settings have changed, and need a restart or an upgrade in place"
            );
        }
        tracing::info!(changed = applied.join(", "), "the configuration has been reloaded");
        Ok(())
    }
}

pub fn frontend(
    engine: &Arc<Engine>,
    options: &Options,
    region: String,
    projects: Option<Arc<Projects>>,
) -> Frontend {
    let site =
        Site { region, domains: options.domain.clone(), website_domains: options.website_domain.clone() };
    let mut authenticator = Authenticator::new(engine.clone(), !options.no_sigv2);
    authenticator.allows_exposed_v2_admin = options.sigv2_admin_over_http;
    authenticator.projects = projects;
    Frontend { site, authenticator }
}

pub async fn ensure_named_keys(engine: &Arc<Engine>, options: &Options) -> anyhow::Result<()> {
    for name in &options.kms_key {
        engine.crypto().ensure_named_key(name.trim()).await.context("--kms-key")?;
    }
    Ok(())
}
