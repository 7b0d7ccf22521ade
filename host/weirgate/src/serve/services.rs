//! The flags of `weirgate serve` that name Vault, Barbican and Keystone.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::builder::{BoolishValueParser, PossibleValuesParser, TypedValueParser};
use weirgate_auth::Projects;
use weirgate_engine::KeyService;
use weirgate_integrations::{Account, Barbican, BaseUrl, Keystone, Login, Service, Vault, VaultEngine};
use weirgate_model::Secret;
use weirgate_model::text::variable;
use weirgate_net::Trust;

#[derive(clap::Args)]
#[command(next_help_heading = "Vault, Barbican and Keystone")]
pub struct ServiceOptions {
    /// Take SSE-KMS keys from this Vault, or Vault proxy
    #[arg(long, env = "WEIRGATE_VAULT_URL", value_name = "URL")]
    vault_url: Option<BaseUrl>,

    /// The secrets engine that has the keys
    #[arg(long, env = "WEIRGATE_VAULT_ENGINE", default_value = "transit", value_name = "ENGINE")]
    #[arg(value_parser = PossibleValuesParser::new(["transit", "kv"]).map(vault_engine))]
    vault_engine: VaultEngine,

    /// The path below which the keys are [default: /v1/transit or /v1/secret/data]
    #[arg(long, env = "WEIRGATE_VAULT_PREFIX", value_name = "PATH", value_parser = vault_prefix)]
    vault_prefix: Option<String>,

    /// Holds the token, and is read for each request. A proxy that signs in needs none
    #[arg(long, env = "WEIRGATE_VAULT_TOKEN_FILE", value_name = "FILE")]
    vault_token_file: Option<PathBuf>,

    /// A namespace of Vault Enterprise
    #[arg(long, env = "WEIRGATE_VAULT_NAMESPACE", value_name = "NAME")]
    vault_namespace: Option<String>,

    /// Take SSE-KMS keys from this Barbican
    #[arg(long, env = "WEIRGATE_BARBICAN_URL", value_name = "URL")]
    barbican_url: Option<BaseUrl>,

    /// The Keystone user who reads the keys; the password is in WEIRGATE_BARBICAN_PASSWORD
    #[arg(long, env = "WEIRGATE_BARBICAN_USER", value_name = "NAME")]
    barbican_user: Option<String>,

    /// That user's project
    #[arg(long, env = "WEIRGATE_BARBICAN_PROJECT", default_value = "service", value_name = "NAME")]
    barbican_project: String,

    /// The address of Keystone, for --keystone-user and --barbican-user
    #[arg(long, env = "WEIRGATE_KEYSTONE_URL", value_name = "URL")]
    keystone_url: Option<BaseUrl>,

    /// Accept Keystone's tokens and EC2 credentials, and check them as this user; the password is in WEIRGATE_KEYSTONE_PASSWORD
    #[arg(long, env = "WEIRGATE_KEYSTONE_USER", value_name = "NAME")]
    keystone_user: Option<String>,

    /// That user's project
    #[arg(long, env = "WEIRGATE_KEYSTONE_PROJECT", default_value = "service", value_name = "NAME")]
    keystone_project: String,

    /// The domain of the gateway's own users and projects
    #[arg(long, env = "WEIRGATE_KEYSTONE_DOMAIN", default_value = "Default", value_name = "NAME")]
    keystone_domain: String,

