//! The flags and variables of `weirgate serve`.

use std::path::PathBuf;

use anyhow::{Context, bail};
use clap::builder::BoolishValueParser;
use ipnet::IpNet;
use weirgate_admin::ADMIN;
use weirgate_cli::options::{BlobOptions, DEFAULT_DATA_DIR, MetadataOptions};
use weirgate_engine::KeyPair;
use weirgate_model::text::variable;
use weirgate_model::{AccessKeyId, BucketAddress, Secret};

const SECRETS: &str = "\
Secrets come from the environment only:
  WEIRGATE_ROOT_ACCESS_KEY, WEIRGATE_ROOT_SECRET_KEY  the first system user's keys, read on the first start
  WEIRGATE_MASTER_KEY                                 64 hex digits, which seal all stored secrets
Without them the first start generates its own.";

#[derive(clap::Args)]
#[command(after_help = SECRETS)]
pub struct Options {
    /// Where everything is stored
    #[arg(long, env = "WEIRGATE_DATA_DIR", default_value = DEFAULT_DATA_DIR, value_name = "DIR")]
    pub data_dir: PathBuf,

    /// The address of the S3, Swift and admin APIs; port 0 picks a free one
    #[arg(long, env = "WEIRGATE_LISTEN", default_value = "127.0.0.1:7480", value_name = "HOST:PORT")]
    pub listen: String,

    /// Keep the id of the serving process in this file; an upgrade in place changes it
    #[arg(long, env = "WEIRGATE_PID_FILE", value_name = "FILE")]
    pub pid_file: Option<PathBuf>,

    /// How long one usage report covers
    #[arg(long, env = "WEIRGATE_USAGE_PERIOD", default_value_t = 1800, value_name = "SECONDS")]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=31 * 86_400))]
    pub usage_period: u64,

    /// Refuse uploads while the disk has less than this free
    #[arg(long, env = "WEIRGATE_MIN_FREE_MIB", default_value_t = 256, value_name = "MIB")]
    pub min_free_mib: u64,

    /// Delete usage records after this many days; 0 keeps them for ever
    #[arg(long, env = "WEIRGATE_USAGE_RETENTION", default_value_t = 400, value_name = "DAYS")]
    pub usage_retention: u64,

    /// Delete entries of the audit log after this many days; 0 keeps them for ever
    #[arg(long, env = "WEIRGATE_AUDIT_RETENTION", default_value_t = 400, value_name = "DAYS")]
    pub audit_retention: u64,

    /// How long records of server access logs gather before they are written to their target bucket
    #[arg(long, env = "WEIRGATE_BUCKET_LOG_INTERVAL", default_value_t = 5, value_name = "SECONDS", value_parser = clap::value_parser!(u64).range(1..=3600))]
    pub bucket_log_interval: u64,

    /// Keep the stored format as it is, so that the release before can still open the installation
    #[arg(long, env = "WEIRGATE_KEEP_FORMAT", value_parser = BoolishValueParser::new())]
    pub keep_format: bool,

    /// Serve Ceph's admin API under /NAME
    #[arg(long, env = "WEIRGATE_ADMIN_PREFIX", default_value = ADMIN, value_name = "NAME", value_parser = admin_prefix)]
    pub admin_prefix: String,

    /// Take BUCKET.NAME in the Host header to name a bucket; may be repeated
    #[arg(long, env = "WEIRGATE_DOMAIN", value_name = "NAME", value_delimiter = ',', value_parser = domain)]
    pub domain: Vec<String>,

    /// Serve BUCKET.NAME as that bucket's static website; may be repeated
    #[arg(long, env = "WEIRGATE_WEBSITE_DOMAIN", value_name = "NAME", value_delimiter = ',', value_parser = domain)]
    pub website_domain: Vec<String>,

    /// Also listen for HTTPS at this address
    #[arg(long, env = "WEIRGATE_TLS_LISTEN", value_name = "HOST:PORT")]
    pub tls_listen: Option<String>,

    /// The certificate chain in PEM, read again whenever it changes
    #[arg(long, env = "WEIRGATE_TLS_CERT", value_name = "FILE")]
    pub tls_cert: Option<PathBuf>,

    /// Its private key in PEM
    #[arg(long, env = "WEIRGATE_TLS_KEY", value_name = "FILE")]
    pub tls_key: Option<PathBuf>,

    /// Believe X-Forwarded-For and X-Forwarded-Proto from this address or network; may be repeated
    #[arg(long, env = "WEIRGATE_TRUSTED_PROXY", value_name = "CIDR", value_delimiter = ',', value_parser = network)]
    pub trusted_proxy: Vec<IpNet>,

