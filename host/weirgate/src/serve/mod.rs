//! `weirgate serve`: start, run until told to stop, and stop without losing a count.

mod capacity;
mod console;
mod options;
mod plugins;
mod reload;
mod scrub;
mod services;
mod signals;
mod sockets;
mod supervisor;
mod upgrade;

use std::io::Write;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use arc_swap::ArcSwap;
use futures_util::FutureExt;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::sync::oneshot;
use weirgate_admin::Admin;
use weirgate_console::Console;
use weirgate_engine::{Engine, Jobs, KeyPair, Retention};
use weirgate_gateway::listener::{Ending, Listener};
use weirgate_gateway::tls::Tls;
use weirgate_gateway::{Gateway, Protocols, Proxies};
use weirgate_maintenance::Maintenance;
use weirgate_model::lifecycle::Day;
use weirgate_model::{BucketAddress, bounds};
use weirgate_net::{Client, EgressGuard, EgressPolicy, Trust};
use weirgate_s3::S3;
use weirgate_sts::Sts;
use weirgate_swift::Swift;

use crate::config::Values;
pub use options::Options;
use reload::{ReadOptions, Reloader};
use signals::Signals;
use sockets::Sockets;
use supervisor::Supervisor;
use upgrade::{Predecessor, Upgrade};

const PREDECESSOR_TIMEOUT: Duration = Duration::from_secs(bounds::DRAIN_SECONDS + 10);