    /// A caller needs one of these roles in their project; may be repeated
    #[arg(
        long,
        env = "WEIRGATE_KEYSTONE_ROLE",
        default_value = "member,admin",
        value_name = "NAME",
        value_delimiter = ','
    )]
    keystone_role: Vec<String>,

    /// Give each project a tenant, and so bucket names, of its own
    #[arg(long, env = "WEIRGATE_KEYSTONE_TENANTS", value_parser = BoolishValueParser::new())]
    keystone_tenants: bool,

    /// How long Keystone's word on a token or key is believed
    #[arg(long, env = "WEIRGATE_KEYSTONE_CACHE", default_value_t = 60, value_name = "SECONDS")]
    #[arg(value_parser = clap::value_parser!(u64).range(0..=3600))]
    keystone_cache: u64,

    /// Trust only the authorities in this PEM file for these services [default: the system's]
    #[arg(long, env = "WEIRGATE_SERVICE_CA", value_name = "FILE", value_parser = authorities)]
    service_ca: Option<Trust>,

    /// How long a request waits for one of these services before it gets 503
    #[arg(long, env = "WEIRGATE_SERVICE_TIMEOUT", default_value_t = 5, value_name = "SECONDS")]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=60))]
    service_timeout: u64,
}

/// Nothing is contacted here, so the gateway starts while a service is down.
impl ServiceOptions {
    pub fn key_service(&self) -> Result<Option<Arc<dyn KeyService>>> {
        if let Some(url) = &self.vault_url {
            let usual = if self.vault_engine == VaultEngine::Kv { "/v1/secret/data" } else { "/v1/transit" };
            return Ok(Some(Arc::new(Vault {
                service: self.service("Vault", url.without("/v1")),
                engine: self.vault_engine,
                prefix: self.vault_prefix.as_deref().unwrap_or(usual).into(),
                token_file: self.vault_token_file.clone(),
                namespace: self.vault_namespace.clone(),
            })));
        }
        let account =
            self.account(&self.barbican_user, &self.barbican_project, "WEIRGATE_BARBICAN_PASSWORD")?;
        let Some((url, account)) = self.barbican_url.as_ref().zip(account) else { return Ok(None) };
        Ok(Some(Arc::new(Barbican { service: self.service("Barbican", url.without("/v1")), account })))
    }

    pub fn projects(&self) -> Result<Option<Arc<Projects>>> {
        let account =
            self.account(&self.keystone_user, &self.keystone_project, "WEIRGATE_KEYSTONE_PASSWORD")?;
        let roles = self.keystone_role.iter().map(|role| role.trim().to_owned()).collect();
        Ok(account.map(|account| {
            Arc::new(Projects {
                keystone: Keystone::new(account, roles, Duration::from_secs(self.keystone_cache)),
                have_tenants: self.keystone_tenants,
            })
        }))
    }

    fn account(&self, user: &Option<String>, project: &str, password: &str) -> Result<Option<Account>> {
        let (Some(url), Some(user)) = (&self.keystone_url, user) else { return Ok(None) };
        let missing = || format!("set {password} to the password of the Keystone user {user}");
        let login = Login {
            user: user.clone(),
            password: Secret::new(variable(password).with_context(missing)?),
            project: project.into(),
            domain: self.keystone_domain.clone(),
        };
        Ok(Some(Account::new(self.service("Keystone", url.without("/v3")), login)))
    }

    fn service(&self, name: &'static str, url: BaseUrl) -> Service {
        Service::new(
            name,
            url,
            self.service_ca.clone().unwrap_or_else(Trust::system),
            Duration::from_secs(self.service_timeout),
        )
    }
}

fn authorities(file: &str) -> std::io::Result<Trust> {
    Trust::only(&std::fs::read(file)?)
}

fn vault_engine(name: String) -> VaultEngine {
    if name == "kv" { VaultEngine::Kv } else { VaultEngine::Transit }
}

fn vault_prefix(text: &str) -> Result<String, &'static str> {
    let path = text.trim().trim_end_matches('/');
    let is_path = path.starts_with("/v1/") && !path.contains(['?', '#']) && path.parse::<http::Uri>().is_ok();
    if path.ends_with("/export/encryption-key") {
        return Err("keys are not exported: give the transit engine's own path, such as /v1/transit");
    }
    is_path.then(|| path.into()).ok_or("give a path of Vault's API, such as /v1/secret/data")
}