    /// Make this key in the built-in keyring, for SSE-KMS, unless it is there; may be repeated
    #[arg(long, env = "WEIRGATE_KMS_KEY", value_name = "NAME", value_delimiter = ',')]
    pub kms_key: Vec<String>,

    /// Let outbound connections reach this loopback, link-local or private range; may be repeated
    #[arg(long, env = "WEIRGATE_ALLOW_EGRESS", value_name = "CIDR", value_delimiter = ',', value_parser = network)]
    pub allow_egress: Vec<IpNet>,

    /// The folder of certificate authorities that a topic's ca-location may name
    #[arg(long, env = "WEIRGATE_CA_DIR", value_name = "DIR", value_parser = folder)]
    pub ca_dir: Option<PathBuf>,

    /// What lifecycle rules count as a day. Shorten it only to try rules out: objects expire that much sooner
    #[arg(long, env = "WEIRGATE_LIFECYCLE_DAY", default_value_t = 86_400, value_name = "SECONDS")]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=86_400))]
    pub lifecycle_day: u64,

    /// How long a token from Swift's /auth lasts
    #[arg(long, env = "WEIRGATE_SWIFT_TOKEN_LIFE", default_value_t = 86_400, value_name = "SECONDS")]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=31 * 86_400))]
    pub swift_token_life: u64,

    /// The least that temporary credentials may be asked to last
    #[arg(long, env = "WEIRGATE_SHORTEST_SESSION", default_value_t = 900, value_name = "SECONDS")]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=3600))]
    pub shortest_session: u64,

    /// The region that the gateway reports; signatures may name any
    #[arg(long, env = "WEIRGATE_REGION", default_value = "default", value_name = "NAME")]
    pub region: String,

    /// Refuse signature version 2, which does not sign ordinary query parameters
    #[arg(long, env = "WEIRGATE_NO_SIGV2", value_parser = BoolishValueParser::new())]
    pub no_sigv2: bool,

    /// Let version 2 sign admin calls over plain HTTP from other machines. Whoever sees one can send it again
    /// with other arguments
    #[arg(long, env = "WEIRGATE_SIGV2_ADMIN_OVER_HTTP", value_parser = BoolishValueParser::new())]
    pub sigv2_admin_over_http: bool,

    #[command(flatten)]
    pub capacity: super::capacity::CapacityOptions,

    #[command(flatten)]
    pub scrub: super::scrub::ScrubOptions,

    #[command(flatten)]
    pub console: super::console::ConsoleOptions,

    #[command(flatten)]
    pub telemetry: weirgate_telemetry::TelemetryOptions,

    #[command(flatten)]
    pub plugins: super::plugins::PluginOptions,

    #[command(flatten)]
    pub metadata: MetadataOptions,

    #[command(flatten)]
    pub blobs: BlobOptions,

    #[command(flatten)]
    pub services: super::services::ServiceOptions,
}

fn domain(text: &str) -> Result<String, &'static str> {
    let name = text.trim().trim_matches('.').to_ascii_lowercase();
    let plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte));
    if plain && !name.is_empty() { Ok(name) } else { Err("give a host name alone, such as s3.example.com") }
}

fn folder(text: &str) -> Result<PathBuf, &'static str> {
    Some(PathBuf::from(text)).filter(|path| path.is_dir()).ok_or("there is no such folder")
}

fn admin_prefix(text: &str) -> Result<String, &'static str> {
    let name = text.trim().trim_matches('/');
    let plain = name.starts_with(|first: char| first.is_ascii_alphanumeric())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    let free = name == ADMIN || !BucketAddress::RESERVED.contains(&name);
    if plain && free {
        Ok(name.into())
    } else {
        Err("give one path segment of letters, digits, - and _ that no other API uses")
    }
}

pub fn network(text: &str) -> Result<IpNet, &'static str> {
    let single = |_| text.trim().parse::<std::net::IpAddr>().map(IpNet::from);
    text.trim().parse().or_else(single).map_err(|_| "give an address, or a network such as 192.0.2.0/24")
}

pub fn root_keys() -> anyhow::Result<Option<KeyPair>> {
    match (variable("WEIRGATE_ROOT_ACCESS_KEY"), variable("WEIRGATE_ROOT_SECRET_KEY")) {
        (Some(access_key), Some(secret_key)) => Ok(Some(KeyPair {
            access_key: AccessKeyId::new(&access_key).context("WEIRGATE_ROOT_ACCESS_KEY")?,
            secret_key: Secret::new(secret_key),
        })),
        (None, None) => Ok(None),
        _ => bail!("set both WEIRGATE_ROOT_ACCESS_KEY and WEIRGATE_ROOT_SECRET_KEY, or neither"),
    }
}