pub async fn run(options: Options, values: Values, read_options: ReadOptions) -> anyhow::Result<()> {
    let signals = Signals::catch()?;
    let telemetry = options.telemetry.start()?;
    allow_many_files();
    let capacity = options.capacity.capacity()?;
    let master_key = weirgate_cli::options::master_key()?;
    let root_keys = options::root_keys()?;
    let key_service = options.services.key_service()?;
    let projects = options.services.projects()?;
    let metadata = options.metadata.url()?;
    let tls_files = options.tls_cert.clone().zip(options.tls_key.clone());
    let tls = tls_files.map(|(chain, key)| Tls::open(chain, key)).transpose()?;

    let (mut predecessor, inherited) = Predecessor::find(&options.data_dir)?.unzip();
    let mut sockets = Sockets::new(inherited.unwrap_or_default());
    let acceptor = tls.as_ref().map(|tls| tls.acceptor.clone());
    let plain = sockets.take("listen", &options.listen, sockets::listen(&options.listen)).await?;
    let mut listeners = vec![Listener::new(plain, None)?];
    if let Some(address) = &options.tls_listen {
        let socket = sockets.take("tls-listen", address, sockets::listen(address)).await?;
        listeners.push(Listener::new(socket, acceptor.clone())?);
    }
    let console_listener = options.console.bind(&mut sockets, &options.listen, acceptor).await?;
    let address = listeners[0].address;

    let mut blobs = options.blobs.store();
    if let Some(predecessor) = &mut predecessor {
        if let Some(store) = blobs {
            blobs = Some(store.probed().await?);
        }
        predecessor.ask_for_data_dir().await?;
    }
    let engine = Engine::open(weirgate_engine::Options {
        metadata,
        blobs,
        master_key,
        key_service,
        min_free_bytes: options.min_free_mib.saturating_mul(1 << 20),
        reserved_name: Some(options.admin_prefix.clone()),
        keep_format: options.keep_format,
        takes_over: predecessor.is_some(),
        usage_period: options.usage_period,
        lifecycle_day: Day(options.lifecycle_day),
        ..weirgate_engine::Options::new(&options.data_dir)
    })
    .await?;
    if let Some(predecessor) = &mut predecessor {
        predecessor.opened(&engine).await?;
    }
    telemetry.follow(&engine);
    engine.format().raise().await?;
    create_root_user(&engine, root_keys, address).await?;
    reload::ensure_named_keys(&engine, &options).await?;
    let frontend = reload::frontend(&engine, &options, options.region.clone(), projects.clone());
    let frontend = Arc::new(ArcSwap::from_pointee(frontend));
    engine.accounts().publish_local_access(&endpoint(address)).await?;
    let egress_policy =
        EgressPolicy { guard: EgressGuard::allowing(&options.allow_egress), ca_dir: options.ca_dir };
    let sts = Sts::new(Client::new(egress_policy.guard.clone(), Trust::system()), options.shortest_session);
    let plugins =
        options.plugins.start(engine.clone(), egress_policy.clone(), options.region.clone()).await?;
    let maintenance = Maintenance::new(engine.clone());
    let admin = Admin { plugins, maintenance: maintenance.clone(), prefix: options.admin_prefix };
    if engine.buckets().bucket(&BucketAddress::new("", &admin.prefix)?).await?.is_some() {
        anyhow::bail!("--admin-prefix {} would hide the bucket of that name", admin.prefix);
    }
    let mut jobs = Jobs::start(
        &engine,
        Retention { usage_days: options.usage_retention, audit_days: options.audit_retention },
    );
    maintenance.start_jobs(&mut jobs, options.scrub.settings());
    // The key can also be changed by a plugin, or through another gateway.
    jobs.everywhere("local access", Duration::from_secs(1), move |engine| async move {
        if engine.handover().has_successor() {
            Ok(())
        } else {
            engine.accounts().publish_local_access(&endpoint(address)).await
        }
    });
    let log_writer = weirgate_delivery::LogWriter::new(engine.clone(), options.region.clone());
    let log_interval = Duration::from_secs(options.bucket_log_interval);
    let writer = log_writer.clone();
    jobs.everywhere("server access logs", weirgate_delivery::LogWriter::TICK, move |_| {
        writer.clone().deliver(log_interval).map(Ok)
    });
    let sender = engine.clone();
    let region = options.region.clone();
    jobs.run_on_one(move || {
        weirgate_delivery::run(sender.clone(), egress_policy.clone(), region.clone(), endpoint(address))
    });
    let plugins = admin.plugins.clone();
    jobs.run_on_one(move || plugins.clone().work());
    let swift = Swift::new(engine.clone(), options.swift_token_life, projects.clone());
    let proxies = Proxies::new(options.trusted_proxy);
    let protocols = Protocols { s3: S3, swift, sts, admin };
    let gateway = Arc::new(Gateway::new(engine.clone(), frontend.clone(), proxies.clone(), protocols));
    let console = Console::new(engine.clone(), gateway.clone(), proxies.clone());

    let supervisor = Arc::new(Supervisor { pid_file: options.pid_file });
    let reloader =
        Reloader { engine: engine.clone(), frontend, proxies, projects, tls, values, read_options };
    let upgrade =
        Upgrade { engine: engine.clone(), listeners: sockets.into_used(), supervisor: supervisor.clone() };
    match predecessor {
        Some(predecessor) => predecessor.serving().await,
        None => supervisor.announce(std::process::id()).context("--pid-file")?,
    }
    let (end, ending) = oneshot::channel();
    let ending = ending.map(|ending| ending.unwrap_or(Ending::Stop)).shared();
    let obey = signals.obey(reloader, upgrade).inspect(|outcome| {
        end.send(if matches!(outcome, Ok(Some(_))) { Ending::HandOver } else { Ending::Stop }).ok();
    });
    let (successor, (), ()) = tokio::join!(
        obey,
        console.listen(Vec::from_iter(console_listener), console::CAPACITY, ending.clone().boxed()),
        gateway.listen(listeners, capacity, ending.boxed()),
    );
    // It reaches the metadata through this process, and has its last counts to write.
    tokio::time::timeout(PREDECESSOR_TIMEOUT, engine.handover().predecessor_gone()).await.ok();
    jobs.stop().await;
    log_writer.deliver(Duration::ZERO).await;
    if matches!(successor, Ok(None)) {
        engine.accounts().withdraw_local_access();
        supervisor.withdraw();
    }
    let closed = engine.close().await;
    telemetry.stop().await;
    drop(successor?);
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
    match (engine.accounts().create_root_user(given.clone()).await?, given) {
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
        (None, Some(given)) if engine.accounts().user_by_access_key(&given.access_key).await?.is_none() => {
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
