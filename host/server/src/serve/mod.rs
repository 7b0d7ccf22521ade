//! `weirgate serve`: start, run until told to stop, and stop without losing a count.

pub mod blobs;
mod capacity;
mod connection;
mod console;
pub mod crowd;
mod listener;
pub mod metadata;
pub mod options;
mod scrub;
mod service;
mod services;
pub mod tls;
mod watched;

use std::io::Write;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use futures_util::FutureExt;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};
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
use crate::console::Console;
use crate::gateway::{Gateway, Proxies};
use listener::Listener;
pub use options::Options;

pub async fn run(options: Options) -> anyhow::Result<()> {
    let observers = options.observe.start()?;
    allow_many_files();
    let (stop, capacity) = (stop_signal()?, options.capacity.capacity()?);
    let (master_key, root_keys) = (options::master_key()?, options::root_keys()?);
    let (key_service, projects) = (options.services.key_service()?, options.services.projects()?);
    let mut listeners = vec![Listener::bind(&options.listen, None).await?];
    let tls =
        options.tls_cert.zip(options.tls_key).map(|(chain, key)| tls::acceptor(chain, key)).transpose()?;
    if let Some(address) = &options.tls_listen {
        listeners.push(Listener::bind(address, tls.clone()).await?);
    }
    let console_listener = options.console.bind(&options.listen, tls).await?;
    let address = listeners[0].address;

    let engine = Engine::open(weirgate_engine::Options {
        metadata: options.metadata.url()?,
        blobs: options.blobs.store(),
        master_key,
        key_service,
        min_free_bytes: options.min_free_mib.saturating_mul(1 << 20),
        reserved_name: Some(options.admin_prefix.clone()),
        keep_format: options.keep_format,
        usage_period: options.usage_period,
        lifecycle_day: Day(options.lifecycle_day),
        ..weirgate_engine::Options::new(&options.data_dir)
    })
    .await?;
    engine.raise_format().await?;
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
    options.scrub.start(&mut jobs);
    // The key can also be changed by a plugin, or through another gateway.
    jobs.everywhere("local access", Duration::from_secs(1), move |engine| async move {
        engine.publish_local_access(&endpoint(address)).await
    });
    let (sender, region) = (engine.clone(), options.region.clone());
    jobs.run_on_one(move || {
        weirgate_delivery::run(sender.clone(), reach.clone(), region.clone(), endpoint(address))
    });
    let site =
        Site { region: options.region, domains: options.domain, website_domains: options.website_domain };
    let mut authenticator = Authenticator::new(engine.clone(), !options.no_sigv2);
    authenticator.projects = projects.clone();
    let swift = Swift::new(engine.clone(), options.swift_token_life, projects);
    let proxies = Proxies(options.trusted_proxy);
    let console = Console::new(engine.clone(), admin.plugins.clone(), proxies.clone());
    let gateway = Gateway::new(engine.clone(), authenticator, site, proxies, admin, swift, sts);

    let stop = stop.shared();
    tokio::join!(
        listener::serve(Vec::from_iter(console_listener), console::CAPACITY, Arc::new(console), stop.clone()),
        listener::serve(listeners, capacity, Arc::new(gateway), stop),
    );
    jobs.stop().await;
    engine.withdraw_local_access();
    let closed = engine.close().await;
    observers.stop().await;
    closed.context("the last usage counts could not be written")?;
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
        (Some(keys), None) => {
            _ = writeln!(
                std::io::stdout(),
                "A system user has been made, with these keys:\n\n  \
             export AWS_ENDPOINT_URL={}\n  export AWS_ACCESS_KEY_ID={}\n  export AWS_SECRET_ACCESS_KEY={}\n",
                endpoint(address),
                keys.access_key,
                keys.secret_key.expose(),
            )
        }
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

/// Each connection and each large transfer takes a file descriptor.
fn allow_many_files() {
    let limit = getrlimit(Resource::Nofile);
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }) {
        tracing::debug!(%error, "the limit on open files stays as it is");
    }
}

pub fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
