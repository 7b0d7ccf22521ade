//! `weirgate serve`: start, run until told to stop, and stop without losing a count.

mod connection;
mod listener;
pub mod options;
mod services;
mod tls;

use std::io::IsTerminal;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use anyhow::Context;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};
use tracing_subscriber::EnvFilter;
use weirgate_auth::Authenticator;
use weirgate_delivery::Reach;
use weirgate_engine::{EgressGuard, Engine, KeyPair, Retention};
use weirgate_model::BucketAddress;
use weirgate_model::lifecycle::Day;
use weirgate_outbound::{Client, Trust};
use weirgate_s3::Site;
use weirgate_sts::Sts;
use weirgate_swift::Swift;

use crate::admin::Admin;
use crate::gateway::{Gateway, Proxies};
use listener::Listener;
pub use options::Options;

/// The brokers' clients would repeat, at every attempt, a failure that the outbox reports once.
const DEFAULT_LOG: &str = "warn,weirgate=info,lapin=off,rskafka=off";

pub async fn run(options: Options) -> anyhow::Result<()> {
    start_logging();
    allow_many_files();
    let stop = stop_signal()?;
    let (master_key, root_keys) = (options::master_key()?, options::root_keys()?);
    let (key_service, projects) = (options.services.key_service()?, options.services.projects()?);
    let mut listeners = vec![Listener::bind(&options.listen, None).await?];
    if let (Some(address), Some(chain), Some(key)) = (&options.tls_listen, options.tls_cert, options.tls_key)
    {
        listeners.push(Listener::bind(address, Some(tls::acceptor(chain, key)?)).await?);
    }
    let address = listeners[0].address;

    let engine = Engine::open(weirgate_engine::Options {
        master_key,
        key_service,
        min_free_bytes: options.min_free_mib.saturating_mul(1 << 20),
        reserved_name: Some(options.admin_prefix.clone()),
        usage_period: options.usage_period,
        lifecycle_day: Day(options.lifecycle_day),
        ..weirgate_engine::Options::new(&options.data_dir)
    })
    .await?;
    create_root_user(&engine, root_keys, address).await?;
    for name in &options.kms_key {
        engine.ensure_named_key(name.trim()).await.context("--kms-key")?;
    }
    engine.publish_local_access(&endpoint(address)).await?;
    let reach = Reach { egress: EgressGuard::allowing(&options.allow_egress), ca_dir: options.ca_dir };
    let sts = Sts::new(Client::new(reach.egress.clone(), Trust::system()), options.shortest_session);
    let plugins = options.plugins.start(engine.clone(), reach.clone(), options.region.clone()).await?;
    let admin = Admin { plugins, prefix: options.admin_prefix };
    if engine.bucket(&BucketAddress::new("", &admin.prefix)?).await?.is_some() {
        anyhow::bail!("--admin-prefix {} would hide the bucket of that name", admin.prefix);
    }
    let mut jobs = engine
        .start_jobs(Retention { usage_days: options.usage_retention, audit_days: options.audit_retention });
    jobs.run(weirgate_delivery::run(
        engine.clone(),
        reach.clone(),
        options.region.clone(),
        endpoint(address),
    ));
    let site =
        Site { region: options.region, domains: options.domain, website_domains: options.website_domain };
    let mut authenticator = Authenticator::new(engine.clone(), !options.no_sigv2);
    authenticator.projects = projects.clone();
    let swift = Swift::new(engine.clone(), options.swift_token_life, projects);
    let gateway =
        Gateway::new(engine.clone(), authenticator, site, Proxies(options.trusted_proxy), admin, swift, sts);

    listener::serve(listeners, Arc::new(gateway), stop).await;
    jobs.stop().await;
    engine.close().await.context("the last usage counts could not be written")?;
    tracing::info!("stopped");
    Ok(())
}

/// Generated keys go to standard output, and never to the log.
async fn create_root_user(
    engine: &Arc<Engine>,
    given: Option<KeyPair>,
    address: SocketAddr,
) -> anyhow::Result<()> {
    match (engine.create_root_user(given.clone()).await?, given) {
        (Some(keys), None) => println!(
            "A system user has been made. These keys are shown only now:\n\n  \
             export AWS_ENDPOINT_URL={}\n  export AWS_ACCESS_KEY_ID={}\n  export AWS_SECRET_ACCESS_KEY={}\n",
            endpoint(address),
            keys.access_key,
            keys.secret_key.expose(),
        ),
        (None, Some(given)) if engine.user_by_access_key(&given.access_key).await?.is_none() => {
            tracing::warn!("WEIRGATE_ROOT_ACCESS_KEY is ignored: it is read on the first start only");
        }
        _ => {}
    }
    Ok(())
}

/// The URL at which this machine reaches a listener.
fn endpoint(mut address: SocketAddr) -> String {
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    format!("http://{address}")
}

fn start_logging() {
    let filter = EnvFilter::try_from_env("WEIRGATE_LOG").unwrap_or_else(|_| EnvFilter::new(DEFAULT_LOG));
    let log =
        tracing_subscriber::fmt().with_env_filter(filter).with_target(false).with_writer(std::io::stderr);
    log.with_ansi(std::io::stderr().is_terminal()).init();
}

/// Each connection and each large transfer takes a file descriptor.
fn allow_many_files() {
    let limit = getrlimit(Resource::Nofile);
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }) {
        tracing::debug!(%error, "the limit on open files stays as it is");
    }
}

fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
